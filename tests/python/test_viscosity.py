"""The viscosity from the stress, against LAMMPS's correlations and a published value."""

from xml.etree import ElementTree

import lammps_peer
import numpy as np
import pytest
from systems import ALL, assert_close, lattice, liquid, lj, nve
from test_heat import liquid_at_the_triple_point

import hoomdx
from hoomdx import md


@lammps_peer.required
def test_the_correlation_is_that_of_the_stress_along_lammps_path(exact, tmp_path):
    system = liquid(6)
    rows = (f"{k + 1} {x:.17g} {y:.17g} {z:.17g}" for k, (x, y, z) in enumerate(system.velocity))
    lammps_peer.write_data(
        tmp_path / "in.data", system, more="\nVelocities\n\n" + "\n".join(rows) + "\n"
    )
    lammps_peer.run(
        tmp_path,
        """
        read_data in.data
        mass 1 1
        pair_style lj/cut 2.5
        pair_coeff 1 1 1 1
        neigh_modify delay 0 every 1
        timestep 0.004
        fix 1 all nve
        fix 2 all ave/time 2 1 2 c_thermo_press[*] c_thermo_temp file out format " %.17g"
        run 60
        """,
    )
    series = np.loadtxt(tmp_path / "out")[1:]
    stress, kT = series[:, 4:7], series[4:, 7].mean()
    expected = np.array([(stress[4:] * stress[4 - k : 30 - k]).mean(axis=0) for k in range(5)])
    simulation = system.start(exact, [lj()], nve(), dt=0.004)
    simulation.operations += (sums := md.compute.Viscosity(simulation.thermo, 2, 5))
    simulation.run(60)
    assert_close(sums.correlation, expected, 1e-9)
    area = np.trapezoid(expected.mean(axis=1), dx=0.008)
    assert sums.viscosity[-1] == pytest.approx(6.6**3 / kT * area, rel=1e-9)


@pytest.mark.spmd
def test_a_plane_has_one_component_and_a_checkpoint_keeps_the_sums(exact, folder):
    def start():
        simulation = lattice((13, 13, 0, 0, 0, 0), 12).start(exact, [lj()], nve(), dt=0.004)
        thermo = md.compute.ThermodynamicQuantities(ALL)
        simulation.operations += (sums := md.compute.Viscosity(thermo, 1, 2, kT=0.8))
        return simulation, sums

    (simulation, sums), series = start(), []
    assert "no samples" in sums._repr_html_()
    for step in range(13):
        simulation.run(1)
        series.append(simulation.thermo.pressure_tensor[1])
        if step == 6:
            simulation.save_checkpoint(folder / "saved.gsd")
            simulation, sums = start()
            simulation.load_checkpoint(folder / "saved.gsd")
    p = np.array(series)
    terms = 169 / 0.8 * 0.004 * p[1:] * (p[1:] + p[:-1]) / 2
    logger = hoomdx.logging.Logger()
    logger.add(sums, ["viscosity"])
    np.testing.assert_allclose(
        logger.log()["md"]["compute"]["Viscosity"]["viscosity"][0], [0, terms.mean()]
    )
    blocks = terms.reshape(6, 2).mean(axis=1)
    np.testing.assert_allclose(sums.error, [0, blocks.std(ddof=1) / np.sqrt(6)])

    picture = ElementTree.fromstring(sums._repr_html_())
    assert f"{terms.mean() + sums.error[1]:.3g}" in picture.itertext()
    start_of_line, end = picture.find("{*}polyline").get("points").split()
    assert float(end.split(",")[1]) < float(start_of_line.split(",")[1])  # it rises


def test_friction_between_particles_is_refused(exact):
    force = md.pair.DPD(md.nlist.Cell(0.3), 1.0, default_r_cut=1.0)
    force.params.default = dict(A=25, gamma=4.5)
    simulation = liquid(4).start(exact, [force], nve())
    simulation.operations += md.compute.Viscosity(simulation.thermo, 1, 2)
    with pytest.raises(NotImplementedError, match="DPD"):
        simulation.run(1)


@pytest.mark.long
def test_lennard_jones_viscosity_near_the_triple_point():
    """Meier, Laesecke and Kabelac, J. Chem. Phys. 121, 3671, find 3.26."""
    simulation = liquid_at_the_triple_point(5)
    simulation.operations += (sums := md.compute.Viscosity(simulation.thermo, 5, 150))
    simulation.run(1_000_000)
    assert sums.error[-1] < 0.2
    assert abs(sums.viscosity[-1] - 3.26) < 4 * sums.error[-1]
