"""The drift of the energy at constant energy, in each precision."""

import argparse
from collections.abc import Callable

import molecular
import numpy as np
from openmm import app

import hoomdx
from hoomdx import md

U, ALL = hoomdx.units.nm_kj_mol, hoomdx.filter.All()
KT = 300 * U.kB


def amoeba_water(device: hoomdx.device.Device) -> hoomdx.Simulation:
    """217 molecules, in RESPA steps of 1 fs."""
    field, model = app.ForceField("amoeba2018.xml"), molecular.water_box()
    system = field.createSystem(model.topology, app.PME, 0.7, vdwCutoff=0.9, removeCMMotion=False)
    simulation = hoomdx.interop.from_openmm(system, model.positions, device)
    simulation.operations.integrator.dt = 1 * U.fs
    md.amoeba.respa(simulation.operations.integrator, 4)
    return simulation


SYSTEMS: dict[str, Callable[[hoomdx.device.Device], hoomdx.Simulation]] = {
    "amoeba": amoeba_water,
    "protein": lambda device: molecular.protein(device, 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--precisions", nargs="+", default=["mixed", "double", "fixed"])
    args = parser.parse_args()
    start, period = None, args.steps // 50
    for precision in args.precisions:
        simulation = SYSTEMS[args.system](
            hoomdx.device.CPU(notice_level=1, precision=precision, num_threads=1)
        )
        integrator = simulation.operations.integrator
        simulation.operations += (thermo := md.compute.ThermodynamicQuantities(ALL))
        if start is None:
            integrator.methods = [md.methods.BAOAB(ALL, KT, 20 / U.ps)]
            simulation.run(500)
            start = simulation.state.get_snapshot()
        simulation.state.set_snapshot(start)
        integrator.methods, energies = [md.methods.ConstantVolume(ALL)], []
        for _ in range(50):
            simulation.run(period)
            energies.append(thermo.kinetic_energy + thermo.potential_energy)
        times = np.arange(50) * period * integrator.dt / U.ns
        fit, covariance = np.polyfit(
            times, np.divide(energies, KT * thermo.degrees_of_freedom), 1, cov=True
        )
        print(
            f"{precision}: {fit[0]:.4f} +- {covariance[0, 0] ** 0.5:.4f} kT/ns a degree of freedom"
        )


if __name__ == "__main__":
    main()
