"""Mistakes get an exception that names the cause, on every rank, and spoil nothing."""

import copy

import gsd.hoomd
import numpy as np
import pytest
from systems import ALL, System, assert_matches_brute_force, everywhere, gas, liquid, lj, nve, read

import hoomdx
from hoomdx import error, md

spmd = pytest.mark.spmd


@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        (
            lambda f: f.params.__setitem__(("A", "A"), dict(epsilon=1, sigam=1)),
            ValueError,
            "sigam.*'sigma'",
        ),
        (
            lambda f: f.params.__setitem__(("A", "A"), dict(epsilon="big")),
            error.TypeConversionError,
            "epsilon.*big",
        ),
        (
            lambda f: f.params.__setitem__(("A", "A"), dict(sigma=np.nan)),
            error.TypeConversionError,
            "sigma.*finite",
        ),
        (lambda f: f.params.__setitem__("A", dict(sigma=1)), KeyError, "pair of types"),
        (
            lambda f: f.r_cut.__setitem__(("A", "A"), -1),
            error.TypeConversionError,
            "r_cut.*negative",
        ),
        (lambda f: setattr(f, "mode", "shifted"), error.TypeConversionError, "mode.*'shift'"),
        (lambda f: setattr(f, "rcut", 2), AttributeError, "rcut.*r_cut"),
        (lambda f: setattr(f.nlist, "buffer", -0.1), error.TypeConversionError, "buffer"),
        (lambda f: setattr(f.nlist, "exclusions", ["bonds"]), error.TypeConversionError, "bonds"),
        (lambda f: f.energy, error.DataAccessError, "energy.*run"),
        (lambda f: md.methods.Langevin(ALL, kT=-1), error.TypeConversionError, "kT.*negative"),
        (lambda f: md.methods.ConstantVolume("all"), error.TypeConversionError, "filter"),
        (lambda f: md.Integrator(0.1, methods=[f]), error.TypeConversionError, "methods.*Method"),
        (lambda f: md.Integrator(0.1, forces=[f, f]), error.SimulationDefinitionError, "twice"),
        (lambda f: hoomdx.trigger.Periodic(0), error.TypeConversionError, "period"),
        (lambda f: hoomdx.device.CPU(precision="half"), ValueError, "precision.*half"),
        (lambda f: hoomdx.device.CPU(num_threads=0), ValueError, "num_threads"),
        (lambda f: hoomdx.Snapshot().particles.postion, AttributeError, "postion.*position"),
        (lambda f: setattr(hoomdx.Snapshot().particles, "N", 2**31), ValueError, "2147483647"),
        (lambda f: hoomdx.Box(1, np.inf, 1), ValueError, "Ly"),
        (lambda f: hoomdx.hpmc, AttributeError, "Monte Carlo"),
    ],
)
def test_refused_at_once(mistake, kind, words):
    with pytest.raises(kind, match=words):
        mistake(lj())


@spmd
def test_missing_parameters_are_named_and_can_be_added(exact):
    force = md.pair.LJ(md.nlist.Cell(0.3))
    simulation = hoomdx.Simulation(exact)
    simulation.create_state_from_snapshot(liquid(types=2).snapshot())
    simulation.operations.integrator = md.Integrator(0.002, forces=[force])
    force.params[["A", "B"], "A"] = dict(epsilon=1, sigma=1)
    with pytest.raises(error.IncompleteSpecificationError, match=r"params\[\('B', 'B'\)\]"):
        simulation.run(0)
    force.params["B", "B"] = dict(epsilon=1)
    with pytest.raises(error.IncompleteSpecificationError, match="lacks sigma"):
        simulation.run(0)
    force.params["B", "B"]["sigma"] = 1
    with pytest.raises(error.IncompleteSpecificationError, match="r_cut"):
        simulation.run(0)
    force.r_cut.default = 2.5
    simulation.run(0)
    with pytest.raises(KeyError, match="no type 'b'"):
        force.r_cut["A", "b"] = 1.0
    assert_matches_brute_force(simulation, force)


def test_a_misspelt_type_behind_a_default_warns(exact):
    force = lj()
    force.r_cut["A", "a"] = 1.0
    with pytest.warns(UserWarning, match=r"r_cut.*\['a'\]"):
        liquid(4).start(exact, [force])


@spmd
@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("position", (0, np.nan, 0), "position.*not finite"),
        ("position", (0, 0, 4.5), "outside the box"),
        ("velocity", (np.inf, 0, 0), "velocity.*not finite"),
        ("typeid", 1, "typeid 1"),
        ("mass", -1, "mass.*negative"),
    ],
)
def test_bad_particles_are_named_and_spare_the_state(exact, name, value, words):
    system, force = liquid(), lj()
    snapshot = system.snapshot()
    if snapshot.communicator.rank == 0:
        getattr(snapshot.particles, name)[17] = value
    simulation = system.start(exact, [force])
    with pytest.raises(ValueError, match=f"tag 17 .*{words}"):
        hoomdx.Simulation(exact).create_state_from_snapshot(snapshot)
    with pytest.raises(ValueError, match="tag 17 "):
        simulation.state.set_snapshot(snapshot)
    np.testing.assert_array_equal(read(simulation).position, system.position)


@spmd
def test_a_box_that_leaves_particles_out_is_refused(exact):
    simulation = System((9, 9, 9, 0, 0, 0), [(0, 0, 0), (0, -4, 0)]).start(exact)
    with pytest.raises(ValueError, match="tag 1 would be outside"):
        simulation.state.set_box((9, 7, 9))
    with pytest.raises(ValueError, match="3D state"):
        simulation.state.set_box(hoomdx.Box.square(9))
    assert simulation.state.box == hoomdx.Box.cube(9)


@spmd
@pytest.mark.parametrize("gap", [0.0, 0.2])
def test_blow_up_names_step_tag_and_cause_and_keeps_frames(device, folder, gap):
    system, force = liquid(), lj()
    simulation = system.start(device, [force], nve())
    simulation.operations += hoomdx.write.GSD(2, folder / "blown.gsd")
    simulation.run(6)
    wreck = read(simulation)
    wreck.position[300] = wreck.position[200] + (gap, 0, 0)
    simulation.state.set_snapshot(wreck.snapshot())
    with pytest.raises(RuntimeError, match=r"step 7: the particle with tag [23]00 .*overlapping"):
        simulation.run(10)
    device.communicator.barrier()
    with gsd.hoomd.open(folder / "blown.gsd") as frames:
        assert [frame.configuration.step for frame in frames] == [2, 4, 6]
    with pytest.raises(RuntimeError, match="tag"):
        simulation.run(100)
    simulation.state.set_snapshot(system.snapshot())
    simulation.run(2)
    assert_matches_brute_force(simulation, force)


@spmd
def test_too_long_a_time_step_is_named(device):
    simulation = liquid().start(device, [lj()], nve(), dt=0.2)
    with pytest.raises(RuntimeError, match=r"blew up at step \d+.*dt = 0.2"):
        simulation.run(100)


@spmd
def test_zero_mass_and_zero_velocities_are_named(exact):
    system = liquid(6)
    system.mass = np.where(np.arange(216) == 5, 0.0, 1.0)
    with pytest.raises(RuntimeError, match=r"tag 5 .*mass is zero"):
        system.start(exact, [lj()], nve()).run(1)
    bussi = md.methods.ConstantVolume(ALL, md.methods.thermostats.Bussi(1.0))
    with pytest.raises(RuntimeError, match="thermalize_particle_momenta"):
        gas((9, 9, 9, 0, 0, 0), 5).start(exact, [], [bussi]).run(1)


@pytest.mark.parametrize(
    ("box", "r_cut", "words"),
    [
        ((3, 3, 3, 0, 0, 0), 250.0, "neighbours"),
        ((1e-3, 9, 9, 0, 0, 0), 2.5, "periodic images"),
        ((1e9, 9, 9, 0, 0, 0), 2.5, "over the limit"),
    ],
)
def test_box_out_of_proportion_to_the_cutoff(exact, box, r_cut, words):
    with pytest.raises(ValueError, match=words):
        gas(box, 20).start(exact, [lj(r_cut=r_cut)])


def test_limits_on_types_and_memory(exact):
    with pytest.raises(ValueError, match="limit is 4096"):
        gas((9, 9, 9, 0, 0, 0), 2, types=4097).start(exact)
    snapshot = System((9, 9, 9, 0, 0, 0), []).snapshot()
    snapshot.particles._arrays.clear()
    snapshot.particles.N = 2**31 - 1
    with pytest.raises(MemoryError, match="2147483647 particles"):
        hoomdx.Simulation(exact).create_state_from_snapshot(snapshot)


@spmd
def test_contradictory_operations(exact):
    methods = [*nve(), md.methods.Langevin(hoomdx.filter.Tags([3, 4]), 1.0)]
    with pytest.raises(error.SimulationDefinitionError, match="2 particles belong to two"):
        liquid().start(exact, [], methods)
    force = lj()
    first, second = liquid().start(exact, [force]), liquid().start(exact)
    with pytest.raises(error.SimulationDefinitionError, match="another simulation"):
        second.operations.integrator.forces.append(force)
    second.operations.integrator.forces.append(copy.deepcopy(force))
    assert second.thermo.potential_energy == first.thermo.potential_energy != 0
    with pytest.raises(error.MutabilityError, match="nlist"):
        force.nlist = md.nlist.Cell(0.1)


@spmd
def test_impossible_grid(exact):
    with pytest.raises(ValueError, match=r"domain_decomposition=\(7, 1, None\)"):
        liquid().start(exact, domain_decomposition=(7, 1, None))


@spmd
def test_truncated_gsd_files_never_give_a_wrong_state(exact, folder):
    system = liquid(6)
    hoomdx.write.GSD.write(system.start(exact).state, folder / "whole.gsd", precision="double")
    whole = everywhere((folder / "whole.gsd").read_bytes())
    for length in (0, 100, 256, 3000, len(whole) // 2, len(whole) - 1):
        name = folder / f"cut{length}.gsd"
        if exact.communicator.rank == 0:
            name.write_bytes(whole[:length])
        with pytest.raises(RuntimeError, match=rf"cut{length}\.gsd is truncated"):
            hoomdx.Simulation(exact).create_state_from_gsd(name)
    with pytest.raises(FileNotFoundError, match=r"absent\.gsd"):
        hoomdx.Simulation(exact).create_state_from_gsd(folder / "absent.gsd")
    with pytest.raises(IndexError, match="1 frames"):
        hoomdx.Simulation(exact).create_state_from_gsd(folder / "whole.gsd", frame=1)
