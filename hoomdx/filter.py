"""Filters choose the particles that an operation acts on.

A filter is applied when it is first used, and again after ``set_snapshot``.
"""

from __future__ import annotations

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

from ._base import converters
from ._system.groups import Chooser, Groups, Mask
from ._system.system import HasSystem, system_of


class ParticleFilter(Chooser):
    """The base of all filters. Subclass CustomFilter to write your own."""

    def __call__(self, state: HasSystem) -> Any:
        """The tags that the filter chooses among this rank's particles."""
        system = system_of(state)
        system.enter()
        groups = system.groups
        return np.sort(groups.arrays.local("tag")[self._select(groups)]).tolist()

    def _identity(self) -> bytes:
        """Names the filter in checkpoints. Unlike its hash, this is the same in every process."""
        return repr((type(self).__name__, self._key)).encode()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._key or ''})"


#: For annotations: what a parameter that takes a filter accepts.
filter_like = ParticleFilter


class All(ParticleFilter):
    """Every particle."""

    _chooses_all = True

    def _select(self, groups: Groups) -> Mask:
        return np.ones(groups.arrays.owned, dtype=bool)


class Null(ParticleFilter):
    """No particle."""

    def _select(self, groups: Groups) -> Mask:
        return np.zeros(groups.arrays.owned, dtype=bool)


class Type(ParticleFilter):
    """The particles of the named types."""

    _key: tuple[str, ...]

    def __init__(self, types: Iterable[str]) -> None:
        names = [types] if isinstance(types, str) else types
        rule = converters.several(converters.instance(str))
        self._key = tuple(sorted(set(converters.checked("Type.types", rule, names))))

    @property
    def types(self) -> frozenset[str]:
        return frozenset(self._key)

    def _select(self, groups: Groups) -> Mask:
        known = groups.outline.types["particles"]
        for name in self._key:
            if name not in known:
                raise ValueError(f"A filter asks for type {name!r}, but the types are {known}.")
        return np.isin(groups.arrays.local("typeid"), [known.index(name) for name in self._key])


class Tags(ParticleFilter):
    """The particles with the given tags."""

    _key: bytes

    def __init__(self, tags: Iterable[int]) -> None:
        self._key = converters.checked("Tags.tags", _tag_array, tags).tobytes()

    @property
    def tags(self) -> npt.NDArray[np.uint32]:
        return np.frombuffer(self._key, dtype=np.uint32)

    def _select(self, groups: Groups) -> Mask:
        return np.isin(groups.arrays.local("tag"), self._within(groups.outline.particles))

    def _within(self, particles: int) -> npt.NDArray[np.uint32]:
        """The tags, after checking that a system of this many particles has them all."""
        tags = self.tags
        if len(tags) and tags[-1] >= particles:
            raise ValueError(
                f"A filter asks for tag {tags[-1]}, but there are {particles} particles."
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
        rule = converters.several(converters.one_of("center", "constituent", "free"))
        self._key = tuple(sorted(set(converters.checked("Rigid.flags", rule, flags))))

    @property
    def flags(self) -> tuple[str, ...]:
        return self._key

    def _select(self, groups: Groups) -> Mask:
        body, tag = groups.arrays.local("body"), groups.arrays.local("tag")
        role = np.select([body < 0, body == tag], ["free", "center"], "constituent")
        return np.isin(role, self._key)


class _Combination(ParticleFilter):
    _symmetric = True

    def __init__(self, f: ParticleFilter, g: ParticleFilter) -> None:
        rule = converters.instance(ParticleFilter)
        self._parts = tuple(converters.checked("A filter", rule, part) for part in (f, g))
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

    def _select(self, groups: Groups) -> Mask:
        return self._parts[0]._select(groups) & self._parts[1]._select(groups)


class Union(_Combination):
    """The particles that either filter chooses."""

    def _select(self, groups: Groups) -> Mask:
        return self._parts[0]._select(groups) | self._parts[1]._select(groups)


class SetDifference(_Combination):
    """The particles that f chooses and g does not."""

    _symmetric = False

    def _select(self, groups: Groups) -> Mask:
        return self._parts[0]._select(groups) & ~self._parts[1]._select(groups)


class CustomFilter(ParticleFilter, abc.ABC):
    """The base of users' filters, which define ``__call__``, ``__eq__`` and ``__hash__``."""

    @abc.abstractmethod
    def __call__(self, state: HasSystem) -> Any:
        """Returns tags. A particle is chosen if any rank names it."""

    @abc.abstractmethod
    def __eq__(self, other: object) -> bool: ...

    @abc.abstractmethod
    def __hash__(self) -> int: ...

    def __repr__(self) -> str:
        return type(self).__name__

    def _select(self, groups: Groups) -> Mask:
        name = type(self).__name__
        mine = converters.checked(f"The result of {name}", _tag_array, self(groups.state()))
        label, tags = f"the filter {name}", groups.arrays.local("tag")
        # All ranks check the largest tag that any has named, so that all raise if it is too large.
        last = int(groups.ranks.most(label, mine.max() if len(mine) else -1))
        here = np.isin(mine, tags)
        found = groups.ranks.look_up(label, tags, mine[~here], mine[~here])
        return Tags(
            np.concatenate([mine[here], found, np.array([last] * (last >= 0), mine.dtype)])
        )._select(groups)
