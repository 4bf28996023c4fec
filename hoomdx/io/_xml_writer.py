"""Writes a system in HOOMD 1's XML format."""

from __future__ import annotations

import contextlib
import gzip
import os
import re
import stat
from collections.abc import Iterable, Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._base import converters, geometry, schema, snapshots
from ..box import Box
from ..snapshot import Snapshot
from ._xml_format import PARTICLE_ELEMENTS, TOPOLOGY_ELEMENTS
from ._xml_reader import XmlSnapshot

_BLOCK = 1 << 14
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
#: Characters that a type's name cannot have: white space separates names, and XML cannot spell the
#: others.
_UNWRITABLE = "[\\s\x00-\x1f\ud800-\udfff\ufffe\uffff]"


@runtime_checkable
class _Live(Protocol):
    """The type of a State, which this layer cannot import."""

    _system: Any

    def get_snapshot(self) -> Snapshot: ...


def write_xml(
    filename: str | os.PathLike[str] | Snapshot | _Live,
    snapshot_or_state: Snapshot | _Live | str | os.PathLike[str],
) -> None:
    """Writes a file in HOOMD 1's XML format, with every digit. Collective.

    The arguments may come in either order. An existing file stays until the new one is whole.

    Args:
        filename: The file. It is gzipped if its name ends in ``.gz``.
        snapshot_or_state: The system.

    Raises:
        ValueError: The format cannot hold the system, as when a type's name has a blank in it.
    """
    system: Any = snapshot_or_state
    if isinstance(filename, Snapshot | _Live):
        filename, system = system, filename
    if not isinstance(system, Snapshot | _Live):
        raise TypeError("write_xml takes a file name, and a Snapshot or a State such as sim.state.")
    path = converters.checked("filename", converters.path, filename)
    if isinstance(system, _Live):
        snapshot, step = system.get_snapshot(), system._system.native.step
    else:
        snapshot, step = system, system.timestep if isinstance(system, XmlSnapshot) else 0

    def write() -> None:
        _check(snapshot)
        _replace(path, _document(snapshot, step))

    snapshot.communicator._ranks.on_root("write_xml", write)


def _check(snapshot: Snapshot) -> None:
    """Refuses what could not be read again."""
    geometry.require_volume(Box(*snapshot.configuration.box))
    if snapshot.compounds.N:
        raise ValueError("HOOMD's XML has no place for compounds.")
    for name in schema.SECTIONS:
        section = getattr(snapshot, name)
        for field, array in snapshots.held_arrays(section).items():
            _require(np.isfinite(array), name, field, array, "which is not finite")
        if name in schema.TOPOLOGY:
            tags = section.group
            _require(tags < snapshot.particles.N, name, "group", tags, "but there is no such tag")
        if name in schema.TYPED_SECTIONS:
            types, typeid = section.types, section.typeid
            schema.check_types(name, types)
            _require(typeid < len(types), name, "typeid", typeid, f"but the types are {types}")
            for type_name in types:
                if not type_name or re.search(_UNWRITABLE, type_name):
                    raise ValueError(
                        f"{name}.types has {type_name!r}. In HOOMD's XML a name cannot be empty, "
                        "or hold white space or control characters. Rename it, or write GSD."
                    )


def _require(passed: Any, section: str, field: str, array: Any, fault: str) -> None:
    if not passed.all():
        row = np.argwhere(~passed)[0][0]
        raise ValueError(f"{section}.{field}[{row}] is {array[row]}, {fault}.")


def _document(snapshot: Snapshot, step: int) -> Iterator[str]:
    configuration, particles = snapshot.configuration, snapshot.particles
    lx, ly, lz, xy, xz, yz = configuration.box
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<hoomd_xml version="1.7">\n'
        f'<configuration time_step="{step}" dimensions="{configuration.dimensions}" '
        f'natoms="{particles.N}">\n'
        # HOOMD 1 gives a two-dimensional box a thickness.
        f'<box lx="{lx}" ly="{ly}" lz="{lz or 1.0}" xy="{xy}" xz="{xz}" yz="{yz}"/>\n'
    )
    yield from _element("position", [particles.position])
    yield from _typed_element("type", particles)
    for name in PARTICLE_ELEMENTS:
        default = schema.PARTICLES[name].default
        array = snapshots.held_arrays(particles).get(name, default)
        if name != "position" and np.any(array != default):
            yield from _element(name, [array])
    for name, section_name in TOPOLOGY_ELEMENTS.items():
        section = getattr(snapshot, section_name)
        if name == "constraint":
            if section.N:
                yield from _element(name, [section.group, section.value])
        elif section.types:
            yield from _typed_element(name, section, section.group)
    yield "</configuration>\n</hoomd_xml>\n"


def _typed_element(name: str, section: Any, *arrays: Any) -> Iterator[str]:
    types = [type_name.translate(_ESCAPES) for type_name in section.types]
    names = np.array(types, dtype=object)[section.typeid]
    # The rows alone would lose the order of the types, and those that are not in use.
    return _element(name, [names, *arrays], f' types="{" ".join(types)}"')


def _element(name: str, arrays: list[Any], attributes: str = "") -> Iterator[str]:
    columns = [column for array in arrays for column in np.atleast_2d(array.T)]
    count, row = len(arrays[0]), " ".join(["%s"] * len(columns)) + "\n"
    yield f'<{name} num="{count}"{attributes}>\n'
    for start in range(0, count, _BLOCK):
        block = (column[start : start + _BLOCK].tolist() for column in columns)
        yield "".join([row % values for values in zip(*block, strict=True)])
    yield f"</{name}>\n"


def _replace(path: str, pieces: Iterable[str]) -> None:
    """Writes a scratch file and renames it, so an old file lasts until the new one is whole."""
    target = os.path.realpath(path)  # a link is to stay a link
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"{path} is not an ordinary file, and cannot be replaced by one.")
    scratch = os.path.join(os.path.dirname(target), f".hoomdx-{os.urandom(8).hex()}.part")
    try:
        with open(scratch, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(scratch, stat.S_IMODE(os.stat(target).st_mode))
            if path.endswith(".gz"):
                with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                    packed.writelines(map(str.encode, pieces))
            else:
                file.writelines(map(str.encode, pieces))
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:  # the user has never heard of the scratch file
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(scratch)
