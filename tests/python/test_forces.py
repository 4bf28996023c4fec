"""Every force against finite differences, and formulas against their definitions."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
from molecules import FORCES, PAIRS, Molecules, chains, pair_force, with_params
from systems import ALL, TOLERANCE, System, assert_close, everywhere, gas, liquid, lj, nve, read

import hoomdx
from hoomdx import md

BOX = (9, 9, 9, 0, 0, 0)


@pytest.mark.parametrize("name", FORCES)
def test_force_and_virial_are_derivatives_of_the_energy(exact, name):
    """Rounding of the energy, about 1e-16 |U| / h, is the error of the differences. A table adds
    that of its spacing."""
    system, force, h = chains(4), FORCES[name](), 1e-6
    simulation = system.start(exact, [force])
    forces, virial = force.forces, force.virials.sum(axis=0)
    margin = (3e-5 if name == "pair.Table" else 1e-7) * max(np.abs(force.energies).sum(), 1)
    assert np.abs(forces).max() > 1e-3

    def slope(change):
        energies = []
        for amount in (h, -h):
            simulation.state.set_snapshot(change(amount).wrapped().snapshot())
            energies.append(force.energy)
        return (energies[0] - energies[1]) / (2 * h)

    for direction in np.random.default_rng(1).normal(size=(2, *forces.shape)):
        found = slope(lambda h, d=direction: replace(system, position=system.position + h * d))
        assert abs(found + np.vdot(forces, direction)) < margin

    def strained(a, b, h):
        deformation = np.eye(3)
        deformation[a, b] += h
        box = hoomdx.Box.from_matrix(deformation @ reference.edges(system.box).T)
        return replace(system, box=(*box.L, *box.tilts), position=system.position @ deformation.T)

    for component, (a, b) in enumerate(zip(*reference.UPPER, strict=True)):
        assert abs(slope(lambda h, a=a, b=b: strained(a, b, h)) + virial[component]) < margin


def alone():
    ranks = hoomdx.communicator.Communicator()
    ranks._all = ranks._native = hoomdx._engine.base.Communicator()
    ranks._ranks = hoomdx._base.ranks.Ranks(ranks._native, ranks._all)
    return hoomdx.device.CPU(ranks, precision="double")


@pytest.mark.spmd
def test_every_force_agrees_with_one_cpu_in_double(device):
    system, results = chains(6, shuffle=True), []
    for each in (device, alone()):
        forces = [make() for make in FORCES.values()]
        for force in forces[1 : len(PAIRS) + 2]:
            force.nlist = forces[0].nlist
        simulation = system.start(each, forces)
        results.append(
            [(f.forces, f.energies, f.virials) for f in forces]
            + [[simulation.thermo.pressure_tensor]]
        )
    for found, expected in zip(everywhere(results[0]), results[1], strict=True):
        for a, b in zip(found, expected, strict=True):
            assert_close(a, b, TOLERANCE[device.precision])


@pytest.mark.parametrize("unit", [1e-10, 1e-2, 1e5, 1e10])
def test_torsions_in_mixed_precision_do_not_depend_on_the_unit_of_length(backend, unit):
    """Their geometry has fourth powers of lengths, which in metres no float holds."""
    system, found = chains(4), []
    scaled = replace(
        system,
        box=(*unit * np.array(system.box[:3]), *system.box[3:]),
        position=unit * system.position,
    )
    for each, precision in ((system, "double"), (scaled, "mixed")):
        force = FORCES["dihedral.OPLS"]()
        simulation = each.start(backend(notice_level=1, precision=precision), [force])
        found.append(force.forces * simulation.state.box.Lx)
    assert_close(found[1], found[0], TOLERANCE["mixed"])


def lennard_jones(r, sigma=0.9):
    return 4 * ((sigma / r) ** 12 - (sigma / r) ** 6)


@pytest.mark.parametrize(
    ("name", "r", "energy"),
    [
        ("Mie", 0.9 * 1.9 ** (1 / 4.5), -1),
        ("WangFrenkel", 1.8 * (3 / (1 + 2 * 2**4)) ** 0.25, -1),
        ("Morse", 1.1, -1.2),
        ("ExpandedLJ", 1.3, lennard_jones(1.2, 0.8)),
        ("Gaussian", 0.9, 1.1 * math.exp(-0.5)),
        ("Yukawa", 1.5, 2 * math.exp(-1.95) / 1.5),
        ("Buckingham", 1.2, 900 * math.exp(-1.2 / 0.17) - 1.5 / 1.2**6),
        ("Ewald", 1.0, -(math.erfc(1.7) * math.exp(1.4) + math.erfc(-0.3) * math.exp(-1.4)) / 2),
        ("ReactionField", 1.0, -1.4 * (1 + 19 / 41 / 8)),
        ("DPDConservative", 0.0, 25),
    ],
)
def test_known_values(exact, name, r, energy):
    force = pair_force(name)
    simulation = Molecules(BOX, [(0, 0, 0), (r, 0, 0)], charge=[2, -0.5]).start(exact, [force])
    assert simulation.thermo.potential_energy == pytest.approx(energy, rel=1e-13)
    assert force.compute_energy([0], [1]) == pytest.approx(energy, rel=1e-13)


@pytest.mark.parametrize("mode", ["shift", "xplor"])
def test_shifted_energies_reach_zero_at_the_cutoff(exact, mode):
    names = [n for n in PAIRS if n not in ("Ewald", "DPD", "DPDConservative", "DPDLJ")]
    forces = [pair_force(name) for name in names]
    for force in forces:
        force.mode, force.r_on.default = mode, 1.5
    simulation = Molecules(BOX, [(0, 0, 0), (2 - 1e-9, 0, 0)], charge=[2, -3]).start(exact, forces)
    assert [
        name for name, force in zip(names, forces, strict=True) if abs(force.energy) > 1e-8
    ] == []
    assert simulation.thermo.pressure != 0


def test_zero_parameters_add_nothing_and_singular_ones_are_named(device):
    forces = {
        name: pair_force(name) for name in PAIRS if name not in ("Fourier", "LJGauss", "Ewald")
    }
    for name, force in forces.items():
        force.params.default = dict.fromkeys(PAIRS[name], 0)
    simulation = System(BOX, [(0, 0, 0), (0, 0, 0), (1, 0, 0)]).start(device, forces.values())
    assert (simulation.thermo.potential_energy, simulation.thermo.pressure) == (0, 0)
    assert forces["Mie"].params["A", "A"] == dict(epsilon=0, sigma=0, n=0, m=0)
    forces["Mie"].params["A", "A"] = dict(epsilon=1, sigma=1, n=6, m=6)
    with pytest.raises(ValueError, match=r"Mie.params\[\('A', 'A'\)\].*singular"):
        simulation.run(1)


@pytest.mark.spmd
def test_dpd_friction_and_its_virial_against_a_direct_sum(device):
    system = liquid(6)
    force = md.pair.DPD(md.nlist.Cell(0.3), kT=0, default_r_cut=1.7, thermostat_virial=True)
    simulation = system.start(device, [with_params(force, A=10, gamma=3)], nve())
    simulation.run(3)
    state = read(simulation)
    i, j, d = reference.all_pairs(state.box, state.position, 1.7)
    r = np.linalg.norm(d, axis=1)
    w, approach = 1 - r / 1.7, np.sum(d * (state.velocity[i] - state.velocity[j]), axis=1) / r
    f = ((10 * w - 3 * w**2 * approach) / r)[:, None] * d
    expected = np.zeros((216, 3))
    np.add.at(expected, i, f)
    assert_close(everywhere(force.forces), expected, TOLERANCE[device.precision])
    assert_close(
        everywhere(force.virials).sum(axis=0),
        (d.T @ f)[reference.UPPER] / 2,
        TOLERANCE[device.precision],
    )


@pytest.mark.spmd
def test_dpd_noise_conserves_momentum_and_is_the_same_on_any_ranks(device):
    results = []
    for each in (device, alone()):
        force = with_params(
            md.pair.DPD(md.nlist.Cell(0.2), kT=1, default_r_cut=1.5), A=10, gamma=4.5
        )
        simulation = liquid(6).start(each, [force], nve(), dt=0.01)
        simulation.run(25)
        assert_close(
            simulation.operations.integrator.linear_momentum,
            np.zeros(3),
            10 * TOLERANCE[each.precision],
        )
        results.append(simulation.thermo.kinetic_energy)
    assert_close(*results, TOLERANCE[device.precision])


@pytest.mark.spmd
@pytest.mark.parametrize("types", [2, 6])
def test_a_mixture_of_very_unlike_sizes(device, types):
    system = gas((14, 14, 14, 0.1, 0, 0), 1500, types=types)
    system.typeid[12:] %= types - 1
    size = np.where(np.arange(types) == types - 1, 5.0, 0.5)
    cutoffs = dict(sigma=1e-2, r_cut=(size[:, None] + size) / 2)
    force = lj(**cutoffs, nlist=md.nlist.Tree(0.1))
    simulation = system.start(device, [force])
    i, j, d = reference.all_pairs(system.box, system.position, 5.1)
    near = (
        np.linalg.norm(d, axis=1) < cutoffs["r_cut"][system.typeid[i], system.typeid[j]] + 0.1
    ) & (i < j)
    assert sorted(map(tuple, everywhere(force.nlist.pair_list))) == sorted(
        zip(i[near], j[near], strict=True)
    )
    expected = reference.lennard_jones(system, **cutoffs).energies.sum()
    assert simulation.thermo.potential_energy == pytest.approx(expected, rel=1e-4)


def test_walls_act_on_one_side_unless_extrapolated(exact):
    force = md.external.wall.Gaussian([hoomdx.wall.Plane((0, 0, 0), (2, 0, 0))])
    simulation = System(BOX, [(1, 0, 0), (0, 1, 0), (-1, 2, 0)]).start(
        exact, [with_params(force, epsilon=1, sigma=1, r_cut=2)]
    )
    u, shift = math.exp(-0.5), math.exp(-2)
    assert_close(force.energies, [u - shift, 0, 0], 1e-14)
    force.walls[0] = hoomdx.wall.Plane((0, 0, 0), (1, 0, 0), open=False)
    assert_close(force.energies, [u - shift, 1 - shift, 0], 1e-14)
    force.params["A"]["r_extrap"] = 1
    assert_close(force.energies, u * np.arange(1, 4) - shift, 1e-14)
    assert_close(force.forces, [(u, 0, 0)] * 3, 1e-14)
    assert simulation.timestep == 0


@pytest.mark.spmd
def test_constant_force_accelerates_its_group(exact):
    force = md.force.Constant(hoomdx.filter.Type(["B"]))
    force.constant_force["B"], force.constant_torque["B"] = (1, 0, -2), (0, 3, 0)
    system = liquid(6, types=2)
    simulation = system.start(exact, [force], nve(), dt=0.01)
    simulation.run(50)
    assert_close(
        read(simulation).velocity - system.velocity, np.outer(system.typeid, (0.5, 0, -1)), 1e-13
    )
    assert_close(everywhere(force.torques), np.outer(system.typeid, (0, 3, 0)), 0)


class Tether(md.force.Custom):
    """Pulls even tags to the origin, on even steps only."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def set_forces(self, timestep):
        self.calls.append(timestep)
        if timestep % 2:
            return
        with self._state.cpu_local_snapshot as local, self.cpu_local_force_arrays as arrays:
            even, r = local.particles.tag % 2 == 0, local.particles.position
            arrays.force[even] = -r[even]
            arrays.potential_energy[even] = np.sum(r[even] ** 2, axis=1) / 2
            arrays.torque[even], arrays.virial[even] = 1, 2


@pytest.mark.spmd
def test_a_custom_force_leaves_nothing_over(exact):
    force = Tether()
    simulation = liquid(6, kT=4).start(exact, [force, lj()], nve(), dt=0.005)
    force.calls.clear()
    simulation.run(20)
    even = np.arange(216)[:, None] % 2 == 0
    assert_close(everywhere(force.forces), -read(simulation).position * even, 0)
    assert_close(everywhere(force.virials), np.full((216, 6), 2) * even, 0)
    assert force.calls == list(range(21))
    simulation.run(1)
    assert not any(
        everywhere(getattr(force, n)).any() for n in ("forces", "torques", "energies", "virials")
    )


@pytest.mark.spmd
def test_an_exception_in_a_custom_force_loses_no_kick(exact):
    class Flaky(md.force.Custom):
        fails = True

        def set_forces(self, timestep):
            if timestep == 4 and self.fails:
                self.fails = False
                raise KeyError("once")

    broken, whole = (liquid(6).start(exact, [lj(), *more], nve()) for more in ([Flaky()], []))
    with pytest.raises(KeyError, match="once"):
        broken.run(10)
    broken.run(6)
    whole.run(10)
    assert_close(read(broken).velocity, read(whole).velocity, 1e-12)


@pytest.mark.spmd
def test_a_half_step_hook_can_add_to_the_net_force(exact):
    class Push(md.HalfStepHook):
        def update(self, timestep):
            with simulation.state.cpu_local_snapshot as local:
                local.particles.net_force[:, 0] += 2

    system = liquid(6)
    simulation = system.start(exact, [], [md.methods.ConstantVolume(ALL)], dt=0.1)
    simulation.operations.integrator.half_step_hook = Push()
    simulation.run(5)
    assert_close(read(simulation).velocity - system.velocity, [(0.9, 0, 0)] * 216, 1e-13)


def test_local_arrays_of_forces_and_lists(exact):
    system, force = liquid(6), lj()
    simulation = system.start(exact, [force])
    with simulation.state.cpu_local_snapshot as local, force.cpu_local_force_arrays as arrays:
        tag = local.particles.tag.copy()
        assert_close(arrays.force.copy(), reference.lennard_jones(system).forces[tag], 1e-11)
    i, j, _ = reference.all_pairs(system.box, system.position, 2.8)
    with force.nlist.cpu_local_nlist_arrays as rows:
        start = int(rows.head_list[5])
        assert sorted(tag[rows.nlist[start : start + int(rows.n_neigh[5])].copy()]) == sorted(
            j[i == tag[5]]
        )
