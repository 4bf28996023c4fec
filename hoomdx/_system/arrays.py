"""Copies this rank's per-particle arrays from the engine, in the engine's order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import schema
from .outline import Outline

if TYPE_CHECKING:
    from .._engine import api

_Array = npt.NDArray[Any]


class Arrays:
    """Reads the engine's arrays. To save memory, the engine may lack an array in which every
    particle has the default; `provide` creates it."""

    def __init__(self, engine: api.Engine, outline: Outline) -> None:
        self._engine, self._particles, self._given = engine, engine.state.particles, outline.arrays

    @property
    def owned(self) -> int:
        return self._particles.owned

    def download(self, array: api.Array, field: schema.Field) -> _Array:
        """Copies the owned particles' rows to the host, without those of ghosts."""
        return field.from_bytes(array.download(self.owned))

    def local(self, name: str) -> _Array:
        """A copy of an array, by its name in a snapshot or "tag". Positions come wrapped."""
        field = schema.INDEX if name == "tag" else schema.PARTICLES[name]
        wrapped = name in ("position", "image")
        array = self._engine.wrapped(name) if wrapped else self._particles.find(name)
        return field.defaults(self.owned) if array is None else self.download(array, field)

    def acceleration(self) -> _Array:
        force = self.download(self._particles.use("net_force"), schema.VECTOR)
        mass = self.local("mass")[:, None]
        with np.errstate(all="ignore"):
            return np.where(mass > 0, force / mass, 0)

    def provide(self, *names: str) -> None:
        """Makes the engine hold these arrays, with default values where it lacks them."""
        for name in names:
            if name not in self._given:
                if self._particles.find(name) is None:
                    defaults = self.local(name)
                    self._particles.use(name).upload(defaults)
                self._given.append(name)

    def can_turn(self) -> bool:
        """Whether there are moments of inertia. If so, it provides `orientation` and `angmom`."""
        if found := "moment_inertia" in self._given:
            self.provide("orientation", "angmom")
        return found
