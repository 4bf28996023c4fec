"""Systems with every kind of particle that follows others or does not move, and what theory says
of them."""

from dataclasses import dataclass

import numpy as np
from molecules import Molecules, with_params
from systems import ALL, lattice

import hoomdx
from hoomdx import md

ARM = 0.4
WEIGHTS = {"s": (0.3, 0.2, 0.5), "t": (0.7, 0, 0)}
#: Free and frozen particles, and a body's centre and constituent.
TYPES = "A", "F", "R", "C"


@dataclass
class Kind:
    """A molecule. Its `atoms` are letters: the types, M for a massless atom and S for a site."""

    atoms: str
    freedom: int  # of translation, in three dimensions
    wholes: int  # the points that are free to be anywhere in the box
    constraints: tuple = ()
    sites: tuple = ()  # a site, then its parents
    bonds: tuple = ()


KINDS = {
    "free": Kind("A", 3, 1),
    "body": Kind("RCC", 3, 1),
    "triangle": Kind("AAA", 6, 1, constraints=((0, 1), (0, 2), (1, 2))),
    "site": Kind("AAAS", 9, 3, sites=((3, 0, 1, 2),), bonds=((0, 1), (0, 2))),
    "water": Kind("AAAS", 6, 1, ((0, 1), (0, 2), (1, 2)), ((3, 0, 1, 2),)),
    "site on a site": Kind("ASAS", 6, 2, sites=((1, 3, 0), (3, 0, 2)), bonds=((0, 2),)),
    "site on a body": Kind("RCCS", 3, 1, sites=((3, 1, 2),)),
    "massless": Kind("M", 0, 0),
    "site on massless": Kind("MMS", 0, 0, sites=((2, 0, 1),)),
    "tied to massless": Kind("AMA", 4, 0, constraints=((0, 1), (1, 2))),
    "unchosen": Kind("F", 0, 0),
    "tied to unchosen": Kind("AF", 2, 0, constraints=((0, 1),)),
}


class Zoo:
    """Molecules of these kinds in turn, on a lattice that puts some across the faces of the box."""

    def __init__(self, kinds, side=4, flat=False, spacing=2.1):
        edge, random = side * spacing, np.random.default_rng(4)
        box = (edge, edge, 0, 0.1, 0, 0) if flat else (edge, edge, edge, 0.1, -0.1, 0.05)
        origins = lattice(box, side).position + np.array([0.9, 0.9, 0.9 * (not flat)])
        self.kinds = [KINDS[kinds[k % len(kinds)]] for k in range(len(origins))]
        self.atoms = np.array([atom for kind in self.kinds for atom in kind.atoms])
        first = np.cumsum([0, *(len(kind.atoms) for kind in self.kinds)])
        shape = ARM * np.array([(0, 0, 0), (1, 0, 0), (-0.3, 1, 0), (0.3, 0.3, 0)])
        places = zip(origins, self.kinds, strict=True)
        position = np.concatenate([r + shape[: len(kind.atoms)] for r, kind in places])
        molecule = np.repeat(first[:-1], np.diff(first))

        def rows(name):
            starts = zip(first, self.kinds, strict=False)
            return [np.add(k, row) for k, kind in starts for row in getattr(kind, name)]

        self.pairs, self.sites = np.array(rows("constraints"), int).reshape(-1, 2), rows("sites")
        self.moves, self.is_frozen = self.has("AR"), self.has("FM")
        velocity = random.normal(size=position.shape) * self.moves[:, None] * [1, 1, not flat]
        self.system = Molecules(
            box,
            position,
            [TYPES.index(atom) if atom in TYPES else 0 for atom in self.atoms],
            velocity,
            np.where(self.has("MS"), 0, random.uniform(1, 2, len(position))),
            types=TYPES,
            groups={
                "constraints": self.pairs,
                "bonds": np.array(rows("bonds"), int).reshape(-1, 2),
            },
            lengths=np.linalg.norm(np.diff(position[self.pairs], axis=1)[:, 0], axis=1),
        ).wrapped()
        if self.has("R").any():
            inertia = np.outer(self.has("R"), (0.2, 0.3, 0.5))
            self.system.more = dict(
                body=np.where(self.has("RC"), molecule, -1), moment_inertia=inertia
            )
        self.arms = shape[1:3]
        self.chosen = hoomdx.filter.Type(["A", "R", "C"]) if self.has("F").any() else ALL
        self.freedom = sum(kind.freedom for kind in self.kinds) - flat * self.moves.sum()
        self.wholes = sum(kind.wholes for kind in self.kinds)

    def has(self, letters):
        return np.isin(self.atoms, list(letters))

    def snapshot(self, communicator=None):
        snapshot = self.system.snapshot(communicator)
        if snapshot.communicator.rank == 0:
            compounds = snapshot.compounds
            compounds.types, compounds.N = list(WEIGHTS), len(self.sites)
            if self.sites:
                compounds.group, compounds.typeid = self.sites, [len(s) == 3 for s in self.sites]
        return snapshot

    def integrator(self, methods=(), forces=(), dt=0.002, turning=True):
        integrator = md.Integrator(dt, turning, forces, [md.constrain.Distance()], methods)
        if self.has("MS").any():
            integrator.constraints.append(sites := md.constrain.VirtualSites())
            sites.weights.update(WEIGHTS)
            if not self.system.box[2]:
                sites.weights["s"] = *WEIGHTS["s"][:2], 0
        if self.has("R").any():
            integrator.rigid = md.constrain.Rigid()
            integrator.rigid.body["R"] = dict(
                constituent_types=["C"] * 2, positions=self.arms, orientations=[(1, 0, 0, 0)] * 2
            )
        return integrator

    def start(self, device, *arguments, updaters=(), **options):
        simulation = hoomdx.Simulation(device, seed=3)
        simulation.create_state_from_snapshot(self.snapshot(device.communicator))
        simulation.operations.integrator = self.integrator(*arguments, **options)
        simulation.operations.updaters = updaters
        simulation.thermo = md.compute.ThermodynamicQuantities(ALL)
        simulation.operations += simulation.thermo
        simulation.run(0)
        return simulation


def gentle():
    """Smooth everywhere, so that the atoms of a molecule need no exclusion."""
    force = md.pair.Gaussian(md.nlist.Cell(0.3, ()), 2.4, 1.6, "xplor")
    return with_params(force, epsilon=1.5, sigma=0.9)
