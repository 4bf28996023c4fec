"""The groups that are worked out from particles' roles, and from other groups."""

import numpy as np

from .._system.groups import Chooser, Derived, Groups, Mask
from ..filter import Null, Rigid


class Massless(Derived):
    def _select(self, groups: Groups) -> Mask:
        return groups.arrays.local("mass") == 0


class Role(Derived):
    """The particles that ``Rigid`` with these flags would choose now."""

    def _select(self, groups: Groups) -> Mask:
        return Rigid(self._key)._select(groups)


class Heads(Derived):
    """The first members of the compounds whose types have these numbers."""

    def _select(self, groups: Groups) -> Mask:
        compounds = groups.topology.local("compounds")
        heads = compounds["group"][np.isin(compounds["typeid"], self._key), 0]
        return np.isin(groups.arrays.local("tag"), heads)


class Without(Derived):
    """The members of one group that are not in a second."""

    def _select(self, groups: Groups) -> Mask:
        return groups.members(self._key[0]) & ~groups.members(self._key[1])


class AnyOf(Derived):
    """The union of several groups."""

    def _select(self, groups: Groups) -> Mask:
        return np.any([groups.members(group) for group in self._key], axis=0)


class Formerly(Chooser):
    """The members that a group had when this one was last chosen. It is never renewed unasked."""

    _key: Chooser

    def __init__(self, group: Chooser) -> None:
        self._key = group

    def _select(self, groups: Groups) -> Mask:
        return groups.members(self._key)


def any_of(*filters: Chooser) -> Chooser:
    """The union of the groups."""
    some = [filter for filter in dict.fromkeys(filters) if not isinstance(filter, Null)]
    return AnyOf(*some) if len(some) > 1 else some[0] if some else Null()
