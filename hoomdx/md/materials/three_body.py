"""Potentials with parameters for each triplet of elements."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._base import converters
from ..._component import Component, Parameter
from ..._formats import text_file
from ..._formats.triplets import read_triplets
from ...error import IncompleteSpecificationError, TypeConversionError
from .. import _sites
from .._sites import Array, Fields, columns
from ..nlist import NeighborList
from ._elemental import Elemental

if TYPE_CHECKING:
    from ..._system.system import System

_Key = tuple[str, ...]


class _Triplets(MutableMapping[Any, Mapping[str, float]]):
    """Parameters by triplet of elements. A single name, such as "Si", stands for three of it."""

    def __init__(self, owner: Any, entries: Mapping[Any, Any]) -> None:
        self._owner = owner
        self._entries = {self._key(key): self._checked(key, entries[key]) for key in entries}

    @staticmethod
    def _key(key: Any) -> _Key:
        rule = converters.several(converters.instance(str), 3)
        return (key,) * 3 if isinstance(key, str) else converters.checked("A triplet", rule, key)

    def _checked(self, key: Any, values: Any) -> dict[str, float]:
        label, rules = f"{type(self._owner).__name__}.params[{key!r}]", self._owner._rules
        values = {**self._owner._defaults, **converters.checked(label, dict, values)}
        if wrong := values.keys() ^ rules.keys():
            raise TypeConversionError(
                f"{label} needs exactly {', '.join(rules)}. Missing or unknown: {sorted(wrong)}."
            )
        checked = {f: converters.checked(f"{label}[{f!r}]", rules[f], values[f]) for f in rules}
        if fault := self._owner._fault(checked):
            raise TypeConversionError(f"{label}: {fault}")
        return checked

    def __getitem__(self, key: Any) -> Mapping[str, float]:
        return MappingProxyType(self._entries[self._key(key)])

    def __setitem__(self, key: Any, values: Mapping[str, float]) -> None:
        self._entries[self._key(key)] = self._checked(key, values)
        self._owner._changed()

    def __delitem__(self, key: Any) -> None:
        del self._entries[self._key(key)]
        self._owner._changed()

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


class _TripletParameter(Parameter[Any]):
    def adapt(self, instance: Component, value: Any) -> _Triplets:
        return _Triplets(instance, super().adapt(instance, value))


class _ThreeBody(Elemental, _sites.SiteForce):
    params = _TripletParameter(dict)

    #: In the order of a file's columns.
    _rules: ClassVar[dict[str, Callable[[Any], float]]]
    _defaults: ClassVar[dict[str, float]] = {}

    def __init__(
        self, nlist: NeighborList, filename: Any = None, elements: Any = None, *, params: Any = None
    ) -> None:
        self.nlist, self.elements, self.params = nlist, elements, {}
        self._filename = converters.checked(
            "filename", converters.optional(converters.path), filename
        )
        self._last_line = 0
        if self._filename is not None:
            for line, key, values in read_triplets(self._filename, [*self._rules]):
                try:
                    self.params[key] = values
                except TypeConversionError as error:
                    text_file.fail(self._filename, line, str(error))
                self._last_line = line
        self.params.update(params or {})

    @property
    def filename(self) -> str | None:
        """Where ``params`` came from."""
        return self._filename

    def _fault(self, values: dict[str, float]) -> str:
        """What is wrong with one triplet's values, or "" if nothing is."""
        return ""

    def _tables(self, p: Fields, mixed: bool) -> tuple[Array, Array]:
        """The engine's tables by pair and by triplet. `p` has each field by triplet of elements."""
        raise NotImplementedError

    def _configure(self, system: System) -> None:
        source = self._filename or f"{type(self).__name__}.params"
        known = dict.fromkeys(name for key in self.params for name in key)
        used, element = self._assign(system.particle_types, known, source)
        self._require_few(n := max(element, default=0) + 1)
        table = np.zeros((len(self._rules), n, n, n))
        for i, j, k in itertools.product(range(len(used)), repeat=3):
            if (key := (used[i], used[j], used[k])) not in self.params:
                where = f", up to its last entry on line {self._last_line}," * bool(self._filename)
                raise IncompleteSpecificationError(
                    f"{source}{where} has no entry for the triplet {' '.join(key)}."
                )
            table[:, i, j, k] = list(self.params[key].values())
        fields = dict(zip(self._rules, table, strict=True))
        self._install(system, element, *self._tables(fields, system.device.precision == "mixed"))


def _two_body(p: Fields) -> Fields:
    """The values for each pair (i, j), which are those of the triplet (i, j, j)."""
    return {name: np.einsum("ijj->ij", values) for name, values in p.items()}


def _rules(names: str, **special: Any) -> dict[str, Callable[[Any], float]]:
    return {name: special.get(name, converters.nonnegative) for name in names.split()}


class Tersoff(_ThreeBody):
    """U = 1/2 sum_ij f(r_ij) [A exp(-lambda1 r_ij) - b_ij B exp(-lambda2 r_ij)].

    f falls from 1 at R - D to 0 at R + D as half a cosine. b = (1 + (beta zeta)^n)^(-1/2n), with
    zeta = sum_k f(r_ik) g exp((lambda3 (r_ij - r_ik))^m) and
    g = gamma (1 + c^2/d^2 - c^2 / (d^2 + (cos theta_ijk - costheta0)^2)).

    Args:
        nlist: The neighbour list.
        filename: A LAMMPS tersoff file, or None.
        elements: Maps type names to elements, or lists one for each type. None in place of an
            element leaves that type out.
        params: Entries to add, such as ``{("Si", "Si", "C"): dict(m=3, gamma=1, ...)}``. The
            elements are the centre i, its partner j, and k; two-body values come from (i, j, j).
    """

    _formula = "Tersoff"
    _rules = _rules(
        "m gamma lambda3 c d costheta0 n beta lambda2 B R D lambda1 A",
        lambda3=converters.real,
        costheta0=converters.real,
    )

    def _fault(self, values: dict[str, float]) -> str:
        faults = {
            "m must be 1 or 3.": values["m"] not in (1, 3),
            "D must not exceed R.": values["D"] > values["R"],
            "d must be positive unless c is 0.": values["d"] == 0 != values["c"],
        }
        return next((fault for fault, found in faults.items() if found), "")

    def _tables(self, p: Fields, mixed: bool) -> tuple[Array, Array]:
        two = _two_body(p)
        return (
            columns(*_sites.taper(two["R"] + two["D"], 2 * two["D"]), *_sites.tersoff_bond(two)),
            columns(*_sites.taper(p["R"] + p["D"], 2 * p["D"]), *_sites.tersoff_angle(p)),
        )

    def _reach(self, pairs: Array, triplets: Array | None) -> Array:
        assert triplets is not None
        return triplets[..., 0].max(axis=1)


class StillingerWeber(_ThreeBody):
    """A epsilon [B (sigma/r)^p - (sigma/r)^q] exp(sigma / (r - a sigma)) for each pair, and
    lambda epsilon (cos theta - costheta0)^2 for each angle, times exp(gamma sigma / (r - a sigma))
    for both arms.

    Arguments are as for Tersoff. ``tol``, by default 0, ends both terms where the exponentials
    have fallen to that value. An angle takes the mean of the entries (i, j, k) and (i, k, j).
    """

    _formula = "StillingerWeber"
    _rules = _rules("epsilon sigma a lambda gamma costheta0 A B p q tol", costheta0=converters.real)
    _defaults = {"tol": 0.0}

    def _tables(self, p: Fields, mixed: bool) -> tuple[Array, Array]:
        two = _two_body(p)
        sigma, end = two["sigma"], two["a"] * two["sigma"]
        # Below exp(-25), floats would only turn denormal.
        tol = np.clip(two["tol"], np.exp(-25.0 if mixed else -700.0), 0.01)
        cutoff = np.maximum(end + np.minimum(two["gamma"], 1) * sigma / np.log(tol), 0)
        half_a, unusual = two["A"] * two["epsilon"] / 2, (two["p"] != 4) | (two["q"] != 0)
        shape = two["gamma"] * sigma, half_a, two["B"], two["p"], two["q"], unusual & (half_a > 0)

        def mean(values: Array) -> Array:
            return (values + values.swapaxes(1, 2)) / 2

        stiffness, cosine = p["lambda"] * p["epsilon"], p["costheta0"]
        centre = _sites.ratio(mean(stiffness * cosine), mean(stiffness))
        offset = mean(stiffness * (cosine - centre) ** 2)
        return columns(cutoff, end, sigma, *shape), columns(mean(stiffness), centre, offset)
