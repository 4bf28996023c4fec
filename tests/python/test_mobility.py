"""Bodies, constraints, sites and frozen particles, crossed with whatever must tell them apart."""

from dataclasses import replace

import jobs
import numpy as np
import pytest
from molecules import separations, with_params
from systems import ALL, assert_close, everywhere, nve, read
from test_ensembles import assert_mean
from test_thermostats import sample
from zoo import ARM, KINDS, WEIGHTS, Zoo, gentle

import hoomdx
from hoomdx import md
from hoomdx.error import SimulationDefinitionError
from hoomdx.md.methods import BAOAB, ConstantPressure, ConstantVolume, Langevin
from hoomdx.md.methods.thermostats import MTTK, Berendsen, Bussi

EVERY = list(KINDS)
FOLLOWERS = [name for name in EVERY if "massless" not in name and "unchosen" not in name]


def assert_in_place(zoo, now):
    assert_close(np.linalg.norm(separations(now, zoo.pairs), axis=1), zoo.system.lengths, 1e-9)
    for site, first, second, *third in zoo.sites:
        at, a, b = separations(now, np.array([(first, k) for k in (site, second, *third, second)]))[
            :3
        ]
        w = WEIGHTS["s" if third else "t"]
        assert_close(at, w[0] * a + w[1] * b + w[2] * np.cross(a, b) * bool(now.box[2]), 1e-11)
    for centre in np.flatnonzero(zoo.has("R")):
        arms = separations(now, np.array([(centre, centre + 1), (centre, centre + 2)]))
        assert_close(arms @ arms.T, zoo.arms @ zoo.arms.T, 1e-11)


def momentum(zoo, now):
    return (now.mass * zoo.moves) @ now.velocity


@pytest.mark.spmd
@pytest.mark.parametrize("kinds", [*([name, "free"] for name in EVERY), EVERY], ids=str)
def test_degrees_of_freedom_are_those_of_the_molecules(exact, kinds):
    zoo = Zoo(kinds)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)])
    operations, thermo = simulation.operations, simulation.thermo
    assert thermo.translational_degrees_of_freedom == zoo.freedom - 3 * (not zoo.is_frozen.any())
    assert thermo.rotational_degrees_of_freedom == 3 * zoo.has("R").sum()
    operations.integrator.methods = [Langevin(zoo.chosen, 1.0)]
    operations += md.update.ZeroMomentum(2)
    assert thermo.translational_degrees_of_freedom == zoo.freedom
    operations.updaters[0].trigger = 1
    assert thermo.translational_degrees_of_freedom == zoo.freedom - 3


@pytest.mark.spmd
@pytest.mark.parametrize("flat", [True, False])
def test_energy_is_conserved_and_everything_stays_in_place(exact, flat):
    zoo = Zoo(EVERY, 5 if flat else 4, flat)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)], [gentle()])
    thermo = simulation.thermo
    assert thermo.translational_degrees_of_freedom == zoo.freedom
    kinetic, potential = thermo.kinetic_energy, thermo.potential_energy
    simulation.run(15)
    gained = thermo.kinetic_energy - kinetic
    assert potential - thermo.potential_energy == pytest.approx(gained, rel=2e-3)
    assert_in_place(zoo, now := read(simulation))
    np.testing.assert_array_equal(now.position[zoo.is_frozen], zoo.system.position[zoo.is_frozen])


@pytest.mark.spmd
@pytest.mark.parametrize(
    ("kinds", "rescale_all"),
    [
        (["massless", "site on massless", *FOLLOWERS], False),
        (["massless", "site on massless", "tied to massless", *FOLLOWERS], True),
        (FOLLOWERS, False),
    ],
)
def test_a_piston_conserves_the_enthalpy(exact, kinds, rescale_all):
    """That needs the virial to be the derivative of the energy under the very strain applied. The
    piston is so heavy and slow that the inertia of constrained molecules adds nothing to it."""
    zoo, pressure = Zoo(kinds), 2.0
    piston = ConstantPressure(ALL, pressure, 100.0, "none", None, [True] * 6, rescale_all)
    piston.barostat_dof = 0.1, 0.02, -0.01, 0.15, 0.03, 0.2
    simulation = zoo.start(exact, [piston], [gentle()], dt=0.0005)
    thermo = simulation.thermo

    def enthalpy():
        energies = thermo.kinetic_energy + thermo.potential_energy + piston.barostat_energy
        return energies + pressure * thermo.volume

    before, volume = enthalpy(), thermo.volume
    simulation.run(20)
    assert abs(enthalpy() - before) < 2e-4 * pressure * (thermo.volume - volume)
    assert_in_place(zoo, now := read(simulation))
    stayed = (now.position == zoo.system.position)[zoo.is_frozen].all(axis=1)
    assert (stayed != rescale_all).all()


@pytest.mark.spmd
def test_berendsens_barostat_answers_the_whole_pressure(exact):
    zoo = Zoo(FOLLOWERS)
    method = md.methods.BerendsenBarostat(ALL, 2.0, 0.5, "xyz", bulk_modulus=4.0)
    simulation = zoo.start(exact, [method], [gentle()], dt=1e-5)
    pressure, volume = simulation.thermo.pressure, simulation.thermo.volume
    simulation.run(1)
    rate = np.log(simulation.thermo.volume / volume) / 1e-5
    assert rate == pytest.approx((pressure - 2.0) / (4.0 * 0.5), rel=1e-6)


@pytest.mark.spmd
@pytest.mark.parametrize("flat", [True, False])
def test_volume_trials_strain_no_molecule_and_let_nothing_frozen_drift(exact, flat):
    zoo = Zoo(EVERY, 5 if flat else 4, flat)
    barostat = md.update.MonteCarloBarostat(1, 1.0, 1.0)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)], [gentle()], updaters=[barostat])
    simulation.run(12)
    assert 0 < barostat.acceptance < 1
    assert_in_place(zoo, now := read(simulation))
    stretch = now.box[0] / zoo.system.box[0]
    assert_close(now.position[zoo.is_frozen], stretch * zoo.system.position[zoo.is_frozen], 1e-11)


@pytest.mark.heavy
@pytest.mark.parametrize("kinds", [EVERY[:7], EVERY[6:]], ids=["followers", "frozen"])
def test_volume_trials_count_only_what_is_free_to_move(backend, kinds):
    """Without forces, V has the density V^n exp(-PV / kT) for n such wholes."""
    zoo = Zoo(kinds, 2, spacing=20)
    barostat = md.update.MonteCarloBarostat(1, (zoo.wholes + 1) / 64000, 1.0)
    methods = [ConstantVolume(zoo.chosen)]
    simulation = zoo.start(backend(notice_level=1), methods, dt=1e-6, updaters=[barostat])
    simulation.run(300)
    volume = sample(simulation, lambda: simulation.thermo.volume, 1500, 4)
    assert_mean(volume, 64000, precision=0.25 / (zoo.wholes + 1))


@pytest.mark.spmd
def test_a_resized_box_leaves_molecules_whole_and_cold(exact):
    zoo = Zoo(EVERY)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)])
    simulation.run(1)
    before = simulation.thermo.kinetic_energy
    hoomdx.update.BoxResize.update(simulation.state, simulation.state.box.scale(1.3))
    assert_in_place(zoo, read(simulation))
    simulation.run(2)
    assert simulation.thermo.kinetic_energy == pytest.approx(before, rel=1e-5)


def friction(kT, gamma=4.0):
    return with_params(md.pair.DPD(md.nlist.Cell(0.3, ()), kT, 2.2), A=0, gamma=gamma)


@pytest.mark.heavy
@pytest.mark.parametrize("bath", ["Langevin", "BAOAB", "Bussi", "MTTK", "DPD"])
def test_each_degree_of_freedom_gets_half_of_kT(backend, bath):
    zoo, kT = Zoo(EVERY, 3, spacing=1.8), 1.5
    method = {
        "Langevin": Langevin(zoo.chosen, kT, default_gamma=3.0),
        "BAOAB": BAOAB(zoo.chosen, kT, 2.0),
        "Bussi": ConstantVolume(zoo.chosen, Bussi(kT, 0.1)),
        "MTTK": ConstantVolume(zoo.chosen, MTTK(kT, 0.2)),
        "DPD": ConstantVolume(zoo.chosen),
    }[bath]
    forces = [with_params(md.bond.Harmonic(), k=60, r0=ARM), *[friction(kT, 10)] * (bath == "DPD")]
    simulation = zoo.start(backend(notice_level=1), [method], forces, dt=0.004)
    simulation.state.thermalize_particle_momenta(zoo.chosen, kT)
    simulation.run(500)
    kinetic = sample(simulation, lambda: simulation.thermo.kinetic_energy, 2400, 25)
    assert_mean(kinetic, (zoo.freedom + 3 * zoo.has("R").sum()) * kT / 2, precision=0.01)


@pytest.mark.spmd
def test_berendsens_thermostat_reaches_its_temperature(exact):
    zoo = Zoo(EVERY)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen, Berendsen(2.0, 1e-4))], dt=1e-4)
    simulation.run(2)
    assert simulation.thermo.translational_kinetic_energy == pytest.approx(zoo.freedom, rel=1e-6)


@pytest.mark.spmd
def test_fresh_velocities_obey_the_constraints_before_the_next_run(exact):
    zoo = Zoo(["triangle"])
    simulation = zoo.start(exact, nve())
    simulation.state.thermalize_particle_momenta(ALL, 1.0)
    first = simulation.thermo.kinetic_energy
    simulation.run(1)
    assert simulation.thermo.kinetic_energy == pytest.approx(first, rel=1e-5)


@pytest.mark.spmd
def test_only_movers_lose_their_momentum(exact):
    zoo = Zoo([name for name in EVERY if "tied" not in name])
    zoo.system.velocity[zoo.moves] += 1
    zoo.system.velocity[zoo.is_frozen] = 0.5
    updaters = [md.update.ZeroMomentum(1)]
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)], updaters=updaters)
    simulation.run(1)
    assert_close(momentum(zoo, now := read(simulation)), 0, 1e-11)
    assert (now.velocity[zoo.is_frozen] == 0.5).all()


@pytest.mark.spmd
def test_a_shear_flow_moves_the_momentum_that_it_reports(exact):
    zoo = Zoo(["body", "site", "unchosen", "massless", "free"])
    zoo.system.more["angmom"] = np.outer(zoo.has("R"), (0, 0, 0, 9))
    zoo.system.velocity[zoo.is_frozen, 0] = 9
    flow = md.update.ReversePerturbationFlow(ALL, 0.1, "z", "x", 2)
    simulation = zoo.start(exact, [ConstantVolume(zoo.chosen)], dt=1e-9, updaters=[flow])
    simulation.run(1)
    now, lower = read(simulation), zoo.system.position[:, 2] < 0
    gained = (now.mass * (zoo.moves & lower)) @ (now.velocity - zoo.system.velocity)[:, 0]
    assert gained == pytest.approx(flow.summed_exchanged_momentum) and gained > 1
    assert (now.velocity[zoo.is_frozen, 0] == 9).all()


@pytest.mark.spmd
@pytest.mark.parametrize("turning", [False, True])
def test_friction_sees_the_velocities_with_which_followers_move(exact, turning):
    zoo, force, dt = Zoo(FOLLOWERS), friction(0.0), 1e-5
    zoo.system.more["angmom"] = np.outer(zoo.has("R"), (0, 0.3, -0.2, 0.4))
    simulation = zoo.start(exact, nve(), [force], dt=dt, turning=turning)
    simulation.run(1)
    before = read(simulation)
    simulation.run(1)
    now, found = read(simulation), everywhere(force.forces)
    simulation.run(1)
    velocity = (read(simulation).unwrapped - before.unwrapped) / (2 * dt)
    i, j = np.triu_indices(len(velocity), 1)
    d = separations(now, np.column_stack([i, j]))
    r = np.linalg.norm(d, axis=1, keepdims=True)
    drag = 4.0 * np.clip(1 - r / 2.2, 0, 1) ** 2 * (d * (velocity[j] - velocity[i])).sum(1)[:, None]
    expected = np.zeros_like(velocity)
    np.add.at(expected, i, drag * d / r**2)
    np.add.at(expected, j, -drag * d / r**2)
    assert_close(found, expected, 1e-6)


@pytest.mark.spmd
def test_a_site_lies_in_the_image_of_its_parent(exact):
    zoo = Zoo(["site on a site", "site"])
    zoo.system.image = np.outer(~zoo.has("S"), (2, -1, 3))
    unwrapped = read(zoo.start(exact, nve())).unwrapped
    assert max(np.linalg.norm(unwrapped[s[0]] - unwrapped[s[1]]) for s in zoo.sites) < 1


@pytest.mark.heavy
def test_minimising_moves_nothing_frozen(exact):
    zoo = Zoo(EVERY, 3)
    simulation = zoo.start(exact, [Langevin(zoo.chosen, 1.0)], [gentle()], dt=0.02)
    before = simulation.thermo.potential_energy
    md.minimize.to_gradient(simulation, 1e-3, 60)
    assert simulation.thermo.potential_energy < before - 1
    assert_in_place(zoo, now := read(simulation))
    np.testing.assert_array_equal(now.position[zoo.is_frozen], zoo.system.position[zoo.is_frozen])


@pytest.mark.spmd
def test_a_body_weighs_what_its_centre_says(exact):
    zoo, g = Zoo(["body", "free"]), np.array([0.3, 0, -1])
    left = hoomdx.filter.Tags(range(4))  # a body and an atom
    restraint = md.sampling.Restraint([left], 0.0, 0.0, axis=(0, 0, 1))
    simulation = zoo.start(exact, nve(), [md.granular.Gravity(g), restraint], dt=0.01)
    weights = (zoo.system.mass * zoo.moves)[:4]
    heights = separations(zoo.system, np.array([(0, k) for k in range(4)]))[:, 2]
    expected = zoo.system.position[0, 2] + weights @ heights / weights.sum()
    assert restraint.value == pytest.approx(expected)
    simulation.run(3)
    gained = (read(simulation).velocity - zoo.system.velocity)[zoo.moves]
    assert_close(gained, np.broadcast_to(0.03 * g, gained.shape), 1e-12)


@pytest.mark.spmd
def test_particles_with_a_body_but_no_rigid_constraint_carry_their_own_energy(exact):
    system = Zoo(["body"]).system
    system = replace(
        system, velocity=np.ones_like(system.velocity), more={"body": system.more["body"]}
    )
    assert system.start(exact, [], nve()).thermo.kinetic_energy == pytest.approx(
        1.5 * system.mass.sum()
    )


def _constrain(zoo, pair):
    zoo.system.groups["constraints"], zoo.system.lengths = np.array([pair]), 0.5


def _add_site(zoo, *site):
    zoo.sites.append(np.array(site))


REFUSALS = {
    "a constrained constituent": ("body", lambda zoo: _constrain(zoo, (1, 3)), "constituent"),
    "a constrained site": ("site", lambda zoo: _constrain(zoo, (0, 3)), "hold a virtual site"),
    "a site in a body": (
        "site on a body",
        lambda zoo: _add_site(zoo, 1, 0, 2),
        "belong to a Rigid",
    ),
    "a site twice": ("site", lambda zoo: _add_site(zoo, 3, 0, 1), "Two compounds"),
    "sites in a circle": ("site on massless", lambda zoo: _add_site(zoo, 0, 1, 2), "in a circle"),
}


@pytest.mark.spmd
@pytest.mark.parametrize("name", REFUSALS)
def test_a_follower_can_have_only_one_master(exact, name):
    kind, spoil, message = REFUSALS[name]
    spoil(zoo := Zoo([kind, "free"]))
    with pytest.raises((SimulationDefinitionError, ValueError), match=message):
        zoo.start(exact, nve())


@pytest.mark.spmd
@pytest.mark.parametrize("kind", ["tied to massless", "tied to unchosen"])
def test_a_piston_refuses_a_constraint_to_what_it_leaves_behind(exact, kind):
    zoo = Zoo([kind, "free"])
    with pytest.raises(SimulationDefinitionError, match="ConstantPressure moves to one"):
        zoo.start(exact, [ConstantPressure(zoo.chosen, 1.0, 1.0, "xyz")])


@pytest.mark.spmd
def test_a_piston_leaves_the_molecules_of_another_method_alone(exact):
    zoo = Zoo(["triangle", "unchosen"])
    gas, molecules = hoomdx.filter.Type(["F"]), hoomdx.filter.Type(["A"])
    piston = ConstantPressure(gas, 0.0, 100.0, "xyz")
    piston.barostat_dof = 1, 0, 0, 1, 0, 1
    simulation = zoo.start(exact, [piston, ConstantVolume(molecules)], dt=1e-3)
    simulation.run(3)
    now = read(simulation)
    parting = np.diff(now.velocity[zoo.pairs], axis=1)[:, 0]
    assert_close((separations(now, zoo.pairs) * parting).sum(axis=1), 0, 1e-10)


@pytest.mark.spmd
def test_what_has_no_meaning_is_refused(exact):
    bath = Langevin(ALL, 1.0, tally_reservoir_energy=True)
    simulation = Zoo(["triangle"]).start(exact, [bath])
    with pytest.raises(NotImplementedError, match="reservoir_energy with Distance"):
        _ = bath.reservoir_energy
    simulation.operations.integrator = md.Integrator(0.001, methods=[md.methods.Brownian(ALL, 1)])
    simulation.operations += md.update.ReversePerturbationFlow(ALL, 0.1, "z", "x", 2)
    with pytest.raises(SimulationDefinitionError, match="methods with inertia"):
        simulation.run(1)
    grains = with_params(md.granular.Hooke(md.nlist.Cell(0.1)), kn=1, mu=0)
    with pytest.raises(SimulationDefinitionError, match="Hooke cannot be used with VirtualSites"):
        Zoo(["site"]).start(exact, nve(), [grains])


@pytest.mark.crowded
def test_bits_depend_on_no_rank_count_or_restart(tmp_path, backend):
    body = """
        import scenarios, test_mobility as t
        device = type(device)(precision="fixed", notice_level=1)
        for name in ("trials", "piston", "friction", "grains"):
            kinds = ["body", "triangle", "tied to unchosen"] if name == "grains" else t.EVERY
            zoo = t.Zoo([k for k in kinds if "tied" not in k] if name == "piston" else kinds)
            grains = t.with_params(md.granular.Hooke(md.nlist.Cell(0.3)), kn=9, gamma_n=2, mu=0.4)
            force = {"friction": t.friction(1.0), "grains": grains}.get(name, t.gentle())
            piston = t.ConstantPressure(zoo.chosen, 2.0, 1.0, "none", t.MTTK(1.0, 0.3))
            method = piston if name == "piston" else t.ConstantVolume(zoo.chosen)
            updaters = [md.update.MonteCarloBarostat(2, 1.0, 1.0)] * (name == "trials")
            simulation = zoo.start(device, [method], [force], updaters=updaters)
            if device.communicator.num_ranks == 1:
                simulation.run(3)
                simulation.save_checkpoint(f"{name}.gsd")
            else:
                simulation.load_checkpoint(f"{name}.gsd")
            simulation.run(5)
            digest = scenarios.bits(simulation)
            if rank == 0:
                print(name, digest)
    """
    alone = jobs.run_script(tmp_path, body, None, backend)
    assert alone.count("\n") == 4
    assert jobs.run_script(tmp_path, body, 4, backend) == alone
