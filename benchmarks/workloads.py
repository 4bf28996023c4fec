"""The benchmark systems, each as a hoomdx simulation and as the same system for its peers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gromacs
import molecular
import numpy as np
import soft_matter

import hoomdx
from hoomdx import md

CHAINS = "/usr/share/lammps/examples/COUPLE/multiple/data.chain"
POTENTIALS = "/usr/share/lammps/potentials"
METAL = hoomdx.units.metal
FCC = np.array([(-1, -1, -1), (1, 1, -1), (1, -1, 1), (-1, 1, 1)]) / 4
DIAMOND = np.concatenate([FCC - 1 / 8, FCC + 1 / 8])


class Workload(NamedTuple):
    description: str
    build: Callable[[hoomdx.device.Device, int], hoomdx.Simulation]
    #: Input up to the first run, or nothing if LAMMPS is no peer. ${cells} is the size.
    lammps: str
    #: Debian's LAMMPS cannot run this one, so its rate on another workload stands in.
    stand_in: bool = False
    #: In LAMMPS's units.
    kB: float = 1.0
    warm_up: int = 200
    steps: int = 1000
    #: Makes an ``openmm.Context`` that is the peer in place of LAMMPS.
    openmm: Callable[[], Any] | None = None
    #: Times GROMACS, given the size, the warm-up, the steps and threads.
    gromacs: Callable[..., dict[str, Any]] | None = None
    #: LAMMPS gives grains no potential energy, so that of their spin is compared.
    spins: bool = False
    #: Whether it is in soft_matter.py, and so has HOOMD-blue as its peer.
    hoomd: bool = False


def crystal(
    device: hoomdx.device.Device,
    cells: int,
    edge: float,
    kT: float,
    basis: Any = FCC,
    name: str = "A",
    mass: float = 1.0,
) -> hoomdx.Simulation:
    """At exactly the temperature kT, as LAMMPS starts it."""
    snapshot = hoomdx.Snapshot(device.communicator)
    if device.communicator.rank == 0:
        snapshot.configuration.box = hoomdx.Box.cube(edge)
        particles = snapshot.particles
        particles.N, particles.types = len(basis), [name]
        particles.position = edge * basis
        if mass != 1:
            particles.mass = mass
        snapshot.replicate(cells, cells, cells)
        velocity = particles.velocity
        np.random.default_rng(11).standard_normal(out=velocity)
        velocity -= velocity.mean(axis=0)
        velocity *= np.sqrt(kT / mass * (velocity.size - 3) / np.vdot(velocity, velocity))
    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(snapshot)
    return simulation


def lennard_jones(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    simulation = crystal(device, cells, (4 / 0.8442) ** (1 / 3), kT=1.44)
    pair = md.pair.LJ(md.nlist.Cell(buffer=0.45), default_r_cut=2.5)
    pair.params["A", "A"] = {"epsilon": 1, "sigma": 1}
    method = md.methods.ConstantVolume(hoomdx.filter.All())
    simulation.operations.integrator = md.Integrator(dt=0.005, forces=[pair], methods=[method])
    return simulation


def melt_in_gromacs(cells: int, *lengths: int) -> dict[str, Any]:
    start = lennard_jones(hoomdx.device.CPU(notice_level=1), cells).state.get_snapshot()
    return gromacs.time_melt(start, *lengths)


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


def grains(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    edge, mass, slope = (4 / 1.4) ** (1 / 3), np.pi / 6, np.radians(26)
    simulation = crystal(device, cells, edge, 0.1, mass=mass)
    snapshot = simulation.state.get_snapshot()
    if device.communicator.rank == 0:
        snapshot.configuration.box = [cells * edge, cells * edge, 2 * cells * edge, 0, 0, 0]
        snapshot.particles.moment_inertia[:] = mass / 10
    simulation.state.set_snapshot(snapshot)
    floor = hoomdx.wall.Plane((0, 0, (0.25 - 0.36 - cells / 2) * edge), (0, 0, 1))
    contact = md.granular.Hooke(md.nlist.Cell(buffer=0.1), [floor])
    law = {"kn": 2e5, "gamma_n": 50, "gamma_t": 0, "mu": 0.5}
    contact.params.default = contact.wall_params.default = law
    forces = [contact, md.granular.Gravity((np.sin(slope), 0, -np.cos(slope)))]
    method = md.methods.ConstantVolume(hoomdx.filter.All())
    simulation.operations += md.Integrator(1e-4, True, forces, methods=[method])
    return simulation


GRAINS_INPUT = """
    units lj
    atom_style sphere
    boundary p p f
    newton off
    comm_modify vel yes
    lattice fcc 1.4
    region whole block 0 ${cells} 0 ${cells} -0.36 $(2*v_cells)
    create_box 1 whole
    region bed block INF INF INF INF -0.1 $(v_cells-0.1)
    create_atoms 1 region bed
    velocity all create 0.1 11 loop geom
    pair_style gran/hooke/history 2e5 NULL 50 NULL 0.5 0
    pair_coeff * *
    neighbor 0.1 bin
    neigh_modify every 1 delay 0 check yes
    timestep 1e-4
    fix verlet all nve/sphere
    fix slope all gravity 1 chute 26
    fix floor all wall/gran hooke/history 2e5 NULL 50 NULL 0.5 0 zplane $(zlo) NULL
    compute spin all erotate/sphere
    thermo_style custom step temp c_spin
"""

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


def solid(
    style: str, kind: Any, filename: str, kelvin: float, buffer: float, fs: float
) -> Workload:
    """Copper, or silicon with about as many atoms."""
    name, mass, edge, lattice, scale = (
        ("Cu", 63.55, 3.615, "fcc", 1) if style == "eam" else ("Si", 28.0855, 5.431, "diamond", 0.8)
    )

    def build(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
        basis, kT = FCC if lattice == "fcc" else DIAMOND, kelvin * METAL.kB
        simulation = crystal(device, int(scale * cells), edge, kT, basis, name, mass)
        force = kind(md.nlist.Cell(buffer), f"{POTENTIALS}/{filename}")
        method = md.methods.ConstantVolume(hoomdx.filter.All())
        simulation.operations += md.Integrator(fs * METAL.fs, forces=[force], methods=[method])
        return simulation

    lammps = f"""
        units metal
        lattice {lattice} {edge}
        variable n equal floor({scale}*v_cells)
        region whole block 0 $n 0 $n 0 $n
        create_box 1 whole
        create_atoms 1 box
        mass 1 {mass}
        pair_style {style}
        pair_coeff * * {POTENTIALS}/{filename} {"" if style == "eam" else name}
        velocity all create {kelvin} 11 loop geom
        neighbor {buffer} bin
        neigh_modify every 1 delay 0 check yes
        timestep {fs / 1000}
        fix verlet all nve
    """
    description = f"{filename}, {lattice}, started at {kelvin} K, buffer {buffer}, NVE"
    return Workload(description, build, lammps, kB=METAL.kB, warm_up=50, steps=200)


def everyday(name: str) -> Workload:
    """These have one size each."""
    return Workload(
        str(soft_matter.SYSTEMS[name].__doc__),
        lambda device, _: soft_matter.build(name, hoomdx, device),
        "",
        warm_up=soft_matter.WARM_UP,
        steps=300,
        hoomd=True,
    )


WORKLOADS = {
    "eam": solid("eam", md.materials.EAM, "Cu_u3.eam", 1600, 1.0, 5),
    "peptide": Workload(
        "CHARMM peptide in water, mesh to 1e-4, rigid hydrogens, NVT",
        molecular.peptide,
        molecular.PEPTIDE_INPUT,
        kB=hoomdx.units.real.kB,
        warm_up=10,
        steps=100,
    ),
    "silica": Workload(
        "BKS silica, mesh to 2.4e-6, NVE",
        molecular.silica,
        molecular.SILICA_INPUT,
        kB=METAL.kB,
        warm_up=10,
        steps=100,
    ),
    "dhfr": Workload(
        "AMBER protein in water, PME, rigid hydrogens, 300 K, 2 fs",
        molecular.protein,
        "",
        warm_up=200,
        steps=400,
        gromacs=lambda _, *lengths: gromacs.time_protein(*lengths),
        openmm=molecular.protein_in_openmm,
    ),
    "amoeba": Workload(
        "AMOEBA protein in water, 2 fs RESPA. LAMMPS's row is its peptide workload",
        molecular.polarizable,
        molecular.PEPTIDE_INPUT,
        True,
        hoomdx.units.real.kB,
        warm_up=10,
        steps=20,
    ),
    "amoeba-respa1": Workload(
        "The same with BAOAB-RESPA1, whose steps are five times as long",
        functools.partial(molecular.polarizable, long_steps=True),
        molecular.PEPTIDE_INPUT,
        True,
        hoomdx.units.real.kB,
        warm_up=10,
        steps=10,
    ),
    "granular": Workload(
        "Frictional spheres on an incline. U/N is the energy of their spin",
        grains,
        GRAINS_INPUT,
        warm_up=4000,
        steps=2000,
        spins=True,
    ),
    "tersoff": solid("tersoff", md.materials.Tersoff, "Si.tersoff", 600, 0.5, 1),
    "sw": solid("sw", md.materials.StillingerWeber, "Si.sw", 600, 0.5, 1),
    "lj": Workload(
        "Lennard-Jones melt: density 0.8442, cutoff 2.5, buffer 0.45, NVE",
        lennard_jones,
        LJ_INPUT,
        gromacs=melt_in_gromacs,
    ),
    "chain": Workload("Kremer-Grest melt of 100-bead chains, Langevin", chain_melt, CHAIN_INPUT),
    **{name: everyday(name) for name in soft_matter.SYSTEMS},
}
