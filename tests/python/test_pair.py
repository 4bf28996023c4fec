"""Lennard-Jones forces against brute force, finite differences and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from systems import (
    TOLERANCE,
    System,
    assert_close,
    assert_matches_brute_force,
    everywhere,
    lattice,
    liquid,
    lj,
    nve,
    symmetric,
)

MODES = ["none", "shift", "xplor"]
SHEET = (19, 18, 0, 0.3, 0, 0)


def mixture(types, mode, seed=0):
    random = np.random.default_rng(seed)
    ranges = dict(epsilon=(0.5, 1.5), sigma=(0.85, 1.0), r_cut=(1.7, 2.6), r_on=(1.2, 2.2))
    return dict(mode=mode, **{name: symmetric(random, types, *r) for name, r in ranges.items()})


@pytest.mark.spmd
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("types", [1, 2, 6])
@pytest.mark.parametrize("flat", [False, True])
def test_against_brute_force(device, mode, types, flat):
    system = lattice(SHEET, 16, types=types) if flat else liquid(7, types=types)
    parameters = mixture(types, mode)
    force = lj(**parameters)
    simulation = system.start(device, [force], nve())
    assert_matches_brute_force(simulation, force, **parameters)
    # The loop that drives the dynamics is another one than that which reports.
    snapshot = simulation.state.get_snapshot()
    net = everywhere(snapshot.particles.acceleration if snapshot.communicator.rank == 0 else None)
    assert_close(
        net, reference.lennard_jones(system, **parameters).forces, TOLERANCE[device.precision]
    )


def test_hundreds_of_types(device):
    parameters = mixture(200, "xplor")
    force = lj(**parameters)
    assert_matches_brute_force(liquid(7, types=200).start(device, [force]), force, **parameters)


@pytest.mark.parametrize("mode", ["shift", "xplor"])
def test_energy_reaches_zero_at_the_cutoff(exact, mode):
    force = lj(r_cut=2.0, r_on=1.5, mode=mode)
    box = (9, 9, 9, 0, 0, 0)
    simulation = System(box, [(0, 0, 0), (2 - 1e-9, 0, 0)]).start(exact, [force])
    assert 0 < -force.energy < 1e-9
    simulation.state.set_snapshot(System(box, [(0, 0, 0), (2.0, 0, 0)]).snapshot())
    assert force.energy == 0
    assert not force.forces.any()


@pytest.mark.spmd
@pytest.mark.parametrize("flat", [False, True])
def test_tail_correction_against_quadrature(exact, flat):
    system = lattice(SHEET, 16, types=2) if flat else liquid(7, types=2)
    parameters = mixture(2, "none")
    force = lj(**parameters, tail_correction=True)
    simulation = system.start(exact, [force])
    dimensions, volume = (2 if flat else 3), simulation.state.box.volume
    counts = np.bincount(system.typeid)

    nodes, weights = np.polynomial.legendre.leggauss(20)
    x, dx = (nodes[:, None, None] + 1) / 2, weights[:, None, None] / 2  # x = r_cut / r
    r, dr = parameters["r_cut"] / x, parameters["r_cut"] / x**2 * dx
    shell = (
        (2 * np.pi * r if flat else 4 * np.pi * r**2) * dr * np.outer(counts, counts) / (2 * volume)
    )
    s6 = (parameters["sigma"] / r) ** 6
    energy = np.sum(shell * 4 * parameters["epsilon"] * (s6**2 - s6))
    virial = np.sum(shell * 4 * parameters["epsilon"] * (12 * s6**2 - 6 * s6))

    assert force.additional_energy == pytest.approx(energy, rel=1e-12)
    corrected = simulation.thermo.potential_energy, simulation.thermo.pressure
    force.tail_correction = False
    assert corrected[0] - simulation.thermo.potential_energy == pytest.approx(energy, rel=1e-10)
    assert corrected[1] - simulation.thermo.pressure == pytest.approx(
        virial / dimensions / volume, rel=1e-10
    )


@pytest.mark.parametrize("zero", ["epsilon", "sigma", "r_cut"])
def test_zero_parameters_add_nothing_even_on_top_of_each_other(device, zero):
    force = lj(**{zero: 0.0}, tail_correction=True)
    simulation = System((9, 9, 9, 0, 0, 0), [(0, 0, 0), (0, 0, 0), (1, 0, 0)]).start(
        device, [force]
    )
    assert (force.energy, simulation.thermo.pressure) == (0, 0)
    assert not force.forces.any()


@pytest.mark.parametrize("edge", [20.0, 2e3, 1e6])
def test_mixed_error_does_not_grow_with_the_box(backend, edge):
    """A droplet across the far corner. Plain floats would be off by 0.03 at the last size."""
    droplet = liquid(6)
    system = replace(
        droplet, box=(edge, edge, edge, 0, 0, 0), position=droplet.position + edge / 2
    ).wrapped()
    force = lj()
    simulation = system.start(backend(precision="mixed"), [force])
    assert_matches_brute_force(simulation, force)


def test_mixed_precision_in_metres_and_joules(backend):
    sigma, epsilon = 3.4e-10, 1.65e-21
    reduced = liquid(6)
    system = replace(
        reduced,
        box=(*np.multiply(reduced.box[:3], sigma), *reduced.box[3:]),
        position=reduced.position * sigma,
    )
    force = lj(epsilon, sigma, 2.5 * sigma, buffer=0.3 * sigma)
    simulation = system.start(backend(precision="mixed"), [force])
    assert simulation.thermo.num_particles == 216
    for name, unit in (("forces", epsilon / sigma), ("energies", epsilon), ("virials", epsilon)):
        assert_close(
            getattr(force, name) / unit,
            getattr(reference.lennard_jones(reduced), name),
            TOLERANCE["mixed"],
        )


@pytest.mark.spmd
def test_parameters_change_between_runs(device):
    force = lj()
    simulation = liquid().start(device, [force], nve())
    simulation.run(5)
    force.params["A", "A"]["epsilon"] = 0.5
    force.r_cut["A", "A"], force.mode = 3.0, "shift"
    assert_matches_brute_force(simulation, force, epsilon=0.5, r_cut=3.0, mode="shift")


@pytest.mark.spmd
def test_a_force_among_the_computes_is_read_but_moves_nothing(exact):
    force = lj()
    simulation = liquid().start(exact, [], nve())
    kinetic = simulation.thermo.kinetic_energy
    simulation.operations.computes.append(force)
    simulation.run(20)
    assert_matches_brute_force(simulation, force)
    assert simulation.thermo.kinetic_energy == pytest.approx(kinetic, rel=1e-13)
    assert simulation.thermo.potential_energy == 0
