"""After a change of the box, the groups, the walls or the particles, all that depends on it
follows, and all that is remembered of the rest lasts."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
import reference
from molecules import Molecules, separations, with_params
from rotors import contact, grains
from systems import ALL, System, assert_close, everywhere, lattice, nve, read, repeatable
from test_ewald import rms, total
from zoo import Zoo, gentle

import hoomdx
from hoomdx import md
from hoomdx.md.granular import Hooke
from hoomdx.md.long_range import MeshEwald, make_coulomb_forces
from hoomdx.wall import Plane


def salt():
    system = lattice((6, 6, 6, 0, 0, 0), 4, shake=0.2, kT=0.01)
    return Molecules(**vars(system), charge=(-1.0) ** np.indices((4, 4, 4)).sum(axis=0).ravel())


def relative_error(simulation, forces):
    """Against a plain Ewald sum, over the force between two charges at the mean spacing."""
    now = read(simulation)
    charge = np.tile(salt().charge, len(now.position) // 64)
    _, expected = reference.ewald(Molecules(**vars(now), charge=charge), (), 0.0)
    return rms(total(forces)[1] - expected) * (simulation.state.box.volume / len(charge)) ** (2 / 3)


def _resize(simulation):
    hoomdx.update.BoxResize.update(simulation.state, simulation.state.box.scale((2, 3, 2)))


def _ramp(simulation):
    ramp = hoomdx.variant.Ramp(0, 1, 0, 4)
    box = hoomdx.variant.box.Interpolate(simulation.state.box, (12, 12, 12, 0.4, 0, 0), ramp)
    simulation.operations += hoomdx.update.BoxResize(1, box)
    simulation.run(5)


def _piston(simulation):
    piston = md.methods.ConstantPressure(ALL, 0.0, 1e3, "xyz")
    piston.barostat_dof = 50, 0, 0, 50, 0, 50
    simulation.operations.integrator.methods = [piston]
    simulation.run(6)


def _trials(simulation):
    simulation.operations += md.update.MonteCarloBarostat(1, 0.0, 1e3)
    while simulation.state.box.volume < 500:
        simulation.run(5)


def _snapshot(simulation):
    system = salt()
    simulation.state.set_snapshot(
        replace(system, box=(12, 12, 12, 0, 0, 0), position=2 * system.position).snapshot()
    )


GROWTHS = {
    "resize": _resize,
    "ramp": _ramp,
    "piston": _piston,
    "trials": _trials,
    "snapshot": _snapshot,
    "set_box": lambda simulation: simulation.state.set_box((6, 6, 18, 0, 0, 0)),
}


@pytest.mark.parametrize("r_cut", [2.4, None])
@pytest.mark.parametrize("growth", GROWTHS)
def test_a_mesh_keeps_its_accuracy_as_the_box_grows(exact, growth, r_cut):
    forces = make_coulomb_forces(md.nlist.Cell(0.3), 1e-3, r_cut)
    simulation = salt().start(exact, forces, nve())
    GROWTHS[growth](simulation)
    assert simulation.state.box.volume > 2 * 6**3
    assert relative_error(simulation, forces) < 1e-3
    assert r_cut in (None, forces[1].settings["r_cut"])


@pytest.mark.spmd
def test_a_mesh_keeps_to_its_spacing(exact):
    pair = md.pair.Coulomb(md.nlist.Cell(0.3), 2.4)
    mesh = MeshEwald(pair, resolution=(9, 9, 9), kappa=1.0, max_spacing=0.7)
    simulation = salt().start(exact, [pair, mesh])
    assert mesh.settings["resolution"] == [9, 9, 9]
    simulation.state.replicate(2, 1, 1)
    assert mesh.settings["resolution"] == [18, 9, 9]
    mesh.resolution = (6, 6, 6)  # a third coarser than was asked for at first
    assert mesh.settings["resolution"] == [12, 6, 6]


@pytest.mark.parametrize("kind", ["NonbondedForce", "AmoebaMultipoleForce"])
def test_a_mesh_from_openmm_keeps_its_tolerance_when_replicated(exact, kind):
    """Its copies are one crystal, so each has the forces of the original."""
    system, force, ions = openmm.System(), getattr(openmm, kind)(), salt()
    system.setDefaultPeriodicBoxVectors(*2 * np.eye(3))
    for charge in ions.charge:
        system.addParticle(20)
        if kind == "NonbondedForce":
            force.addParticle(charge, 0.3, 0)
        else:
            force.addMultipole(charge, [0] * 3, [0] * 9, force.NoAxisType, -1, -1, -1, 0.39, 0, 0)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.8)
    force.setEwaldErrorTolerance(1e-3)
    system.addForce(force)
    simulation = hoomdx.interop.from_openmm(system, ions.position / 3, exact)
    simulation.run(0)
    before = total(forces := simulation.operations.integrator.forces)[1]
    simulation.state.replicate(2, 1, 1)
    assert rms(total(forces)[1] - np.tile(before, (2, 1))) < 3e-3 * rms(before)


@pytest.mark.spmd
def test_a_mesh_is_chosen_again_at_the_same_step_after_a_restart(exact, folder):
    def start():
        piston = md.methods.ConstantPressure(ALL, 0.0, 1e3, "xyz")
        piston.barostat_dof = 8, 0, 0, 8, 0, 8
        forces = make_coulomb_forces(md.nlist.Cell(0.3), 1e-2)
        return salt().start(exact, forces, [piston]), forces[1]

    (whole, mesh), (resumed, other) = start(), start()
    first = mesh.settings
    whole.run(4)
    whole.save_checkpoint(folder / "mesh.ckpt")
    middle = mesh.settings
    resumed.load_checkpoint(folder / "mesh.ckpt")
    assert other.settings == middle != first
    for simulation in (whole, resumed):
        simulation.run(3)
    assert other.settings == mesh.settings != middle
    assert_close(read(resumed).velocity, read(whole).velocity, 1e-12)


WALLS = (
    Plane((0, 0, -3.7), (0, 0, 1)),
    Plane((0, 3.7, 0), (0, -1, 0)),
    Plane((50, 0, 0), (-1, 0, 0)),
)


def rubbed(device):
    """A packing whose springs are stretched. With no damping, they alone give it its torques."""
    force = contact(Hooke, walls=WALLS[::-1], gamma_n=0)
    system = grains()
    system.image = np.random.default_rng(1).integers(-2, 3, system.position.shape)
    simulation = system.start(device, [force], nve())
    simulation.run(4)
    torques = everywhere(force.torques)
    assert (np.abs(torques).max(axis=1) > 1e-3).mean() > 0.5
    return simulation, force, torques


def edit(simulation, change):
    snapshot = simulation.state.get_snapshot()
    if snapshot.communicator.rank == 0:
        change(snapshot.particles)
    simulation.state.set_snapshot(snapshot.wrap())


def select(particles, order):
    arrays = {name: getattr(particles, name)[order] for name in hoomdx._base.schema.STORED}
    particles.N = len(order)
    for name, rows in arrays.items():
        getattr(particles, name)[:] = rows


@pytest.mark.spmd
def test_contacts_last_when_grains_are_added_or_renumbered(exact):
    simulation, force, torques = rubbed(exact)
    order = np.random.default_rng(0).permutation(343)

    def pour(particles):
        select(particles, np.insert(order, 5, 0))
        particles.position[5], particles.diameter[5] = (0.55, 0.55, 0.55), 0.01

    edit(simulation, pour)
    assert_close(np.delete(everywhere(force.torques), 5, axis=0), torques[order], 1e-12)


@pytest.mark.spmd
def test_only_the_contacts_of_a_grain_that_goes_are_forgotten(exact):
    simulation, force, torques = rubbed(exact)
    others = np.delete(np.arange(343), 100)
    apart = separations(read(simulation), np.column_stack([others, np.full(342, 100)]))
    far = np.linalg.norm(apart, axis=1) > 1.25
    edit(simulation, lambda particles: select(particles, others))
    now = everywhere(force.torques)
    assert_close(now[far], torques[others][far], 1e-12)
    assert np.abs(now - torques[others]).max() > 1e-3


@pytest.mark.spmd
def test_contacts_last_through_a_shift_but_not_into_another_configuration(exact):
    simulation, force, _ = rubbed(exact)
    force.walls = []
    torques = everywhere(force.torques)
    edit(simulation, lambda particles: particles.position.__iadd__(0.37))
    assert_close(everywhere(force.torques), torques, 1e-9)
    simulation.state.set_snapshot(grains().snapshot())
    assert not everywhere(force.torques).any()


@pytest.mark.spmd
@pytest.mark.parametrize("counts", [(2, 1, 1), (3, 1, 2)])
def test_contacts_are_replicated_with_their_grains(exact, counts):
    simulation, force, torques = rubbed(exact)
    if counts[2] > 1:  # the floor would no longer be under every copy
        force.walls = []
        torques = everywhere(force.torques)
    simulation.state.replicate(*counts)
    assert_close(everywhere(force.torques), np.tile(torques, (np.prod(counts), 1)), 1e-9)


@pytest.mark.spmd
def test_contacts_with_a_wall_last_while_other_walls_come_and_go(exact, folder):
    simulation, force, torques = rubbed(exact)
    simulation.save_checkpoint(folder / "grains.ckpt")
    lid = Plane((0, 0, 60), (0, 0, -1))
    for walls in (WALLS[:2], [lid, *WALLS], WALLS[1::-1], WALLS):
        force.walls = walls
        assert_close(everywhere(force.torques), torques, 1e-12)
    force.walls[0] = Plane((0, 0, -3.7 + 1e-13), (0, 0, 1))  # a floor that is moved
    assert_close(everywhere(force.torques), torques, 1e-9)

    force.walls = WALLS[1:]
    without_floor = everywhere(force.torques)
    assert np.abs(without_floor - torques).max() > 1e-3
    force.walls = WALLS
    assert_close(everywhere(force.torques), without_floor, 1e-12)
    simulation.load_checkpoint(folder / "grains.ckpt")
    assert_close(everywhere(force.torques), torques, 1e-12)


@pytest.mark.spmd
def test_a_contact_force_that_returns_does_not_find_stale_springs(exact):
    simulation, force, _ = rubbed(exact)
    simulation.operations.integrator.forces.remove(force)
    simulation.run(2)
    simulation.operations.integrator.forces.append(force)
    assert not everywhere(force.torques).any()


@pytest.mark.spmd
@pytest.mark.parametrize("how", ["thermalize", "local snapshot"])
def test_friction_follows_new_velocities(exact, how):
    def start(system):
        force = contact(Hooke, kt=0)
        return repeatable(system.start(exact, [force], nve())), force

    simulation, force = start(grains())
    everywhere(force.forces)
    if how == "thermalize":
        simulation.state.thermalize_particle_momenta(ALL, 1.0)
    else:
        with simulation.state.cpu_local_snapshot as local:
            local.particles.velocity[:] *= -3
    fresh, other = start(
        replace(
            grains(), velocity=(now := read(simulation)).velocity, more=grains().more | now.more
        )
    )
    assert_close(everywhere(force.forces), everywhere(other.forces), 1e-12)
    for each in (simulation, fresh):
        each.run(1)
    assert_close(read(simulation).velocity, read(fresh).velocity, 1e-12)


@pytest.mark.spmd
def test_a_change_after_a_restart_renews_the_net_force(exact, folder):
    def start():
        force = with_params(md.pair.DPD(md.nlist.Cell(0.3), 1.0, 1.5), A=5, gamma=3)
        return repeatable(lattice((6, 6, 6, 0, 0, 0), 6).start(exact, [force], nve())), force

    pairs = start(), start()
    pairs[0][0].run(2)
    pairs[0][0].save_checkpoint(folder / "dpd.ckpt")
    pairs[1][0].load_checkpoint(folder / "dpd.ckpt")
    for simulation, force in pairs:
        simulation.run(0)
        force.params.default = dict(A=50, gamma=3)
        simulation.run(1)
    assert_close(*(read(simulation).velocity for simulation, _ in pairs), 1e-12)


@pytest.mark.spmd
@pytest.mark.parametrize("pending", ["parameters", "constraints"])
def test_a_checkpoint_stores_no_net_force_that_the_next_step_would_renew(exact, folder, pending):
    def start():
        zoo = Zoo(["triangle"])
        zoo.system.lengths *= 1.01  # so that the first step must move the particles onto them
        return repeatable(zoo.start(exact, nve(), [gentle()]))

    whole, resumed = start(), start()
    if pending == "parameters":
        whole.run(2)
        for simulation in (whole, resumed):
            with_params(simulation.operations.integrator.forces[0], epsilon=9, sigma=0.9)
    whole.save_checkpoint(folder / "pending.ckpt")
    resumed.load_checkpoint(folder / "pending.ckpt")
    for simulation in (whole, resumed):
        simulation.run(2)
    assert_close(read(resumed).velocity, read(whole).velocity, 1e-10)


@pytest.mark.spmd
@pytest.mark.parametrize("edit", ["velocities", "box", "method"])
def test_velocities_are_across_the_constraints_after_an_edit(exact, edit):
    """A frozen particle does not move, whatever velocity it carries."""
    zoo = Zoo(["tied to unchosen", "triangle"])
    simulation = zoo.start(exact, [md.methods.ConstantVolume(zoo.chosen)])
    simulation.run(1)
    if edit == "velocities":
        simulation.state.thermalize_particle_momenta(ALL, 1.0)
    elif edit == "box":
        hoomdx.update.BoxResize.update(simulation.state, simulation.state.box.scale((1.1, 1, 0.9)))
    else:
        simulation.state.thermalize_particle_momenta(ALL, 1.0)
        simulation.run(1)
        simulation.operations.integrator.methods, zoo.moves[:] = nve(), True
    simulation.run(0)
    now = read(simulation)
    relative = np.diff((now.velocity * zoo.moves[:, None])[zoo.pairs], axis=1)[:, 0]
    assert_close((relative * separations(now, zoo.pairs)).sum(axis=1), 0, 1e-12)


def retype(simulation, tags, typeid):
    with simulation.state.cpu_local_snapshot as local:
        local.particles.typeid[np.isin(local.particles.tag, tags)] = typeid


@pytest.mark.spmd
def test_constraints_follow_the_members_of_two_methods(exact):
    zoo, filters = Zoo(["tied to unchosen"]), [hoomdx.filter.Type([name]) for name in "AC"]
    updaters = [hoomdx.update.FilterUpdater(1, filters)]
    simulation = zoo.start(exact, [*map(md.methods.ConstantVolume, filters)], updaters=updaters)
    retype(simulation, np.flatnonzero(zoo.is_frozen), 3)
    simulation.run(1)
    before = simulation.operations.integrator.linear_momentum
    simulation.run(5)
    assert simulation.thermo.degrees_of_freedom == 5 * 64
    assert_close(simulation.operations.integrator.linear_momentum, before, 1e-11)
    assert read(simulation).velocity[zoo.is_frozen].any(axis=1).all()


@pytest.mark.spmd
def test_freed_particles_are_put_on_their_constraints_before_they_move(exact):
    """Frozen dumbbells of the wrong length must keep the speed at which they spin. Pulled to their
    length within a step, they would keep their angular momentum instead."""
    position = np.random.default_rng(2).uniform(-0.3, 0.3, (4, 3)) + 2 * np.eye(4, 3)
    system = Molecules((9, 9, 9, 0, 0, 0), position, [1] * 4, types=("A", "F"), lengths=[2.5] * 2)
    across = np.cross(position[[1, 0, 3, 2]] - position, [1, 2, 3])
    system.velocity = across / np.linalg.norm(across, axis=1, keepdims=True)
    system.groups, chosen = {"constraints": [[0, 1], [2, 3]]}, hoomdx.filter.Type(["A"])
    simulation = system.start(exact, [], [md.methods.ConstantVolume(chosen)])
    simulation.operations.integrator.constraints = [md.constrain.Distance()]
    simulation.operations += hoomdx.update.FilterUpdater(3, [chosen])
    for pair in system.groups["constraints"]:  # the second time, as many leave as join
        simulation.run(1)
        retype(simulation, np.arange(4), 1)
        retype(simulation, pair, 0)
        simulation.run(3)
        now = read(simulation)
        assert_close(np.linalg.norm(separations(now, np.array([pair]))), 2.5, 1e-9)
        assert_close(np.linalg.norm(now.velocity[pair], axis=1), 1, 1e-8)


@pytest.mark.spmd
def test_counts_follow_edits_before_the_next_run(exact):
    zoo = Zoo(["massless", "free"])
    simulation = zoo.start(exact, nve())
    with simulation.state.cpu_local_snapshot as local:
        local.particles.mass[:] = 1
    assert simulation.thermo.degrees_of_freedom == 3 * 64 - 3
    with simulation.state.cpu_local_snapshot as local:
        local.particles.mass[local.particles.tag == 0] = 0
    assert simulation.thermo.degrees_of_freedom == 3 * 63
    simulation.state.add_compounds([0, 1, 4], "t")
    assert simulation.thermo.degrees_of_freedom == 3 * 63 - 3


def restrained(device):
    system = lattice((8, 8, 8, 0.2, 0, 0), 4, types=2, kT=400)
    system.image = np.random.default_rng(1).integers(-2, 3, system.position.shape)
    force = md.sampling.PositionRestraint(hoomdx.filter.Type(["A"]), 1.0)
    simulation = system.start(device, [force], nve(), dt=0.01)
    simulation.run(4)
    expected = (system.unwrapped - read(simulation).unwrapped) * (system.typeid == 0)[:, None]
    return simulation, force, expected


@pytest.mark.spmd
def test_references_stay_with_their_particles(exact):
    simulation, force, expected = restrained(exact)
    edit(simulation, lambda particles: select(particles, np.arange(3, 64)))
    assert_close(everywhere(force.forces), expected[3:], 1e-12)
    simulation.state.replicate(2, 1, 3)
    assert_close(everywhere(force.forces), np.tile(expected[3:], (6, 1)), 1e-12)


@pytest.mark.spmd
def test_restraints_follow_their_filter(exact):
    simulation, force, expected = restrained(exact)
    leaving, joining = np.flatnonzero(expected[:, 0])[0], np.flatnonzero(expected[:, 0] == 0)[0]
    retype(simulation, leaving, 1)
    retype(simulation, joining, 0)
    simulation.operations += hoomdx.update.FilterUpdater(1, [force.filter])
    before = read(simulation)
    simulation.run(1)
    forces = everywhere(force.forces)
    assert not forces[leaving].any()
    assert_close(forces[joining], (before.unwrapped - read(simulation).unwrapped)[joining], 1e-12)


@pytest.mark.spmd
def test_a_force_follows_a_variant_that_is_changed_in_place(exact):
    simulation, force, expected = restrained(exact)
    assert_close(everywhere(force.forces), expected, 1e-12)
    force.k.value = 3.0
    assert_close(everywhere(force.forces), 3 * expected, 1e-12)
    before = read(simulation).velocity
    simulation.operations.integrator.dt = 1e-7
    simulation.run(1)
    assert_close((read(simulation).velocity - before) / 1e-7, 3 * expected, 1e-4)


@pytest.mark.spmd
def test_a_pull_starts_afresh_from_another_configuration(exact):
    system = System((8, 8, 8, 0, 0, 0), [1, 0, 0], velocity=[(100, 0, 0)])
    pull = md.sampling.Steer([ALL], force=0.01, axis=(1, 0, 0))
    simulation = system.start(exact, [pull], nve(), dt=0.01)
    simulation.run(20)
    edit(simulation, lambda particles: None)
    assert pull.value == pytest.approx(21, abs=1e-3)
    simulation.state.set_snapshot(system.snapshot())
    assert pull.value == pytest.approx(1)
