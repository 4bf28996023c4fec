"""Users' formulas: parsed, differentiated, and turned into splines or programs."""
