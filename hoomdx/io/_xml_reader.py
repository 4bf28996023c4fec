"""Makes a snapshot of a HOOMD 1 XML file."""

from __future__ import annotations

import math
import os
import re
import warnings
from typing import Any

import numpy as np

from .._base import converters, schema, snapshots
from .._formats.text_file import Rows, quoted
from ..communicator import Communicator
from ..snapshot import Snapshot
from ._placement import MOST_IMAGES, checked_box, place, require_distinct
from ._xml_elements import Element, read_configuration
from ._xml_format import PARTICLE_ELEMENTS, TOPOLOGY_ELEMENTS

_KNOWN = ("box", "type", *PARTICLE_ELEMENTS, *TOPOLOGY_ELEMENTS)


class XmlSnapshot(Snapshot):
    """A snapshot with the step at which it was saved."""

    @property
    def timestep(self) -> int:
        return self._parts["timestep"]


def read_xml(
    filename: str | os.PathLike[str], *, communicator: Communicator | None = None
) -> XmlSnapshot:
    """Reads a file in HOOMD 1's XML format, which may be gzipped. Collective.

    Args:
        filename: The file.
        communicator: The ranks that will use the snapshot; by default, all.

    Returns:
        A snapshot, wrapped into its box. On every rank it also has the file's ``timestep``.

    Raises:
        ValueError: The file is faulty. The message has the line and the cause.
    """
    path = converters.checked("filename", converters.path, filename)
    snapshot = XmlSnapshot(
        converters.checked(
            "communicator", converters.optional(converters.instance(Communicator)), communicator
        )
    )

    def read() -> tuple[int, list[str]]:
        configuration = read_configuration(path)
        elements, remarks = _sort_elements(configuration)
        _read_box(snapshot, configuration, elements["box"])
        with np.errstate(all="ignore"):  # what overflows is refused with its line
            _read_particles(snapshot, configuration, elements)
        for name, section in TOPOLOGY_ELEMENTS.items():
            if name in elements:
                _read_topology(getattr(snapshot, section), elements[name], snapshot.particles.N)
        return _timestep(configuration), remarks

    timestep, remarks = snapshot.communicator._ranks.on_root("read_xml", read)
    snapshots.attach(snapshot, timestep=timestep)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return snapshot


def _sort_elements(configuration: Element) -> tuple[dict[str, Element], list[str]]:
    """The known elements by name, and warnings about the others."""
    known: dict[str, Element] = {}
    remarks = []
    for element in configuration.children:
        name = element.name
        if name in known:
            element.fail(f"<{name}> came already, on line {known[name].line}.")
        if name in _KNOWN:
            known[name] = element
        elif element.children or "".join(element.pieces).strip():
            remarks.append(
                f"{element.filename}, line {element.line}: <{name}> is not supported, and was "
                f"skipped.{converters.suggestion(name, _KNOWN, 0.75)}"
            )
    for name in ("box", "position", "type"):
        if name not in known:
            configuration.fail(f"<configuration> has no <{name}>.")
    return known, remarks


def _timestep(configuration: Element) -> int:
    word = configuration.attributes.get("time_step", "0").strip()
    # Digits are read exactly, since a double cannot hold every step.
    step = int(word) if re.fullmatch("[0-9]{1,20}", word) else configuration.number("time_step")
    if step != int(step) or not 0 <= step <= converters.LAST_STEP:
        configuration.fail(f"time_step cannot be {quoted(word)}.")
    return int(step)


def _read_box(snapshot: Snapshot, configuration: Element, box: Element) -> None:
    dimensions = configuration.number("dimensions", 3)
    if dimensions not in (2, 3):
        configuration.fail(f"dimensions is {dimensions:g}, and must be 2 or 3.")
    values = [box.number("lx"), box.number("ly"), 0, box.number("xy", 0), 0, 0]
    if dimensions == 3:
        values[2], values[4], values[5] = box.number("lz"), box.number("xz", 0), box.number("yz", 0)
        if values[2] == 0:
            box.fail('lz is 0. For a flat system, give <configuration> dimensions="2".')
    snapshot.configuration.box = checked_box(box.filename, box.line, values)


def _rows(element: Element, width: int, particles: int | None = None) -> Rows:
    """An element's rows. Its `num` is only checked against them, and never sizes an array."""
    name = f"<{element.name}>"
    rows = element.rows().regrouped(width, f"a row of {name}")
    if (claim := element.number("num", len(rows))) != len(rows):
        element.fail(f"{name} claims {claim:.16g} rows, and has {len(rows)}.")
    if particles is not None and len(rows) != particles:
        element.fail(f"{name} has {len(rows)} rows, but <position> has {particles}.")
    return rows


def _read_particles(
    snapshot: Snapshot, configuration: Element, elements: dict[str, Element]
) -> None:
    particles, positions = snapshot.particles, _rows(elements["position"], 3)
    count = len(positions)
    if (claim := configuration.number("natoms", count)) != count:
        configuration.fail(f"natoms claims {claim:.16g} particles, and <position> has {count}.")
    particles.N = count
    _set_types(particles, elements["type"], _rows(elements["type"], 1, count).texts)
    for name in PARTICLE_ELEMENTS:
        element = elements.get(name)
        if name != "position" and element and not _is_placeholder(element):
            setattr(particles, name, _particle_values(element, count))
    place(snapshot, positions, positions.table(3, "a row of <position>"))


def _is_placeholder(element: Element) -> bool:
    """Whether an element is empty and claims no rows, so that its array keeps the defaults."""
    empty = not element.children and not any(piece.strip() for piece in element.pieces)
    return empty and element.number("num", 0) == 0


def _particle_values(element: Element, count: int) -> Any:
    name, shape = element.name, schema.PARTICLES[element.name].shape
    width = math.prod(shape)
    if name == "moment_inertia" and len("".join(element.pieces).split()) == 6 * count:
        width = 6  # older files have the tensor: xx xy xz yy yz zz
    rows = _rows(element, width, count)
    values: Any = rows.table(width, f"a row of <{name}>")
    if width == 6:
        rows.require(values[:, [1, 2, 4]] == 0, "the inertia tensor must be diagonal.")
        values = values[:, [0, 3, 5]]
    if name in ("mass", "moment_inertia"):
        rows.require(values >= 0, f"the {name} {{}} is negative.", values)
    elif name == "image":
        values = rows.whole(values, "an image flag", -MOST_IMAGES, MOST_IMAGES)
    elif name == "body":  # some files have -1 as an unsigned number
        values = rows.whole(values, "the body", -(2**31), 2**32 - 1).astype(np.int32)
    return values.reshape(count, *shape)


def _set_types(section: Any, element: Element, names: list[str]) -> None:
    """Types are numbered as they first appear, after any that write_xml has listed."""
    types = list(dict.fromkeys([*element.attributes.get("types", "").split(), *names]))
    if len(types) > schema.MOST_TYPES:
        element.fail(f"<{element.name}> has {len(types)} types; the limit is {schema.MOST_TYPES}.")
    typeids = {name: typeid for typeid, name in enumerate(types)}
    section.types = types
    section.typeid = np.fromiter(map(typeids.__getitem__, names), np.uint32, len(names))


def _read_topology(section: Any, element: Element, particles: int) -> None:
    """A row is a type and the members, or for a constraint the members and their distance."""
    (members,) = schema.TOPOLOGY[TOPOLOGY_ELEMENTS[element.name]]["group"].shape
    what = f"a row of <{element.name}>"
    rows = _rows(element, members + 1)
    section.N = len(rows)
    if element.name == "constraint":
        table = rows.table(members + 1, what)
        section.value = table[:, -1]
        rows.require(section.value > 0, "the distance {} is not positive.", section.value)
    else:
        names = [text.split(None, 1)[0] for text in rows.texts]
        _set_types(section, element, names)
        tags = [text[len(name) :] for text, name in zip(rows.texts, names, strict=True)]
        table = Rows(rows.filename, tags, rows.lines).table(members, what)
    section.group = rows.whole(table[:, :members], "a particle's tag", 0, particles - 1)
    require_distinct(rows, section.group, f"this {element.name}")
