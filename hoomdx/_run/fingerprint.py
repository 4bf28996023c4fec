"""A checksum of the parameters that the net force depends on.

A checkpoint stores it beside that force, which is of use only to a job with the same parameters.
So it must be the same in every process that runs the same script, on any device.
"""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.records import Record
from .._component import Component, Variable, WatchedList, type_tables
from .._component.type_parameter import TypeTable
from ..filter import ParticleFilter
from ..md.constrain import Distance
from ..md.integrate import Integrator
from ..md.nlist import NeighborList

#: Parameters that may differ from job to job, and change no force: PLUMED's paths, and the share of
#: memory that AMOEBA may take.
_INCIDENTAL = {"log", "kernel", "cache_limit"}


def of_net_force(integrator: object) -> str:
    if not isinstance(integrator, Integrator):
        return ""
    sources = [
        integrator.forces,
        integrator._constraints(),
        integrator.levels,
        integrator.half_step_hook,
        integrator.integrate_rotational_dof,
    ]
    if any(force._reads_velocities for force in integrator.forces):
        sources.append(integrator.dt)  # the noise that goes with friction depends on it
    if integrator._holds(Distance):
        sources.append([method.filter for method in integrator.methods])  # the rest are anchors
    return hashlib.sha256(repr(_plain(sources)).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    """The value in built-in types. Of a user's own object, only the class's name is kept."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return float(value)
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(np.ascontiguousarray(value, float).data).digest()
    if isinstance(value, list | tuple | WatchedList):
        return [_plain(item) for item in value]
    if isinstance(value, TypeTable):
        return _plain(type_tables.entries(value)), _plain(type_tables.given_default(value))
    if isinstance(value, Mapping):
        return [(key, _plain(value[key])) for key in sorted(value)]
    if isinstance(value, ParticleFilter):
        return value._identity()
    if isinstance(value, NeighborList):
        return sorted(value.exclusions)  # its other settings change only the speed
    if isinstance(value, Component):
        return type(value).__name__, _plain(_settings(value))
    if isinstance(value, Record):
        return type(value).__name__, [_plain(getattr(value, name)) for name in value._arguments]
    return type(value).__name__


def _settings(component: Component) -> dict[str, Any]:
    """The parameters, less the Variables, which a checkpoint restores, and less empty tables, which
    are made by merely reading them."""
    return {
        name: value
        for name, value in component._parameters().items()
        if name not in _INCIDENTAL
        and not isinstance(getattr(type(component), name), Variable)
        and not (
            isinstance(value, TypeTable)
            and not type_tables.entries(value)
            and type_tables.given_default(value) is None
        )
    }
