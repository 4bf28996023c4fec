"""Text files as people save them, and errors that say where."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _convert

_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[-+]?[0-9])")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class TextFile:
    """Undoes gzip, byte-order marks and line endings. What is not Unicode is read as Latin-1."""

    def __init__(self, filename: Any, declared: re.Pattern[bytes] | None = None) -> None:
        self.name = _convert.checked("filename", _convert.path, filename)
        with open(self.name, "rb") as file:
            data = file.read()
        try:
            data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
            encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
            if not encoding and data[:200].count(0) > 0.3 * len(data[:200]):
                encoding = "utf-16-le" if data[0] else "utf-16-be"
            data = data.removeprefix(codecs.BOM_UTF8)
            named = declared and declared.match(data)
            try:
                text = data.decode(encoding or (named[1].decode() if named else "utf-8"))
            except (UnicodeError, LookupError):
                text = data.decode(encoding or "latin-1")
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise self.error(1, f"the file is truncated or damaged ({error})") from None
        self.text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, line {line}: {cause}.")

    def number(self, word: str, line: int) -> float:
        if _NUMBER.fullmatch(word) and np.isfinite(value := float(word.lower().replace("d", "e"))):
            return value
        raise self.error(line, f"{word[:40]!r} is not a finite number")

    def whole(self, word: str, line: int) -> int:
        if (value := self.number(word, line)) % 1 or abs(value) > 2**53:
            raise self.error(line, f"{word[:40]!r} is not a whole number that can be read")
        return int(value)

    def numbers(self, rows: Sequence[str], lines: Sequence[int]) -> npt.NDArray[np.float64]:
        """All numbers in the rows, however they are spread over them."""
        text = " ".join(rows)
        if "d" in text or "D" in text:
            text = _FORTRAN_EXPONENT.sub("e", text)
        try:
            values = np.array(text.split(), dtype=float)
            if np.isfinite(values).all() and "_" not in text:
                return values
        except ValueError:
            pass
        return np.array(
            [
                self.number(w, line)
                for row, line in zip(rows, lines, strict=True)
                for w in row.split()
            ]
        )

    def require(self, holds: Any, lines: Any, cause: str) -> None:
        """`holds` has a flag, or a row of them, for each of the lines."""
        if not np.all(holds):
            raise self.error(lines[int(np.argwhere(~np.asarray(holds))[0][0])], cause)
