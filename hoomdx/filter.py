"""Filters choose the particles that an operation acts on.

A filter is applied when it is first used, and again after ``set_snapshot``.
"""

from __future__ import annotations

import abc
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from . import _convert

if TYPE_CHECKING:
    from .state import State

_Mask = npt.NDArray[np.bool_]


class ParticleFilter:
    """The base of all filters. Subclass CustomFilter to write your own."""

    _key: Hashable = ()

    def _select(self, state: State) -> _Mask:
        """A flag for each of this rank's particles."""
        raise NotImplementedError("Subclass CustomFilter, not ParticleFilter.")

    def __call__(self, state: State) -> Any:
        """The tags that the filter chooses among this rank's particles."""
        state._enter()
        return np.sort(state._local("tag")[self._select(state)]).tolist()

    def _identity(self) -> bytes:
        """The same in every process."""
        return repr((type(self).__name__, self._key)).encode()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParticleFilter) and (type(self), self._key) == (
            type(other),
            other._key,
        )

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._key))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._key or ''})"


#: For annotations: what a parameter that takes a filter accepts.
filter_like = ParticleFilter


class All(ParticleFilter):
    """Every particle."""

    def _select(self, state: State) -> _Mask:
        return np.ones(state._particles.owned, dtype=bool)


class Null(ParticleFilter):
    """No particle."""

    def _select(self, state: State) -> _Mask:
        return np.zeros(state._particles.owned, dtype=bool)


class Type(ParticleFilter):
    """The particles of the named types."""

    _key: tuple[str, ...]

    def __init__(self, types: Iterable[str]) -> None:
        names = [types] if isinstance(types, str) else types
        rule = _convert.several(_convert.instance(str))
        self._key = tuple(sorted(set(_convert.checked("Type.types", rule, names))))

    @property
    def types(self) -> frozenset[str]:
        return frozenset(self._key)

    def _select(self, state: State) -> _Mask:
        known = state.particle_types
        for name in self._key:
            if name not in known:
                raise ValueError(f"A filter asks for type {name!r}, but the types are {known}.")
        return np.isin(state._local("typeid"), [known.index(name) for name in self._key])


class Tags(ParticleFilter):
    """The particles with the given tags."""

    _key: bytes

    def __init__(self, tags: Iterable[int]) -> None:
        self._key = _convert.checked("Tags.tags", _tag_array, tags).tobytes()

    @property
    def tags(self) -> npt.NDArray[np.uint32]:
        return np.frombuffer(self._key, dtype=np.uint32)

    def _select(self, state: State) -> _Mask:
        return np.isin(state._local("tag"), self._within(state))

    def _within(self, state: State) -> npt.NDArray[np.uint32]:
        tags = self.tags
        if len(tags) and tags[-1] >= state.N_particles:
            raise ValueError(
                f"A filter asks for tag {tags[-1]}, but there are {state.N_particles} particles."
            )
        return tags

    def __repr__(self) -> str:
        return f"Tags({self.tags})"


def _tag_array(tags: Any) -> npt.NDArray[np.uint32]:
    array = np.asarray(tags if isinstance(tags, np.ndarray | np.integer | int) else list(tags))
    if array.size and (array.dtype.kind not in "iuf" or not _are_tags(array)):
        raise ValueError("tags are whole numbers from 0.")
    return np.unique(array.astype(np.uint32))


def _are_tags(array: npt.NDArray[Any]) -> bool:
    return bool(array.min() >= 0 and array.max() < 2**32 and (array % 1 == 0).all())


class Rigid(ParticleFilter):
    """Particles by their role in rigid bodies: any of "center", "constituent" and "free"."""

    _key: tuple[str, ...]

    def __init__(self, flags: Iterable[str] = ("center",)) -> None:
        rule = _convert.several(_convert.one_of("center", "constituent", "free"))
        self._key = tuple(sorted(set(_convert.checked("Rigid.flags", rule, flags))))

    @property
    def flags(self) -> tuple[str, ...]:
        return self._key

    def _select(self, state: State) -> _Mask:
        body, tag = state._local("body"), state._local("tag")
        role = np.select([body < 0, body == tag], ["free", "center"], "constituent")
        return np.isin(role, self._key)


class _Combination(ParticleFilter):
    _symmetric = True

    def __init__(self, f: ParticleFilter, g: ParticleFilter) -> None:
        rule = _convert.instance(ParticleFilter)
        self._parts = tuple(_convert.checked("A filter", rule, part) for part in (f, g))
        if f == g:
            raise ValueError(f"{type(self).__name__} needs two different filters.")
        self._key = frozenset(self._parts) if self._symmetric else self._parts

    @property
    def f(self) -> ParticleFilter:
        return self._parts[0]

    @property
    def g(self) -> ParticleFilter:
        return self._parts[1]

    def _identity(self) -> bytes:
        return repr((type(self).__name__, [part._identity() for part in self._parts])).encode()

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self._parts}"


class Intersection(_Combination):
    """The particles that both filters choose."""

    def _select(self, state: State) -> _Mask:
        return self._parts[0]._select(state) & self._parts[1]._select(state)


class Union(_Combination):
    """The particles that either filter chooses."""

    def _select(self, state: State) -> _Mask:
        return self._parts[0]._select(state) | self._parts[1]._select(state)


class SetDifference(_Combination):
    """The particles that f chooses and g does not."""

    _symmetric = False

    def _select(self, state: State) -> _Mask:
        return self._parts[0]._select(state) & ~self._parts[1]._select(state)


class _Derived(ParticleFilter):
    """A group that the package works out for itself. Unlike a user's, which keeps its particles
    until it is told to choose again, it is renewed whenever it may have changed."""

    _key: Any

    def __init__(self, *key: Hashable) -> None:
        self._key = key


class _Massless(_Derived):
    def _select(self, state: State) -> _Mask:
        return state._local("mass") == 0


class _Role(_Derived):
    """The particles that ``Rigid`` with these flags would choose now."""

    def _select(self, state: State) -> _Mask:
        return Rigid(self._key)._select(state)


class _Heads(_Derived):
    """The first members of the compounds whose types have these numbers."""

    def _select(self, state: State) -> _Mask:
        compounds = state._topology.local("compounds")
        heads = compounds["group"][np.isin(compounds["typeid"], self._key), 0]
        return np.isin(state._local("tag"), heads)


class _Without(_Derived):
    """The members of one group that are not in a second."""

    def _select(self, state: State) -> _Mask:
        return state._members(self._key[0]) & ~state._members(self._key[1])


class _AnyOf(_Derived):
    def _select(self, state: State) -> _Mask:
        return np.any([state._members(group) for group in self._key], axis=0)


def _any_of(*filters: ParticleFilter) -> ParticleFilter:
    """The union of the groups."""
    some = [filter for filter in dict.fromkeys(filters) if not isinstance(filter, Null)]
    return _AnyOf(*some) if len(some) > 1 else some[0] if some else Null()


class CustomFilter(ParticleFilter, abc.ABC):
    """The base of users' filters, which define ``__call__``, ``__eq__`` and ``__hash__``."""

    @abc.abstractmethod
    def __call__(self, state: State) -> Any:
        """Returns tags. A particle is chosen if any rank names it."""

    @abc.abstractmethod
    def __eq__(self, other: object) -> bool: ...

    @abc.abstractmethod
    def __hash__(self) -> int: ...

    def __repr__(self) -> str:
        return type(self).__name__

    def _select(self, state: State) -> _Mask:
        name = type(self).__name__
        mine = _convert.checked(f"The result of {name}", _tag_array, self(state))
        label, tags = f"the filter {name}", state._local("tag")
        # The largest tag, which every rank then checks.
        last = int(state._ranks._most(label, mine.max() if len(mine) else -1))
        here = np.isin(mine, tags)
        found = state._ranks._look_up(label, tags, mine[~here], mine[~here])
        return Tags(
            np.concatenate([mine[here], found, np.array([last] * (last >= 0), mine.dtype)])
        )._select(state)
