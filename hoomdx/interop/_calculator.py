"""hoomdx's forces as an ASE calculator."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import md
from .._base import converters
from .._base.optional import require
from ..device import CPU, Device
from ..simulation import Simulation
from ._ase import enclosing_cell, from_ase, standard_cell

_ase: Any = require("ase.calculators.calculator", "The ASE calculator")
_SQUARE, _VOIGT = [[0, 1, 2], [1, 3, 4], [2, 4, 5]], [0, 4, 8, 5, 2, 1]


class Calculator(_ase.Calculator):
    """Gives ASE the energy, forces and stress. On several ranks, all get the results.

    Args:
        forces: A force or several, whose types are chemical symbols. They are copied.
        device: By default the CPU in double precision, as optimisers need.
        vacuum: The gap along axes that are not periodic. It must exceed the cutoff.
    """

    implemented_properties = ["energy", "free_energy", "energies", "forces", "stress"]

    def __init__(self, forces: Any, device: Device | None = None, *, vacuum: float = 20.0) -> None:
        super().__init__()
        rule = converters.several(converters.instance(md.force.Force))
        given = forces if isinstance(forces, Iterable) else [forces]
        self._forces = copy.deepcopy(converters.checked("forces", rule, given))
        self._device = CPU(precision="double", notice_level=1) if device is None else device
        self._vacuum, self._simulation = vacuum, Simulation(self._device)

    def calculate(self, atoms: Any = None, properties: Any = (), system_changes: Any = ()) -> None:
        super().calculate(atoms, properties, system_changes)
        free = self.atoms.copy()
        free.set_constraint()  # ASE applies them to the results
        forces, ranks = self._load(free), self._device.communicator
        cell = enclosing_cell(free, self._vacuum)[0]
        rotation = standard_cell(cell)[1]

        def total(name: str) -> Any:
            parts = [getattr(force, name) for force in forces]
            return ranks._ranks.on_root("an ASE calculation", lambda: np.sum(parts, axis=0))

        energy = float(total("energy"))
        self.results = {"energy": energy, "free_energy": energy, "energies": total("energies")}
        self.results["forces"] = total("forces") @ rotation.T
        if free.cell.rank == 3:
            virial = (total("virials").sum(axis=0) + total("additional_virial"))[_SQUARE]
            stress = -rotation @ virial @ rotation.T / free.get_volume()
            self.results["stress"] = stress.ravel()[_VOIGT]

    def _load(self, atoms: Any) -> list[md.force.Force]:
        """Loads the atoms, into a new simulation if the elements changed. Returns its forces."""
        snapshot = from_ase(atoms, self._device.communicator, vacuum=self._vacuum)
        state, types = self._simulation.state, sorted(set(atoms.get_chemical_symbols()))
        if state is not None and state.particle_types == types:
            state.set_snapshot(snapshot)
        else:
            self._simulation = Simulation(self._device)
            self._simulation.create_state_from_snapshot(snapshot)
            self._simulation.operations.computes = copy.deepcopy(self._forces)
        self._simulation.run(0)
        forces: list[Any] = list(self._simulation.operations.computes)
        reach = max(np.max(getattr(force, "_cutoffs", 0), initial=0) for force in forces)
        if not atoms.pbc.all() and reach >= self._vacuum:
            raise ValueError(f"vacuum is {self._vacuum}, and must exceed the cutoff of {reach}.")
        return forces
