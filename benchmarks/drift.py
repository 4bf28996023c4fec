"""AMOEBA water's energy drift at constant energy, in each precision. Usage: drift.py [steps]"""

import sys

import numpy as np
from molecular import water_box
from openmm import app

import hoomdx
from hoomdx import md

U, ALL = hoomdx.units.nm_kj_mol, hoomdx.filter.All()


def main(steps: int) -> None:
    field, model = app.ForceField("amoeba2018.xml"), water_box()
    system = field.createSystem(model.topology, app.PME, 0.7, vdwCutoff=0.9, removeCMMotion=False)
    kT, start = 300 * U.kB, None
    for precision in ("mixed", "double", "fixed"):
        device = hoomdx.device.CPU(notice_level=1, precision=precision, num_threads=1)
        simulation = hoomdx.interop.from_openmm(system, model.positions, device)
        integrator = simulation.operations.integrator
        simulation.operations += (thermo := md.compute.ThermodynamicQuantities(ALL))
        integrator.dt = 1 * U.fs
        md.amoeba.respa(integrator, 4)
        if start is None:
            integrator.methods = [md.methods.BAOAB(ALL, kT, 20 / U.ps)]
            simulation.run(500)
            start = simulation.state.get_snapshot()
        simulation.state.set_snapshot(start)
        integrator.methods, energies = [md.methods.ConstantVolume(ALL)], []
        for _ in range(50):
            simulation.run(steps // 50)
            energies.append(thermo.kinetic_energy + thermo.potential_energy)
        times = np.arange(50) * (steps // 50) * integrator.dt / U.ns
        fit, covariance = np.polyfit(
            times, np.divide(energies, kT * thermo.degrees_of_freedom), 1, cov=True
        )
        print(
            f"{precision}: {fit[0]:.3f} +- {covariance[0, 0] ** 0.5:.3f} kT/ns a degree of freedom"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
