"""from_openmm keeps what a system means: its names, its frame, its images and its whole range."""

import numpy as np
import openmm as mm
import openmm_peer as peer
import pytest
from openmm import app
from openmm_systems import (
    CUBE,
    TILTED,
    RandomSystem,
    built_in,
    charges,
    custom,
    custom_pairs,
    stored_system,
    system_of,
)
from systems import ALL, assert_close, everywhere

import hoomdx
from hoomdx import md
from hoomdx.interop import from_openmm

#: What splines are made to, with room for the root mean square that it bounds.
TOLERANCE = 1e-5


def results(simulation):
    energy, integrator = md.energy_terms(simulation)["total"], simulation.operations.integrator
    placed = [c for c in integrator.constraints if isinstance(c, md.constrain.VirtualSites)]
    return energy, sum(everywhere(force.forces) for force in (*integrator.forces, *placed))


def unwrapped(simulation):
    snapshot, edges = simulation.state.get_snapshot(), simulation.state.box.to_matrix().T
    p = snapshot.particles if snapshot.communicator.rank == 0 else None
    return everywhere(p and p.position + p.image @ edges)


def assert_agrees(simulation, system, positions, tolerance=TOLERANCE):
    context = peer.context(system, positions)
    if system.usesPeriodicBoundaryConditions():
        context.setPeriodicBoxVectors(*simulation.state.box.to_matrix().T)
    (energy, forces), (right, pulls) = results(simulation), peer.answer(context)
    assert energy == pytest.approx(right, rel=tolerance, abs=tolerance)
    massive = [system.getParticleMass(k)._value > 0 for k in range(len(positions))]
    scale = max(np.abs(pulls).max(), 1)
    np.testing.assert_allclose(forces[massive], pulls[massive], rtol=0, atol=tolerance * scale)


def check(device, system, positions, **options):
    positions = np.array(positions, float)
    simulation = from_openmm(system, positions, device, **options)
    assert_agrees(simulation, system, positions)
    simulation.operations.integrator.methods = [md.methods.ConstantVolume(ALL)]
    return simulation


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_match_the_reference_platform(exact, seed):
    case = RandomSystem(seed)
    check(exact, case.system, case.positions)


@pytest.mark.long
def test_many_random_systems_match_the_reference_platform():
    for seed in range(12, 400):
        case = RandomSystem(seed)
        check(hoomdx.device.CPU(precision="double"), case.system, case.positions)


@pytest.mark.spmd
@pytest.mark.parametrize("seed", [2, 9])
def test_random_systems_still_match_after_motion_and_scaling(exact, seed):
    case = RandomSystem(seed)
    velocities = case.random.normal(0, 3, case.positions.shape)
    simulation = check(exact, case.system, case.positions, velocities=velocities)
    simulation.run(12)
    box = simulation.state.box.scale(1.02)
    hoomdx.update.BoxResize.update(simulation.state, box)
    assert_agrees(simulation, case.system, unwrapped(simulation))


CORNER = [[0.5, 0.5, 0.5], [0.5, 0.5, 0.8], [0.5, 0.8, 0.9], [0.8, 0.9, 0.8]]


@pytest.mark.parametrize(
    ("kind", "formula", "names"),
    [
        ("External", "100*max(0, z1 - z)^2 + pi*zu*z", "z1 zu pi"),
        ("External", "x*y; x = 2*x; y = xu", "x xu"),
        ("Torsion", "5*(1 + cos(2*theta - phi))", "phi theta"),
        ("Bond", "a + b*x1*r; a = b; b = 2*r; a = 4", "b x1"),
        ("Bond", "r; r = xu*r^2;; 2 = 3;", "xu"),
        ("CompoundBond", "distance(a, p2)*x1*x3*p1; a = p1; x1 = 4*y1", "x3 p1 y1"),
    ],
)
def test_names_keep_their_meanings(kind, formula, names):
    group = [*range({"External": 1, "Torsion": 4}.get(kind, 2))]
    own = {name: 1.1 + k for k, name in enumerate(names.split())}
    force = custom(kind, formula, [group], {names.split()[0]: 9}, **own)
    check(hoomdx.device.CPU(precision="double"), system_of(4, force), CORNER)


@pytest.mark.spmd
def test_a_pulled_bond_is_right_past_half_the_box(exact):
    system = system_of(2, custom("Bond", "0.1*(r - 2)^2", [[0, 1]]), edges=TILTED)
    velocities = [[-30, 20, 5], [30, -20, 0]]
    simulation = check(exact, system, [[0.2, 1, 1], [1.1, 1, 1]], velocities=velocities)
    simulation.operations.integrator.dt = 0.005
    for _ in range(4):
        simulation.run(5)
        assert_agrees(simulation, system, unwrapped(simulation))
    assert np.linalg.norm(np.diff(unwrapped(simulation), axis=0)) > 7


GROWING = {
    "bond": lambda: built_in("HarmonicBond", (0, 1, 0.2, 0.1)),
    "angle": lambda: built_in("HarmonicAngle", (0, 1, 2, 2.0, 0.1)),
    "exclusion": lambda: charges([0.1, -0.1, 0], "PME", [(0, 1, 0, 1, 0)]),
}


@pytest.mark.spmd
@pytest.mark.parametrize("name", GROWING)
def test_a_short_term_raises_before_it_takes_another_image(exact, name):
    system = system_of(3, GROWING[name](), edges=CUBE)
    positions, velocities = [[0, 0, 0], [0.2, 0, 0], [0.2, 0.3, 0]], np.zeros((3, 3))
    velocities[0, 0] = -80
    simulation = check(exact, system, positions, velocities=velocities)
    with pytest.raises(RuntimeError, match=r"tags 0, 1.* nears half the box"):
        simulation.run(40)
    assert simulation.timestep <= 16  # at which the length is 1.48


def move(simulation, positions, by="snapshot"):
    """Gives the particles these unwrapped positions."""
    edges = simulation.state.box.to_matrix().T
    image = np.floor(positions @ np.linalg.inv(edges) + 0.5).astype(int)
    inside = positions - image @ edges
    if by == "snapshot":
        snapshot = simulation.state.get_snapshot()
        if snapshot.communicator.rank == 0:
            snapshot.particles.position[:], snapshot.particles.image[:] = inside, image
        simulation.state.set_snapshot(snapshot)
    else:
        with simulation.state.cpu_local_snapshot as local:
            tags = np.array(local.particles.tag)
            local.particles.position[:], local.particles.image[:] = inside[tags], image[tags]


CHAIN = np.array([[0, 0, 0], [0.2, 0, 0], [0.2, 0.3, 0], [0.3, 0.3, 0.2]])
SHORT = {
    "bond": lambda: built_in("HarmonicBond", (0, 1, 0.2, 0.1)),
    "angle": lambda: built_in("HarmonicAngle", (0, 1, 2, 2.0, 1)),
    "torsion": lambda: built_in("PeriodicTorsion", (0, 1, 2, 3, 2, 0.3, 1)),
    "formula": lambda: custom("Bond", "r^3", [[0, 1], [2, 3]]),
    "compound": lambda: custom("CompoundBond", "distance(p1, p3)", [[0, 1, 2]]),
    "exception": lambda: charges([0] * 4, "CutoffPeriodic", [(0, 1, 0.3, 0.1, 1)]),
}


@pytest.mark.spmd
@pytest.mark.parametrize("by", ["snapshot", "loan"])
@pytest.mark.parametrize("name", SHORT)
def test_a_short_term_keeps_its_length_when_a_script_stretches_it(exact, name, by):
    system, positions = system_of(4, SHORT[name](), edges=TILTED), CHAIN.copy()
    simulation = check(exact, system, positions)
    positions[0] += TILTED[1] + np.random.default_rng(5).uniform(-0.5, 0.5, 3)
    move(simulation, positions, by)
    assert_agrees(simulation, system, positions)
    simulation.run(2)
    assert_agrees(simulation, system, unwrapped(simulation))


@pytest.mark.spmd
def test_small_moves_add_up_and_a_checkpoint_knows_of_stretched_terms(exact, folder):
    system, positions = system_of(4, SHORT["bond"](), edges=CUBE), CHAIN.copy()
    simulation = check(exact, system, positions)
    for _ in range(20):
        positions[0, 0] -= 0.11
        move(simulation, positions, "loan")
        assert_close(unwrapped(simulation), positions, 1e-12)
    for name in ("unreviewed.ckpt", "reviewed.ckpt"):
        simulation.save_checkpoint(folder / name)
        assert_agrees(simulation, system, positions)
        resumed = check(exact, system, CHAIN)
        resumed.load_checkpoint(folder / name)
        assert_agrees(resumed, system, positions)


def with_frame():
    force = mm.AmoebaMultipoleForce()
    force.setNonbondedMethod(force.PME)
    force.setPMEParameters(2.0, 24, 24, 24)
    force.setMutualInducedTargetEpsilon(1e-9)
    for z in (1, -1, -1, -1):
        kind = force.ZOnly if z >= 0 else force.NoAxisType
        force.addMultipole(0, [0, 0, 0.01 * (z >= 0)], [0] * 9, kind, z, -1, -1, 0.39, 0.3, 1e-4)
    return system_of(4, force, edges=CUBE)


def with_parents():
    system = with_site(mm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    system.addForce(custom("External", "x*y", [[3]]))
    return system


def with_constraint():
    system = system_of(4, custom("External", "x*y", [[0]]), edges=CUBE)
    system.addConstraint(0, 1, 0.2)
    return system


NEAREST_ONLY = {
    "parents": with_parents,
    "frame": with_frame,
    "constraint": with_constraint,
    "mesh": lambda: system_of(4, charges([1, -1, 0, 0], "PME", [(0, 1, 0, 1, 0)]), edges=CUBE),
}


@pytest.mark.spmd
@pytest.mark.parametrize("cause", NEAREST_ONLY)
def test_what_must_stay_short_is_refused_until_it_is_moved_back(exact, cause):
    system = NEAREST_ONLY[cause]()
    simulation, positions = check(exact, system, CHAIN), CHAIN.copy()
    positions[0, 0] -= 2.2
    move(simulation, positions)
    for _ in range(2):
        with pytest.raises(NotImplementedError, match=f"{cause}.* tags 0, 1 "):
            simulation.run(1)
    move(simulation, CHAIN + 7)
    assert_agrees(simulation, system, CHAIN + 7)


@pytest.mark.spmd
@pytest.mark.parametrize("cause", ["parents", "frame"])
def test_sites_and_frames_raise_before_they_take_another_image(exact, cause):
    velocities = np.zeros((4, 3))
    velocities[0, 0] = -80
    simulation = check(exact, NEAREST_ONLY[cause](), CHAIN, velocities=velocities)
    with pytest.raises(RuntimeError, match=f"{cause}.* half the box"):
        simulation.run(40)
    assert simulation.timestep <= 16  # at which the span is 1.48


@pytest.mark.spmd
@pytest.mark.parametrize("name", ["tip3p", "tip4pew"])
def test_molecules_that_an_edit_cuts_count_as_whole(name):
    model = peer.water(1.3, name)
    system = app.ForceField(f"{name}.xml").createSystem(
        model.topology, app.PME, 0.6, rigidWater=False
    )
    whole = np.array(model.positions.value_in_unit(mm.unit.nanometer)) + 0.4
    simulation = check(hoomdx.device.CPU(precision="double"), system, whole)
    move(simulation, whole % 1.45)
    assert_agrees(simulation, system, whole)


@pytest.mark.spmd
@pytest.mark.parametrize("method", ["NoCutoff", "CutoffNonPeriodic"])
def test_a_vacuum_run_is_right_until_it_raises(exact, method):
    system, velocities = system_of(2, charges([1, -1], method)), [[0, 0, -100], [0, 0, 100]]
    simulation = check(exact, system, [[0, 0, 0], [0, 0.1, 0.5]], velocities=velocities)
    simulation.operations.integrator.dt = 0.01
    with pytest.raises(RuntimeError, match="isolated system"):
        for _ in range(30):
            simulation.run(1)
            assert_agrees(simulation, system, unwrapped(simulation))
    assert simulation.timestep > 4


def test_a_molecule_in_vacuum_may_drift_through_the_box(exact):
    system = system_of(2, charges([0.1, -0.1]), custom("External", "1e-3*z", [[0]]))
    simulation = check(exact, system, CORNER[:2], velocities=[[0, 0, 4000]] * 2)
    simulation.run(20)
    assert unwrapped(simulation)[0, 2] > 2 * simulation.state.box.Lz
    assert_agrees(simulation, system, unwrapped(simulation))


def test_a_cutoff_longer_than_the_box_in_vacuum_meets_no_image(exact):
    force = charges([1, -1], "CutoffNonPeriodic")
    force.setCutoffDistance(100)
    check(exact, system_of(2, force), CORNER[:2])


@pytest.mark.parametrize("name", ["tip4pew", "amoeba2018"])
def test_molecules_that_the_box_cuts_count_as_whole(name, capsys):
    model = peer.water(1.3, name.replace("amoeba2018", "tip3p"))
    field = app.ForceField(f"{name}.xml")
    system = field.createSystem(model.topology, app.PME, 0.6, rigidWater=False)
    whole = np.array(model.positions.value_in_unit(mm.unit.nanometer)) + 0.4
    device = hoomdx.device.CPU(precision="double")
    energy, forces = results(from_openmm(system, whole, device))
    assert "cuts" not in capsys.readouterr().out
    found = results(from_openmm(system, whole % 1.45, device))
    assert "The box cuts molecules" in capsys.readouterr().out
    assert found[0] == pytest.approx(energy, rel=1e-9)
    assert_close(found[1], forces, 1e-7)


def test_sites_get_their_parents_images_and_may_repeat_a_parent(exact):
    system = system_of(5, custom("External", "x + y*z", [[2], [3], [4]]), edges=CUBE)
    sites = [mm.TwoParticleAverageSite(0, parent, 0.3, 0.7) for parent in (1, 0)]
    for k, site in enumerate([*sites, mm.OutOfPlaneSite(0, 1, 1, 0.2, 0.1, 5)], 2):
        system.setParticleMass(k, 0)
        system.setVirtualSite(k, site)
    check(exact, system, [[7, -5, 4], [7.1, -5, 4.1], *np.zeros((3, 3))])


def test_the_pressure_of_periodic_compounds_is_the_slope_of_their_energy(exact):
    formula = "distance(p1, p3)^2 + angle(p2, p1, p3) + cos(dihedral(p1, p3, p2, p4))"
    force = custom("CompoundBond", formula, [[0, 1, 2, 3]], periodic=True)
    positions = np.array([[0.2, 1, 1], [1.2, 1.9, 0.1], [2.2, 2.9, -0.9], [0.1, 7, 3]])
    system = system_of(4, force, edges=TILTED)
    simulation = check(exact, system, positions)
    virial = simulation.operations.integrator.forces[0].virials.sum(axis=0)

    def energy(strain):
        context = peer.context(system, positions @ (np.eye(3) + strain).T)
        context.setPeriodicBoxVectors(*TILTED @ (np.eye(3) + strain).T)
        return peer.answer(context)[0]

    strains = [1e-6 * np.outer(*np.eye(3)[[a, b]]) for a, b in np.transpose(np.triu_indices(3))]
    assert_close(virial, [(energy(-e) - energy(e)) / 2e-6 for e in strains], 1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "5*exp(-r/0.1)",
        "5*exp(-(r/0.02)^2)",
        "4*(y^2 - y); y = 1/(0.5 + (r/0.3)^6)",
        "4*((0.3/r)^12 - (0.3/r)^6) + 1/r",
        "4*((0.3/s)^12 - (0.3/s)^6); s = (r^12 + 1e-26)^(1/12)",
    ],
)
def test_pair_formulas_hold_for_overlapping_particles(formula):
    device = hoomdx.device.CPU(precision="double")
    for r in (0.005, 0.02, 0.3):
        system = system_of(2, custom_pairs(formula, 2), charges([0, 0]))
        check(device, system, [[0, 0, 0], [0, r, 0]])


def test_terms_of_no_length_and_straight_angles(exact):
    line = [[0, 0, 0], [0, 0, 0], [0.25, 0, 0], [0.5, 0, 0]]
    soft = custom_pairs("exp(-r^2)", 2)
    alone = from_openmm(system_of(2, soft), line[:2], exact)
    assert md.energy_terms(alone)["total"] == pytest.approx(1, abs=1e-6)  # OpenMM's force is NaN
    forces = (
        built_in("HarmonicBond", (0, 1, 0.1, 50)),
        custom("Bond", "exp(-r) + r^2", [[0, 1]]),
        built_in("HarmonicAngle", (1, 2, 3, 2.0, 30), (2, 1, 3, 2.0, 30)),
        custom("Angle", "(theta - 2)^2", [[1, 2, 3], [2, 1, 3]]),
        custom("External", "periodicdistance(x, y, z, 3, 0, 0)^2", [[0]]),
        charges([1, -1, 0.5, 0.2], "PME", [(0, 1, 0, 1, 0)]),
    )
    check(exact, system_of(4, *forces, edges=CUBE), line)


def test_a_spline_that_cannot_reach_the_core_says_so(capsys):
    system = system_of(2, custom_pairs("1/(r - 0.01)", 2))
    check(hoomdx.device.CPU(precision="double"), system, CORNER[:2])
    assert "does not follow its formula for pairs closer than 0.01" in capsys.readouterr().out


def test_amoeba_without_a_cutoff_has_no_taper(exact):
    force = mm.AmoebaVdwForce()
    for k in range(2):
        force.addParticle(k, 5, 100, 0)
    system = system_of(2, force)
    simulation = check(exact, system, [[0, 0, 0], [0, 0, 0.1]])
    snapshot = simulation.state.get_snapshot()
    snapshot.particles.position[1, 2] = 9.9
    simulation.state.set_snapshot(snapshot)
    assert_agrees(simulation, system, unwrapped(simulation))


def ions(edge, method="PME"):
    random = np.random.default_rng(4)
    force = charges((-1.0) ** np.arange(200), method)
    force.setCutoffDistance(0.9)
    return system_of(200, force, edges=edge * np.eye(3)), random.uniform(0, edge, (200, 3))


@pytest.mark.parametrize("edge", [6.6, 6.8, 7.5])
def test_a_large_mesh_has_the_size_that_the_cpu_platform_chooses(edge):
    system, positions = ions(edge)
    simulation = from_openmm(system, positions, hoomdx.device.CPU(precision="double"))
    forces, right = results(simulation)[1], peer.answer(peer.context(system, positions))[1]
    assert np.linalg.norm(forces - right) < 5e-4 * np.linalg.norm(right)  # the force's tolerance
    fast = mm.Context(system, mm.VerletIntegrator(1), mm.Platform.getPlatformByName("CPU"))
    fast.setPositions(positions)
    peer.answer(fast)  # which makes it choose
    size = simulation.operations.integrator.forces[1].settings["resolution"]
    assert size == system.getForce(0).getPMEParametersInContext(fast)[1:]


def test_a_small_mesh_has_the_size_that_the_reference_platform_chooses():
    system, positions = ions(4.1)
    simulation = check(hoomdx.device.CPU(precision="double"), system, positions)
    theirs = system.getForce(0).getPMEParametersInContext(peer.context(system, positions))[1:]
    mesh = simulation.operations.integrator.forces[1]
    assert [*mesh.settings["resolution"]] == [*theirs] == [37] * 3
    # The next fast size keeps the force's tolerance, but not that agreement.
    right = peer.answer(peer.context(system, positions))[1]
    mesh.resolution = (40, 40, 40)
    error = np.linalg.norm(results(simulation)[1] - right) / np.linalg.norm(right)
    assert TOLERANCE < error < 5e-4


def test_a_mesh_that_is_asked_for_is_kept_and_ewald_sums_ignore_it():
    device = hoomdx.device.CPU(precision="double")
    system, positions = ions(6.6)
    system.getForce(0).setPMEParameters(2.0, 59, 61, 67)
    check(device, system, positions)
    system, positions = ions(3.0, "Ewald")
    system.getForce(0).setPMEParameters(1.0, 8, 8, 8)
    assert_agrees(from_openmm(system, positions, device), system, positions, 5e-4)


def with_site(site):
    system = system_of(4, edges=CUBE)
    system.setParticleMass(3, 0)
    system.setVirtualSite(3, site)
    return system


def beside_amoeba():
    cores = mm.AmoebaVdwForce()
    for k in range(4):
        cores.addParticle(k, 0.1, 1, 0)
    return system_of(4, cores, custom_pairs("r", 4))


def own_sizes(count):
    force = mm.NonbondedForce()
    for k in range(count):
        force.addParticle(0, 0.1 + 1e-5 * k, 1)
    return force


REFUSED = {
    "first": lambda: system_of(4, custom_pairs("a1*r", 4, a=[1, 2, 3, 4])),
    "twice in one angle": lambda: system_of(4, built_in("HarmonicAngle", (0, 0, 1, 1, 1))),
    "twice in one dihedral": lambda: system_of(4, custom("Torsion", "theta", [[0, 1, 2, 1]])),
    "with itself": lambda: system_of(4, charges([1] * 4, "PME", [(1, 1, 0, 1, 0)]), edges=CUBE),
    "undefined name 'x3'": lambda: system_of(4, custom("CompoundBond", "x3", [[0, 1]])),
    "MonteCarloBarostat": lambda: system_of(4, mm.MonteCarloBarostat(1, 300)),
    "half of the box apart": lambda: with_site(mm.TwoParticleAverageSite(0, 2, 0.5, 0.5)),
    "AMOEBA": beside_amoeba,
    "5000 distinct": lambda: system_of(5000, own_sizes(5000)),
    "2000 distinct": lambda: system_of(2000, custom_pairs("a1*a2/r", 2000, a=range(2000))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name(cause):
    system = REFUSED[cause]()
    positions = np.outer(np.arange(system.getNumParticles()), [1, 0.1, 0])
    with pytest.raises(NotImplementedError, match=cause):
        from_openmm(system, positions, hoomdx.device.CPU())


def many_terms(random):
    """More distinct terms in each section than it can have types, many on the same particles."""
    count, size = 66_000, 400
    start = random.integers(0, size, (count, 1))
    groups = (start + random.integers(1, 90, (count, 4)).cumsum(axis=1)) % size
    a, b = random.uniform(0.5, 2, (2, count))

    def terms(members, *fixed):
        return ((*g[:members], *fixed, x, y) for g, x, y in zip(groups.tolist(), a, b, strict=True))

    pairs = np.transpose(np.triu_indices(size, 1))[:count].tolist()
    exceptions = ((*pair, 0.01 * x, 0.1, 0) for pair, x in zip(pairs, a, strict=True))
    return system_of(
        size,
        built_in("HarmonicBond", *terms(2)),
        custom("Bond", "k*r", groups[:3, :2], k=a[:3]),
        built_in("HarmonicAngle", *terms(3)),
        built_in("PeriodicTorsion", *terms(4, 2)),
        custom("Torsion", "k*cos(theta - phi)", groups, {"k": 2}, phi=a),
        custom("External", "(x - x0)^2 + k*y", groups[:, :1], x0=a, k=b),
        charges(np.zeros(size), "NoCutoff", exceptions),
    )


@pytest.mark.heavy
def test_terms_need_no_type_each(exact):
    random = np.random.default_rng(0)
    simulation = check(exact, many_terms(random), random.uniform(0, 3, (400, 3)))
    assert max(map(len, [*simulation.state.types.values(), simulation.state.compound_types])) < 300


def test_a_checkpoint_of_the_first_release_loads(exact, request):
    system, positions = stored_system()
    simulation = from_openmm(system, positions, exact)
    simulation.operations.integrator.methods = [md.methods.ConstantVolume(ALL)]
    simulation.load_checkpoint(request.path.parent / "data" / "checkpoint-openmm.gsd")
    assert simulation.timestep == 50
    assert_agrees(simulation, system, unwrapped(simulation))
    simulation.run(5)


@pytest.mark.spmd
def test_a_checkpoint_loads_into_a_system_whose_tables_are_in_another_order(exact, folder):
    def ordered_as(order):
        force = custom_pairs("depth(kind1, kind2)/r", 4, kind=np.argsort(order)[[0, 1, 2, 1]])
        depths = np.array([[1.0, 2, 3], [2, 5, 7], [3, 7, 11]])[np.ix_(order, order)]
        force.addTabulatedFunction("depth", mm.Discrete2DFunction(3, 3, depths.ravel()))
        return system_of(4, force)

    first, second = ordered_as([0, 1, 2]), ordered_as([2, 0, 1])
    check(exact, first, CORNER).save_checkpoint(folder / "first.gsd")
    simulation = check(exact, second, CORNER)
    simulation.load_checkpoint(folder / "first.gsd")
    assert_agrees(simulation, first, CORNER)
