"""The forces that drive dense charged systems, step by step against brute force.

On the CPU these come from pruned rows, with each pair once, in a loop that is compiled for each
form of the formula. Reading a force's energy would use another loop, so the net force is read.
"""

import math

import numpy as np
import pytest
import reference
from molecules import chains
from systems import ALL, TOLERANCE, assert_close, liquid, nve, read

import hoomdx
from hoomdx import md
from hoomdx.md.pair import _screening

pytestmark = pytest.mark.spmd

CUTOFF = 2.6
erfc = np.vectorize(math.erfc)


def mixture(types, tilts=(0.2, -0.1, 0.15)):
    """Two of three types have only a charge. It is so heavy that the particles fly straight."""
    system, random = liquid(7, types=types, tilts=tilts), np.random.default_rng(3)
    system.more["charge"] = random.uniform(-1, 1, len(system.position))
    system.mass = np.full(len(system.position), 1e12)
    epsilon = np.where(np.arange(types) % 3 == 0, random.uniform(0.5, 1, types), 0)
    return system, epsilon, random.uniform(0.6, 0.9, types)


def fused(system, epsilon, sigma, kappa=0.0, **options):
    force = md.pair.LJCoulomb(md.nlist.Cell(0.8), CUTOFF, **options)
    force.kappa = kappa
    for name, depth, size in zip(system.types, epsilon, sigma, strict=True):
        force.atoms[name] = dict(epsilon=depth, sigma=size)
    return force


def assert_net_force(simulation, charge, epsilon, sigma, kappa=0.0, field=0.0, **switch):
    """`epsilon` and `sigma` are by pair of types."""
    now = read(simulation)
    expected = reference.lennard_jones(now, epsilon, sigma, CUTOFF, **switch).forces
    i, j, separation = reference.all_pairs(now.box, now.position, CUTOFF + 1e-5)
    r = np.linalg.norm(separation, axis=1)
    gaussian = 2 * kappa / math.sqrt(math.pi) * np.exp(-((kappa * r) ** 2))
    over_r = ((erfc(kappa * r) / r + gaussian) / r**2 - 2 * field) * (r < CUTOFF)
    np.add.at(expected, i, (charge[i] * charge[j] * over_r)[:, None] * separation)
    # Each particle's error is in proportion to the sizes of its own terms.
    pair = now.typeid[i], now.typeid[j]
    sizes = np.abs(charge[i] * charge[j]) / r**2 + 48 * epsilon[pair] * (sigma[pair] / r) ** 12 / r
    allowed = TOLERANCE[simulation.device.precision] * np.bincount(i, sizes)
    allowed[i[r > CUTOFF - 1e-5]] = np.inf  # rounding may put such a pair on either side
    with simulation.state.cpu_local_snapshot as local:
        tags, found = np.array(local.particles.tag), np.array(local.particles.net_force)
    np.testing.assert_array_less(np.abs(found - expected[tags]).max(axis=1), allowed[tags])


def mixed(epsilon, sigma):
    return np.sqrt(np.outer(epsilon, epsilon)), (sigma[:, None] + sigma) / 2


@pytest.mark.parametrize("types", [2, 9, 140])
@pytest.mark.parametrize("switch", [{}, dict(mode="xplor", r_on=2.0)], ids=["cut", "switched"])
@pytest.mark.parametrize("reach", [0, 0.01, 2.63, 4.4])
def test_every_form_of_the_formula(device, reach, switch, types):
    system, epsilon, sigma = mixture(types)
    force = fused(system, epsilon, sigma, reach / CUTOFF, **switch)
    simulation = system.start(device, [force], nve())
    charge = system.more["charge"]
    assert_net_force(simulation, charge, *mixed(epsilon, sigma), reach / CUTOFF, **switch)


def test_a_reaction_field(device):
    system, epsilon, sigma = mixture(3)
    simulation = system.start(device, [fused(system, epsilon, sigma, eps_rf=10)], nve())
    field = 9 / 21 / CUTOFF**3
    assert_net_force(simulation, system.more["charge"], *mixed(epsilon, sigma), field=field)


def test_an_override_gives_a_type_with_only_a_charge_its_term(device):
    system, epsilon, sigma = mixture(3)
    force = fused(system, epsilon, sigma)
    simulation = system.start(device, [force], nve())
    simulation.run(2)
    force.params["B", "C"] = dict(epsilon=2, sigma=0.9)
    simulation.run(1)
    epsilon, sigma = mixed(epsilon, sigma)
    epsilon[1, 2] = epsilon[2, 1] = 2
    sigma[1, 2] = sigma[2, 1] = 0.9
    assert_net_force(simulation, system.more["charge"], epsilon, sigma)


def test_edited_charges_reach_the_loop(device):
    system, epsilon, sigma = mixture(3)
    simulation = system.start(device, [fused(system, epsilon, sigma)], nve())
    with simulation.state.cpu_local_snapshot as local:
        local.particles.charge[:] = np.cos(np.array(local.particles.tag, float))
    simulation.run(1)
    assert_net_force(simulation, np.cos(np.arange(len(system.mass))), *mixed(epsilon, sigma))


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("motion", ["flight", "reversals", "diffusion", "compression"])
def test_pruned_rows_miss_no_pair_on_the_CPU(motion, threads, precision):
    """Pruning predicts where particles go. These motions confirm, betray and ignore that."""
    system, epsilon, sigma = mixture(3, tilts=(0, 0, 0) if threads == 1 else (0.2, -0.1, 0.15))
    system.velocity[::40] *= 4
    force = fused(system, 0 * epsilon, sigma)
    methods = nve()
    if motion == "diffusion":
        methods = [md.methods.Brownian(ALL, kT=1e11, default_gamma=1e12)]
    elif motion == "reversals":
        methods = [md.methods.Langevin(ALL, kT=1e13, default_gamma=1e13)]
    device = hoomdx.device.CPU(notice_level=1, precision=precision, num_threads=threads)
    simulation = system.start(device, [force], methods)
    if motion == "compression":
        final = (*(0.9 * np.array(system.box[:3])), *system.box[3:])
        shrinking = hoomdx.variant.box.Interpolate(
            system.box, final, hoomdx.variant.Ramp(0, 1, 0, 20)
        )
        simulation.operations += hoomdx.update.BoxResize(1, shrinking)
    for _ in range(20):
        simulation.run(1)
        assert_net_force(simulation, system.more["charge"], *mixed(0 * epsilon, sigma))


@pytest.mark.parametrize("r_cut", [1.3, 2.6], ids=["sparse", "dense"])
def test_a_piston_feels_the_whole_virial_of_pairs_bonds_and_mesh(device, r_cut):
    """A piston that presses all particles is given only the total. Its first kick measures that."""
    system, nlist = chains(8, kT=0), md.nlist.Cell(0.4, ["bond"])
    pair = md.pair.LJCoulomb(nlist, r_cut)
    pair.atoms.default = dict(epsilon=1, sigma=0.9)
    bonds, angles = md.bond.Harmonic(), md.angle.Harmonic()
    bonds.params.default, angles.params.default = dict(k=30, r0=1), dict(k=5, t0=2)
    mesh = md.long_range.MeshEwald(pair, resolution=(16, 15, 12), order=4, kappa=1)
    piston = md.methods.ConstantPressure(ALL, 0, 1, "none", box_dof=[True] * 6)
    simulation = system.start(device, [pair, mesh, bonds, angles], [piston], dt=1e-9)
    virial = np.multiply(simulation.thermo.pressure_tensor, simulation.state.box.volume)
    simulation.run(1)
    mass = (simulation.thermo.translational_degrees_of_freedom + 3) / 3
    assert_close(np.multiply(piston.barostat_dof, mass / 1e-9), virial, TOLERANCE[device.precision])


@pytest.mark.parametrize("reach", np.linspace(0.25, 4.5, 18))
def test_the_screening_ratio_errs_far_less_than_the_cutoff_does(reach):
    """In units of Coulomb's force at the cutoff, as the module states its errors."""
    coefficients, r = _screening.fits(reach, 1.0, 0, 0), np.linspace(0.05, 1, 500)
    top, bottom = (np.polyval(part[::-1], r**2) for part in np.split(coefficients[:13], [6]))
    screened = erfc(reach * r) + 2 * reach * r / math.sqrt(math.pi) * np.exp(-((reach * r) ** 2))
    error = np.abs(r * top / bottom - (1 - screened) / r**2).max()
    assert error < (0.005 * screened[-1] if reach <= 2.7 else 3e-7)
    assert bottom.min() > 0.5
