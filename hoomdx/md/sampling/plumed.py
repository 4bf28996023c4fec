"""PLUMED as a force."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._base.optional import require
from ..._component import Parameter
from ..force import Custom
from ..integrate import _integrator_of

if TYPE_CHECKING:
    from ..._system.system import System

_UNITS = "setMDLengthUnits", "setMDEnergyUnits", "setMDTimeUnits"


class Plumed(Custom):
    """The biases and the analysis of a PLUMED input. Atom n is the particle with tag n - 1.

    PLUMED runs on rank 0's host, so all positions go there on every step. It keeps its state in
    its own files, which it restarts from after ``load_checkpoint``.

    Args:
        script: The text of the input. It cannot use ENERGY.
        kT: The temperature that PLUMED is told.
        units: The simulation's length, energy and time in nm, kJ/mol and ps, or None for PLUMED's
            natural units.
        log: The file for PLUMED's messages.
        kernel: PLUMED's library; by default the one that the ``plumed`` package finds.
    """

    script = Parameter(converters.instance(str), frozen=True)
    thermal_energy = Parameter(converters.positive, frozen=True)
    units = Parameter(converters.optional(converters.several(converters.positive, 3)), frozen=True)
    log = Parameter(converters.path, frozen=True)
    kernel = Parameter(converters.optional(converters.path), frozen=True)

    _transient = (*Custom._transient, "_plumed")
    _has_a_past, _carries_heat = True, False
    _plumed: Any = None
    _is_restart = False
    _updated = -1  # the last step that PLUMED has recorded

    def __init__(
        self,
        script: str,
        kT: float,
        *,
        units: Any = None,
        log: Any = os.devnull,
        kernel: Any = None,
    ) -> None:
        super().__init__()
        self.script, self.thermal_energy, self.units, self.log, self.kernel = (
            script,
            kT,
            units,
            log,
            kernel,
        )

    def _configure(self, system: System) -> None:
        if self._is_restart:  # PLUMED expects the last step again
            self._consult(system.native.step, True)
            self._is_restart = False

    def _consult(self, timestep: int, record: bool) -> tuple[Any, float, Any]:
        """Runs PLUMED on rank 0, and returns the forces by tag, the bias and the virial.
        Collective.

        Only rank 0 gets the forces. With `record`, PLUMED also updates its biases and its output.
        """
        system, forces = self._linked.system, np.empty((0, 3))
        arrays = system.by_tag(
            {name: system.arrays.local(name) for name in ("position", "mass", "charge")}
        )

        def ask() -> tuple[float, Any]:
            nonlocal forces
            forces, bias, virial = self._ask(timestep, record, arrays)
            return bias, virial

        bias, virial = system.ranks.on_root("PLUMED", ask)
        return forces, bias, virial

    def set_forces(self, timestep: int) -> None:
        system = self._linked.system
        forces, bias, virial = self._consult(timestep, timestep > self._updated)
        self._updated = max(timestep, self._updated)
        tags = system.arrays.local("tag")
        if system.ranks.num_ranks == 1:
            mine = forces[tags]
        else:
            pushed, by_tag = np.flatnonzero(forces.any(axis=1)), np.argsort(tags)
            rows = np.column_stack([pushed, forces[pushed]])
            rows, mine = (
                system.ranks.look_up("PLUMED", tags, pushed, rows),
                np.zeros((len(tags), 3)),
            )
            mine[by_tag[np.searchsorted(tags[by_tag], rows[:, 0])]] = rows[:, 1:]
        with self.cpu_local_force_arrays as out:
            out.force[:] = mine
            out.potential_energy[:] = bias / system.particle_count
            out.virial[:] = -virial[np.triu_indices(3)] / system.particle_count

    def _launch(self) -> Any:
        plumed = require("plumed", "md.sampling.Plumed").Plumed(kernel=self.kernel)
        plumed.cmd("setMDEngine", "hoomdx")
        plumed.cmd("setNatoms", self._linked.system.particle_count)
        if self.units is None:
            plumed.cmd("setNaturalUnits")
        for command, unit in zip(_UNITS, self.units or (), strict=False):
            plumed.cmd(command, unit)
        plumed.cmd("setTimestep", _integrator_of(self).dt)
        plumed.cmd("setKbT", self.thermal_energy)
        plumed.cmd("setLogFile", self.log)
        plumed.cmd("setRestart", int(self._updated >= 0))
        plumed.cmd("init")
        # PLUMED restarts from its own files, so they must be complete at any checkpoint.
        plumed.cmd("readInputLines", f"FLUSH STRIDE=1\n{self.script}\n")
        return plumed

    def _ask(self, timestep: int, record: bool, arrays: dict[str, Any]) -> tuple[Any, float, Any]:
        plumed = self._plumed = self._plumed or self._launch()
        position, mass, charge = (np.array(arrays[name]) for name in ("position", "mass", "charge"))
        edges, forces, virial = (
            self._linked.system.box.to_matrix().T.copy(),
            0 * position,
            np.zeros((3, 3)),
        )
        edges[2, 2] = edges[2, 2] or 1
        bias, needs_energy = np.zeros(1), np.zeros(1, np.intc)
        plumed.cmd("setStepLong", np.array([timestep], "l"))
        plumed.cmd("setBox", edges)
        plumed.cmd("setMasses", mass)
        plumed.cmd("setCharges", charge)
        plumed.cmd("setPositions", position)
        plumed.cmd("setForces", forces)
        plumed.cmd("setVirial", virial)
        plumed.cmd("prepareCalc")
        plumed.cmd("isEnergyNeeded", needs_energy)
        if needs_energy[0]:
            raise NotImplementedError("hoomdx does not give PLUMED the ENERGY.")
        plumed.cmd("performCalcNoUpdate")
        plumed.cmd("getBias", bias)
        if record:
            plumed.cmd("update")
        return forces, float(bias[0]), virial

    def _memory(self, system: System) -> dict[str, Any]:
        return {"updated": self._updated}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._close()
        self._updated = memory["updated"]
        self._is_restart = self._updated >= 0

    def _close(self) -> None:
        if (plumed := vars(self).pop("_plumed", None)) is not None:
            plumed.finalize()
