"""Tells when a script has moved particles so far that "bounded" separations may have missed it."""

from __future__ import annotations

#: In least widths of the box. A bounded separation is under 0.45, and raises from there to 0.55.
#: To pass both marks, one of its two ends must move this far.
_FAR = 0.05


class Placement:
    """A bound, alike on all ranks, on how far scripts have moved any particle since it was reset.

    It is in least widths of the box. Measuring loans costs copies, so they count only if
    `is_watched`.
    """

    def __init__(self) -> None:
        self.is_watched, self.moved = False, 0.0

    def note(self, distance: float = _FAR) -> None:
        """Without a distance, the particles may be anywhere."""
        self.moved = min(self.moved + distance, _FAR)

    @property
    def needs_review(self) -> bool:
        return self.is_watched and self.moved >= _FAR
