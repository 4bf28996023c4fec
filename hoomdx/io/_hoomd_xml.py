"""The XML format of HOOMD-blue 1."""

from __future__ import annotations

import gzip
import os
import re
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from .. import _convert, _schema
from .._text import TextFile
from ..communicator import Communicator
from ..snapshot import Snapshot
from ..state import State

_ARRAYS = tuple(name for name in _schema.PARTICLES if name != "typeid")
_GROUPS = {"bond": 2, "angle": 3, "dihedral": 4, "improper": 4}
_BOX = ("lx", "ly", "lz", "xy", "xz", "yz")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


class _Element(NamedTuple):
    line: int
    attributes: dict[str, str]
    pieces: list[tuple[int, str]]

    def rows(self) -> tuple[list[str], list[int]]:
        by_line: dict[int, str] = {}
        for line, piece in self.pieces:
            by_line[line] = by_line.get(line, "") + piece
        return list(by_line.values()), list(by_line)


def _parse(file: TextFile) -> dict[str, _Element]:
    parser, elements, stack = expat.ParserCreate("utf-8"), {}, []
    skipped = file.text[: len(file.text) - len(file.text.lstrip())].count("\n")

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def start(name: str, attributes: dict[str, str]) -> None:
        if name in elements:
            raise file.error(line(), f"there is a second <{name}>")
        if name not in (*_ARRAYS, *_GROUPS, "hoomd_xml", "configuration", "box", "type"):
            stack.append(_Element(line(), {"unknown": name}, []))
            return
        elements[name] = _Element(line(), {k.lower(): v for k, v in attributes.items()}, [])
        stack.append(elements[name])

    def end(name: str) -> None:
        element = stack.pop()
        if name not in elements and "".join(element.rows()[0]).strip():
            raise file.error(element.line, f"the section <{name}> is unsupported")

    def refuse(*_: Any) -> None:
        raise file.error(line(), "entity declarations are not read")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = (
        start,
        end,
        refuse,
    )
    parser.CharacterDataHandler = lambda text: stack[-1].pieces.append((line(), text))
    try:
        parser.Parse(file.text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise file.error(error.lineno + skipped, expat.errors.messages[error.code]) from None
    for name in ("hoomd_xml", "configuration", "box", "position"):
        if name not in elements:
            raise file.error(1, f"there is no <{name}>")
    return elements


def _table(file: TextFile, element: _Element, width: int) -> tuple[Any, Any]:
    """Words in rows of `width`, and the line of each row."""
    rows, lines = element.rows()
    split = [row.split() for row in rows]
    words = [word for row in split for word in row]
    if len(words) % width:
        raise file.error(element.line, f"{len(words)} values do not make rows of {width}")
    claimed = file.whole(element.attributes.get("num", str(len(words) // width)), element.line)
    if claimed != len(words) // width:
        raise file.error(
            element.line, f"num is {claimed}, but there are {len(words) // width} rows"
        )
    return np.array(words, object).reshape(-1, width), np.repeat(lines, list(map(len, split)))[
        ::width
    ]


def _values(file: TextFile, words: Any, lines: Any, dtype: Any) -> Any:
    values = file.numbers(list(map(" ".join, words)), lines).reshape(words.shape)
    if dtype is not np.float64:
        values[values == 2**32 - 1] = -1  # how some files say "no body"
        whole = (
            (values % 1 == 0) & (values >= np.iinfo(dtype).min) & (values <= np.iinfo(dtype).max)
        )
        file.require(whole, lines, "a whole number is needed here")
    return values


def _set_types(section: Any, names: Any) -> None:
    index = {name: k for k, name in enumerate(dict.fromkeys(names))}
    section.types, section.typeid = list(index), [index[name] for name in names]


def _fill(file: TextFile, snapshot: Snapshot) -> int:
    elements, particles = _parse(file), snapshot.particles
    box, configuration = elements["box"], elements["configuration"]
    flat = file.whole(configuration.attributes.get("dimensions", "3"), configuration.line) == 2
    sizes = [file.number(box.attributes.get(name, "0").strip(), box.line) for name in _BOX]
    if min(sizes[: 2 if flat else 3]) <= 0:
        raise file.error(box.line, "the box has no proper extent")
    snapshot._set_stored_box(sizes, 2 if flat else 3)
    particles.types = ["A"]
    for name in (*_ARRAYS, "type"):  # positions first
        if name not in elements:
            continue
        field = _schema.PARTICLES.get(name, _schema.INDEX)
        words, lines = _table(file, elements[name], int(np.prod(field.shape)))
        if name == "position":
            particles.N = len(words)
        if len(words) not in (0, particles.N):
            raise file.error(
                elements[name].line, f"<{name}> has {len(words)} rows for {particles.N} particles"
            )
        if len(words) and name == "type":
            _set_types(particles, words[:, 0])
        elif len(words):
            setattr(
                particles, name, _values(file, words, lines, field.dtype).reshape(-1, *field.shape)
            )
    if (
        "natoms" in configuration.attributes
        and file.whole(configuration.attributes["natoms"], configuration.line) != particles.N
    ):
        raise file.error(configuration.line, f"natoms is wrong: there are {particles.N} positions")
    for name, members in _GROUPS.items():
        if name in elements:
            words, lines = _table(file, elements[name], 1 + members)
            tags, section = (
                _values(file, words[:, 1:], lines, np.uint32),
                getattr(snapshot, f"{name}s"),
            )
            file.require(tags < particles.N, lines, f"a tag is beyond the {particles.N} particles")
            section.N = len(words)
            section.group = tags
            _set_types(section, words[:, 0])
    return file.whole(configuration.attributes.get("time_step", "0"), configuration.line)


def read_xml(filename: Any, *, communicator: Communicator | None = None) -> Snapshot:
    """Reads a file, gzipped or not. Types are numbered in order of first appearance, and the
    snapshot gets the file's step as ``timestep``."""
    snapshot = Snapshot(communicator)
    step = snapshot.communicator._on_root(
        "read_xml", lambda: _fill(TextFile(filename, _ENCODING), snapshot)
    )
    vars(snapshot)["timestep"] = step
    return snapshot


def _names(section: Any) -> list[str]:
    from xml.sax.saxutils import escape  # slow to import

    for name in section.types:
        if name.split() != [name] or not name.isprintable():
            raise ValueError(f"XML cannot store the type name {name!r}: it must be one word.")
    escaped = [escape(name) for name in section.types]
    return [escaped[typeid] for typeid in section.typeid]


def _document(snapshot: Snapshot, step: int) -> str:
    def element(name: str, rows: list[str]) -> str:
        return "\n".join([f'<{name} num="{len(rows)}">', *rows, f"</{name}>"])

    def text(array: Any) -> list[str]:
        return [" ".join(map(repr, np.atleast_1d(row).tolist())) for row in array]

    if snapshot.pairs.N or snapshot.constraints.N:
        raise ValueError("The XML format has no special pairs or constraints. Use GSD.")
    particles, box = snapshot.particles, snapshot.configuration._box
    sizes = " ".join(
        f'{name}="{value!r}"'
        for name, value in zip(_BOX, (box.Lx, box.Ly, box.Lz or 1.0, *box._values[3:]), strict=True)
    )
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>\n<hoomd_xml version="1.6">',
        f'<configuration time_step="{step}" dimensions="{box.dimensions}" natoms="{particles.N}">',
        f"<box {sizes}/>",
        element("type", _names(particles)),
    ]
    for name in _ARRAYS:
        if (
            name == "position"
            or (getattr(particles, name) != _schema.PARTICLES[name].default).any()
        ):
            parts.append(element(name, text(getattr(particles, name))))
    for name in _GROUPS:
        if (section := getattr(snapshot, f"{name}s")).N:
            parts.append(
                element(
                    name,
                    [
                        f"{kind} {tags}"
                        for kind, tags in zip(_names(section), text(section.group), strict=True)
                    ],
                )
            )
    return "\n".join([*parts, "</configuration>\n</hoomd_xml>\n"])


def write_xml(filename: Any, system: Any) -> None:
    """Writes a Snapshot or a State, gzipped if the name ends in ".gz". An old file stays until the
    new one is whole. The two arguments may be swapped."""
    if isinstance(filename, Snapshot | State):
        filename, system = system, filename
    path = _convert.checked("filename", _convert.path, filename)
    step = system._native.step if isinstance(system, State) else getattr(system, "timestep", 0)
    snapshot = (
        system.get_snapshot()
        if isinstance(system, State)
        else _convert.checked("system", _convert.instance(Snapshot), system)
    )

    def write() -> None:
        data, target = _document(snapshot, step).encode(), os.path.realpath(path)
        with open(target + ".part", "wb") as file:
            file.write(gzip.compress(data) if path.endswith(".gz") else data)
        os.replace(target + ".part", target)

    snapshot.communicator._on_root("write_xml", write)
