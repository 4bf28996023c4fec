"""Makes a snapshot of a LAMMPS data file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .._base import converters, schema, snapshots
from .._formats.text_file import Floats, Integers, Rows, number, quoted
from ..communicator import Communicator
from ..snapshot import Snapshot
from ._lammps_layout import BONDED, COEFFICIENTS, KINDS, Layout
from ._lammps_styles import COLUMNS, IMAGES, foreign_style, inferred_style, stated_style
from ._placement import MOST_IMAGES, checked_box, place, require_distinct


class LammpsSnapshot(Snapshot):
    """A snapshot with the rest of what a data file says. See `read_lammps_data`."""

    title = snapshots.on_every_rank("title")
    atom_style = snapshots.on_every_rank("atom_style")
    origin = snapshots.on_every_rank("origin")
    coefficients = snapshots.on_every_rank("coefficients")
    coefficient_styles = snapshots.on_every_rank("coefficient_styles")
    ids = snapshots.on_root_only("ids")
    molecule = snapshots.on_root_only("molecule")

    def replicate(self, nx: int, ny: int, nz: int = 1) -> Snapshot:
        """Each copy's atoms and molecules get ids above those of the copy before."""
        super().replicate(nx, ny, nz)
        if self.communicator.rank == 0:
            for name in ("ids", "molecule"):
                ids = self._parts[name]
                offsets = np.arange(int(nx * ny * nz))[:, None] * ids.max(initial=0)
                self._parts[name] = np.where(ids > 0, ids + offsets, 0).reshape(-1)
        return self


def read_lammps_data(
    filename: str | os.PathLike[str],
    atom_style: str | None = None,
    *,
    communicator: Communicator | None = None,
    dimensions: int = 3,
) -> LammpsSnapshot:
    """Reads a LAMMPS data file, which may be gzipped. Collective.

    Args:
        filename: The file.
        atom_style: atomic, charge, bond, angle, molecular, full or sphere. By default the one
            after ``Atoms #``, or else the only one that fits.
        communicator: The ranks that will use the snapshot; by default, all.
        dimensions: 2 or 3, which a data file does not record.

    Returns:
        A snapshot of the atoms in order of id, centred and wrapped. On every rank it also has
        ``title``, ``atom_style``, ``origin`` (the box's centre in the file's coordinates),
        ``coefficients[section][type name]`` and ``coefficient_styles[section]``. On rank 0 it
        has each particle's ``ids`` and ``molecule``.

    Raises:
        ValueError: The file is faulty or unsupported. The message has the line and the cause.
    """
    path = converters.checked("filename", converters.path, filename)
    style = converters.checked(
        "atom_style", converters.optional(converters.one_of(*COLUMNS)), atom_style
    )
    dimensions = converters.checked("dimensions", converters.integer(2, 3), dimensions)
    snapshot = LammpsSnapshot(
        converters.checked(
            "communicator", converters.optional(converters.instance(Communicator)), communicator
        )
    )

    def read() -> dict[str, Any]:
        layout = Layout(path, None if style else foreign_style)
        with np.errstate(all="ignore"):  # what overflows is refused with its line
            return _Reader(layout, snapshot).read(style, dimensions)

    snapshots.attach(snapshot, **snapshot.communicator._ranks.on_root("read_lammps_data", read))
    return snapshot


class _Reader:
    """Fills a snapshot in the file's order of atoms, and sorts it at the end."""

    def __init__(self, layout: Layout, snapshot: Snapshot) -> None:
        self.layout, self.snapshot = layout, snapshot
        self.names = {kind: self._type_names(kind) for kind in KINDS}
        #: For each kind of type, the number that each label stands for.
        self.labels = {
            kind: {name: str(i) for i, name in enumerate(names, 1) if name != str(i)}
            for kind, names in self.names.items()
        }

    def read(self, style: str | None, dimensions: int) -> dict[str, Any]:
        """Fills the snapshot, and returns the attributes that all ranks get."""
        layout, particles = self.layout, self.snapshot.particles
        style = style or stated_style(layout) or inferred_style(layout, self.labels["atom"])
        origin = self._read_box(dimensions)
        ids, molecule = self._read_atoms(style, origin)

        order = _order(self._rows("Atoms"), ids, "the atom id")
        held = snapshots.held_arrays(particles)
        snapshots.adopt_arrays(particles, {name: array[order] for name, array in held.items()})
        self.ids = ids[order]
        snapshots.attach(self.snapshot, ids=self.ids, molecule=molecule[order])

        self._read_masses(style)
        self._read_velocities(style)
        for kind in BONDED:
            self._read_bonded(kind)
        present = {name: s for name, s in layout.sections.items() if name in COEFFICIENTS}
        return {
            "title": layout.title,
            "atom_style": style,
            "origin": origin,
            "coefficients": {name: self._coefficients(name) for name in present},
            "coefficient_styles": {name: s.comment for name, s in present.items()},
        }

    def _rows(self, name: str) -> Rows:
        section = self.layout.sections.get(name)
        return section.rows if section else Rows.of(self.layout.filename, [])

    def _table(self, name: str, width: int, kind: str, type_column: int, what: str) -> Floats:
        rows = self._rows(name)
        if self.labels[kind]:
            rows = rows.substituted(type_column, self.labels[kind])
        return rows.table(width, what)

    def _typeids(self, rows: Rows, values: Floats, kind: str) -> Integers:
        return rows.whole(values, f"the {kind} type", 1, self.layout.count(f"{kind} types")) - 1

    def _tags(self, rows: Rows, values: Floats) -> Integers:
        """Converts atom ids to tags, which number the atoms in order of id."""
        ids = rows.whole(values, "an atom id", 1)
        if len(self.ids) and self.ids[-1] == len(self.ids):  # no gaps, so no need to search
            tags, found = ids - 1, ids <= len(self.ids)
        else:
            tags = np.searchsorted(self.ids, ids)
            found = np.append(self.ids, 0)[tags] == ids
        rows.require(found, "no atom has the id {}.", ids)
        return tags

    def _type_names(self, kind: str) -> list[str]:
        names = [str(i + 1) for i in range(self.layout.count(f"{kind} types"))]
        rows = self._rows(f"{kind.title()} Type Labels")
        labels: list[str] = []
        numbers = np.empty(len(rows))
        for row, text in enumerate(rows.texts):
            words = text.split()
            if len(words) != 2:
                rows.fail(row, f"{quoted(text)} is not a type's number and its label.")
            if words[1][0].isdigit() or number(words[1]) is not None:
                rows.fail(row, f"the label {quoted(words[1])} must not begin like a number.")
            if words[1] in labels:
                rows.fail(row, f"the label {quoted(words[1])} is given twice.")
            numbers[row] = rows.number(row, words[0], "a type's label")
            labels.append(words[1])
        order = _order(rows, self._typeids(rows, numbers, kind) + 1, f"the {kind} type")
        return [labels[row] for row in order] or names

    def _read_box(self, dimensions: int) -> Floats:
        """Sets the snapshot's box, and returns its centre in the file's coordinates."""
        layout, header = self.layout, self.layout.header
        corner, lengths = np.zeros(3), np.zeros(3)
        for axis, keyword in enumerate(("xlo xhi", "ylo yhi", "zlo zhi")[:dimensions]):
            if keyword not in header:
                last = max(entry.line for entry in header.values())
                hint = " For a flat system, pass dimensions=2." if axis == 2 else ""
                layout.fail(last, f"the header ends without {keyword!r}.{hint}")
            line, (low, high) = header[keyword]
            if not 0 < high - low < np.inf:
                layout.fail(line, f"the box runs from {low} to {high}, which is no length.")
            corner[axis], lengths[axis] = low, high - low
        line, (xy, xz, yz) = header.get("xy xz yz", (header["xlo xhi"].line, (0, 0, 0)))
        if dimensions == 2 and (xz or yz):
            layout.fail(line, "a two-dimensional box cannot have the tilts xz and yz.")
        # LAMMPS gives tilts as lengths, and a Box has them as ratios.
        tilts = np.array([xy, xz, yz]) / [lengths[1], lengths[2] or 1, lengths[2] or 1]
        box = checked_box(layout.filename, line, [*lengths.tolist(), *tilts.tolist()])
        self.snapshot.configuration.box = box
        return corner + box.to_matrix().sum(axis=1) / 2

    def _read_atoms(self, style: str, origin: Floats) -> tuple[Integers, Integers]:
        """Returns the ids of atoms and molecules. In two dimensions, sets the origin's z."""
        rows, names, particles = self._rows("Atoms"), COLUMNS[style], self.snapshot.particles
        if len(rows) and len(rows.texts[0].split()) == len(names) + len(IMAGES):
            names += IMAGES
        what = f"a row of Atoms in the style {style!r} ({' '.join(names)})"
        table = self._table("Atoms", len(names), "atom", names.index("type"), what)
        column = dict(zip(names, table.T, strict=True))
        ids = rows.whole(column["id"], "the atom id", 1)
        molecule = rows.whole(column.get("molecule", np.zeros(len(rows))), "the molecule id")

        particles.N, particles.types = len(rows), self.names["atom"]
        particles.typeid = self._typeids(rows, column["type"], "atom")
        if "q" in column:
            particles.charge = column["q"]
        if style == "sphere":
            self._set_spheres(rows, column["diameter"], column["density"])
        if "ix" in column:
            particles.image = rows.whole(table[:, -3:], "an image flag", -MOST_IMAGES, MOST_IMAGES)
        if self.snapshot.configuration.dimensions == 2 and len(rows):
            origin[2] = column["z"][0]
        x = names.index("x")
        place(self.snapshot, rows, table[:, x : x + 3] - origin)
        return ids, molecule

    def _set_spheres(self, rows: Rows, diameter: Floats, density: Floats) -> None:
        rows.require(diameter >= 0, "the diameter {} is negative.", diameter)
        rows.require(density > 0, "the density {} is not positive.", density)
        # For a point particle, the column of density holds the mass.
        mass = density * np.where(diameter > 0, np.pi / 6 * diameter**3, 1)
        inertia = mass * diameter**2 / 10
        rows.require(np.isfinite(inertia), "this sphere's mass or moment of inertia overflows.")
        particles = self.snapshot.particles
        particles.diameter, particles.mass = diameter, mass
        particles.moment_inertia = inertia[:, None]

    def _read_masses(self, style: str) -> None:
        if not len(rows := self._rows("Masses")):
            return
        types, masses = self._table("Masses", 2, "atom", 0, "a row of Masses").T
        order = _order(rows, self._typeids(rows, types, "atom") + 1, "the atom type")
        rows.require(masses > 0, "the mass {} is not positive.", masses)
        if style != "sphere":  # a sphere's mass comes from its density
            self.snapshot.particles.mass = masses[order][self.snapshot.particles.typeid]

    def _read_velocities(self, style: str) -> None:
        if not len(rows := self._rows("Velocities")):
            return
        particles = self.snapshot.particles
        what = f"a row of Velocities in the style {style!r}"
        table = rows.table(7 if style == "sphere" else 4, what)
        tags = self._tags(rows, table[:, 0])
        _order(rows, self.ids[tags], "the atom id")
        particles.velocity[tags] = table[:, 1:4]
        if style == "sphere":
            # angmom is the quaternion 2 q (0, I w), and the orientation q is 1.
            momenta = 2 * particles.moment_inertia[tags] * table[:, 4:]
            rows.require(np.isfinite(momenta), "this sphere's angular momentum overflows.")
            particles.angmom[tags, 1:] = momenta

    def _read_bonded(self, kind: str) -> None:
        name, section = f"{kind.title()}s", getattr(self.snapshot, f"{kind}s")
        rows, (members,) = self._rows(name), schema.TOPOLOGY[f"{kind}s"]["group"].shape
        table = self._table(name, 2 + members, kind, 1, f"a row of {name}")
        typeids, groups = self._typeids(rows, table[:, 1], kind), self._tags(rows, table[:, 2:])
        require_distinct(rows, groups, f"this {kind}")
        # Nothing refers to these ids, and LAMMPS lets them repeat.
        order = np.argsort(table[:, 0], kind="stable")
        section.N, section.types = len(rows), self.names[kind]
        section.typeid, section.group = typeids[order], groups[order]

    def _coefficients(self, name: str) -> dict[Any, tuple[float | str, ...]]:
        """A section of coefficients by type name, or by pair of names.

        Words that are not numbers stay text, since hybrid and table styles have names among them.
        """
        rows, kind = self._rows(name), COEFFICIENTS[name]
        names, width = self.names[kind], 2 if name == "PairIJ Coeffs" else 1
        result: dict[Any, tuple[float | str, ...]] = {}
        for row, text in enumerate(rows.texts):
            words = text.split()
            if len(words) < width:
                rows.fail(row, f"a row of {name} must begin with two types.")
            numbers = [
                rows.number(row, self.labels[kind].get(word, word), f"a row of {name}")
                for word in words[:width]
            ]
            typeids = self._typeids(rows[row : row + 1], np.array([numbers]), kind)[0]
            types = tuple(names[typeid] for typeid in sorted(typeids))
            key = types if width == 2 else types[0]
            if key in result:
                rows.fail(row, f"{name} has {key!r} twice.")
            result[key] = tuple(w if (v := number(w)) is None else v for w in words[width:])
        return result


def _order(rows: Rows, keys: Integers, what: str) -> Integers:
    """The rows in order of their keys, which must all differ."""
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        rows.fail(second, f"{what} {keys[first]} came already, on line {rows.lines[first]}.")
    return order
