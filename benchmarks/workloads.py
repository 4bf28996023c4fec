"""The benchmark systems, each as a hoomdx simulation and as the same system for LAMMPS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import hoomdx
from hoomdx import md

WARM_UP = 200
CHAINS = "/usr/share/lammps/examples/COUPLE/multiple/data.chain"


class Workload(NamedTuple):
    description: str
    build: Callable[[hoomdx.device.Device, int], hoomdx.Simulation]
    #: Input up to the first run. ${cells} is the size.
    lammps: str
    #: Debian's LAMMPS cannot run this one, so its rate on another workload stands in.
    stand_in: bool = False


def fcc_crystal(
    device: hoomdx.device.Device, cells: int, density: float, kT: float
) -> hoomdx.Simulation:
    """4 cells^3 particles, at exactly the temperature kT as LAMMPS starts them."""
    snapshot = hoomdx.Snapshot(device.communicator)
    if device.communicator.rank == 0:
        edge = (4 / density) ** (1 / 3)
        snapshot.configuration.box = hoomdx.Box.cube(edge)
        particles = snapshot.particles
        particles.N, particles.types = 4, ["A"]
        particles.position = edge / 4 * np.array([(-1, -1, -1), (1, 1, -1), (1, -1, 1), (-1, 1, 1)])
        snapshot.replicate(cells, cells, cells)
        velocity = particles.velocity
        np.random.default_rng(11).standard_normal(out=velocity)
        velocity -= velocity.mean(axis=0)
        velocity *= np.sqrt(kT * (velocity.size - 3) / np.vdot(velocity, velocity))
    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(snapshot)
    return simulation


def lennard_jones(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    simulation = fcc_crystal(device, cells, density=0.8442, kT=1.44)
    pair = md.pair.LJ(md.nlist.Cell(buffer=0.45), default_r_cut=2.5)
    pair.params["A", "A"] = {"epsilon": 1, "sigma": 1}
    method = md.methods.ConstantVolume(hoomdx.filter.All())
    simulation.operations.integrator = md.Integrator(dt=0.005, forces=[pair], methods=[method])
    return simulation


def chain_melt(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    """Always 32,000 beads."""
    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(
        hoomdx.io.read_lammps_data(CHAINS, communicator=device.communicator)
    )
    pair = md.pair.LJ(md.nlist.Cell(buffer=0.4), default_r_cut=2 ** (1 / 6), mode="shift")
    pair.params.default = {"epsilon": 1, "sigma": 1}
    bond = md.bond.FENEWCA()
    bond.params.default = {"k": 30, "r0": 1.5, "epsilon": 1, "sigma": 1, "delta": 0}
    method = md.methods.Langevin(hoomdx.filter.All(), kT=1.0, default_gamma=0.1)
    simulation.operations.integrator = md.Integrator(dt=0.01, forces=[pair, bond], methods=[method])
    return simulation


def dpd_fluid(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    simulation = fcc_crystal(device, cells, density=3.0, kT=1.0)
    pair = md.pair.DPD(md.nlist.Cell(buffer=0.3), kT=1.0, default_r_cut=1.0)
    pair.params["A", "A"] = {"A": 25, "gamma": 4.5}
    method = md.methods.ConstantVolume(hoomdx.filter.All())
    simulation.operations.integrator = md.Integrator(dt=0.005, forces=[pair], methods=[method])
    return simulation


LJ_INPUT = """
    units lj
    lattice fcc 0.8442
    region whole block 0 ${cells} 0 ${cells} 0 ${cells}
    create_box 1 whole
    create_atoms 1 box
    mass 1 1
    velocity all create 1.44 11 loop geom
    pair_style lj/cut 2.5
    pair_coeff 1 1 1 1
    neighbor 0.45 bin
    neigh_modify every 1 delay 0 check yes
    timestep 0.005
    fix verlet all nve
"""
CHAIN_INPUT = f"""
    units lj
    atom_style bond
    special_bonds fene
    read_data {CHAINS}
    bond_style fene
    bond_coeff 1 30 1.5 1 1
    pair_style lj/cut 1.122462
    pair_modify shift yes
    pair_coeff 1 1 1 1
    neighbor 0.4 bin
    neigh_modify every 1 delay 0 check yes
    timestep 0.01
    fix verlet all nve
    fix bath all langevin 1 1 10 23
"""

WORKLOADS = {
    "lj": Workload(
        "Lennard-Jones melt: density 0.8442, cutoff 2.5, buffer 0.45, NVE", lennard_jones, LJ_INPUT
    ),
    "chain": Workload("Kremer-Grest melt of 100-bead chains, Langevin", chain_melt, CHAIN_INPUT),
    "dpd": Workload(
        "DPD fluid: density 3, A = 25. LAMMPS's row is its lj workload", dpd_fluid, LJ_INPUT, True
    ),
}
