"""Forces that share a neighbour list, step by step against brute force.

On the CPU those of like range share a pass. Others take only their own pairs from the list, by the
loop that suits their range. Coefficients are found in a way that suits the number of types.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
from molecules import chains, with_params
from systems import ALL, TOLERANCE, assert_close, lattice, liquid, lj, nve, read, symmetric

import hoomdx
from hoomdx import md

pytestmark = pytest.mark.spmd


def flying(system):
    """So heavy that the particles fly straight, and use up the buffer."""
    system.mass = np.full(len(system.position), 1e12)
    return system


def potentials(types):
    """A dense one, a short one, and a long one between a few types. All vanish smoothly."""
    random, rare = np.random.default_rng(types), np.arange(types) % 3 == 1
    cutoffs = (
        symmetric(random, types, 2.2, 2.5),
        symmetric(random, types, 0.9, 1.3),
        3.0 * np.outer(rare, rare),
    )
    return [
        dict(
            epsilon=symmetric(random, types, 0.5, 1),
            sigma=symmetric(random, types, 0.3, 0.4),
            r_cut=r_cut,
            mode="none",
        )
        for r_cut in cutoffs
    ]


def assert_net_force(simulation, terms):
    now = read(simulation)
    expected = sum(reference.lennard_jones(now, **term).forces for term in terms)
    i, j, separation = reference.all_pairs(now.box, now.position, 3.6)
    r, pair = np.linalg.norm(separation, axis=1), (now.typeid[i], now.typeid[j])
    # Each particle's error is in proportion to the sizes of its own terms.
    sizes = 24 * len(terms) * ((0.4 / r) ** 6 + 2 * (0.4 / r) ** 12) / r
    precision = "double" if simulation.device.precision == "double" else "mixed"
    allowed = TOLERANCE[precision] * np.bincount(i, sizes)
    for term in terms:  # rounding may put such a pair on either side
        allowed[i[np.abs(r - term["r_cut"][pair]) < 1e-5]] = np.inf
    with simulation.state.cpu_local_snapshot as local:
        tags, found = np.array(local.particles.tag), np.array(local.particles.net_force)
    np.testing.assert_array_less(np.abs(found - expected[tags]).max(axis=1), allowed[tags])


@pytest.mark.parametrize("precision", ["double", "mixed", "fixed"])
@pytest.mark.parametrize("types", [2, 4, 20, pytest.param(140, marks=pytest.mark.heavy)])
def test_each_force_finds_its_own_pairs(backend, types, precision):
    system, terms, nlist = flying(liquid(7, types=types)), potentials(types), md.nlist.Cell(0.4)
    forces = [lj(nlist=nlist, **term) for term in terms]
    simulation = system.start(backend(notice_level=1, precision=precision), forces, nve(), dt=0.012)
    for _ in range(6):
        simulation.run(1)
        assert_net_force(simulation, terms)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_cutoff_may_grow_within_the_reach_of_the_list_on_the_CPU(threads):
    """The list is not built again, so the pairs are chosen at the positions of its last build."""
    system = flying(lattice((12, 12, 0, 0.2, 0, 0), 12, types=2))
    terms, nlist = potentials(2)[:2], md.nlist.Cell(0.6)
    forces = [lj(nlist=nlist, **term) for term in terms]
    device = hoomdx.device.CPU(notice_level=1, num_threads=threads)
    simulation = system.start(device, forces, nve(), dt=0.006)
    for cutoff in np.linspace(1, 2.1, 12):
        terms[1]["r_cut"][0, 0] = forces[1].r_cut["A", "A"] = cutoff
        simulation.run(1)
        assert_net_force(simulation, terms)


def screened(system, kappa, strength, r_cut, by_charge):
    """Forces, energy and the virial's trace of strength exp(-kappa r) / r, or of Ewald's term."""
    i, j, separation = reference.all_pairs(system.box, system.position, r_cut)
    r = np.linalg.norm(separation, axis=1)
    if by_charge:
        strength = system.charge[i] * system.charge[j]
        energy = strength * np.vectorize(math.erfc)(kappa * r) / r
        push = energy + strength * 2 * kappa / np.sqrt(np.pi) * np.exp(-((kappa * r) ** 2))
    else:
        energy = strength * np.exp(-kappa * r) / r
        push = energy * (1 + kappa * r)
    forces = np.zeros_like(system.position)
    np.add.at(forces, i, (push / r**2)[:, None] * separation)
    return forces, energy.sum() / 2, push.sum() / 2


@pytest.mark.parametrize("precision", ["double", "mixed", "fixed"])
@pytest.mark.parametrize("piston", [False, True])
def test_formulas_of_like_range_are_summed_together(backend, precision, piston):
    """The longest has one set of coefficients and no charges, unlike those that share its pass."""
    system, nlist = replace(chains(), groups={}), md.nlist.Cell(0.3, exclusions=())
    terms = potentials(2)[0] | dict(sigma=0.9)
    yukawa = with_params(md.pair.Yukawa(nlist, 2.6), epsilon=300, kappa=1.3)
    ewald = with_params(md.pair.Ewald(nlist, 2.0), kappa=0.7, alpha=0)
    forces = [lj(nlist=nlist, **terms), ewald, yukawa]
    methods = [md.methods.ConstantPressure(ALL, 0, 1e3, "xyz")] if piston else nve()
    simulation = system.start(backend(notice_level=1, precision=precision), forces, methods)

    first = reference.lennard_jones(system, **terms)
    parts = [(first.forces, first.energies.sum(), first.virials[:, [0, 3, 5]].sum())]
    parts += [screened(system, 1.3, 300, 2.6, False), screened(system, 0.7, 0, 2.0, True)]
    force, energy, virial = (sum(each) for each in zip(*parts, strict=True))
    with simulation.state.cpu_local_snapshot as local:
        tags, found = np.array(local.particles.tag), np.array(local.particles.net_force)
    scale = np.abs(force).max()
    assert_close(found / scale, force[tags] / scale, TOLERANCE[precision])
    thermo, volume = simulation.thermo, simulation.state.box.volume
    assert_close(thermo.potential_energy, energy, TOLERANCE[precision])
    found = 3 * volume * thermo.pressure - 2 * thermo.kinetic_energy
    assert_close(found, virial, TOLERANCE[precision])


def test_a_pass_is_shared_with_friction_and_noise(exact):
    """On lists of their own, the same forces cannot share one."""

    def run(lists):
        dpd = with_params(md.pair.DPD(lists[0], kT=1, default_r_cut=1.6), A=5, gamma=3)
        piston = md.methods.ConstantPressure(ALL, 2, 0.5, "xyz")
        simulation = liquid(6).start(exact, [lj(r_cut=1.6, nlist=lists[1]), dpd], [piston])
        simulation.run(10)
        return read(simulation)

    shared, apart = run([md.nlist.Cell(0.3)] * 2), run([md.nlist.Cell(0.3), md.nlist.Cell(0.3)])
    assert_close(shared.velocity, apart.velocity, 1e-11)
    assert_close(shared.box, apart.box, 1e-12)
