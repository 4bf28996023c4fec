"""Crystals, and potentials for them that need no files from elsewhere."""

import itertools

import numpy as np
import reference
from systems import System

from hoomdx import md

FCC = np.array([(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)]) / 2
DIAMOND = np.concatenate([FCC, FCC + 0.25])

#: Tersoff, Phys. Rev. B 39, 5566.
SILICON = dict(m=3, gamma=1, lambda3=0, c=100390, d=16.217, costheta0=-0.59825, n=0.78734)
SILICON |= dict(beta=1.1e-6, lambda2=1.7322, B=471.18, R=2.85, D=0.15, lambda1=2.4799, A=1830.8)
#: Stillinger and Weber, Phys. Rev. B 31, 5262.
SW_SILICON = dict(epsilon=2.1683, sigma=2.0951, a=1.8, gamma=1.2, costheta0=-1 / 3)
SW_SILICON |= {"lambda": 21.0, "A": 7.049556277, "B": 0.6022245584, "p": 4, "q": 0}


def crystal(basis, edge, cells, types, shake=0.12, tilts=(0, 0, 0), seed=0, kT=0.05):
    random, cells = np.random.default_rng(seed), np.broadcast_to(cells, 3)
    sites = (np.indices(cells).reshape(3, -1).T[:, None] + basis).reshape(-1, 3)
    box = (*(edge * cells), *tilts)
    position = (sites / cells - 0.5) @ reference.edges(box) + random.normal(0, shake, sites.shape)
    typeid = random.permutation(len(sites)) % len(types)
    mass = 28.0 + 5 * typeid
    velocity = random.normal(size=sites.shape) * np.sqrt(kT / mass)[:, None]
    velocity -= mass @ velocity / mass.sum()
    return System(box, position, typeid, velocity, mass, types=tuple(types)).wrapped()


def alloyed(pure, names, varied):
    """Entries that all differ, and so do the cutoffs. Only i-j against j-i is kept symmetric."""
    entries = {}
    for (i, a), (j, b), (k, c) in itertools.product(enumerate(names), repeat=3):
        entries[a, b, c] = pure | varied(i, j, k)
    return entries


def tersoff(nlist, names=("A", "B")):
    def varied(i, j, k):
        cutoff = dict(R=2.9 - 0.15 * (i + k) + 0.05 * (j != k), D=0.3 - 0.05 * (i + k))
        return cutoff | dict(
            lambda3=0.5 * (i + k), m=3 - 2 * j, n=0.78734 + i, A=1830 - 90 * (i + j)
        )

    return md.materials.Tersoff(nlist, params=alloyed(SILICON, names, varied))


def stillinger_weber(nlist, names=("A", "B")):
    def varied(i, j, k):
        return dict(sigma=2.1 - 0.05 * (i + j), costheta0=-0.3 - 0.05 * (j + 2 * k), q=0.5 * i * j)

    return md.materials.StillingerWeber(nlist, params=alloyed(SW_SILICON, names, varied))


def eam_sections(names=("A", "B"), densest=60.0, fs=True):
    """A smooth potential of Finnis and Sinclair's form: the header's lines, then the tables."""
    rho, r = np.linspace(0, densest, 2000), np.linspace(0, 4.2, 1500)
    fade, n = (1 - (r / 4.2) ** 2) ** 4, len(names)
    sections = ["one", "two", "three", f"{n} {' '.join(names)}", f"2000 {rho[1]} 1500 {r[1]} 4.2"]
    for j in range(n):
        sections += [f"{j + 1} 28.0 5.4 fcc", 0.3 - (1 + 0.2 * j) * np.sqrt(rho + 0.1)]
        sections += [(9 + 2 * j - fs * i) * np.exp(-0.2 * r) * fade for i in range(n if fs else 1)]
    pairs = zip(*np.tril_indices(n), strict=True)
    return sections + [(300 + 30 * i + 9 * j) * r * np.exp(-2.2 * r) * fade for i, j in pairs]


def eam_text(sections, per_line=5):
    lines = []
    for part in sections:
        rows = (
            [part]
            if isinstance(part, str)
            else np.split(part, range(per_line, len(part), per_line))
        )
        lines += [r if isinstance(r, str) else " ".join(f"{x:.16e}" for x in r) for r in rows]
    return "\n".join(lines) + "\n"


def eam(nlist, folder, **options):
    """Each rank writes its own copy, and reads it through a name that they share."""
    path = folder / f"{np.random.SeedSequence().entropy}.tmp"
    path.write_text(eam_text(eam_sections(**options)))
    return md.materials.EAM(nlist, path.replace(folder / "made-up.eam.fs"))


def _soft(kind, **params):
    def make(nlist):
        force = kind(nlist, default_r_cut=3.2)
        force.params.default, force.r_cut["A", "B"] = params, 2.8
        return force

    return make


KINDS = {
    "EAM": eam,
    "Tersoff": tersoff,
    "StillingerWeber": stillinger_weber,
    "many_body.Tersoff": _soft(
        md.many_body.Tersoff, n=0.8, gamma=0.3, c=2.0, m=-0.3, lambda3=0.7, cutoff_thickness=0.9
    ),
    "RevCross": _soft(md.many_body.RevCross, sigma=2.2, n=10.0, lambda3=1.2, epsilon=0.1),
    "SquareDensity": _soft(md.many_body.SquareDensity, A=0.05, B=30.0),
}


def force(kind, folder, buffer=0.5):
    nlist = md.nlist.Cell(buffer)
    return eam(nlist, folder) if kind == "EAM" else KINDS[kind](nlist)


def triplet_text(force):
    rows = (" ".join([*k, *(f"{x:.17e}" for x in v.values())]) for k, v in force.params.items())
    return "# a title\n" + "\n".join(rows) + "\n"
