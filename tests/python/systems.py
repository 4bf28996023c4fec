"""Builds seeded test systems, and reads results back on every rank."""

from dataclasses import dataclass, field, replace

import numpy as np
import reference

import hoomdx
from hoomdx import md

ALL = hoomdx.filter.All()
#: Of the largest value. A float has 6e-8, which r^-13 and a sum over neighbours magnify.
TOLERANCE = {"double": 1e-11, "mixed": 1e-5, "fixed": 1e-5}


@dataclass
class System:
    box: tuple
    position: np.ndarray
    typeid: np.ndarray = None
    velocity: np.ndarray = None
    mass: np.ndarray = None
    image: np.ndarray = None
    types: tuple = ("A",)
    #: Further arrays of a snapshot's particles, by name.
    more: dict = field(default_factory=dict, kw_only=True)

    def __post_init__(self):
        self.position = np.array(self.position, dtype=float).reshape(-1, 3)
        if self.typeid is None:
            self.typeid = np.zeros(len(self.position), int)

    def snapshot(self, communicator=None):
        snapshot = hoomdx.Snapshot(communicator)
        if snapshot.communicator.rank == 0:
            snapshot.configuration.box = self.box
            snapshot.particles.N, snapshot.particles.types = len(self.position), list(self.types)
            for name in ("position", "typeid", "velocity", "mass", "image"):
                if getattr(self, name) is not None:
                    getattr(snapshot.particles, name)[:] = getattr(self, name)
            for name, values in self.more.items():
                getattr(snapshot.particles, name)[:] = values
        return snapshot

    def start(self, device, forces=(), methods=(), dt=0.002, seed=1, **options):
        """A simulation that has run for 0 steps, with its `thermo`."""
        simulation = hoomdx.Simulation(device, seed=seed)
        simulation.create_state_from_snapshot(self.snapshot(device.communicator), **options)
        simulation.operations.integrator = md.Integrator(
            dt, "moment_inertia" in self.more, forces, methods=methods
        )
        simulation.thermo = md.compute.ThermodynamicQuantities(ALL)
        simulation.operations.computes.append(simulation.thermo)
        simulation.run(0)
        return simulation

    def wrapped(self):
        lattice = reference.edges(self.box)
        shifts = np.floor(self.position @ np.linalg.inv(lattice) + 0.5)
        return replace(self, position=self.position - shifts @ lattice)

    @property
    def unwrapped(self):
        return self.position + self.image @ reference.edges(self.box)


def lattice(box, counts, seed=0, shake=0.08, kT=1.0, types=1):
    """A shaken simple lattice, with random types and Maxwell's velocities."""
    random = np.random.default_rng(seed)
    counts = np.broadcast_to(counts, 3) if box[2] else np.array([*np.broadcast_to(counts, 2), 1])
    sites = np.indices(counts).reshape(3, -1).T
    in_plane = [1, 1, box[2] > 0]
    fraction = (sites + 0.5 + random.uniform(-shake, shake, sites.shape)) / counts - 0.5
    velocity = np.sqrt(kT) * random.normal(size=sites.shape) * in_plane
    return System(
        box,
        (fraction * in_plane) @ reference.edges(box),
        random.integers(types, size=len(sites)),
        velocity - velocity.mean(axis=0),
        types=tuple(type_names(types)),
    )


def liquid(side=8, seed=0, tilts=(0.2, -0.1, 0.15), **options):
    return lattice((1.1 * side,) * 3 + tilts, side, seed, **options)


def gas(box, count, seed=0, types=1):
    random = np.random.default_rng(seed)
    fraction = random.uniform(-0.5, 0.5, (count, 3)) * [1, 1, box[2] > 0]
    typeid = random.integers(types, size=count)
    return System(box, fraction @ reference.edges(box), typeid, types=tuple(type_names(types)))


def type_names(count):
    return ["ABCDEFGH"[i] if count <= 8 else f"t{i}" for i in range(count)]


def lj(epsilon=1.0, sigma=1.0, r_cut=2.5, mode="none", r_on=0.0, buffer=0.3, nlist=None, **options):
    """Takes the same parameters as reference.lennard_jones."""
    force = md.pair.LJ(md.nlist.Cell(buffer) if nlist is None else nlist, mode=mode, **options)
    values = np.broadcast_arrays(epsilon, sigma, r_cut, r_on)
    if values[0].ndim == 0:
        force.params.default = dict(epsilon=epsilon, sigma=sigma)
        force.r_cut.default, force.r_on.default = r_cut, r_on
        return force
    names = type_names(len(values[0]))
    for pair in zip(*np.triu_indices(len(names)), strict=True):
        key = tuple(names[k] for k in pair)
        force.params[key] = dict(epsilon=values[0][pair], sigma=values[1][pair])
        force.r_cut[key], force.r_on[key] = values[2][pair], values[3][pair]
    return force


def symmetric(random, types, low, high):
    matrix = np.triu(random.uniform(low, high, (types, types)))
    return matrix + np.triu(matrix, 1).T


def nve():
    return [md.methods.ConstantVolume(ALL)]


def repeatable(simulation):
    """Ends a GPU's tuning, which changes the order of sums."""
    for force in simulation.operations.integrator.forces:
        force.kernel_parameters = dict.fromkeys(force.kernel_parameters, (128, 4))
    return simulation


def everywhere(value):
    """Rank 0's value, so that all ranks assert the same thing."""
    return hoomdx.communicator.Communicator()._ranks.from_root("a test's result", value)


def read(simulation):
    snapshot, system = simulation.state.get_snapshot(), None
    if snapshot.communicator.rank == 0:
        p = snapshot.particles
        arrays = p.position, p.typeid, p.velocity, p.mass, p.image
        more = {
            name: getattr(p, name)
            for name in ("orientation", "angmom", "moment_inertia", "body")
            if name in p._arrays
        }
        system = System(snapshot.configuration.box, *arrays, tuple(p.types), more=more)
    return everywhere(system)


def assert_close(found, expected, tolerance):
    scale = max(np.abs(expected).max(initial=0), 1.0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)


def assert_matches_brute_force(simulation, force, **parameters):
    expected = reference.lennard_jones(read(simulation), **parameters)
    for name, values in expected._asdict().items():
        assert_close(
            everywhere(getattr(force, name)), values, TOLERANCE[simulation.device.precision]
        )


def assert_derivatives(simulation, system, forces, tolerance=1e-6, strained=True, prepare=int):
    """The forces and the virial against differences of the energy, along random directions."""
    found = sum(everywhere(force.forces) for force in forces)
    virial = sum(everywhere(force.virials).sum(axis=0) for force in forces)

    def slope(changed, h=1e-6):
        energies = []
        for sign in (1, -1):
            simulation.state.set_snapshot(changed(sign * h).wrapped().snapshot())
            prepare()
            energies.append(sum(force.energy - force.additional_energy for force in forces))
        return (energies[0] - energies[1]) / (2 * h)

    def deformed(h):
        deformation = np.eye(3) + h * strain
        box = hoomdx.Box.from_matrix(deformation @ reference.edges(system.box).T)
        return replace(system, box=box._values, position=system.position @ deformation.T)

    push = np.random.default_rng(1).normal(size=found.shape)
    along = slope(lambda h: replace(system, position=system.position + h * push))
    assert abs(along + np.vdot(found, push)) < tolerance * np.linalg.norm(found)
    strain = np.triu(np.random.default_rng(2).normal(size=(3, 3)))
    if strained:
        assert abs(slope(deformed) + virial @ strain[reference.UPPER]) < tolerance * np.linalg.norm(
            virial
        )
