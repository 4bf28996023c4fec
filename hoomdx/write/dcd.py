"""Trajectories in the DCD format."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import converters
from .._component import Parameter
from .._formats.dcd import DCDFile
from ..filter import ParticleFilter
from ._base import EVERYTHING, FileWriter

if TYPE_CHECKING:
    from .._system.system import System

_Array = npt.NDArray[Any]


class DCD(FileWriter[DCDFile]):
    """Writes positions and the unit cell to a DCD file, in single precision, from rank 0.

    A frame is left out if the file already reaches its step, so a restarted job continues the file.

    Args:
        trigger: When to write. Readers take frames to be evenly spaced.
        filename: The file.
        filter: The particles to write. Their number must stay the same.
        overwrite: Replace a file that exists, instead of appending to it.
        unwrap_full: Write positions as if particles had never been wrapped into the box.
        unwrap_rigid: Keep each rigid body whole, with its centre in the box.
        angle_z: In place of z, write the orientation's angle about the z axis, from -pi to pi.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)
    overwrite = Parameter(converters.boolean, frozen=True)
    unwrap_full = Parameter(converters.boolean)
    unwrap_rigid = Parameter(converters.boolean)
    angle_z = Parameter(converters.boolean)

    def __init__(
        self,
        trigger: Any,
        filename: Any,
        filter: ParticleFilter = EVERYTHING,
        overwrite: bool = False,
        unwrap_full: bool = False,
        unwrap_rigid: bool = False,
        angle_z: bool = False,
    ) -> None:
        super().__init__(trigger, filename)
        self.filter, self.overwrite = filter, overwrite
        self.unwrap_full, self.unwrap_rigid, self.angle_z = unwrap_full, unwrap_rigid, angle_z

    def _open_file(self) -> DCDFile:
        return DCDFile(self.filename, self.overwrite)

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        needed = {
            "position": True,
            "image": self.unwrap_full or self.unwrap_rigid,
            "body": self.unwrap_rigid,
            "orientation": self.angle_z,
        }
        local = self._coordinates(
            system, system.given_arrays(name for name in needed if needed[name])
        )
        positions = system.by_tag({"xyz": local}, self.filter, self._scratch_folder())["xyz"]
        dt = getattr(self._linked.integrator, "dt", 0.0)

        def write(file: DCDFile) -> None:
            if timestep <= file.last_step:
                self._announce(
                    f"{self.filename} already reaches step {file.last_step}, and "
                    "DCD(overwrite=True) would start a new file."
                )
                return
            file.begin(len(positions), timestep, getattr(self.trigger, "period", 1), dt)
            file.append(timestep, system.box, positions)

        self._with_file(system, write)

    def _coordinates(self, system: System, arrays: dict[str, _Array]) -> _Array:
        """The positions to write for this rank's particles. Absent `arrays` have their defaults."""
        positions, edges = arrays["position"], system.box.to_matrix().T
        if self.unwrap_full:
            positions += arrays["image"] @ edges
        elif "body" in arrays:
            image, body = arrays["image"].astype(np.int64), arrays["body"]
            rigid = (body >= 0) & (body < system.particle_count)
            positions[rigid] += (image[rigid] - _images_of(system, body[rigid], image)) @ edges
        if self.angle_z:
            w, x, y, z = arrays["orientation"].T if "orientation" in arrays else (1, 0, 0, 0)
            positions[:, 2] = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        return positions


def _images_of(system: System, wanted: _Array, image: _Array) -> _Array:
    """The images of the particles with the wanted tags, on whatever rank. Collective."""
    tags, label = system.arrays.local("tag"), "the images of rigid bodies"
    found = system.ranks.look_up(label, wanted, tags, np.column_stack([tags, image]))
    found = found[np.argsort(found[:, 0])]
    return found[np.searchsorted(found[:, 0], wanted), 1:]
