"""OpenMM's bonded and external forces."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import md
from ..._base import tables
from .formulas import OF_MEMBERS, Formula
from .groups import distinct_rows
from .layout import CHEMICAL
from .model import Model, global_parameters, plain, refuse, rows, table


class _Kind(NamedTuple):
    """Terms that depend on one internal coordinate."""

    members: int
    coordinate: str
    meaning: str
    make: Callable[[str], Any]


_BOND = _Kind(2, "r", "distance(p1, p2)", md.bond.Expression)
_ANGLE = _Kind(3, "theta", "angle(p1, p2, p3)", md.angle.Expression)
_TORSION = _Kind(4, "theta", "dihedral(p1, p2, p3, p4)", md.improper.Expression)


class _Terms(NamedTuple):
    """The terms of one OpenMM force. A parameter has a value for each term, or one for all."""

    source: Any
    members: Any
    values: Mapping[str, Any]

    def only(self, chosen: Any) -> _Terms:
        values = {name: v[chosen] if np.ndim(v) else v for name, v in self.values.items()}
        return _Terms(self.source, self.members[chosen], values)

    def columns(self, formula: Formula) -> dict[str, Any]:
        if unknown := {*formula.parameters.values()} - self.values.keys():
            refuse(self.source, f"the undefined name {min(unknown)!r}")
        return {ours: self.values[theirs] for ours, theirs in formula.parameters.items()}


def repeats(members: Any) -> Any:
    """Which terms have a particle twice."""
    return (np.diff(np.sort(members, axis=1), axis=1) == 0).any(axis=1)


def _add(model: Model, terms: _Terms, made: Any, columns: Any, short: float = np.inf) -> None:
    model.separate(terms.source, made, terms.members, short)
    model.add_force(made, terms.members, columns)


def _without_repeats(model: Model, terms: _Terms, kind: _Kind, text: str) -> _Terms:
    """Terms that have a particle twice become compounds of their distinct particles."""
    twice = repeats(terms.members)
    _add_compounds(model, terms.only(twice), f"{text}; {kind.coordinate} = {kind.meaning}", False)
    return terms.only(~twice)


def _read(model: Model, force: Any, term: str, kind: _Kind, *names: str) -> _Terms:
    count = getattr(force, f"getNum{term}s")()
    numbers = table(force, f"get{term}Parameters", count, kind.members + len(names))
    values = dict(zip(names, numbers.T[kind.members :], strict=True))
    return _Terms(force, model.members(force, numbers[:, : kind.members]), values)


def _built_in(model: Model, terms: _Terms, made: Any, columns: Any) -> None:
    made.params.default = dict.fromkeys(tables.fields(made.params), 0)  # for other forces' types
    _add(model, terms, made, columns)


def _bonds(model: Model, force: Any) -> None:
    terms = _read(model, force, "Bond", _BOND, "r0", "k")
    model.bonds.append(np.column_stack([terms.members, terms.values["r0"]]))
    terms = _without_repeats(model, terms, _BOND, "k/2*(r - r0)^2")
    _built_in(model, terms, md.bond.Harmonic(), terms.values)


def _angles(model: Model, force: Any) -> None:
    terms = _read(model, force, "Angle", _ANGLE, "t0", "k")
    terms = _without_repeats(model, terms, _ANGLE, "k/2*(theta - t0)^2")
    _built_in(model, terms, md.angle.Harmonic(), terms.values)


def _torsions(model: Model, force: Any) -> None:
    terms = _read(model, force, "Torsion", _TORSION, "n", "phi0", "k")
    terms = terms.only(terms.values["k"] != 0)
    terms = _without_repeats(model, terms, _TORSION, "k*(1 + cos(n*theta - phi0))")
    columns = {**terms.values, "k": 2 * terms.values["k"], "d": 1}
    _built_in(model, terms, md.dihedral.Periodic(), columns)


def _ryckaert_bellemans(model: Model, force: Any) -> None:
    text = "c0 + x*(c1 + x*(c2 + x*(c3 + x*(c4 + x*c5)))); x = -cos(theta)"
    terms = _read(model, force, "Torsion", _TORSION, *(f"c{k}" for k in range(6)))
    terms = _without_repeats(model, terms, _TORSION, text)
    _add(model, terms, md.dihedral.Expression(text), terms.values)


def add_maps(model: Model, force: Any, made: Any, groups: Sequence[Sequence[int]]) -> None:
    """Adds `made`, an md.compound.CMAP, after checking its groups of five or six members."""
    if any(len({*group}) < len(group) for group in groups):
        refuse(force, "a particle twice in one term")
    if groups:
        padded = model.members(force, [[*group, group[-1]][:6] for group in groups])
        model.separate(force, made, padded)
        model.forces.append(made)


def _maps(model: Model, force: Any) -> None:
    torsions, made = rows(force, "getTorsionParameters", force.getNumTorsions()), md.compound.CMAP()
    if any(row[2:5] != row[5:8] for row in torsions):
        refuse(force, "torsions that do not share three atoms")
    terms = [([*t[1:5], t[8]], t[0]) for t in torsions]
    add_maps(model, force, made, [group for group, _ in terms])
    for name, number in model.add_groups("compounds", terms).items():
        size, energy = plain(force.getMapParameters(number))
        made.params[name] = {"energy": np.reshape(energy, (size, size)).T, "origin": 0}


def _read_custom(model: Model, force: Any, term: str, size: int) -> _Terms:
    if getattr(force, "getNumTabulatedFunctions", int)():
        refuse(force, "tabulated functions")
    count, get = getattr(force, f"getNum{term}s")(), getattr(force, f"get{term}Parameters")
    width = getattr(force, f"getNumPer{term}Parameters")()
    names = map(getattr(force, f"getPer{term}ParameterName"), range(width))
    members, values = np.empty((count, size), int), np.empty((count, width))
    for k in range(count):
        *group, own = get(k)
        if len(own) != width:
            raise ValueError(
                f"Term {k} of the {type(force).__name__} has {len(own)} parameters, not {width}."
            )
        members[k], values[k] = group[0] if len(group) == 1 else group, own
    columns = global_parameters(force) | dict(zip(names, values.T, strict=True))
    return _Terms(force, model.members(force, members), columns)


def _custom(model: Model, force: Any, term: str, kind: _Kind) -> None:
    terms, text = _read_custom(model, force, term, kind.members), force.getEnergyFunction()
    if kind is _BOND:
        model.bonds.append(np.column_stack([terms.members, np.full(len(terms.members), np.nan)]))
    if len((terms := _without_repeats(model, terms, kind, text)).members):
        formula = Formula(text, {kind.coordinate: kind.coordinate}, terms.values)
        columns, made = terms.columns(formula), kind.make(formula.text)
        made.params.default = None
        _add(model, terms, made, columns, CHEMICAL)


def _geometry(
    source: Any, place: list[int], periodic: str, function: str, arguments: list[str]
) -> str | None:
    """Rewrites a call of distance, angle or dihedral for a compound, or returns None to keep it.

    OpenMM's member k is the compound's member `place[k]`. `periodic` says which calls must take
    nearest images themselves: "none", "all", or "skipping", which means those between members that
    are not consecutive.
    """
    if function.removeprefix("point") not in OF_MEMBERS:
        return None
    if function.startswith("point"):
        return None if periodic == "none" else f"periodic{function[5:]}({', '.join(arguments)})"
    numbers = {f"p{k + 1}": new + 1 for k, new in enumerate(place)}
    if unknown := {*arguments} - numbers.keys():
        refuse(source, f"the undefined particle {min(unknown)!r}")
    members = [numbers[name] for name in arguments]
    arms = [*itertools.pairwise(members)] if len(members) > 2 else []
    arms += zip(members, members[2:], strict=False) if len(members) > 3 else ()
    if any(a == b for a, b in arms):
        refuse(source, f"a particle twice in one {function}, which then has no gradient")
    if periodic == "none" or (periodic == "skipping" and (np.abs(np.diff(members)) <= 1).all()):
        return f"{function}({', '.join(f'p{k}' for k in members)})"
    return f"periodic{function}({', '.join(f'{axis}{k}' for k in members for axis in 'xyz')})"


def _add_compounds(model: Model, terms: _Terms, text: str, has_coordinates: bool) -> None:
    """Adds terms as compounds, whose members must be distinct. That takes one force for each
    pattern in which the terms repeat particles."""
    source, members = terms.source, terms.members
    first_places = (members[:, :, None] == members[:, None]).argmax(axis=2)
    examples, pattern = distinct_rows(first_places)
    for k, example in enumerate(first_places[examples]):
        kept, place = (part.tolist() for part in np.unique(example, return_inverse=True))
        if len(kept) > 6:
            refuse(source, "over six particles in a bond")
        some = terms.only(pattern == k)
        coordinates = {
            f"{axis}{old + 1}": f"{axis}{new + 1}"
            for old, new in enumerate(place if has_coordinates else ())
            for axis in "xyz"
        }
        # Coordinates are never those of nearest images, not even in a periodic force.
        is_plain = Formula(text, coordinates, some.values).uses_coordinates
        periodic = "all" if is_plain else "skipping"
        if not source.usesPeriodicBoundaryConditions():
            is_plain, periodic = True, "none"
        rewrite = functools.partial(_geometry, source, place, periodic)
        formula = Formula(text, coordinates, some.values, rewrite)
        columns, made = some.columns(formula), md.compound.Expression(formula.text, len(kept))
        if is_plain:
            model.take_plainly(source, made, some.members[:, kept], CHEMICAL)
        else:
            made.separations = "brick"
        model.add_force(made, some.members[:, kept], columns)


def _compound(model: Model, force: Any) -> None:
    terms = _read_custom(model, force, "Bond", force.getNumParticlesPerBond())
    _add_compounds(model, terms, force.getEnergyFunction(), True)


def _external(model: Model, force: Any) -> None:
    if len((terms := _read_custom(model, force, "Particle", 1)).members):
        formula = Formula(force.getEnergyFunction(), {x: f"{x}u" for x in "xyz"}, terms.values)
        columns = terms.columns(formula)
        model.add_force(md.compound.Expression(formula.text, 1), terms.members, columns)


READERS: dict[str, Callable[[Model, Any], None]] = {
    "HarmonicBondForce": _bonds,
    "HarmonicAngleForce": _angles,
    "PeriodicTorsionForce": _torsions,
    "RBTorsionForce": _ryckaert_bellemans,
    "CMAPTorsionForce": _maps,
    "CustomBondForce": functools.partial(_custom, term="Bond", kind=_BOND),
    "CustomAngleForce": functools.partial(_custom, term="Angle", kind=_ANGLE),
    "CustomTorsionForce": functools.partial(_custom, term="Torsion", kind=_TORSION),
    "CustomCompoundBondForce": _compound,
    "CustomExternalForce": _external,
}
