"""What a component inherits if it must hear of certain changes to the system as they happen."""

from __future__ import annotations

from .succession import Succession
from .system import System


class FittedToBox:
    """A component with something, such as a mesh, that serves only boxes of about one size."""

    def _edge_range(self) -> tuple[list[float], list[float]] | None:
        """The shortest and longest edges that it serves now, or None if any will do."""
        raise NotImplementedError

    def _changed(self) -> None:
        """Marks it to be configured again. `Component` provides this."""
        raise NotImplementedError


class FollowsCopies:
    """A component with data by tag, which the copies of a replicated state need too."""

    def _replicate(self, system: System, counts: tuple[int, int, int]) -> None:
        """Called before the state is replicated."""
        raise NotImplementedError


class RemembersParticles(FollowsCopies):
    """A component that keeps data by tag, and so must be told when particles are renumbered."""

    def _succeed(self, system: System, succession: Succession) -> None:
        """Called after a snapshot has replaced the particles."""
        raise NotImplementedError
