"""Rigid bodies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import numpy.typing as npt

from ..._base import converters, quaternion, schema
from ..._component import type_tables
from ..._component.type_parameter import TypeParameter
from ..._system.system import system_of
from .constraints import Constraint

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System
    from ...snapshot import Snapshot
    from ...state import State
    from .._mobility import Mobility

_Array = npt.NDArray[Any]
_FIELDS = {
    "constituent_types": converters.several(converters.instance(str)),
    "positions": converters.several(converters.vector),
    "orientations": converters.several(quaternion.unit),
}


def _body(value: Any) -> dict[str, list[Any]] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or value.keys() != _FIELDS.keys():
        raise TypeError(f"it must be None, or a dict of {', '.join(_FIELDS)}.")
    body: dict[str, list[Any]] = {name: list(rule(value[name])) for name, rule in _FIELDS.items()}
    lengths = {len(column) for column in body.values()}
    if len(lengths) > 1 or max(lengths) > schema.MOST_GROUP_TYPES:
        raise ValueError(f"its lists must be equally long, and at most {schema.MOST_GROUP_TYPES}.")
    return body


class _Shapes(NamedTuple):
    """The constituents of all types of body, concatenated in order of the centre's type."""

    first: _Array  # the constituents of type k are the rows from first[k] up to first[k + 1]
    is_centre: _Array
    typeid: _Array
    offset: _Array
    orientation: _Array


class Rigid(Constraint):
    """Makes constituent particles follow a centre, which takes all their forces and torques.

    ``body`` has, for each type of centre, a dict of ``constituent_types``, ``positions`` and
    ``orientations`` in the centre's principal frame; for other types it is None. The centre has the
    mass and the moments of the whole body. Its ``body`` is its own tag, and so is that of its
    constituents, whose tags rise in the order of the definition. Give this to the integrator as
    ``rigid``, and have neighbour lists exclude "body".
    """

    body = TypeParameter(_body, may_be_none=True)

    _native: api.RigidBodies

    def __init__(self) -> None:
        self.body = {}

    def create_bodies(
        self,
        state: State,
        charges: Mapping[str, Any] | None = None,
        masses: Mapping[str, Any] | None = None,
    ) -> None:
        """Gives every centre new constituents, after all other particles, and sets ``body``.

        Former constituents are removed. Collective; the system passes through rank 0.

        Args:
            state: The state to change.
            charges: For types of centre, the charge of each constituent. By default 0.
            masses: Likewise. By default 1; they play no part in the motion.
        """
        system = system_of(state)
        shapes = self._shapes(system)
        columns = {
            "typeid": shapes.typeid,
            "charge": _by_part("charges", charges, 0, shapes, system.particle_types),
            "mass": _by_part("masses", masses, 1, shapes, system.particle_types),
        }
        snapshot = state.get_snapshot()
        system.ranks.on_root("create_bodies", lambda: _fill(snapshot, shapes, columns))
        state.set_snapshot(snapshot.wrap())

    def _shapes(self, system: System) -> _Shapes:
        types = system.particle_types
        if unknown := type_tables.entries(self.body).keys() - types:
            raise ValueError(f"Rigid.body has {min(unknown)!r}, but the types are {types}.")
        bodies = [self.body[name] for name in types]
        names, offsets, turns = ([x for b in bodies if b for x in b[field]] for field in _FIELDS)
        for name in names:
            if name not in types:
                raise ValueError(f"A constituent has the type {name!r}, but the types are {types}.")
        turns_array = np.reshape(turns, (-1, 4))
        shapes = _Shapes(
            np.cumsum([0, *(len(body["positions"]) if body else 0 for body in bodies)]),
            np.array([body is not None for body in bodies], bool),
            np.array([types.index(name) for name in names], int),
            np.reshape(offsets, (-1, 3)),
            turns_array / np.linalg.norm(turns_array, axis=1, keepdims=True),
        )
        if system.box.is2D and shapes.offset[:, 2].any():
            raise ValueError("In two dimensions, the constituents' positions must have z = 0.")
        return shapes

    def _open(self, system: System) -> None:
        self._native = system.module.RigidBodies()

    def _configure(self, system: System) -> None:
        shapes = self._shapes(system)
        if fault := system.ranks.first("the rigid bodies", _first_fault(system, shapes)):
            raise ValueError(fault)
        system.arrays.provide("orientation", "angmom", "moment_inertia")
        system.topology.derive("constituent")
        self._native.configure(shapes.first, np.hstack([shapes.offset, shapes.orientation]))

    def _heed(self, system: System, mobility: Mobility) -> None:
        if self._is_news(mobility.turning):
            self._native.turning = mobility.turning
            system.engine.parameters_changed(self._native)


def _first_fault(system: System, shapes: _Shapes) -> str:
    """A message about a body on this rank that contradicts its definition, or "" if none does."""
    bare = shapes.is_centre[system.arrays.local("typeid")] & (system.arrays.local("body") < 0)
    rows = system.topology.bodies()
    body, tag, typeid = rows[rows[:, 0] >= 0].T
    if bare.any():
        first = system.arrays.local("tag")[bare].min()
        return (
            f"Particle {first} has the type of a rigid body's centre, "
            "but its body is not its tag. Call create_bodies."
        )
    central = body == tag
    centres, kind, owner = tag[central], typeid[central], body[~central]
    if len(orphans := np.setdiff1d(owner, centres)):
        return f"Some particles have the body {orphans[0]}, which is not the tag of a centre."
    which = np.searchsorted(centres, owner)
    wrong = ~shapes.is_centre[kind]
    wrong |= np.bincount(which, minlength=len(centres)) != np.diff(shapes.first)[kind]
    if not wrong.any():
        part = shapes.first[kind[which]] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        wrong[which[shapes.typeid[part] != typeid[~central]]] = True
    if not wrong.any():
        return ""
    types, centre = system.particle_types, centres[wrong][0]
    found = [types[k] for k in typeid[~central][owner == centre]]
    return (
        f"Body {centre} has constituents of the types {converters._brief(found)}, which is not "
        f"what Rigid.body[{types[kind[wrong][0]]!r}] says."
    )


def _by_part(what: str, given: Any, default: float, shapes: _Shapes, types: list[str]) -> _Array:
    """Turns a user's values by type of centre into a column with a row for each of `shapes`."""
    values = np.full(len(shapes.typeid), float(default))
    for name, row in converters.checked(what, dict, given or {}).items():
        if name not in types or not shapes.is_centre[k := types.index(name)]:
            raise ValueError(f"{what} has {name!r}, which is not a type of centre.")
        own = values[shapes.first[k] : shapes.first[k + 1]]
        own[:] = converters.checked(
            f"{what}[{name!r}]", converters.several(converters.real, len(own)), row
        )
    return values


def _fill(snapshot: Snapshot, shapes: _Shapes, columns: dict[str, _Array]) -> None:
    """Replaces the snapshot's constituents by new ones, which come after all other particles."""
    p = snapshot.particles
    kept = (p.body < 0) | (p.body == np.arange(p.N)) | shapes.is_centre[p.typeid]
    for name in schema.TOPOLOGY:
        section = getattr(snapshot, name)
        if not kept[section.group].all():
            raise ValueError(f"create_bodies would remove constituents that have {name}.")
        section.group[:] = (np.cumsum(kept) - 1)[section.group]
    old = {name: getattr(p, name)[kept] for name in schema.STORED}
    tags, counts = np.arange(kept.sum()), np.diff(shapes.first)[old["typeid"]]
    centre = np.repeat(tags, counts)
    part = (
        shapes.first[old["typeid"][centre]]
        + np.arange(len(centre))
        - np.searchsorted(centre, centre)
    )
    old["body"] = np.where(shapes.is_centre[old["typeid"]], tags, np.minimum(old["body"], -1))
    new = {name: values[part] for name, values in columns.items()}
    q = old["orientation"][centre]
    new["position"] = old["position"][centre] + quaternion.rotate(q, shapes.offset[part])
    new["orientation"] = quaternion.product(q, shapes.orientation[part])
    new |= {name: old[name][centre] for name in ("body", "image", "velocity")}
    p.N = len(tags) + len(centre)
    for name, values in old.items():
        added = new.get(name, schema.PARTICLES[name].repeated(len(centre)))
        getattr(p, name)[:] = np.concatenate([values, added])


class PrincipalFrame(NamedTuple):
    """What a body's centre needs, and the ``positions`` of its parts in the centre's frame."""

    mass: float
    position: _Array
    orientation: _Array
    moment_inertia: _Array
    positions: _Array


def principal_frame(positions: Any, masses: Any = 1.0, moments: Any = 0.0) -> PrincipalFrame:
    """Finds a body's centre of mass and principal axes. A body in the xy plane keeps its z axis.

    Args:
        positions: (N, 3), unwrapped.
        masses: One for all parts, or one for each.
        moments: Likewise, of each part about its own centre: 2/5 m r^2 for a ball.
    """
    points = np.array(
        converters.checked("positions", converters.several(converters.vector), positions)
    )

    def each(value: Any) -> _Array:
        return np.array([*map(converters.nonnegative, np.broadcast_to(value, len(points)))])

    mass, own = (
        converters.checked("masses", each, masses),
        converters.checked("moments", each, moments),
    )
    if not mass.sum() > 0:
        raise ValueError("A body needs some mass.")
    centre = mass @ points / mass.sum()
    arms = points - centre
    spread = arms.T * mass @ arms
    tensor = (np.trace(spread) + own.sum()) * np.eye(3) - spread
    axes, n = np.eye(3), 3 if np.ptp(points[:, 2]) else 2
    axes[:n, :n] = np.linalg.eigh(tensor[:n, :n])[1]
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    inertia = np.diag(axes.T @ tensor @ axes).copy()
    inertia[inertia < 1e-12 * inertia.max()] = 0  # rounding must not let a rod spin about itself
    return PrincipalFrame(
        float(mass.sum()), centre, quaternion.from_matrix(axes), inertia, arms @ axes
    )
