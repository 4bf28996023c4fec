"""Systems with bonded groups, and one instance of every force."""

from dataclasses import dataclass, field, replace

import numpy as np
import reference
from systems import System, liquid

import hoomdx
from hoomdx import md


@dataclass
class Molecules(System):
    charge: np.ndarray = None
    groups: dict = field(default_factory=dict)
    lengths: np.ndarray = None  # of the constraints

    def snapshot(self, communicator=None):
        snapshot = super().snapshot(communicator)
        if snapshot.communicator.rank == 0:
            if self.charge is not None:
                snapshot.particles.charge[:] = self.charge
            for name, members in self.groups.items():
                section = getattr(snapshot, name)
                section.N = len(members)
                section.group = members if len(members) else np.empty(section.group.shape)
                if name == "constraints":
                    section.value = self.lengths
                else:
                    section.types, section.typeid = ["s", "t"], np.arange(len(members)) % 2
        return snapshot


def chains(side=6, seed=0, shuffle=False, **options):
    """Bent chains of eight, many of them across a periodic face."""
    random, base = np.random.default_rng(seed), liquid(side, seed, types=2, **options)
    path = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1), (0, 0, 1), (0, 1, 1), (0, 1, 0)]
    corners = 2 * np.indices((side // 2,) * 3).reshape(3, -1).T + 1
    order = (((corners[:, None] + path) % side) @ (side**2, side, 1)).ravel()
    tags = random.permutation(side**3) if shuffle else np.arange(side**3)
    order[tags], beads = order.copy(), tags.reshape(-1, 8)

    def runs(length):
        return np.concatenate([beads[:, k : k + length] for k in range(9 - length)])

    groups = dict(
        bonds=runs(2),
        angles=runs(3),
        dihedrals=runs(4),
        impropers=beads[:, [1, 0, 2, 3]],
        pairs=runs(4)[:, [0, 3]],
    )
    rows = {name: getattr(base, name)[order] for name in ("position", "typeid", "velocity")}
    return Molecules(
        **vars(replace(base, **rows)), charge=random.uniform(-1, 1, side**3), groups=groups
    )


def separations(system, pairs):
    lattice = reference.edges(system.box)
    d = system.position[pairs[:, 1]] - system.position[pairs[:, 0]]
    return d - np.round(d @ np.linalg.inv(lattice)) @ lattice


LJ = dict(epsilon=1.1, sigma=0.9)
NUCLEI = dict(qi=3, qj=2, aF=0.6)
PAIRS = dict(
    LJ=LJ, LJ1208=LJ, LJ0804=LJ, ForceShiftedLJ=LJ, Moliere=NUCLEI, ZBL=NUCLEI,
    ExpandedLJ=dict(epsilon=1, sigma=0.8, delta=0.1),
    Mie=dict(epsilon=1, sigma=0.9, n=9.5, m=5),
    ExpandedMie=dict(epsilon=1, sigma=0.8, n=13, m=7, delta=0.1),
    TWF=dict(epsilon=1, sigma=0.5, alpha=4),
    WangFrenkel=dict(epsilon=1, sigma=0.9, R=1.8, mu=2, nu=1),
    Gaussian=LJ,
    ExpandedGaussian=dict(epsilon=1, sigma=0.6, delta=0.3),
    LJGauss=dict(epsilon=1.2, sigma=0.2, r0=1.6),
    Morse=dict(D0=1.2, alpha=3, r0=1.1),
    Buckingham=dict(A=900, rho=0.17, C=1.5),
    DLVO=dict(A=1, kappa=2, Z=3, a1=0.2, a2=0.25),
    OPP=dict(C1=1, C2=0.8, eta1=11, eta2=3, k=6, phi=0.5),
    Zetterling=dict(A=1.5, alpha=-0.2, kf=4, B=0.9, sigma=0.9, n=14),
    Fourier=dict(a=[0.3, -0.2, 0.1], b=[0.2, 0.4, -0.3]),
    Yukawa=dict(epsilon=2, kappa=1.3),
    Ewald=dict(kappa=0.7, alpha=1.4),
    ReactionField=dict(epsilon=1.4, eps_rf=20, use_charge=True),
    DPDConservative=dict(A=25),
    DPD=dict(A=25, gamma=0),
    DPDLJ=dict(LJ, gamma=0),
)  # fmt: skip


def pair_force(name, r_cut=2.0, **options):
    options |= dict(kT=1.0) if name in ("DPD", "DPDLJ") else {}
    force = getattr(md.pair, name)(
        md.nlist.Cell(0.3, exclusions=()), default_r_cut=r_cut, **options
    )
    force.params.default = PAIRS[name]
    return force


def with_params(force, **params):
    force.params.default = params
    return force


def with_cutoff(force):
    force.r_cut.default = 3.0
    return force


def electric():
    force = md.external.field.Electric()
    force.E.default = (1, -2, 0.5)
    return force


def walls(name):
    shapes = [
        hoomdx.wall.Plane((0, 0, -3), (0.1, 0, 1)),
        hoomdx.wall.Sphere(3.5, (0.2, 0, 0)),
        hoomdx.wall.Cylinder(0.3, (1, 1, 0), inside=False),
    ]
    return with_params(
        getattr(md.external.wall, name)(shapes), **PAIRS[name], r_cut=2, r_extrap=0.9
    )


def tabulated(kind, low, high, slope="tau", **params):
    """Linear interpolation makes force and energy consistent only for a straight line."""
    x = np.linspace(low, high, 9)
    return with_params(kind(9), U=2 - 3 * x, **{slope: np.full(9, 3.0)}, **params)


def pair_table():
    force = md.pair.Table(md.nlist.Cell(0.3, exclusions=()), default_r_cut=2.0)
    r = np.linspace(0.5, 2, 100_000, endpoint=False)
    return with_params(force, r_min=0.5, U=(2 - r) ** 2, F=2 * (2 - r))


FORCES = {
    **{f"pair.{name}": lambda name=name: pair_force(name) for name in PAIRS},
    "pair.Morse-xplor": lambda: pair_force("Morse", mode="xplor", default_r_on=1.3),
    "pair.LJ-xplor": lambda: pair_force("LJ", mode="xplor", default_r_on=1.3),
    "pair.Table": pair_table,
    "bond.Harmonic": lambda: with_params(md.bond.Harmonic(), k=50, r0=1),
    "bond.FENEWCA": lambda: with_params(md.bond.FENEWCA(), k=30, r0=1.9, delta=0.1, **LJ),
    "bond.Tether": lambda: with_params(
        md.bond.Tether(), k_b=5, l_min=0.3, l_c1=1.3, l_c0=0.9, l_max=2
    ),
    "bond.Table": lambda: tabulated(md.bond.Table, 0.2, 2.2, "F", r_min=0.2, r_max=2.2),
    "angle.Harmonic": lambda: with_params(md.angle.Harmonic(), k=20, t0=1.9),
    "angle.CosineSquared": lambda: with_params(md.angle.CosineSquared(), k=20, t0=1.9),
    "angle.Table": lambda: tabulated(md.angle.Table, 0, np.pi),
    "dihedral.Periodic": lambda: with_params(md.dihedral.Periodic(), k=3, d=-1, n=3, phi0=0.4),
    "dihedral.OPLS": lambda: with_params(md.dihedral.OPLS(), k1=1.3, k2=-0.5, k3=2, k4=0.7),
    "dihedral.Table": lambda: tabulated(md.dihedral.Table, -np.pi, np.pi),
    "improper.Harmonic": lambda: with_params(md.improper.Harmonic(), k=10, chi0=0.3),
    "improper.Periodic": lambda: with_params(md.improper.Periodic(), k=3, d=1, n=2, chi0=0.3),
    "special_pair.LJ": lambda: with_cutoff(with_params(md.special_pair.LJ(), **LJ)),
    "special_pair.Coulomb": lambda: with_cutoff(with_params(md.special_pair.Coulomb(), alpha=0.5)),
    "field.Periodic": lambda: with_params(md.external.field.Periodic(), A=1.5, i=1, w=0.2, p=3),
    "field.Electric": electric,
    **{
        f"wall.{name}": lambda name=name: walls(name)
        for name in ("LJ", "Gaussian", "Yukawa", "Morse", "ForceShiftedLJ", "Mie")
    },
}
