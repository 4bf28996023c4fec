"""LAMMPS's data files."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from .. import _convert
from .._text import _NUMBER
from ..communicator import Communicator
from ..snapshot import Snapshot
from ._lammps_sections import COUNTED_BY, GROUPS, DataFile

_STYLES = {
    "atomic": ("id", "type"),
    "charge": ("id", "type", "charge"),
    **dict.fromkeys(("bond", "angle", "molecular"), ("id", "molecule", "type")),
    "full": ("id", "molecule", "type", "charge"),
    "sphere": ("id", "type", "diameter", "density"),
}


class LAMMPSData(Snapshot):
    """A Snapshot with the rest of a data file. Tags follow the order of the ids.

    Attributes:
        title: The first line.
        atom_style: As given, stated or inferred.
        coefficients: By section, such as "Bond Coeffs", then by type name or pair of them: a tuple
            of the values, as floats or words. On every rank.
        coefficient_styles: By section, the comment that names its style.
        origin: The point of LAMMPS's frame that is now the centre of the box.
        ids: LAMMPS's id of each tag, on rank 0.
        molecule: The molecule of each tag, on rank 0, if the style has one.
    """

    title: str
    atom_style: str
    coefficients: dict[str, dict[Any, tuple[float | str, ...]]]
    coefficient_styles: dict[str, str]
    origin: npt.NDArray[np.float64]
    ids: npt.NDArray[np.int64] | None = None
    molecule: npt.NDArray[np.int64] | None = None


def read_lammps_data(
    filename: Any,
    atom_style: str | None = None,
    *,
    dimensions: int = 3,
    communicator: Communicator | None = None,
) -> LAMMPSData:
    """Reads a data file, gzipped or not. Types are named by their labels, else "1", "2", ...

    Args:
        filename: The file.
        atom_style: atomic, charge, bond, angle, molecular, full or sphere. By default the comment
            after ``Atoms`` says, or else the columns, where they leave no doubt.
        dimensions: 2 or 3.
        communicator: The ranks that will use the result.
    """
    atom_style = _convert.checked(
        "atom_style", _convert.optional(_convert.one_of(*_STYLES)), atom_style
    )
    flat = _convert.checked("dimensions", _convert.integer(2, 3), dimensions) == 2
    data = LAMMPSData(communicator)

    def read() -> dict[str, Any]:
        file = DataFile(filename)
        origin = _read_box(file, data, flat)
        style = atom_style or _infer_style(file)
        _read_atoms(file, data, style, origin)
        _read_groups(file, data)
        titles = [title for title in file.sections if title.endswith("Coeffs")]
        return {
            "title": file.title,
            "atom_style": style,
            "origin": origin,
            "coefficients": {title: _read_coefficients(file, title) for title in titles},
            "coefficient_styles": {title: file.sections[title].comment for title in titles},
        }

    vars(data).update(data.communicator._on_root("read_lammps_data", read))
    return data


def _read_box(file: DataFile, data: LAMMPSData, flat: bool) -> npt.NDArray[np.float64]:
    keys = ("xlo xhi", "ylo yhi", "zlo zhi")
    if keys[0] not in file.box:
        raise file.error(1, "this is not a LAMMPS data file: the header gives no xlo xhi")
    low, high = np.array([file.box.get(key, (-0.5, 0.5)) for key in keys]).T
    sound = (high > low + 1e-100) & (np.abs([low, high]).max(axis=0) < 1e100)
    file.require(
        sound, [file.header_lines.get(key) for key in keys], "the box has no proper extent"
    )
    (lx, ly, lz), (xy, xz, yz) = (
        high - low,
        np.clip(file.box.get("xy xz yz", (0, 0, 0)), -1e100, 1e100),
    )
    data.configuration.box = (
        (lx, ly, 0, xy / ly, 0, 0) if flat else (lx, ly, lz, xy / ly, xz / lz, yz / lz)
    )
    return (low + data.configuration._box.to_matrix().sum(axis=1) / 2) * (1, 1, not flat)


def _infer_style(file: DataFile) -> str:
    if not file.counts["atoms"]:
        return "atomic"
    atoms = file.sections["Atoms"]
    stated = (atoms.comment.split() or [""])[0].partition("/")[0]
    if stated in _STYLES:
        return stated
    rows, names = [row.split() for row in atoms.rows], file.type_names("atom")
    types, bonded = (
        {*names, *(str(k + 1) for k in range(len(names)))},
        file.counts["bond types"] > 0,
    )

    def fits(columns: tuple[str, ...]) -> bool:
        if len(rows[0]) - len(columns) not in (3, 6) or (bonded and "molecule" not in columns):
            return False
        if "density" in columns and "Masses" in file.sections:
            return False
        whole = [k for k, name in enumerate(columns) if name in ("id", "molecule")]
        whole += range(len(columns) + 3, len(rows[0]))
        return all(
            row[columns.index("type")] in types
            and all(row[k].lstrip("+-").isdigit() for k in whole)
            for row in rows
            if len(row) == len(rows[0])
        )

    fitting = [s for s in ("atomic", "charge", "molecular", "full", "sphere") if fits(_STYLES[s])]
    if stated in _OTHER_STYLES or not fitting:
        raise file.error(
            atoms.line,
            f"the style of the section 'Atoms' is unsupported: it is none of {', '.join(_STYLES)}",
        )
    if len(fitting) > 1:
        raise file.error(
            atoms.line, f"the atom style may be {' or '.join(fitting)}; pass atom_style"
        )
    return fitting[0]


_OTHER_STYLES = (
    "amoeba",
    "body",
    "bpm",
    "dielectric",
    "dipole",
    "dpd",
    "edpd",
    "electron",
    "ellipsoid",
    "hybrid",
    "line",
    "mdpd",
    "mesont",
    "peri",
    "smd",
    "sph",
    "spin",
    "tdpd",
    "template",
    "tri",
    "wavepacket",
)


def _read_atoms(file: DataFile, data: LAMMPSData, style: str, origin: Any) -> None:
    particles, names, box = data.particles, _STYLES[style], data.configuration._box
    particles.types, data.ids = file.type_names("atom"), np.empty(0, np.int64)
    if not file.counts["atoms"]:
        return
    table = file.table(
        "Atoms", (len(names) + 3, len(names) + 6), names.index("type"), particles.types
    )
    order = np.argsort(table[:, 0], kind="stable")
    table, lines = table[order], np.array(file.sections["Atoms"].lines)[order]
    column = dict(zip(names, table.T, strict=False))
    position, image = table[:, len(names) : len(names) + 3] - origin, table[:, len(names) + 3 :]
    counters = np.column_stack([column["id"], column.get("molecule", column["id"])])
    file.require(
        (counters % 1 == 0) & (np.abs(counters) < 2**53), lines, "an id is not a whole number"
    )
    file.require(
        (image % 1 == 0) & (np.abs(image) < 2**30), lines, "an image flag is not a whole number"
    )
    if column["id"].any():  # a file may have no ids at all
        file.require(np.diff(column["id"]) > 0, lines[1:], "this atom's id has been used before")
    position[:, 2] *= not box.is2D
    with np.errstate(all="ignore"):
        file.require(
            np.abs(box._fractions(position)) < 2**30, lines, "the atom is far outside the box"
        )

    particles.N, data.ids = len(table), column["id"].astype(np.int64)
    particles.position, particles.typeid = position, column["type"] - 1
    if image.size:
        particles.image = image
    data.wrap()
    if "molecule" in column:
        data.molecule = column["molecule"].astype(np.int64)
    if "charge" in column:
        particles.charge = column["charge"]
    if "Masses" in file.sections:
        masses, by_type = (
            file.table("Masses", (2,), 0, particles.types),
            np.ones(len(particles.types)),
        )
        file.require(masses[:, 1] >= 0, file.sections["Masses"].lines, "the mass is negative")
        by_type[masses[:, 0].astype(int) - 1] = masses[:, 1]
        particles.mass = by_type[particles.typeid]
    if style == "sphere":  # a point's "density" is its mass
        particles.diameter = d = column["diameter"]
        file.require(
            (d >= 0) & (d < 1e50) & (column["density"] >= 0) & (column["density"] < 1e100),
            lines,
            "the diameter or density is out of range",
        )
        particles.mass = column["density"] * np.where(d > 0, math.pi / 6 * d**3, 1)
        particles.moment_inertia = (0.1 * particles.mass * d**2)[:, None]
    if "Velocities" in file.sections:
        rows = file.table("Velocities", (7, 4) if style == "sphere" else (4,))
        tags = _tags_of(file, data, "Velocities", rows[:, 0])
        particles.velocity[tags] = rows[:, 1:4]
        if rows.shape[1] == 7:  # the quaternion is twice the angular momentum
            particles.angmom[tags, 1:] = 2 * particles.moment_inertia[tags] * rows[:, 4:]


def _tags_of(file: DataFile, data: LAMMPSData, title: str, ids: Any) -> Any:
    assert data.ids is not None
    file.require(np.isin(ids, data.ids), file.sections[title].lines, "no atom has this id")
    return np.searchsorted(data.ids, ids)


def _read_groups(file: DataFile, data: LAMMPSData) -> None:
    for title, members in GROUPS.items():
        section = getattr(data, title.lower())
        section.types = file.type_names(title[:-1].lower())
        if file.counts[title.lower()]:
            rows = file.table(title, (2 + members,), 1, section.types)
            section.N = len(rows)
            section.typeid, section.group = rows[:, 1] - 1, _tags_of(file, data, title, rows[:, 2:])


def _read_coefficients(file: DataFile, title: str) -> dict[Any, tuple[float | str, ...]]:
    names, keyed = (
        file.type_names(COUNTED_BY[title].split()[0]),
        2 if title == "PairIJ Coeffs" else 1,
    )
    found = {}
    for row, line in zip(file.sections[title].rows, file.sections[title].lines, strict=True):
        words = row.split()
        key = tuple(names[file.type_index(word, names, line)] for word in words[:keyed])
        found[key if keyed == 2 else key[0]] = tuple(
            file.number(w, line) if _NUMBER.fullmatch(w) else w for w in words[keyed:]
        )
    return found
