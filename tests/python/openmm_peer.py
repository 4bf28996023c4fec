"""Small biomolecular systems from OpenMM's own files, and its Reference platform's answers."""

import functools
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

DATA = Path(app.__file__).parent / "data"


@functools.cache
def protein(waters=40):
    """The villin headpiece, with the water that is nearest to its middle."""
    pdb = app.PDBFile(str(DATA / "test.pdb"))
    model, position = app.Modeller(pdb.topology, pdb.positions), pdb.getPositions(True)._value
    solvent = [residue for residue in model.topology.residues() if residue.name in ("HOH", "Cl")]
    solvent.sort(
        key=lambda r: np.linalg.norm(position[next(r.atoms()).index] - position[:580].mean(0))
    )
    model.delete(solvent[waters:])
    return model


def water(edge=None, name="tip3p"):
    """OpenMM's equilibrated box, or a corner of it."""
    pdb = app.PDBFile(str(DATA / f"{name}.pdb"))
    model, position = app.Modeller(pdb.topology, pdb.positions), pdb.getPositions(True)._value
    if edge:
        inside = position - position.min(axis=0) < edge
        model.delete(
            [
                r
                for r in model.topology.residues()
                if not all(inside[a.index].all() for a in r.atoms())
            ]
        )
        model.topology.setUnitCellDimensions(openmm.Vec3(1, 1, 1) * (edge + 0.15))
    return model


def context(system, positions):
    for k, force in enumerate(system.getForces()):
        force.setForceGroup(k)
    platform = openmm.Platform.getPlatformByName("Reference")
    made = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    made.setPositions(positions)
    made.computeVirtualSites()
    return made


def answer(made, groups=-1):
    state = made.getState(getEnergy=True, getForces=True, groups=groups)
    return state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole), state.getForces(
        True
    )._value
