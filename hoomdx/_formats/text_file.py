"""Text files as people save them, their tables of numbers, and errors that name file and line."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]

#: Tables are parsed as doubles, which hold whole numbers exactly up to here.
LARGEST_INTEGER = 2**53 - 1
#: Rows parsed at once. Only a block with a fault in it is gone through word by word.
_BLOCK = 1 << 14

# Fortran writes D for E, and drops the letter when the exponent has three digits. Some published
# potentials have exponents such as E+0.0.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)(?:\.0*)?)?|([+-]?\d*\.\d+)([+-]\d{3})",
    re.ASCII,
)
# C's %a, which LAMMPS reads too.
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]+(?:\.[0-9a-f]*)?p[+-]?\d{1,4}", re.ASCII | re.I)
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def fail(filename: str, line: int, cause: str) -> NoReturn:
    raise ValueError(f"{filename}, line {line}: {cause}") from None


def quoted(text: str) -> str:
    """For messages, since a bad file's line can be of any length."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def number(word: str) -> float | None:
    """The finite number that a word spells, if any."""
    if not (match := _NUMBER.fullmatch(word.replace("\N{MINUS SIGN}", "-"))):
        with contextlib.suppress(OverflowError):
            return float.fromhex(word) if _HEXADECIMAL.fullmatch(word) else None
        return None
    value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return value if math.isfinite(value) else None


def read(filename: str, declared: Callable[[bytes], str | None] | None = None) -> str:
    """A file's text, unpacked and decoded, with every line ended by a line feed.

    Args:
        filename: The file.
        declared: Finds the encoding that the file itself states, in formats that have one.
    """
    with open(filename, "rb") as file:
        data = file.read()
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(filename, data)
    text = _decode(filename, data, declared)
    if "\r" in text:
        # CRLF written through a Windows text stream gains a second CR.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (where := text.find("\0")) >= 0:
        fail(filename, text.count("\n", 0, where) + 1, "this is neither text nor gzipped text.")
    return text.lstrip("\ufeff").rstrip("\x1a")  # DOS ends files with Ctrl-Z


def _unpack(filename: str, data: bytes) -> bytes:
    pieces = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while piece := file.read1(1 << 20):
                pieces.append(piece)
    except (OSError, EOFError, zlib.error) as error:
        line = sum(piece.count(b"\n") for piece in pieces) + 1
        fail(filename, line, f"the gzip data are damaged or cut short ({error}).")
    return b"".join(pieces)


def _decode(filename: str, data: bytes, declared: Callable[[bytes], str | None] | None) -> str:
    encoding = _wide_encoding(data) or (declared(data) if declared else None)
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            fail(filename, line, f"this is not valid {encoding} ({error.reason}).")
        except (LookupError, ValueError):
            fail(filename, 1, f"the encoding {quoted(encoding)} is unknown.")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Only the invalid bytes are read as Windows-1252, so that a title in that encoding does not
        # spoil UTF-8 names further down.
        text = data.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]+", lambda match: match[0].translate(_STRAY_BYTES), text)


def _wide_encoding(data: bytes) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), 400) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@dataclass(frozen=True)
class Rows:
    """A file's non-blank lines, with their line numbers for error messages."""

    filename: str
    texts: list[str]
    lines: Integers

    @classmethod
    def of(
        cls, filename: str, lines: Iterable[str], first: int = 1, comment: str | None = "#"
    ) -> Rows:
        """Drops comments and blank lines. `first` is the number of the first line."""
        if comment:
            lines = (line.partition(comment)[0] for line in lines)
        texts = list(map(str.strip, lines))
        filled = np.fromiter(map(bool, texts), bool, len(texts))
        return cls(filename, list(filter(None, texts)), np.flatnonzero(filled) + first)

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, rows: slice) -> Rows:
        return Rows(self.filename, self.texts[rows], self.lines[rows])

    def fail(self, row: int, cause: str) -> NoReturn:
        fail(self.filename, int(self.lines[row]), cause)

    def require(self, passed: npt.NDArray[np.bool_], cause: str, values: Any = None) -> None:
        """Fails at the first row that has not passed. Its faulty value replaces {} in `cause`."""
        if not passed.all():
            where = tuple(np.argwhere(~passed)[0])
            if values is not None:
                cause = cause.replace("{}", f"{values[where]:.16g}", 1)
            self.fail(where[0], cause)

    def whole(
        self, values: Floats, what: str, lowest: int = 0, highest: int = LARGEST_INTEGER
    ) -> Integers:
        """Converts columns of this table to integers, and fails at the first row that has none."""
        passed = (values == np.floor(values)) & (values >= lowest) & (values <= highest)
        self.require(
            passed, f"{what} is {{}}, and must be an integer from {lowest} to {highest}.", values
        )
        return values.astype(np.int64)

    def table(self, width: int, what: str) -> Floats:
        """Finite numbers, `width` to a row. `what` names such a row in messages."""
        blocks = [self[i : i + _BLOCK]._block(width, what) for i in range(0, len(self), _BLOCK)]
        return np.concatenate(blocks) if blocks else np.empty((0, width))

    def _block(self, width: int, what: str) -> Floats:
        """Parses rows with NumPy, or else word by word, which is slow but finds the faulty line."""
        respelled = (text.replace("D", "e").replace("d", "e") for text in self.texts)
        for texts in (self.texts, respelled):
            with contextlib.suppress(ValueError):
                values = np.loadtxt(texts, comments=None, ndmin=2)
                if values.shape == (len(self), width) and np.isfinite(values).all():
                    return values
        return np.array([self.numbers(row, width, what) for row in range(len(self))])

    def numbers(self, row: int, width: int, what: str) -> list[float]:
        words = self.texts[row].split()
        if len(words) != width:
            found = f"{len(words)}: {quoted(self.texts[row])}"
            self.fail(row, f"{what} needs {width} values, and this has {found}.")
        return [self.number(row, word, what) for word in words]

    def number(self, row: int, word: str, what: str) -> float:
        if (value := number(word)) is None:
            hint = " Use a decimal point, and blanks between values." if "," in word else ""
            self.fail(row, f"{what} has {quoted(word)} in place of a finite number.{hint}")
        return value

    def substituted(self, column: int, replacements: Mapping[str, str]) -> Rows:
        """A copy with some words of one column replaced, such as type labels by their numbers."""
        texts = []
        for text in self.texts:
            words = text.split(None, column + 1)
            if len(words) > column and words[column] in replacements:
                words[column] = replacements[words[column]]
                text = " ".join(words)
            texts.append(text)
        return Rows(self.filename, texts, self.lines)

    def regrouped(self, width: int, what: str) -> Rows:
        """As rows of `width` words, for formats in which line breaks mean nothing."""
        counts = np.fromiter(map(len, map(str.split, self.texts)), np.int64, len(self))
        if (counts == width).all():
            return self
        if counts.sum() % width:
            self.require(
                counts % width == 0, f"{what} needs {width} values, and this has {{}}.", counts
            )
        words = " ".join(self.texts).split()
        texts = [" ".join(words[i : i + width]) for i in range(0, len(words), width)]
        return Rows(self.filename, texts, np.repeat(self.lines, counts)[::width])
