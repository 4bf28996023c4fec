"""What a notebook shows: a summary beside a picture. It takes arrays, and knows no engine."""
