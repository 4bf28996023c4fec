"""Potential files as a stream of words, each of which remembers its line."""

from __future__ import annotations

import contextlib
import re
from typing import NoReturn

import numpy as np

from . import text_file
from .text_file import Floats


def read_lines(filename: str) -> list[str]:
    """The lines of a potential file. Raises if its first line declares other units than metal."""
    lines = text_file.read(filename).split("\n")
    if (units := re.search(r"\bUNITS:\s*(\w+)", lines[0])) and units[1] != "metal":
        text_file.fail(
            filename, 1, f"the units are {units[1]}, and must be metal: eV and angstrom."
        )
    return lines


class Words:
    """A cursor over the words of a file, less its comments. `next` is the next word's index."""

    def __init__(self, filename: str, lines: list[str], first: int = 1) -> None:
        rows = text_file.Rows.of(filename, lines, first)
        split = [text.split() for text in rows.texts]
        self.filename, self.next = filename, 0
        self._words = [word for words in split for word in words]
        self._line = np.repeat(rows.lines, [len(words) for words in split])
        self._last_line = int(rows.lines[-1]) if len(rows) else first

    @property
    def left(self) -> int:
        return len(self._words) - self.next

    @property
    def line(self) -> int:
        return int(self._line[self.next]) if self.left else self._last_line

    def fail(self, cause: str) -> NoReturn:
        text_file.fail(self.filename, self.line, cause)

    def peek(self, count: int) -> list[str]:
        return self._words[self.next : self.next + count]

    def take(self, count: int, what: str) -> list[str]:
        if count > (left := self.left):
            self.next += left
            self.fail(f"the file ends within {what}, after {left} of its {count} values.")
        self.next += count
        return self._words[self.next - count : self.next]

    def skip_rest_of_line(self) -> None:
        self.next = int(np.searchsorted(self._line, self._line[self.next - 1], "right"))

    @property
    def starts_line(self) -> bool:
        return bool(self._line[self.next] != self._line[self.next - 1])

    def numbers(self, count: int, what: str) -> Floats:
        words = self.take(count, what)
        with contextlib.suppress(ValueError):
            if "_" not in (joined := "".join(words)) and joined.isascii():
                values = np.array(words, float)
                if np.isfinite(values).all():
                    return values
        numbers = list(map(text_file.number, words))
        if None in numbers:
            self.next -= count - numbers.index(None)
            self.fail(
                f"{what} has {text_file.quoted(self.peek(1)[0])} in place of a finite number."
            )
        return np.array(numbers)
