"""Logged quantities as a table of text."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import re
import sys
from typing import Any

import numpy as np

from .._base import converters
from .._base.terminal import bar_lifted
from .._component import Parameter
from .._formats.columns import is_numeric
from ..error import DataAccessError
from ..logging import Logger, LoggerCategories
from ._resuming import NO_STEP, ResumingWriter

_PRETTY_DECIMALS = 5
_LEAST_WIDTH = 12
#: A spreadsheet takes a cell that begins with one of these, or its full-width form, for a formula.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class _StandardOutput:
    """Whatever sys.stdout is at the moment of writing, since notebooks replace it."""

    def write(self, text: str) -> None:
        sys.stdout.write(text)

    def flush(self) -> None:
        sys.stdout.flush()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _StandardOutput) or other is sys.stdout

    def __repr__(self) -> str:
        return "stdout"


_STANDARD_OUTPUT = _StandardOutput()


def _text_logger(value: Any) -> Logger:
    logger = converters.instance(Logger)(value)
    if logger.categories & ~(LoggerCategories.scalar | LoggerCategories.string):
        raise ValueError("a table needs Logger(categories=['scalar', 'string']).")
    return logger


def _text_stream(value: Any) -> Any:
    if value is sys.stdout or (isinstance(value, str) and value == "stdout"):
        return _STANDARD_OUTPUT
    if not (hasattr(value, "write") and hasattr(value, "flush")):
        raise TypeError("it must be an open text file.")
    if hasattr(value, "writable") and not value.writable():
        raise ValueError("it is not open for writing.")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) or (
        isinstance(value, np.ndarray) and value.ndim == 0 and is_numeric(value)
    )


class Table(ResumingWriter):
    """Writes a row of logged scalars and strings, under a header, from rank 0.

    If the time step is among the columns, a job that resumes from a checkpoint passes over the
    steps that the file holds already.

    Args:
        trigger: When to write.
        logger: The quantities. Its categories must be "scalar" and "string" at most.
        output: An open text file.
        header_sep: Joins the parts of a quantity's name.
        delimiter: Separates columns. With any but spaces, text that a spreadsheet would take for a
            formula gets an apostrophe in front.
        pretty: Favour the eye: at most five decimals, and exponents for extreme values.
        max_precision: Significant digits.
        max_header_len: Drops leading parts of names that are longer.
    """

    logger = Parameter(_text_logger)
    output = Parameter(_text_stream)
    header_sep = Parameter(converters.instance(str))
    delimiter = Parameter(converters.instance(str))
    pretty = Parameter(converters.boolean)
    max_precision = Parameter(converters.integer(1, 1000))
    max_header_len = Parameter(converters.optional(converters.integer(1)))
    min_column_width = Parameter(converters.integer(1, 1000))

    _root_only = ("logger", "output")
    _transient = (*ResumingWriter._transient, "_header")
    _header: list[str] | None = None

    def __init__(
        self,
        trigger: Any,
        logger: Logger,
        output: Any = _STANDARD_OUTPUT,
        header_sep: str = ".",
        delimiter: str = " ",
        pretty: bool = True,
        max_precision: int = 10,
        max_header_len: int | None = None,
    ) -> None:
        super().__init__(trigger)
        self.logger, self.output, self.pretty = logger, output, pretty
        self.header_sep, self.delimiter = header_sep, delimiter
        self.max_precision, self.max_header_len = max_precision, max_header_len
        self.min_column_width = max(_LEAST_WIDTH, self.max_precision + 6)

    def write(self) -> None:
        """Writes a row now. Collective."""
        if not self._attached:
            raise DataAccessError("write")
        logged = self.logger._read()
        self._current_system().ranks.on_root("a table row", lambda: self._print(logged))

    def _act(self, timestep: int) -> None:
        logged = self.logger._read()

        def add_row() -> None:
            if not self._repeats(timestep, getattr(self.output, "name", "")):
                self._print(logged)

        self._current_system().ranks.on_root("a table row", add_row)

    def _print(self, logged: dict[tuple[str, ...], tuple[Any, Any]]) -> None:
        header = [self._cell(self._title(path)) for path in logged]
        rows = [[self._cell(value) for value, _ in logged.values()]]
        if header != self._header:
            rows.insert(0, header)
        with bar_lifted():
            self.output.write("".join(self._line(row, header) for row in rows))
            self.output.flush()
        self._header = header

    def _line(self, row: list[str], header: list[str]) -> str:
        """Joins cells into a line. Quoted cells are not padded, since readers honour a quotation
        mark only directly after the delimiter."""
        quoted = [self._is_delimited and cell.startswith('"') for cell in row]
        cells = (
            cell if is_quoted else cell.center(max(len(title), self.min_column_width))
            for cell, title, is_quoted in zip(row, header, quoted, strict=True)
        )
        return (self.delimiter.strip(" ") if any(quoted) else self.delimiter).join(cells) + "\n"

    def _last_step_written(self) -> int:
        """Reads the last step from the file. Only rows under this table's own header count."""
        paths, name = list(self.logger), getattr(self.output, "name", None)
        column = next((k for k, path in enumerate(paths) if path[-1] == "timestep"), None)
        if column is None or not isinstance(name, str) or not os.path.isfile(name):
            return NO_STEP
        header = [self._cell(self._title(path)) for path in paths]
        header_line, is_ours, step = self._line(header, header), False, NO_STEP
        encoding = getattr(self.output, "encoding", None)
        with contextlib.suppress(OSError), open(name, encoding=encoding, errors="replace") as file:
            for line in file:
                word = self._split(line, len(paths))[column]
                if is_ours and word.isdecimal() and line.endswith("\n"):
                    step = int(word)
                else:
                    is_ours = line == header_line
        if is_ours and step != NO_STEP:
            self._header = header
        return step

    def _split(self, line: str, count: int) -> list[str]:
        """The cells of a line, which are all empty unless there are `count` of them."""
        if self._is_delimited:
            cells = re.sub('"[^"]*"', "", line).split(self.delimiter.strip(" "))
        else:
            cells = line.split()
        return [cell.strip() for cell in cells] if len(cells) == count else [""] * count

    def _title(self, path: tuple[str, ...]) -> str:
        limit = self.max_header_len or math.inf
        while len(path) > 1 and len(self.header_sep.join(path)) > limit:
            path = path[1:]
        return self.header_sep.join(path)

    def _format(self, value: Any) -> str:
        if isinstance(value, numbers.Integral | np.bool_):
            return str(int(value))
        if not isinstance(value, numbers.Real):
            return str(value)
        number, digits = float(value), self.max_precision
        if not self.pretty or not math.isfinite(number):
            return f"{number:.{digits}g}"
        if number != 0 and not 1e-3 <= abs(number) < 10.0 ** min(digits, 17):
            return f"{number:.{min(digits - 1, _PRETTY_DECIMALS)}e}"
        whole_digits = len(f"{abs(number):.0f}")
        return f"{number:.{max(0, min(_PRETTY_DECIMALS, digits - whole_digits))}f}"

    @property
    def _is_delimited(self) -> bool:
        return bool(self.delimiter.strip(" "))

    def _cell(self, value: Any) -> str:
        """Formats a value, escaped so that a user's text cannot start a row, column or formula."""
        cell = self._format(value)
        if not cell.isprintable():
            cell = "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell)
        if not self._is_delimited:
            return cell
        if cell.lstrip().startswith(_FORMULA_STARTS) and not _is_number(value):
            cell = "'" + cell
        # A spreadsheet may split at commas or semicolons, whichever delimiter was meant.
        if any(mark in cell for mark in (self.delimiter.strip(" "), '"', ",", ";")):
            return '"' + cell.replace('"', '""') + '"'
        return cell
