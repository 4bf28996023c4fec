"""Splits a LAMMPS data file into its header and sections."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .. import _schema
from .._text import TextFile

GROUPS = {"Bonds": 2, "Angles": 3, "Dihedrals": 4, "Impropers": 4}
_COEFFICIENTS = {
    "atom": ("Pair", "PairIJ"),
    "bond": ("Bond",),
    "angle": ("Angle", "BondBond", "BondAngle"),
    "dihedral": (
        "Dihedral",
        "MiddleBondTorsion",
        "EndBondTorsion",
        "AngleTorsion",
        "AngleAngleTorsion",
        "BondBond13",
    ),
    "improper": ("Improper", "AngleAngle"),
}
#: The count in the header that gives each section's length.
COUNTED_BY = {
    "Atoms": "atoms",
    "Velocities": "atoms",
    "Masses": "atom types",
    **{title: title.lower() for title in GROUPS},
    **{f"{kind.title()} Type Labels": f"{kind} types" for kind in _COEFFICIENTS},
    **{
        f"{name} Coeffs": f"{kind} types" for kind, names in _COEFFICIENTS.items() for name in names
    },
}
_BOX_LINES = {"xlo xhi": 2, "ylo yhi": 2, "zlo zhi": 2, "xy xz yz": 3}
_IGNORED_COUNT = re.compile(r"extra \w+ per atom|ellipsoids|lines|triangles|bodies|crossterms")


class Section(NamedTuple):
    line: int
    comment: str
    rows: list[str]
    lines: list[int]


class DataFile(TextFile):
    def __init__(self, filename: Any) -> None:
        super().__init__(filename)
        raw = self.text.split("\n")
        self.title = raw[0].strip()
        self.counts = dict.fromkeys(COUNTED_BY.values(), 0)
        self.box: dict[str, list[float]] = {}
        self.sections: dict[str, Section] = {}
        self.header_lines: dict[str, int] = {}
        rows = [row.partition("#")[0].strip() for row in raw]
        lines = [number for number, row in enumerate(rows[1:], 2) if row]
        rows = [rows[number - 1] for number in lines]
        header = next((k for k, row in enumerate(rows) if row[0].isalpha()), len(rows))
        self._split(raw, rows, lines, header, self._read_header(rows[:header], lines, len(rows)))

    def _read_header(self, rows: list[str], lines: list[int], room: int) -> ValueError | None:
        """Returns any complaint of an unknown line, since an unknown section may explain it."""
        complaint = None
        for row, line in zip(rows, lines, strict=False):
            words = row.split()
            size = next((n for key, n in _BOX_LINES.items() if " ".join(words[n:]) == key), 1)
            key = " ".join(words[size:])
            self.header_lines[key] = line
            if key in _BOX_LINES and size > 1:
                self.box[key] = [self.number(word, line) for word in words[:size]]
            elif key in self.counts:
                count = self.counts[key] = self.whole(words[0], line)
                if key.endswith("types") and not 0 <= count <= _schema.MOST_TYPES:
                    raise self.error(
                        line, f"there are {count} {key}, and the limit is {_schema.MOST_TYPES}"
                    )
                if not key.endswith("types") and not 0 <= count <= room:
                    raise self.error(
                        line, f"the header claims {count} {key}, but the file has {room} rows"
                    )
            elif not _IGNORED_COUNT.fullmatch(key):
                complaint = complaint or self.error(
                    line, f"the header line {row[:60]!r} is unsupported"
                )
        return complaint

    def _split(
        self,
        raw: list[str],
        rows: list[str],
        lines: list[int],
        at: int,
        complaint: ValueError | None,
    ) -> None:
        while at < len(rows):
            title, line = " ".join(rows[at].split()), lines[at]
            if not title[0].isalpha():
                raise self.error(line, "this section has more rows than the header says")
            if title not in COUNTED_BY:
                raise self.error(line, f"the section {title[:60]!r} is unsupported")
            if title in self.sections:
                raise self.error(line, f"there is a second {title} section")
            count = self.counts[COUNTED_BY[title]]
            count = count * (count + 1) // 2 if title == "PairIJ Coeffs" else count
            body = slice(at + 1, at + 1 + count)
            found = next(
                (k for k, row in enumerate(rows[body]) if row in COUNTED_BY), len(rows[body])
            )
            if found < count:
                raise complaint or self.error(
                    line, f"{title} has {found} rows, and the header says {count}"
                )
            self.sections[title] = Section(
                line, raw[line - 1].partition("#")[2].strip(), rows[body], lines[body]
            )
            at = body.stop
        if complaint:
            raise complaint
        for title in ("Atoms", *GROUPS):
            if self.counts[title.lower()] and title not in self.sections:
                raise self.error(
                    self.header_lines[title.lower()], f"the {title} section is missing"
                )

    def type_names(self, kind: str) -> list[str]:
        names = [str(k + 1) for k in range(self.counts[f"{kind} types"])]
        section = self.sections.get(f"{kind.title()} Type Labels", Section(0, "", [], []))
        for row, line in zip(section.rows, section.lines, strict=True):
            number, *label = row.split()
            if (
                len(label) != 1
                or label[0] in names
                or not 1 <= self.whole(number, line) <= len(names)
            ):
                raise self.error(line, "expected a type's number and a new label")
            names[self.whole(number, line) - 1] = label[0]
        return names

    def type_index(self, word: str, names: list[str], line: int) -> int:
        index = names.index(word) if word in names else self.whole(word, line) - 1
        if not 0 <= index < len(names):
            raise self.error(line, f"type {word} is beyond the {len(names)} of the header")
        return index

    def table(
        self, title: str, widths: tuple[int, ...], typed: int = -1, names: Any = ()
    ) -> npt.NDArray[np.float64]:
        """Rows of one of the widths. The column `typed` may hold labels."""
        rows, lines = self.sections[title].rows, self.sections[title].lines
        found = np.array([len(row.split()) for row in rows], int)
        width = found[0] if len(rows) and found[0] in widths else widths[0]
        self.require(found == width, lines, f"this row of {title} should have {width} columns")
        if typed >= 0 and names and names[0] != "1":
            split = [row.split() for row in rows]
            for words, line in zip(split, lines, strict=True):
                words[typed] = str(self.type_index(words[typed], names, line) + 1)
            rows = list(map(" ".join, split))
        values = self.numbers(rows, lines).reshape(len(rows), width)
        if typed >= 0:
            known = np.isin(values[:, typed], np.arange(len(names)) + 1)
            self.require(known, lines, f"the type is not one of the {len(names)} of the header")
        return values
