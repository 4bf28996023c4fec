"""Everyday systems of soft matter, written once for HOOMD-blue and for hoomdx.

Run as a script by a Python that has HOOMD-blue, it times one of them there and prints JSON.
"""

import importlib
import itertools
import json
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

WCA = 2 ** (1 / 6)
WARM_UP = 300


class Kit:
    """What the systems are put together with. `engine` is the module hoomd or hoomdx."""

    def __init__(self, engine: Any, device: Any) -> None:
        self.engine, self.md, self.all = engine, engine.md, engine.filter.All()
        self.simulation = engine.Simulation(device, seed=11)
        self.random = np.random.default_rng(5)

    def fill(
        self, position: Any, box: Any, types: Sequence[str] = ("A",), chain: int = 0, **arrays: Any
    ) -> None:
        """Makes the particles. Each `chain` of them in a row has bonds, angles and dihedrals."""
        snapshot = self.engine.Snapshot(self.simulation.device.communicator)
        if snapshot.communicator.rank == 0:
            snapshot.configuration.box = [*box, 0, 0, 0]
            snapshot.particles.N, snapshot.particles.types = len(position), list(types)
            for name, values in {"position": position, **arrays}.items():
                getattr(snapshot.particles, name)[:] = values
            chains = np.arange(len(position) if chain else 0).reshape(-1, chain or 4)
            for size, name in enumerate(("bonds", "angles", "dihedrals"), 2):
                groups = np.lib.stride_tricks.sliding_window_view(chains, size, axis=1)
                section = getattr(snapshot, name)
                section.N, section.types = groups.size // size, ["chain"]
                section.group[:] = groups.reshape(-1, size)
        self.simulation.create_state_from_snapshot(snapshot)

    def pairs(self) -> list[tuple[str, str]]:
        types = self.simulation.state.particle_types
        return list(itertools.combinations_with_replacement(types, 2))

    def lennard_jones(self, r_cut: float, exclusions: Sequence[str] = ("bond",)) -> Any:
        force = self.md.pair.LJ(self.md.nlist.Cell(0.4, exclusions), r_cut, mode="shift")
        force.params[self.pairs()] = {"epsilon": 1, "sigma": 1}
        return force

    def bonded(self, kind: Any, **parameters: float) -> Any:
        force = kind()
        force.params["chain"] = parameters
        return force

    def nose_hoover(self, kT: float) -> Any:
        return self.md.methods.thermostats.MTTK(kT, tau=0.5)

    def start(self, dt: float, forces: list[Any], method: Any, kT: float, **options: Any) -> None:
        self.simulation.operations.integrator = self.md.Integrator(
            dt, forces=forces, methods=[method], **options
        )
        self.simulation.state.thermalize_particle_momenta(method.filter, kT)


def snake(counts: Sequence[int], spacing: Any) -> Any:
    """A simple lattice about the origin, in an order in which each site touches the one before."""
    x, y, z = np.unravel_index(np.arange(np.prod(counts)), counts, order="F")
    x = np.where((y + counts[1] * z) % 2, counts[0] - 1 - x, x)
    y = np.where(z % 2, counts[1] - 1 - y, y)
    return (np.column_stack([x, y, z]) - (np.array(counts) - 1) / 2) * spacing


def glass(kit: Kit) -> None:
    """Kob and Andersen's mixture, with a Nose-Hoover thermostat"""
    spacing = 1.2 ** (-1 / 3)
    small = kit.random.random(24**3) < 0.2
    kit.fill(snake([24] * 3, spacing), [24 * spacing] * 3, "AB", typeid=small)
    force = kit.lennard_jones(2.5)
    for pair, epsilon, sigma in (("AB", 1.5, 0.8), ("BB", 0.5, 0.88)):
        force.params[tuple(pair)] = {"epsilon": epsilon, "sigma": sigma}
        force.r_cut[tuple(pair)] = 2.5 * sigma
    kit.start(0.004, [force], kit.md.methods.ConstantVolume(kit.all, kit.nose_hoover(0.8)), 0.8)


def droplet(kit: Kit) -> None:
    """A drop of liquid in a nearly empty box, with a Langevin thermostat"""
    kit.fill(snake([24] * 3, 1.08), [100] * 3)
    kit.start(0.005, [kit.lennard_jones(3)], kit.md.methods.Langevin(kit.all, 0.7), 0.7)


def condensate(kit: Kit) -> None:
    """A slab of disordered proteins with 20 types of residue, four of them charged"""
    types, sequence = [f"R{k}" for k in range(20)], kit.random.integers(20, size=150)
    sites = snake([20, 20, 30], 0.7)
    kit.fill(sites, [14, 14, 140], types, 150, typeid=np.tile(sequence, 80), mass=110)
    contact = kit.lennard_jones(2)
    screened = kit.md.pair.Yukawa(contact.nlist, 0, mode="shift")
    size = dict(zip(types, np.linspace(0.45, 0.68, 20), strict=True))
    charge = dict.fromkeys(types, 0) | {"R0": 1, "R1": 1, "R2": -1, "R3": -1}
    for a, b in kit.pairs():
        contact.params[a, b] = {"epsilon": 0.4, "sigma": (size[a] + size[b]) / 2}
        screened.params[a, b] = {"epsilon": 1.73 * charge[a] * charge[b], "kappa": 1}
        screened.r_cut[a, b] = 3.5 if charge[a] and charge[b] else 0
    forces = [contact, screened, kit.bonded(kit.md.bond.Harmonic, k=1000, r0=0.38)]
    kit.start(0.01, forces, kit.md.methods.Langevin(kit.all, 2.5, default_gamma=110), 2.5)


def melt(kit: Kit) -> None:
    """Semiflexible diblock copolymers at constant pressure"""
    second_block = np.arange(16000) // 20 % 2
    kit.fill(snake([20, 20, 40], 1.05), [21, 21, 42], "AB", 40, typeid=second_block)
    pair = kit.lennard_jones(2.5)
    pair.params["A", "B"] = {"epsilon": 0.8, "sigma": 1}
    bond = kit.bonded(kit.md.bond.Harmonic, k=400, r0=1)
    piston = kit.md.methods.ConstantPressure(kit.all, 1, 5, "xy", kit.nose_hoover(1))
    kit.start(0.005, [pair, bond, kit.bonded(kit.md.angle.Harmonic, k=3, t0=2.5)], piston, 1)


def alkanes(kit: Kit) -> None:
    """Zigzag chains with angles, torsions and Morse's potential"""
    sites = snake([20, 28, 28], [0.9, 1.15, 1.15])
    sites[:, 1] += np.where(np.arange(len(sites)) % 2, 0.22, -0.22)
    kit.fill(sites, [18.5, 32.2, 32.2], chain=20)
    pair = kit.md.pair.Morse(kit.md.nlist.Cell(0.4, ["bond", "1-3", "1-4"]), 2.2)
    pair.params["A", "A"] = {"D0": 0.3, "alpha": 4, "r0": 1.12}
    forces = [
        pair,
        kit.bonded(kit.md.bond.Harmonic, k=400, r0=1),
        kit.bonded(kit.md.angle.Harmonic, k=100, t0=2.1),
        kit.bonded(kit.md.dihedral.OPLS, k1=2.4, k2=-0.45, k3=5.3, k4=0),
    ]
    kit.start(0.003, forces, kit.md.methods.ConstantVolume(kit.all, kit.nose_hoover(1)), 1)


def active(kit: Kit) -> None:
    """Active Brownian discs"""
    half = kit.random.uniform(0, np.pi, 150**2)
    headings = np.outer(np.cos(half), [1, 0, 0, 0]) + np.outer(np.sin(half), [0, 0, 0, 1])
    kit.fill(snake([150, 150, 1], 1.15), [172.5, 172.5, 0], orientation=headings)
    drive = kit.md.force.Active(kit.all)
    drive.active_force["A"], drive.active_torque["A"] = (24, 0, 0), (0, 0, 0)
    kit.start(1e-4, [kit.lennard_jones(WCA), drive], kit.md.methods.Brownian(kit.all, 0.5), 0.5)
    kit.simulation.operations.updaters.append(drive.create_diffusion_updater(1, 1.5))


def rods(kit: Kit) -> None:
    """Rigid rods of five beads, with a Langevin thermostat"""
    cell, counts = np.array([5.2, 1.3, 1.3]), [6, 22, 22]
    kit.fill(snake(counts, cell), cell * counts, "RA", mass=5, moment_inertia=(0, 10, 10))
    rigid = kit.md.constrain.Rigid()
    rigid.body["R"] = {
        "constituent_types": ["A"] * 5,
        "positions": [(x - 2, 0, 0) for x in range(5)],
        "orientations": [(1, 0, 0, 0)] * 5,
    }
    rigid.create_bodies(kit.simulation.state)
    force = kit.lennard_jones(2.5, ["body"])
    force.r_cut["R", "R"] = force.r_cut["R", "A"] = 0
    method = kit.md.methods.Langevin(kit.engine.filter.Rigid(("center", "free")), 2)
    kit.start(0.004, [force], method, 2, rigid=rigid, integrate_rotational_dof=True)


def ellipsoids(kit: Kit) -> None:
    """Gay and Berne's ellipsoids, twice as long as wide"""
    cell, counts = np.array([1.2, 1.2, 2.3]), [24, 24, 14]
    kit.fill(snake(counts, cell), cell * counts, moment_inertia=(0.25, 0.25, 0))
    force = kit.md.pair.aniso.GayBerne(kit.md.nlist.Cell(0.4), 3.5, mode="shift")
    force.params["A", "A"] = {"epsilon": 1, "lperp": 0.5, "lpar": 1}
    method = kit.md.methods.ConstantVolume(kit.all, kit.nose_hoover(1.5))
    kit.start(0.002, [force], method, 1.5, integrate_rotational_dof=True)


def colloids(kit: Kit) -> None:
    """Spheres eight times as wide as their solvent, with Bussi's thermostat"""
    spheres, solvent = snake([3] * 3, 12), snake([32] * 3, 1.125)
    solvent = solvent[np.linalg.norm((solvent + 6) % 12 - 6, axis=1) > 4.6]
    large = np.repeat([0, 1], [len(solvent), len(spheres)])
    kit.fill(np.vstack([solvent, spheres]), [36] * 3, "SC", typeid=large, mass=1 + 200 * large)
    force = kit.md.pair.ExpandedLJ(kit.md.nlist.Tree(0.4), mode="shift")
    for pair in kit.pairs():
        delta = 3.5 * pair.count("C")
        force.params[pair] = {"epsilon": 1, "sigma": 1, "delta": delta}
        force.r_cut[pair] = delta + WCA
    bath = kit.md.methods.thermostats.Bussi(1)
    kit.start(0.004, [force], kit.md.methods.ConstantVolume(kit.all, bath), 1)


def electrolyte(kit: Kit) -> None:
    """Charged chains of both signs, with mesh Ewald"""
    kit.fill(snake([20] * 3, 1.5), [30] * 3, chain=20, charge=np.tile(np.repeat([-1, 1], 20), 200))
    pair = kit.lennard_jones(WCA)
    coulomb = kit.md.long_range.pppm.make_pppm_coulomb_forces(pair.nlist, (32, 32, 32), 5, 3.5)
    forces = [pair, kit.bonded(kit.md.bond.Harmonic, k=100, r0=1.1), *coulomb]
    kit.start(0.005, forces, kit.md.methods.Langevin(kit.all, 1), 1)


def dpd(kit: Kit) -> None:
    """A DPD fluid of density 3, with A = 25"""
    spacing = 3 ** (-1 / 3)
    kit.fill(snake([32] * 3, spacing), [32 * spacing] * 3)
    force = kit.md.pair.DPD(kit.md.nlist.Cell(0.3), kT=1, default_r_cut=1)
    force.params["A", "A"] = {"A": 25, "gamma": 4.5}
    kit.start(0.005, [force], kit.md.methods.ConstantVolume(kit.all), 1)


_ALL = glass, droplet, condensate, melt, alkanes, active, rods, ellipsoids, colloids, electrolyte
SYSTEMS: dict[str, Callable[[Kit], None]] = {make.__name__: make for make in (*_ALL, dpd)}


def build(name: str, engine: Any, device: Any) -> Any:
    kit = Kit(engine, device)
    SYSTEMS[name](kit)
    return kit.simulation


def temperature(thermo: Any) -> float:
    """That of translation, since HOOMD-blue reads no energy of rotation under Langevin."""
    return 2 * thermo.translational_kinetic_energy / thermo.translational_degrees_of_freedom


def main(name: str, steps: int) -> None:
    hoomd = importlib.import_module("hoomd")
    simulation = build(name, hoomd, hoomd.device.CPU(notice_level=1))
    thermo = hoomd.md.compute.ThermodynamicQuantities(hoomd.filter.All())
    simulation.operations.computes.append(thermo)
    simulation.run(WARM_UP)
    start = time.perf_counter()
    simulation.run(steps)
    kT, energy, n = temperature(thermo), thermo.potential_energy, thermo.num_particles
    rate = n * steps / (time.perf_counter() - start)
    print(json.dumps({"particles": n, "rate": rate, "kT": kT, "energy": energy / n}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
