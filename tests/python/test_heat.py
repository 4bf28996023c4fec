"""The heat current, and the Green-Kubo integral."""

from dataclasses import replace

import molecules
import numpy as np
import pytest
import solids
from systems import ALL, assert_close, everywhere, liquid, lj, nve, read

import hoomdx
from hoomdx import md


@pytest.mark.spmd
@pytest.mark.parametrize("kind", [*solids.KINDS, "pair", "angle.Harmonic", "dihedral.OPLS"])
def test_heat_current_is_the_rate_of_change_of_the_energy_moment(exact, folder, kind):
    if kind in solids.KINDS:
        system, force = solids.crystal(solids.DIAMOND, 5.4, 2, "AB"), solids.force(kind, folder)
    elif kind == "pair":
        system, force = liquid(4), lj(mode="shift")
    else:
        system, force = molecules.chains(4), molecules.FORCES[kind]()
    simulation = replace(system, box=(40, 40, 40, 0, 0, 0)).start(exact, [force], nve(), dt=1e-6)
    heat = md.compute.HeatCurrent(ALL)
    simulation.operations += heat

    def energies():
        now = read(simulation)
        return now, everywhere(force.energies) + now.mass * (now.velocity**2).sum(axis=1) / 2

    before, start = energies()
    simulation.run(1)
    (middle, between), total, convective = energies(), heat.total, heat.convective
    assert_close(heat.potential + convective, total, 1e-12)
    simulation.run(1)
    after, end = energies()
    assert_close(convective, between @ middle.velocity, 1e-12)
    assert_close(total, (end @ after.position - start @ before.position) / 2e-6, 1e-6)


@pytest.mark.spmd
def test_green_kubo_equals_the_sums_over_a_stored_series(exact, folder):
    simulation = liquid(6).start(exact, [lj()], nve(), dt=0.004)
    heat, series, temperatures = md.compute.HeatCurrent(ALL), [], []
    sums = md.compute.GreenKubo(heat, period=1, lags=2, kB=0.5)
    simulation.operations += sums
    assert np.isnan(sums.conductivity).all()
    for step in range(69):  # 68 products: 17 blocks of 4, after one merging
        simulation.run(1)
        series.append(heat.total)
        temperatures.append(simulation.thermo.kinetic_temperature)
        if step == 30:
            simulation.save_checkpoint(folder / "saved.gsd")
            sums.reset()
            simulation.load_checkpoint(folder / "saved.gsd")
    j = np.array(series)
    scale = 0.5 * 0.004 / (3 * simulation.thermo.volume * np.mean(temperatures[1:]) ** 2)
    terms = scale * (j[1:] * (j[1:] + j[:-1]) / 2).sum(axis=1)
    np.testing.assert_allclose(sums.time, [0, 0.004])
    np.testing.assert_allclose(sums.conductivity, [0, terms.mean()])
    blocks = terms.reshape(17, 4).mean(axis=1)
    np.testing.assert_allclose(sums.error, [0, blocks.std(ddof=1) / np.sqrt(17)])


def liquid_at_the_triple_point(cells):
    """A Lennard-Jones crystal that has been melted, and then cooled by a weak thermostat."""
    system = solids.crystal(solids.FCC, (4 / 0.8442) ** (1 / 3), cells, "A", 0.03)
    bath = md.methods.ConstantVolume(ALL, md.methods.thermostats.Bussi(2.0, 0.5))
    simulation = replace(system, mass=None).start(hoomdx.device.CPU(), [lj()], [bath], dt=0.004)
    simulation.run(5000)
    bath.thermostat.kT, bath.thermostat.tau = 0.722, 5.0
    simulation.run(20000)
    return simulation


@pytest.mark.long
def test_lennard_jones_conductivity_near_the_triple_point():
    """Published values at this state lie between about 6.7 and 7.2."""
    simulation = liquid_at_the_triple_point(4)
    sums = md.compute.GreenKubo(md.compute.HeatCurrent(ALL), 5, 75)
    simulation.operations += sums
    simulation.run(1_000_000)
    assert sums.error[-1] < 0.3
    assert abs(sums.conductivity[-1] - 6.95) < 4 * np.hypot(sums.error[-1], 0.13)
