"""Logged quantities as a table of text."""

from __future__ import annotations

import math
import numbers
import sys
from typing import Any

from .. import _convert
from .._component import Parameter
from .._progress import bar_lifted
from ..error import DataAccessError
from ..logging import Logger, LoggerCategories
from ..operation import Writer

_PRETTY_DECIMALS = 5
_LEAST_WIDTH = 12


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
    logger = _convert.instance(Logger)(value)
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


class Table(Writer):
    """Writes a row of logged scalars and strings, under a header, from rank 0.

    Args:
        trigger: When to write.
        logger: The quantities. Its categories must be "scalar" and "string" at most.
        output: An open text file.
        header_sep: Joins the parts of a quantity's name.
        delimiter: Separates columns.
        pretty: Favour the eye: at most five decimals, and exponents for extreme values.
        max_precision: Significant digits.
        max_header_len: Drops leading parts of names that are longer.
    """

    logger = Parameter(_text_logger)
    output = Parameter(_text_stream)
    header_sep = Parameter(_convert.instance(str))
    delimiter = Parameter(_convert.instance(str))
    pretty = Parameter(_convert.boolean)
    max_precision = Parameter(_convert.integer(1, 1000))
    max_header_len = Parameter(_convert.optional(_convert.integer(1)))
    min_column_width = Parameter(_convert.integer(1, 1000))

    _root_only = ("logger", "output")
    _transient = (*Writer._transient, "_header")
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
        self._current_state()._ranks._on_root("a table row", lambda: self._print(logged))

    def _act(self, timestep: int) -> None:
        self.write()

    def _print(self, logged: dict[tuple[str, ...], tuple[Any, Any]]) -> None:
        header = [self._quoted(self._title(path)) for path in logged]
        rows = [[self._quoted(self._format(value)) for value, _ in logged.values()]]
        if header != self._header:
            rows.insert(0, header)
        widths = [max(len(title), self.min_column_width) for title in header]
        lines = [self.delimiter.join(map(str.center, row, widths)) + "\n" for row in rows]
        with bar_lifted():
            self.output.write("".join(lines))
            self.output.flush()
        self._header = header

    def _title(self, path: tuple[str, ...]) -> str:
        limit = self.max_header_len or math.inf
        while len(path) > 1 and len(self.header_sep.join(path)) > limit:
            path = path[1:]
        return self.header_sep.join(path)

    def _format(self, value: Any) -> str:
        if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
            return str(value)
        number, digits = float(value), self.max_precision
        if not self.pretty or not math.isfinite(number):
            return f"{number:.{digits}g}"
        if number != 0 and not 1e-3 <= abs(number) < 10.0 ** min(digits, 17):
            return f"{number:.{min(digits - 1, _PRETTY_DECIMALS)}e}"
        whole_digits = len(f"{abs(number):.0f}")
        return f"{number:.{max(0, min(_PRETTY_DECIMALS, digits - whole_digits))}f}"

    def _quoted(self, cell: str) -> str:
        """Keeps the user's text from starting a row, or a column of a delimited file."""
        cell = "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell)
        if self.delimiter.strip() and (self.delimiter.strip() in cell or '"' in cell):
            return '"' + cell.replace('"', '""') + '"'
        return cell
