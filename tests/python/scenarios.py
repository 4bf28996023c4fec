"""Simulations with every kind of hidden state, for tests of restarts and of reproducibility."""

import hashlib

import molecules
import numpy as np
import rotors
from systems import ALL, lj, read

import hoomdx
from hoomdx import md
from hoomdx.md.methods import thermostats

A, B = hoomdx.filter.Type(["A"]), hoomdx.filter.Type(["B"])


def _barostat(thermostat, **options):
    return md.methods.ConstantPressure(ALL, 3.0, 1.0, "none", thermostat, [True] * 6, **options)


METHODS = {
    "nve": lambda: [md.methods.ConstantVolume(ALL)],
    "mttk": lambda: [md.methods.ConstantVolume(ALL, thermostats.MTTK(1.2, 0.3))],
    "mixture": lambda: [
        md.methods.Langevin(A, 1.0, tally_reservoir_energy=True),
        md.methods.ConstantVolume(B, thermostats.Bussi(1.5, 0.2)),
    ],
    "berendsen": lambda: [md.methods.ConstantVolume(ALL, thermostats.Berendsen(1.2, 0.3))],
    "brownian": lambda: [md.methods.Brownian(ALL, 1.0, default_gamma=30)],
    "npt": lambda: [_barostat(thermostats.MTTK(1.2, 0.3))],
    "piston": lambda: [_barostat(thermostats.Bussi(1.2, 0.3), gamma=2.0)],
}
NAMES = [*METHODS, "dpd", "fire", "compression", "flow", "rigid", "grains", "active", "sampling"]


def operations(name, buffer=0.3):
    """For `molecules.chains`, or `rotors.system_for`."""
    if name in rotors.SCENARIOS:
        result = hoomdx.Operations()
        for operation in rotors.SCENARIOS[name](buffer):
            result += operation
        result += md.compute.ThermodynamicQuantities(ALL)
        return result
    nlist = md.nlist.Cell(buffer, exclusions=("bond", "1-3"))
    pair = lj(sigma=0.9, r_cut=2.0, mode="shift", nlist=nlist)
    if name == "dpd":
        pair = molecules.with_params(md.pair.DPD(nlist, 1.0, default_r_cut=1.5), A=25, gamma=4.5)
    bonded = ("bond.FENEWCA", "angle.Harmonic", "dihedral.OPLS", "field.Periodic")
    forces = [pair, *(molecules.FORCES[kind]() for kind in bonded)]
    if name == "sampling":
        ends = hoomdx.filter.Tags([0]), hoomdx.filter.Tags([1])
        forces += [
            md.sampling.Steer(ends, 5, hoomdx.variant.Ramp(1, 2, 0, 100)),
            md.sampling.PositionRestraint(B, 3),
            md.sampling.GaussianBoost((0, 2, 1, 30), 5, forces[3:4]),
        ]
    methods = METHODS.get(name, METHODS["nve"])()
    result = hoomdx.Operations()
    if name == "fire":
        result += md.minimize.FIRE(0.004, 1e-9, 1e-9, 1e-9, forces=forces, methods=methods)
    else:
        result += md.Integrator(0.003, forces=forces, methods=methods)
    if name == "compression":
        ends = (8.8, 8.8, 8.8, 0.2, -0.1, 0.15), (8.2, 8.5, 8.4, 0.3, 0, 0.1)
        path = hoomdx.variant.box.Interpolate(*ends, hoomdx.variant.Ramp(0, 1, 0, 100))
        result += hoomdx.update.BoxResize(3, path)
    if name == "flow":
        result += md.update.ReversePerturbationFlow(
            ALL, hoomdx.variant.Ramp(0, 1, 0, 100), "z", "x", 4
        )
    result += md.compute.ThermodynamicQuantities(ALL)
    return result


def bare(device, name, buffer=0.3, seed=7):
    simulation = hoomdx.Simulation(device, seed=seed)
    simulation.operations = operations(name, buffer)
    return simulation


def started(device, name, buffer=0.3, **options):
    simulation = bare(device, name, buffer)
    system = (
        rotors.system_for(name) if name in rotors.SCENARIOS else molecules.chains(8, shuffle=True)
    )
    simulation.create_state_from_snapshot(system.snapshot(device.communicator), **options)
    if name == "rigid":
        simulation.operations.integrator.rigid.create_bodies(simulation.state)
    return simulation


def bits(simulation):
    """A digest of the step, the box and the particles."""
    state = read(simulation)
    arrays = state.box, state.position, state.velocity + 0.0, state.image, [simulation.timestep]
    arrays = *arrays, *(values + 0 for values in state.more.values())
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()
