"""Systems that OpenMM sets up, against its Reference platform."""

import functools
import gzip
import os

import numpy as np
import openmm
import openmm_peer as peer
import pytest
from openmm import app
from systems import ALL, assert_close, everywhere
from test_ensembles import assert_mean
from test_thermostats import sample

import hoomdx
from hoomdx import md
from hoomdx.interop import from_openmm

U = hoomdx.units.nm_kj_mol
OCTAHEDRON = 4.6 * np.array([[1, 0, 0], [1 / 3, 8**0.5 / 3, 0], [-1 / 3, 2**0.5 / 3, 6**0.5 / 3]])


def only(system, kind):
    return next(force for force in system.getForces() if isinstance(force, kind))


def amber(method=app.PME):
    field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    system = field.createSystem(peer.protein().topology, method, 0.9, constraints=app.HBonds)
    return system, peer.protein().positions


def octahedron():
    system, positions = amber()
    system.setDefaultPeriodicBoxVectors(*OCTAHEDRON)
    return system, positions


def charmm():
    field = app.ForceField("charmm36.xml", "charmm36/water.xml")
    return field.createSystem(
        peer.protein().topology, app.PME, 1.2, switchDistance=1.0
    ), peer.protein().positions


def opls():
    """Geometric mixing and Ryckaert-Bellemans torsions, with ions' 12-6-4 term from a table."""
    system, positions = amber(app.CutoffPeriodic)
    plain, torsions = only(system, openmm.NonbondedForce), only(system, openmm.PeriodicTorsionForce)
    formula = "4*sqrt(e1*e2)*(x^2 - x) - scale*c4(kind1, kind2)/r^4; x = (s1*s2/r^2)^3"
    custom, series = openmm.CustomNonbondedForce(formula), openmm.RBTorsionForce()
    for name in ("s", "e", "kind"):
        custom.addPerParticleParameter(name)
    custom.addGlobalParameter("scale", 0.01)
    custom.addTabulatedFunction("c4", openmm.Discrete2DFunction(2, 2, [0, 1, 1, 3]))
    for k in range(system.getNumParticles()):
        charge, sigma, epsilon = plain.getParticleParameters(k)
        custom.addParticle([sigma, epsilon, epsilon._value > 0.7])
        plain.setParticleParameters(k, charge, sigma, 0)
    for k in range(plain.getNumExceptions()):
        custom.addExclusion(*plain.getExceptionParameters(k)[:2])
    for k in range(0, torsions.getNumTorsions(), 5):
        series.addTorsion(*torsions.getTorsionParameters(k)[:4], 0.6, 1.9, 0.3, -2.5, 0.2, 0.1)
    custom.setNonbondedMethod(custom.CutoffPeriodic)
    custom.setCutoffDistance(1.0)
    custom.setUseSwitchingFunction(True)
    custom.setSwitchingDistance(0.8)
    custom.setUseLongRangeCorrection(True)
    restraint = openmm.CustomExternalForce("k*periodicdistance(x, y, z, x0, 1, -9)^2 + z")
    restraint.addGlobalParameter("k", 30)
    restraint.addPerParticleParameter("x0")
    for k in range(9):
        restraint.addParticle(k, [0.7 * k])
    for force in (custom, series, restraint):
        system.addForce(force)
    return system, positions


def sites(name):
    model = peer.water(1.7, name)
    return app.ForceField(f"{name}.xml").createSystem(model.topology, app.PME, 0.8), model.positions


SYSTEMS = {"octahedron": octahedron, "charmm": charmm, "opls": opls}
SYSTEMS |= {"vacuum": lambda: amber(app.NoCutoff)}
SYSTEMS |= {name: functools.partial(sites, name) for name in ("tip4pew", "tip5p")}


def dhfr():
    if "DHFR_PDB" not in os.environ:
        pytest.skip("DHFR_PDB must name a gzipped PDB file of solvated DHFR")
    with gzip.open(os.environ["DHFR_PDB"], "rt") as file:
        pdb = app.PDBFile(file)
    field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    return field.createSystem(pdb.topology, app.PME, 0.9, constraints=app.HBonds), pdb.positions


@functools.cache
def solved(name):
    system, positions = SYSTEMS.get(name, dhfr)()
    return system, positions, *peer.answer(peer.context(system, positions))


@pytest.mark.parametrize("name", [*SYSTEMS, pytest.param("dhfr", marks=pytest.mark.long)])
def test_energy_and_forces_match_the_reference_platform(backend, name):
    system, positions, energy, expected = solved(name)
    massive = np.array([system.getParticleMass(k)._value > 0 for k in range(len(expected))])
    for precision, tolerance in (("double", 1e-5), ("mixed", 1e-4)):
        simulation = from_openmm(system, positions, backend(precision=precision, notice_level=1))
        simulation.run(0)
        integrator = simulation.operations.integrator
        placed = [c for c in integrator.constraints if isinstance(c, md.constrain.VirtualSites)]
        found = sum(everywhere(force.forces) for force in (*integrator.forces, *placed))
        assert sum(force.energy for force in integrator.forces) == pytest.approx(
            energy, rel=tolerance
        )
        assert_close(found[massive], expected[massive], tolerance)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda system: system.addForce(openmm.GBSAOBCForce()), "GBSAOBCForce"),
        (lambda system: only(system, openmm.NonbondedForce).setNonbondedMethod(5), "LJPME"),
        (
            lambda s: s.setVirtualSite(
                3,
                openmm.LocalCoordinatesSite(
                    0, 1, 2, *np.eye(3) - [[0], [1 / 3], [1 / 3]], (0, 0, 0)
                ),
            ),
            "LocalCoordinatesSite",
        ),
    ],
)
def test_what_is_unsupported_is_refused_by_name(change, name):
    system, positions = sites("tip4pew")
    change(system)
    with pytest.raises(NotImplementedError, match=name):
        from_openmm(system, positions, hoomdx.device.CPU())


def liquid_water(device, method):
    model = peer.water()
    system = app.ForceField("tip3p.xml").createSystem(
        model.topology, app.PME, 0.9, switchDistance=0.8, removeCMMotion=False
    )
    simulation = from_openmm(system, model.positions, device)
    simulation.operations.integrator.methods = [method]
    simulation.operations += (thermo := md.compute.ThermodynamicQuantities(ALL))
    simulation.state.thermalize_particle_momenta(ALL, 300 * U.kB)
    return simulation, thermo


@pytest.mark.heavy
def test_rigid_water_conserves_energy_at_2_fs(backend):
    simulation, thermo = liquid_water(backend(notice_level=1), md.methods.ConstantVolume(ALL))
    simulation.run(50)
    kinetic, potential = sample(
        simulation, lambda: (thermo.kinetic_energy, thermo.potential_energy), 50, 10
    ).T
    assert (kinetic + potential).std() < 0.03 * kinetic.std()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["Monte Carlo", "piston"])
def test_rigid_water_has_its_density(kind):
    """TIP3P with Ewald sums has 0.985 g/cm^3 at 298 K."""
    kT, bath = 298 * U.kB, md.methods.thermostats.Bussi(298 * U.kB, 0.5)
    piston = md.methods.ConstantPressure(ALL, U.bar, 1.0, "xyz", bath, gamma=2.0)
    simulation, thermo = liquid_water(
        hoomdx.device.CPU(), piston if kind == "piston" else md.methods.BAOAB(ALL, kT)
    )
    if kind != "piston":
        simulation.operations += md.update.MonteCarloBarostat(25, U.bar, kT)
    simulation.run(3000)
    density = 895 * 18.0153 / U.g_per_cm3 / sample(simulation, lambda: thermo.volume, 1000, 25)
    print(density.mean())
    assert_mean(density, 0.985, allowance=0.003, precision=0.003)
