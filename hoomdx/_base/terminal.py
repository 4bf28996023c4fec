"""Lets tables be printed while a progress bar is on the screen."""

import contextlib
from collections.abc import Iterator
from typing import Any

#: The bars of tqdm that are being shown.
visible_bars: list[Any] = []


@contextlib.contextmanager
def bar_lifted() -> Iterator[None]:
    """Takes the bar off the screen while something else is printed."""
    for bar in visible_bars:
        bar.clear()
    yield
    for bar in visible_bars:
        bar.refresh()
