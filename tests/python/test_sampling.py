"""Restraints, free energies and enhanced sampling, each against an answer known from elsewhere."""

import importlib.util
import itertools
from dataclasses import replace

import jobs
import numpy as np
import openmm
import openmm_peer as peer
import pytest
from molecules import with_params
from scipy.integrate import quad
from scipy.special import logsumexp
from systems import (
    ALL,
    System,
    assert_close,
    assert_derivatives,
    everywhere,
    lattice,
    liquid,
    lj,
    nve,
    read,
)
from test_amoeba import build
from test_ensembles import assert_mean
from test_openmm import only
from test_thermostats import BOX, Z, sample

import hoomdx
from hoomdx import md
from hoomdx.filter import Tags
from hoomdx.interop import from_openmm
from hoomdx.md import sampling
from hoomdx.variant import Ramp


def clusters():
    """Four groups of five, across the faces and the middle of a tilted box."""
    random, box = np.random.default_rng(1), (12, 12, 12, 0.2, -0.1, 0.15)
    middles = np.array([(5.9, 0, 0), (7, 2.5, 0.1), (8, 2, 3), (6, 4, 5.5)])
    whole = np.repeat(middles, 5, axis=0) + random.uniform(-1, 1, (20, 3))
    system = System(box, whole, mass=random.uniform(1, 3, 20))
    weights = system.mass.reshape(4, 5, 1)
    centres = (weights * whole.reshape(4, 5, 3)).sum(axis=1) / weights.sum(axis=1)
    return system.wrapped(), [Tags(range(k, k + 5)) for k in range(0, 20, 5)], centres


@pytest.mark.spmd
@pytest.mark.parametrize("kind", ["along", "distance", "angle", "torsion"])
def test_restraints_on_centres(exact, kind):
    system, groups, centres = clusters()
    a, b, c = np.diff(centres, axis=0)
    n, m, size = np.cross(a, b), np.cross(b, c), np.linalg.norm
    count, expected = dict(
        along=(2, a[1]),
        distance=(2, size(a)),
        angle=(3, np.arccos(-a @ b / size(a) / size(b))),
        torsion=(4, np.arctan2(size(b) * a @ m, n @ m)),
    )[kind]
    force = sampling.Restraint(
        groups[:count], 3, 0.2, width=0.1, axis=(0, 2, 0) if kind == "along" else None
    )
    simulation = system.start(exact, [force])
    assert force.value == pytest.approx(expected, rel=1e-12)
    assert force.energy == pytest.approx(1.5 * (abs(expected - 0.2) - 0.1) ** 2, rel=1e-12)
    assert_derivatives(simulation, system, [force])


@pytest.mark.spmd
def test_restraints_on_positions(exact):
    system, groups, _ = clusters()
    force = sampling.PositionRestraint(groups[1], 4, width=0.1)
    simulation = system.start(exact, [force])
    moved = replace(system, position=system.position + np.array([-2, 0, 0])).wrapped()
    simulation.state.set_snapshot(moved.snapshot())
    assert force.energy == pytest.approx(5 * 2 * 1.9**2)
    assert_derivatives(simulation, moved, [force])
    with pytest.raises(ValueError, match="1 references for 5"):
        system.start(exact, [sampling.PositionRestraint(groups[1], 4, [(0, 0, 0)])])
    with pytest.raises(ValueError, match="empty"):
        system.start(
            exact, [sampling.Restraint([groups[0], hoomdx.filter.Null()], 1, 1)], nve()
        ).run(1)


@pytest.mark.spmd
@pytest.mark.parametrize("how", [dict(k=20, target=Ramp(6, 7, 0, 100)), dict(force=9)])
def test_the_work_of_steering_is_the_gain_in_energy(exact, how):
    system, groups, _ = clusters()
    steer = sampling.Steer(groups[0], axis=(1, 0, 0), **how)
    simulation = system.start(exact, [steer], nve(), dt=0.005)
    spring = float("k" in how)
    before = spring * steer.energy
    simulation.run(60)
    assert steer.work > 0.1
    assert steer.work == pytest.approx(
        simulation.thermo.kinetic_energy + spring * steer.energy - before, rel=1e-4
    )


@pytest.mark.heavy
def test_jarzynskis_equality(exact):
    """A spring drags a particle out of a well as stiff as itself, so dF = k d^2 / 4 = kT."""
    well = with_params(md.external.field.Expression("2*x^2 + 2*y^2 + 2*z^2"))
    steer = sampling.Steer(ALL, 4, 0, axis=(1, 0, 0))
    simulation = System(BOX, [0, 0, 0]).start(
        exact, [well, steer], [md.methods.BAOAB(ALL, 1, 5)], dt=0.02
    )
    works = []
    for _ in range(3000):
        steer.target = Ramp(0, 1, simulation.timestep + 200, 30)
        simulation.run(200)
        steer.reset_work()
        simulation.run(30)
        works.append(steer.work)
    assert np.mean(works) > 1 + Z * np.std(works) / np.sqrt(3000)  # so it is far from reversible
    assert_mean(np.exp(1 - np.array(works)), 1)


def mbar(u_kn, counts):
    f = np.zeros(len(counts))
    for _ in range(300):
        f = -logsumexp(-u_kn - logsumexp(f[:, None] - u_kn, axis=0, b=counts[:, None]), axis=1)
    return f[-1] - f[0]


@pytest.mark.long
def test_the_chemical_potential_by_soft_cores_is_widoms(exact):
    system, kT, lambdas = lattice((6.5,) * 3 + (0, 0, 0), 5, types=2), 2.0, np.linspace(0, 1, 9)
    system.typeid = (np.arange(125) == 0).astype(int)
    force = with_params(
        md.pair.LJCoulomb(md.nlist.Cell(0.4), 2.5, mode="shift"), epsilon=1, sigma=1
    )
    coupling = sampling.Coupling([force], Tags([0]), 0, lambdas, sterics=(0, 1))
    simulation = system.start(exact, [force], [md.methods.BAOAB(ALL, kT, 2)], dt=0.005)
    random = np.random.default_rng(1)

    def insertions():
        d = read(simulation).position[1:, None] - random.uniform(0, 6.5, (300, 3))
        r6 = np.minimum(np.sum((d - 6.5 * np.round(d / 6.5)) ** 2, axis=2), 2.5**2) ** -3
        return np.exp(-4 * (r6 * (r6 - 1) - 2.5**-6 * (2.5**-6 - 1)).sum(axis=0) / kT).mean()

    simulation.run(1000)
    widom = -kT * np.log(sample(simulation, insertions, 400, 20).reshape(10, -1).mean(axis=1))
    windows = []
    for coupling.value in lambdas:
        simulation.run(500)
        windows.append(sample(simulation, lambda: coupling.energies, 300, 40))
    blocks = [
        kT * mbar(*sampling.reduced_potentials([w[k : k + 30] for w in windows], kT))
        for k in range(0, 300, 30)
    ]
    error = np.sqrt((np.var(widom, ddof=1) + np.var(blocks, ddof=1)) / 10)
    assert error < 0.1 * kT
    assert abs(kT * mbar(*sampling.reduced_potentials(windows, kT)) - widom.mean()) < Z * error


def scaled_water(amoeba, factor):
    """In OpenMM, with the first molecule's charges scaled."""
    if not amoeba:
        model = peer.water(1.7)
        system = openmm.app.ForceField("tip3p.xml").createSystem(
            model.topology, openmm.app.PME, 0.7, rigidWater=False
        )
        force = only(system, openmm.NonbondedForce)
        force.setUseDispersionCorrection(False)
        for k in range(3):
            charge, *rest = force.getParticleParameters(k)
            force.setParticleParameters(k, factor * charge, *rest)
        return system, model.positions
    system, positions = build(peer.water(1.7))
    force = only(system, openmm.AmoebaMultipoleForce)
    for k in range(3):
        charge, dipole, quadrupole, *rest, alpha = force.getMultipoleParameters(k)
        poles = [[factor * x for x in pole._value] for pole in (dipole, quadrupole)]
        force.setMultipoleParameters(k, factor * charge, *poles, *rest, factor * alpha)
    return system, positions


@pytest.mark.heavy
@pytest.mark.parametrize("amoeba", [False, True])
def test_coupled_water_is_openmms(exact, amoeba):
    simulation = from_openmm(*scaled_water(amoeba, 1), exact, solute=range(3))
    forces = simulation.operations.integrator.forces
    coupling = sampling.Coupling(forces, Tags(range(3)), 0.7, (0.699, 0.7, 0.701, 1))
    simulation.run(0)
    low, here, high, whole = coupling.energies
    answers = [peer.answer(peer.context(*scaled_water(amoeba, factor))) for factor in (0.4, 1)]
    assert here - whole == pytest.approx(answers[0][0] - answers[1][0], rel=1e-5)
    assert_close(sum(force.forces for force in forces), answers[0][1], 1e-5)
    assert coupling.dU_dlambda == pytest.approx((high - low) / 0.002, rel=1e-5)


@pytest.mark.parametrize("amoeba", [False, True])
def test_soft_cores(device, amoeba):
    system = System(BOX, [(0, 0, 0), (0.8, 0, 0)], np.array([0, 1]), types=("A", "B"))
    if amoeba:
        force = md.amoeba.VanDerWaals(md.nlist.Cell(0.3, ["special_pair"]), 3)
        force.atoms.default = dict(radius=0.5, epsilon=2)
    else:
        force = with_params(md.pair.LJCoulomb(md.nlist.Cell(0.3), 3), epsilon=2, sigma=1)
    coupling = sampling.Coupling([force], Tags([0]), 0.3)
    _ = system.start(device, [force])

    def energy(r, s):
        core, y = 0.7 * (1 - s) ** 2, 1 / (0.5 * (1 - s) + r**6)
        buffered = s**5 * 1.07**7 / (core + (r + 0.07) ** 7) * (1.12 / (core + r**7 + 0.12) - 2)
        return 2 * (buffered if amoeba else 4 * s * y * (y - 1))

    assert force.energy == pytest.approx(energy(0.8, 0.6), rel=1e-5)
    assert force.forces[0, 0] == pytest.approx(energy(0.8 + 1e-20j, 0.6).imag * 1e20, rel=1e-5)
    assert coupling.dU_dlambda == pytest.approx(2 * energy(0.8, 0.6 + 1e-20j).imag * 1e20, rel=1e-3)


@pytest.mark.spmd
def test_reading_other_lambdas_disturbs_nothing(exact):
    def run(reading):
        system = replace(liquid(6, types=2), more=dict(charge=np.resize([0.5, -0.5], 216)))
        pair = with_params(md.pair.LJCoulomb(md.nlist.Cell(0.3), 2.2), epsilon=1, sigma=1)
        forces = [pair, md.long_range.MeshEwald(pair, 1e-2)]
        coupling = sampling.Coupling(forces, hoomdx.filter.Type("B"), 0.8, (0.2, 0.8))
        simulation = system.start(exact, forces, nve())
        for _ in range(2):
            simulation.run(2)
            if reading:
                assert coupling.energies[1] == pytest.approx(simulation.thermo.potential_energy)
        return read(simulation).velocity

    assert_close(run(True), run(False), 1e-12)
    force = with_params(md.pair.LJCoulomb(md.nlist.Cell(0.3), 2.2), epsilon=1, sigma=1)
    sampling.Coupling([force], Tags([0]))
    with pytest.raises(ValueError, match="solute shares the type 'A'"):
        liquid(6).start(exact, [force])


@pytest.mark.spmd
def test_reading_other_lambdas_leaves_no_old_force_behind(exact):
    """Neither for the rest of the run in which a writer reads, nor after lambda has changed."""

    def run(reading):
        class Read(hoomdx.custom.Action):
            def act(self, timestep):
                assert not reading or np.isfinite(coupling.dU_dlambda)

        pair = with_params(md.pair.LJCoulomb(md.nlist.Cell(0.3), 2.2), epsilon=1, sigma=1)
        coupling = sampling.Coupling([pair], hoomdx.filter.Type("B"), 0.4)
        simulation = liquid(6, types=2).start(exact, [pair], nve())
        simulation.operations += hoomdx.write.CustomWriter(2, Read())
        simulation.run(4)
        coupling.value = 0.1
        simulation.run(1)
        return read(simulation).velocity

    assert_close(run(True), run(False), 1e-12)


DOUBLE_WELL, EDGES = "6*(x^2 - 1)^2 + x/2", np.array([-2, -1, -0.5, 0.5, 1, 2])


def populations(kT):
    weights = [
        quad(lambda x: np.exp(-(6 * (x * x - 1) ** 2 + x / 2) / kT), *ends)[0]
        for ends in itertools.pairwise(EDGES)
    ]
    return np.array(weights) / sum(weights)


def assert_profile(x, kT, boosts=0.0):
    def found(chosen):
        profile = sampling.free_energy_profile(
            x[chosen], EDGES, kT, np.broadcast_to(boosts, x.shape)[chosen]
        )[1]
        weights = np.exp(-profile / kT) * np.diff(EDGES)
        return weights / weights.sum()

    blocks = [found(chosen) for chosen in np.array_split(np.arange(len(x)), 20)]
    error = np.std(blocks, axis=0, ddof=1) / np.sqrt(20)
    assert (error < 0.2 * populations(kT)).all()
    assert (abs(found(slice(None)) - populations(kT)) < Z * error).all()


@pytest.mark.heavy
def test_a_boosted_double_well_reweights_to_quadrature(exact):
    well = with_params(md.external.field.Expression(DOUBLE_WELL))
    boost = sampling.GaussianBoost((500, 5000, 500, 5000), 10)
    simulation = System(BOX, [1, 0, 0]).start(
        exact, [well, boost], [md.methods.BAOAB(ALL, 1, 3)], dt=0.03
    )
    simulation.run(11000)
    settled = boost.thresholds
    x, boosts = sample(
        simulation, lambda: (read(simulation).position[0, 0], boost.energy), 6000, 60
    ).T
    assert boost.stage == 4 and boost.thresholds == settled and boosts.mean() > 1
    assert_profile(x, 1, boosts)


@pytest.mark.spmd
def test_a_dual_boost_moves_particles_as_its_energy_says(exact):
    pair, well = (
        lj(r_cut=2.2, r_on=1.5, mode="xplor"),
        with_params(md.external.field.Expression("cos(y)")),
    )
    boost = sampling.GaussianBoost((0, 4, 0, 0), 30, [well])
    simulation = liquid(6).start(exact, [pair, well, boost], nve())
    series = sample(simulation, lambda: (pair.energy, well.energy), 4, 1)
    assert boost.thresholds == pytest.approx(series.max(axis=0))
    assert boost.stiffnesses == pytest.approx(1 / np.ptp(series, axis=0))
    simulation.state.set_snapshot(replace(liquid(6), velocity=None).snapshot())
    total = sum(everywhere(force.forces) for force in (pair, well, boost))
    simulation.run(1)
    assert_close(read(simulation).unwrapped - liquid(6).position, total * 0.002**2 / 2, 1e-13)
    assert sum(boost.boosts) == pytest.approx(boost.energy) and boost.energy > 0


REPLICA = """
    from test_sampling import *
    ranks = hoomdx.communicator.Communicator(ranks_per_partition={each})
    def make():
        own = type(device)(communicator=ranks, notice_level=1, precision="fixed")
        well = with_params(md.external.field.Expression(DOUBLE_WELL))
        method = md.methods.BAOAB(ALL, 9, 3)
        simulation = System(BOX, [1, 0, 0]).start(own, [well], [method], 0.03, ranks.partition)
        simulation.operations += (exchange := sampling.ReplicaExchange({period}, [1, 3]))
        simulation.operations += md.compute.GreenKubo(md.compute.HeatCurrent(ALL), 10**6, 2)
        def look():
            with simulation.state.cpu_local_snapshot as local:
                return exchange.index, float(np.sum(local.particles.position[:, 0]))
        return simulation, exchange, look
    simulation, exchange, look = make()
"""


@pytest.mark.crowded
def test_replica_exchange_samples_a_double_well(tmp_path):
    body = """
    np.save(f"{rank}.npy", sample(simulation, look, 8000, 30))
    assert 0.2 < exchange.acceptance[0] < 0.9
    """
    jobs.run_script(tmp_path, REPLICA.format(each=1, period=15) + body, 2)
    index, x = np.stack([np.load(tmp_path / f"{k}.npy") for k in (0, 1)], axis=1).reshape(-1, 2).T
    for k, kT in enumerate((1, 3)):
        assert_profile(x[index == k], kT)


@pytest.mark.crowded
def test_replicas_on_several_ranks_resume(tmp_path, backend):
    body = """
    while simulation.run(2) or exchange.index == ranks.partition:
        pass
    simulation.save_checkpoint(name := f"{ranks.partition}.gsd")
    resumed, twin, look_again = make()
    resumed.load_checkpoint(name)
    np.testing.assert_array_equal(sample(simulation, look, 6, 3), sample(resumed, look_again, 6, 3))
    assert twin.acceptance == exchange.acceptance
    simulation.seed = 5
    with pytest.raises(hoomdx.error.SimulationDefinitionError, match="seed"):
        simulation.run(4)
    """
    jobs.run_script(tmp_path, REPLICA.format(each=2, period=2) + body, 4, backend)


needs_plumed = pytest.mark.skipif(not importlib.util.find_spec("plumed"), reason="needs plumed")


@needs_plumed
@pytest.mark.spmd
def test_plumeds_restraint_is_ours(exact):
    system, groups, _ = clusters()
    script = (
        "a: COM ATOMS=1-5\nb: COM ATOMS=6-10\nd: DISTANCE ATOMS=a,b\nRESTRAINT ARG=d AT=0.2 KAPPA=3"
    )
    theirs, ours = sampling.Plumed(script, 1), sampling.Restraint(groups[:2], 3, 0.2)
    simulation = system.start(exact, [theirs, ours], nve())
    simulation.run(2)
    assert theirs.energy == pytest.approx(ours.energy, rel=1e-12)
    assert_close(everywhere(theirs.forces), everywhere(ours.forces), 1e-12)
    assert_close(everywhere(theirs.virials).sum(0), everywhere(ours.virials).sum(0), 1e-12)
    with pytest.raises(Exception, match="NO_SUCH_ACTION"):
        system.start(exact, [sampling.Plumed("NO_SUCH_ACTION", 1)], nve()).run(1)


@needs_plumed
def test_metadynamics_resumes(exact, tmp_path):
    def make(name):
        script = f"""d: DISTANCE ATOMS=1,6
            METAD ARG=d PACE=2 HEIGHT=5 SIGMA=0.1 FMT=%24.17g FILE={tmp_path / name}"""
        simulation = hoomdx.Simulation(exact)
        simulation.operations += md.Integrator(
            0.01, forces=[sampling.Plumed(script, 1)], methods=nve()
        )
        return simulation

    unbroken, first, second = make("whole"), make("parts"), make("parts")
    for simulation, steps in ((unbroken, 20), (first, 9)):
        simulation.create_state_from_snapshot(
            replace(clusters()[0], velocity=liquid().velocity[:20]).snapshot()
        )
        simulation.run(steps)
    first.save_checkpoint(tmp_path / "c.gsd")
    second.load_checkpoint(tmp_path / "c.gsd")
    second.run(11)
    assert_close(read(second).velocity, read(unbroken).velocity, 1e-10)
