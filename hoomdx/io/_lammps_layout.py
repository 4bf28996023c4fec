"""Splits a LAMMPS data file into its header and its sections."""

from __future__ import annotations

import bisect
import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from .._base import converters, schema
from .._formats import text_file
from .._formats.text_file import Rows, quoted

BONDED = ("bond", "angle", "dihedral", "improper")
KINDS = ("atom", *BONDED)
#: The kind of type that each section of coefficients is for.
COEFFICIENTS = {
    f"{name} Coeffs": kind
    for kind, names in {
        "atom": "Pair PairIJ",
        "bond": "Bond",
        "angle": "Angle BondBond BondAngle UreyBradley",
        "dihedral": "Dihedral MiddleBondTorsion EndBondTorsion AngleTorsion AngleAngleTorsion "
        "BondBond13",
        "improper": "Improper AngleAngle",
    }.items()
    for name in names.split()
}
#: The header's count that gives each section its length.
_LENGTHS = {
    "Velocities": "atoms",
    "Masses": "atom types",
    **{f"{kind.title()}s": f"{kind}s" for kind in KINDS},
    **{f"{kind.title()} Type Labels": f"{kind} types" for kind in KINDS},
    **{name: f"{kind} types" for name, kind in COEFFICIENTS.items()},
}
_UNSUPPORTED = {
    "ellipsoids": "Ellipsoids",
    "lines": "Lines",
    "triangles": "Triangles",
    "bodies": "Bodies",
    "crossterms": "CMAP",
}
_HEADINGS = {name.lower(): name for name in (*_LENGTHS, *_UNSUPPORTED.values())}
_COUNTS = {
    *_LENGTHS.values(),
    *_UNSUPPORTED,
    *(f"extra {kind} per atom" for kind in (*BONDED, "special")),
}
_GEOMETRY = {"xlo xhi": 2, "ylo yhi": 2, "zlo zhi": 2, "xy xz yz": 3}
_GENERAL_TRICLINIC = ("avec", "bvec", "cvec", "abc origin")


class Entry(NamedTuple):
    """A line of the header."""

    line: int
    values: list[float]


class Section(NamedTuple):
    line: int
    comment: str
    rows: Rows


class Layout:
    """The header and the sections of a data file, checked against each other.

    Memory is sized only by what the file holds, never by what its header claims.

    Args:
        filename: The file.
        objection: Says what is wrong with the comment after the Atoms heading, if anything.
            It is asked early, since the rows of a foreign style can look faulty in other ways.
    """

    def __init__(self, filename: str, objection: Callable[[str], str | None] | None) -> None:
        self.filename, self._objection = filename, objection
        self.header: dict[str, Entry] = {}
        self.sections: dict[str, Section] = {}

        text = text_file.read(filename)
        lines = text.split("\n")
        self.title = lines[0].strip()
        if "Type Labels" in text:  # a label such as C#N may hold the comment sign
            rows = Rows.of(filename, map(_without_spaced_comment, lines[1:]), 2, comment=None)
        else:
            rows = Rows.of(filename, lines[1:], 2)
        if not self.title and len(rows) and _begins_with_word(rows.texts[0]):
            self.title, rows = rows.texts[0], rows[1:]
        if not len(rows):
            self.fail(1, "there is no header, so this is no LAMMPS data file.")
        start = self._read_header(rows)
        self._check_counts(len(rows) - start)
        self._read_sections(rows[start:], lines)
        for kind in KINDS:
            if (count := self.count(f"{kind}s")) and f"{kind.title()}s" not in self.sections:
                self.fail(
                    self.header[f"{kind}s"].line,
                    f"the header has {count} {kind}s, but there is no {kind.title()}s section.",
                )

    def fail(self, line: int, cause: str) -> NoReturn:
        text_file.fail(self.filename, line, cause)

    def count(self, keyword: str) -> int:
        return int(self.header[keyword].values[0]) if keyword in self.header else 0

    def _read_header(self, rows: Rows) -> int:
        """Fills `header`, and returns the number of rows that it spans."""
        for row, text in enumerate(rows.texts):
            words = text.lower().split()
            known = (i for i in range(1, 4) if " ".join(words[i:]) in (*_COUNTS, *_GEOMETRY))
            if (width := next(known, None)) is None:
                if self.header and _begins_with_word(text):
                    return row
                if " ".join(words[3:]) in _GENERAL_TRICLINIC:
                    rows.fail(row, "general triclinic boxes are not supported; use xy xz yz.")
                rows.fail(row, f"{quoted(text)} is no header line of a LAMMPS data file.")
            keyword = " ".join(words[width:])
            if width != (needed := _GEOMETRY.get(keyword, 1)):
                rows.fail(row, f"{keyword!r} needs {needed} values before it, and has {width}.")
            values = [rows.number(row, word, f"the line of {keyword!r}") for word in words[:width]]
            if keyword in _COUNTS and (values[0] < 0 or not values[0].is_integer()):
                rows.fail(row, f"the number of {keyword} cannot be {words[0]}.")
            entry = Entry(int(rows.lines[row]), values)
            if (first := self.header.setdefault(keyword, entry)).values != values:
                rows.fail(row, f"this contradicts the {keyword!r} of line {first.line}.")
        return len(rows)

    def _check_counts(self, rows_left: int) -> None:
        for keyword, name in _UNSUPPORTED.items():
            if self.count(keyword):
                self.fail(
                    self.header[keyword].line,
                    f"the file has {keyword}, and the {name} section is not supported.",
                )
        for kind in KINDS:
            count, types = self.count(f"{kind}s"), self.count(f"{kind} types")
            if count > rows_left:
                self.fail(
                    self.header[f"{kind}s"].line,
                    f"the header claims {count:.16g} {kind}s, but only {rows_left} rows follow it. "
                    "Is the file cut short?",
                )
            if count and not types:
                self.fail(self.header[f"{kind}s"].line, f"there are {kind}s but no {kind} types.")
            if types > schema.MOST_TYPES:
                self.fail(
                    self.header[f"{kind} types"].line,
                    f"there are {types:.16g} {kind} types; the limit is {schema.MOST_TYPES}.",
                )

    def _read_sections(self, rows: Rows, lines: list[str]) -> None:
        names = {
            row: name
            for row, text in enumerate(rows.texts)
            if text[0].isalpha() and (name := _HEADINGS.get(" ".join(text.lower().split())))
        }
        headings, row = [*names, len(rows)], 0
        while row < len(rows):
            name, line = names.get(row, rows.texts[row]), int(rows.lines[row])
            if name not in _LENGTHS:
                hint = converters.suggestion(name[:60], _LENGTHS, 0.75)
                self.fail(line, f"the section {quoted(name)} is not supported.{hint}")
            if name in self.sections:
                self.fail(line, f"{name} came already, on line {self.sections[name].line}.")
            comment = lines[line - 1].partition("#")[2].strip()
            if name == "Atoms" and self._objection and (cause := self._objection(comment)):
                self.fail(line, cause)
            keyword = _LENGTHS[name]
            count = self.count(keyword)
            length = count * (count + 1) // 2 if name == "PairIJ Coeffs" else count
            start, limit = row + 1, headings[bisect.bisect(headings, row)]
            # LAMMPS skips the line under a heading, so some people name the columns there.
            if limit - start > length and rows.lines[start] == line + 1:
                start += all(map(_begins_with_word, rows.texts[start].split()))
            row = start + length
            claim = f"the header's {count} {keyword} call for {length}"
            if keyword not in self.header:
                claim = f"the header has no {keyword!r} (line 1 is the title, and is skipped)"
            if row > limit:
                self.fail(line, f"the {name} section has {limit - start} rows, but {claim}.")
            if row < limit and any(
                text_file.number(w) is not None for w in rows.texts[row].split()
            ):
                rows.fail(row, f"the {name} section goes on past row {length}, but {claim}.")
            self.sections[name] = Section(line, comment, rows[start:row])


def _begins_with_word(text: str) -> bool:
    return text[0].isalpha()


def _without_spaced_comment(line: str) -> str:
    return re.split(r"(?<!\S)#", line, maxsplit=1)[0] if "#" in line else line
