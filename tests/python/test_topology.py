"""Bonded groups: storage, migration, ghosts, exclusions and editing."""

import itertools
from dataclasses import replace

import jobs
import numpy as np
import pytest
import reference
from molecules import FORCES, Molecules, chains, separations, with_params
from systems import TOLERANCE, assert_close, everywhere, lj, nve, read

import hoomdx
from hoomdx import md

spmd = pytest.mark.spmd


def groups_of(simulation):
    snapshot = simulation.state.get_snapshot()
    names = ("bonds", "angles", "dihedrals", "impropers", "pairs")
    root = snapshot.communicator.rank == 0
    return everywhere(
        {n: (getattr(snapshot, n).group, getattr(snapshot, n).typeid) for n in names}
        if root
        else None
    )


def listed(nlist):
    return {tuple(pair) for pair in everywhere(nlist.pair_list).tolist()}


def pairs_but(system, reach, excluded):
    i, j, _ = reference.all_pairs(system.box, system.position, reach)
    return {(a, b) for a, b in zip(i.tolist(), j.tolist(), strict=True) if a < b} - {
        tuple(sorted(p)) for p in np.asarray(excluded).tolist()
    }


def spring_forces(system, bonds, k):
    pull, forces = k * separations(system, bonds), np.zeros_like(system.position)
    np.add.at(forces, bonds[:, 0], pull)
    np.add.at(forces, bonds[:, 1], -pull)
    return forces


@spmd
@pytest.mark.parametrize("with_list", [False, True])
def test_groups_travel_with_their_members(exact, with_list):
    system = chains(6, shuffle=True)
    system.velocity += (9, -7, 5)
    names = (
        "bond.Harmonic",
        "angle.Harmonic",
        "dihedral.OPLS",
        "improper.Periodic",
        "special_pair.Coulomb",
    )
    forces = [FORCES[name]() for name in names] + [lj(r_cut=2 ** (1 / 6), mode="shift")] * with_list
    simulation = system.start(exact, forces, nve(), dt=0.002)
    simulation.operations.tuners[0].trigger = 30
    start = simulation.thermo.kinetic_energy + simulation.thermo.potential_energy
    simulation.run(120)
    for name, (group, typeid) in groups_of(simulation).items():
        np.testing.assert_array_equal(group, system.groups[name])
        np.testing.assert_array_equal(typeid, np.arange(len(group)) % 2)
    assert simulation.thermo.kinetic_energy + simulation.thermo.potential_energy == pytest.approx(
        start, rel=1e-3
    )
    forces[0].params.default = dict(k=2, r0=0)
    assert_close(
        everywhere(forces[0].forces),
        spring_forces(read(simulation), system.groups["bonds"], 2),
        1e-12,
    )


@spmd
def test_bonds_may_be_far_longer_than_the_cutoff_and_of_many_types(exact):
    system = chains(6)
    bonds = np.random.default_rng(2).permutation(216).reshape(-1, 2)
    bonds = np.concatenate([bonds, [(0, k) for k in range(1, 216)]])  # and a star
    snapshot = replace(system, groups=dict(bonds=bonds)).snapshot()
    if snapshot.communicator.rank == 0:
        snapshot.bonds.types, snapshot.bonds.typeid = [f"b{k}" for k in range(323)], np.arange(323)
    force, simulation = md.bond.Harmonic(), hoomdx.Simulation(exact)
    for k in range(323):
        force.params[f"b{k}"] = dict(k=k / 100, r0=0)
    simulation.create_state_from_snapshot(snapshot)
    simulation.operations.integrator = md.Integrator(
        0.001, forces=[force, lj(r_cut=0.8)], methods=nve()
    )
    simulation.run(5)
    assert_close(
        everywhere(force.forces),
        spring_forces(read(simulation), bonds, np.arange(323)[:, None] / 100),
        1e-12,
    )


def test_a_bond_too_long_for_the_domains_is_named(tmp_path, backend):
    body = """
        from molecules import *
        position = [(-6, 0, 0), (0, 0, 0), (1, 0, 0)]
        system = Molecules((20, 5, 5, 0, 0, 0), position, groups=dict(bonds=[(0, 2)]))
        try:
            system.start(device, [FORCES["bond.Harmonic"]()], domain_decomposition=(4, 1, 1))
        except RuntimeError as error:
            print(error, flush=True)
    """
    assert (
        jobs.run_script(tmp_path, body, 4, backend).count(
            "tags 0, 2, of length 7, is too long for the domains"
        )
        == 4
    )


@spmd
@pytest.mark.parametrize(
    ("name", "words"), [("FENEWCA", "broken"), ("Tether", "broken"), ("Table", "outside its table")]
)
def test_an_overstretched_bond_is_named(exact, name, words):
    system = Molecules(
        (9, 9, 9, 0, 0, 0), [(3, 3, 3), (0, 0, 0), (1, 0, 0)], groups=dict(bonds=[(1, 2)])
    )
    system.velocity = np.array([(0, 0, 0), (0, 0, 0), (2e3, 0, 0)])
    simulation = system.start(exact, [FORCES[f"bond.{name}"]()], nve(), dt=1e-3)
    with pytest.raises(
        RuntimeError, match=rf"step 1, the bond .* tags 1, 2, of length (2.99|3).*{words}"
    ):
        simulation.run(10)
    stretched = replace(system, position=[(3, 3, 3), (0, 0, 0), (2.5, 0, 0)])
    simulation.state.set_snapshot(stretched.snapshot())
    with pytest.raises(RuntimeError, match=r"length 2\.5"):
        simulation.run(0)
    simulation.state.set_snapshot(replace(system, velocity=None).snapshot())
    simulation.run(3)


@spmd
@pytest.mark.parametrize("shuffle", [False, True])
def test_exclusions(exact, shuffle):
    system, force = chains(6, shuffle=shuffle), lj(r_cut=2.0)
    ends = {name: rows[:, [0, -1]] for name, rows in system.groups.items()}
    body = np.random.default_rng(0).integers(-20, 20, 216)
    same_body = [
        (i, j) for i, j in itertools.combinations(range(216), 2) if body[i] == body[j] != -1
    ]
    simulation, snapshot = system.start(exact, [force]), system.snapshot()
    if snapshot.communicator.rank == 0:
        snapshot.particles.body = body
    simulation.state.set_snapshot(snapshot)
    cases = {
        (): [],
        ("bond",): ends["bonds"],
        ("angle", "dihedral"): [*ends["angles"], *ends["dihedrals"]],
        ("1-3",): ends["angles"],
        ("1-4", "constraint"): ends["dihedrals"],
        ("special_pair",): ends["pairs"],
        ("body", "bond"): [*same_body, *ends["bonds"]],
    }
    for exclusions, excluded in cases.items():
        force.nlist.exclusions = exclusions
        assert listed(force.nlist) == pairs_but(system, 2.3, excluded)


def test_only_the_nearest_image_is_excluded(device):
    system = Molecules(
        (2.2, 9, 9, 0, 0, 0), [(0.9, 0, 0), (-0.3, 0, 0)], groups=dict(bonds=[(0, 1)])
    )
    simulation = system.start(device, [lj(r_cut=2.0)])
    assert_close(
        simulation.thermo.potential_energy, 4 * (1.2**-12 - 1.2**-6), TOLERANCE[device.precision]
    )


@spmd
def test_groups_are_added_and_removed_between_runs_and_by_an_updater(exact):
    system, pair = chains(6), lj(r_cut=2.0, nlist=md.nlist.Cell(0.3, ["bond", "1-3"]))
    spring = with_params(md.bond.Harmonic(), k=1, r0=0)
    simulation = replace(system, groups=dict(bonds=[], angles=[])).start(
        exact, [pair, spring], nve(), dt=0
    )
    state, bonds = simulation.state, system.groups["bonds"]

    class Grow(hoomdx.custom.Action):
        def act(self, timestep):
            self._state.add_bonds(bonds[63 * timestep : 63 * (timestep + 1)], "t")

    simulation.operations += hoomdx.update.CustomUpdater(1, Grow())
    simulation.run(3)
    assert listed(pair.nlist) == pairs_but(
        system, 2.3, [*bonds, *system.groups["angles"][:, [0, 2]]]
    )
    with pytest.raises(ValueError, match=r"tags \[ 0 99\]. Nothing"):
        state.remove_bonds([bonds[0], (0, 99)])
    state.remove_bonds(bonds[27:, ::-1])
    state.add_angles((5, 9, 100), 0)
    assert (state.N_bonds, state.N_angles) == (27, 1)
    np.testing.assert_array_equal(groups_of(simulation)["bonds"][0], bonds[:27])
    assert listed(pair.nlist) == pairs_but(system, 2.3, bonds[:27])
    assert_close(everywhere(spring.forces), spring_forces(system, bonds[:27], 1), 1e-12)
    with state.cpu_local_snapshot as local:
        np.testing.assert_array_equal(local.bonds.group, bonds[local.bonds.tag.copy()])
    state.replicate(2, 1, 1)
    assert len(listed(pair.nlist)) == 2 * len(pairs_but(system, 2.3, [])) - sum(
        np.linalg.norm(separations(read(simulation), groups_of(simulation)["bonds"][0]), axis=1)
        < 2.3
    )


@spmd
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (((0, 216), "s"), "216 particles"),
        (((3, 3), "s"), "repeats"),
        (((0, 1), "u"), "'u'"),
        (((0, 1),), "types are"),
        (((0, 1, 2), 0), "2 whole tags"),
        (((0, 1), 2), "beyond"),
    ],
)
def test_bad_groups_are_refused(exact, arguments, words):
    state = chains().start(exact).state
    with pytest.raises(ValueError, match=words):
        state.add_bonds(*arguments)
    assert state.N_bonds == 189


def test_a_straight_chain_has_finite_forces(exact):
    groups = dict(angles=[(0, 1, 2)], dihedrals=[(0, 1, 2, 3)])
    forces = [with_params(md.angle.Harmonic(), k=5, t0=np.pi), FORCES["dihedral.OPLS"]()]
    simulation = Molecules((9, 9, 9, 0, 0, 0), [(x, 0, 0) for x in range(4)], groups=groups).start(
        exact, forces, nve()
    )
    simulation.run(2)
    assert simulation.thermo.kinetic_energy == 0


@spmd
def test_edits_of_bonds_keep_the_ends_of_paths_excluded(exact):
    """Random bonds make branches, rings and repeats."""
    system, random = chains(6), np.random.default_rng(8)
    force = lj(r_cut=2.0, nlist=md.nlist.Cell(0.3, ["1-3", "1-4"]))
    bonds = [tuple(bond) for bond in system.groups["bonds"].tolist()]
    simulation = replace(system, groups=dict(bonds=bonds)).start(exact, [force])
    close = sorted(pairs_but(system, 1.4, []))
    for edit in range(14):
        if edit % 3 == 2:
            cut = {bonds[k] for k in random.integers(len(bonds), size=edit)}
            simulation.state.remove_bonds(sorted(cut))
            bonds = [b for b in bonds if b not in cut and b[::-1] not in cut]
        else:
            new = [close[k] for k in random.integers(len(close), size=1 + edit // 3)]
            simulation.state.add_bonds(new, "t")
            bonds += new
        steps = {*bonds, *(bond[::-1] for bond in bonds)}
        twos = [(a, b, c) for a, b in steps for start, c in steps if start == b and c != a]
        threes = [(a, d) for a, b, c in twos for start, d in steps if start == c and d != b]
        ends = [(a, c) for a, _, c in twos] + threes
        assert listed(force.nlist) == pairs_but(system, 2.3, ends)
