"""Knows when a script is looking at the particles, so that nothing replaces them under it."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Protocol


class OpenLoan(Protocol):
    """What the system needs of a local snapshot whose `with` block is open."""

    def _as_the_engine_left_them(self) -> AbstractContextManager[None]: ...


class Access:
    def __init__(self) -> None:
        #: The local snapshot whose `with` block is open.
        self.loan: OpenLoan | None = None
        #: Whether the engine is in the middle of a step, and has called a custom force or a hook.
        self.in_callback = False

    @property
    def is_idle(self) -> bool:
        return self.loan is None and not self.in_callback

    def require_idle(self, what: str) -> None:
        if self.loan is not None:
            raise RuntimeError(f"{what} cannot be used inside a local snapshot's block.")
        if self.in_callback:
            raise RuntimeError(f"{what} cannot be used by a custom force or a half-step hook.")
