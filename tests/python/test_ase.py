"""ASE's atoms, calculators and units."""

import ase.build
import ase.units
import numpy as np
import pytest
import solids
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS

import hoomdx
from hoomdx import interop, md, units


def calculator(**options):
    force = md.materials.StillingerWeber(md.nlist.Cell(0.3), params={"Si": solids.SW_SILICON})
    return interop.Calculator(force, **options)


def test_units_agree_with_ases():
    metal, theirs = units.metal, ase.units.create_units("2018")
    for name, value in dict(fs="fs", kB="kB", GPa="GPa", bar="bar", nm="nm").items():
        assert getattr(metal, name) == pytest.approx(theirs[value], rel=1e-8)
    assert metal.coulomb == pytest.approx(theirs.Hartree * theirs.Bohr, rel=1e-8)
    assert metal.kcal_per_mol == pytest.approx(theirs.kcal / theirs.mol)
    assert units.real.coulomb == pytest.approx(332.0637, rel=1e-6)
    assert units.nm_kj_mol.ps == pytest.approx(1)
    assert metal.g_per_cm3 == pytest.approx(0.602214076)


def test_atoms_come_back_as_they_were_but_turned():
    atoms = ase.build.bulk("NaCl", "rocksalt", 5.6) * (2, 1, 3)
    atoms.rattle(0.1, seed=1)
    atoms.set_velocities(np.random.default_rng(1).normal(size=(12, 3)))
    atoms.set_initial_charges([1, -1] * 6)
    simulation = hoomdx.Simulation(hoomdx.device.CPU())
    simulation.create_state_from_snapshot(interop.from_ase(atoms))
    back = interop.to_ase(simulation)
    assert list(back.symbols) == list(atoms.symbols)
    np.testing.assert_allclose(back.cell.cellpar(), atoms.cell.cellpar())
    np.testing.assert_allclose(back.get_scaled_positions(), atoms.get_scaled_positions())
    np.testing.assert_allclose(back.get_momenta() @ back.cell.T, atoms.get_momenta() @ atoms.cell.T)
    np.testing.assert_allclose(back.get_initial_charges(), [1, -1] * 6)


@pytest.mark.parametrize("pbc", [True, False, (True, False, True)])
def test_calculator_differentiates_in_ases_frame(backend, pbc):
    atoms = ase.build.bulk("Si") * (2, 1, 1)
    atoms.set_cell(atoms.cell[[1, 0, 2]])  # left-handed
    atoms.rotate(40, (1, 2, 3), rotate_cell=True)
    atoms.rattle(0.1, seed=2)
    atoms.pbc, atoms.calc = pbc, calculator(device=backend(precision="double", notice_level=1))
    assert np.abs(atoms.get_forces()).max() > 0.1
    np.testing.assert_allclose(atoms.get_forces(), calculate_numerical_forces(atoms), atol=1e-6)
    np.testing.assert_allclose(atoms.get_stress(), calculate_numerical_stress(atoms), atol=1e-7)


def test_an_optimiser_finds_silicons_lattice():
    """The minimum has bonds of 2^(1/6) sigma, and -2 epsilon an atom."""
    atoms = ase.build.bulk("Si", a=5.2, cubic=True)
    atoms.rattle(0.05, seed=3)
    atoms.calc = calculator()
    BFGS(FrechetCellFilter(atoms), logfile=None).run(fmax=1e-5)
    np.testing.assert_allclose(atoms.cell.lengths(), 2 ** (1 / 6) * 2.0951 * 4 / 3**0.5, rtol=1e-5)
    assert atoms.get_potential_energy() / 8 == pytest.approx(-2 * 2.1683)
