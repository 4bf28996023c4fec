"""Brute-force answers in NumPy, which share no code with the engine."""

import itertools
from typing import NamedTuple

import numpy as np

UPPER = np.triu_indices(3)


def edges(box):
    """The lattice vectors as rows. A flat box gets a unit thickness."""
    lx, ly, lz, xy, xz, yz = box
    return np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz or 1]])


def all_pairs(box, position, reach):
    """i, j and r_i - r_j for every ordered pair and periodic image closer than `reach`."""
    lattice = edges(box)
    inverse = np.linalg.inv(lattice)
    spans = np.ceil(reach * np.linalg.norm(inverse, axis=0) + 0.5).astype(int) - 1
    spans[2] *= box[2] > 0
    difference = position[:, None] - position[None, :]
    difference -= np.round(difference @ inverse) @ lattice
    found = []
    for shift in itertools.product(*(range(-n, n + 1) for n in spans)):
        separation = difference + np.array(shift) @ lattice
        near = np.einsum("ijk,ijk->ij", separation, separation) < reach**2
        if not any(shift):
            np.fill_diagonal(near, False)
        found.append((*np.nonzero(near), separation[near]))
    return tuple(np.concatenate(part) for part in zip(*found, strict=True))


class Result(NamedTuple):
    forces: np.ndarray
    energies: np.ndarray
    virials: np.ndarray


def lennard_jones(system, epsilon=1.0, sigma=1.0, r_cut=2.5, mode="none", r_on=0.0):
    """Parameters are numbers, or matrices by type."""
    i, j, separation = all_pairs(system.box, system.position, np.max(r_cut))
    r = np.linalg.norm(separation, axis=1)
    pair = system.typeid[i], system.typeid[j]
    epsilon, sigma, r_cut, r_on = (
        np.asarray(p)[pair] if np.ndim(p) else np.full(len(r), p)
        for p in (epsilon, sigma, r_cut, r_on)
    )

    def plain(x):
        return 4 * epsilon * ((sigma / x) ** 12 - (sigma / x) ** 6)

    def energy(x):
        with np.errstate(all="ignore"):
            shifted = plain(x) - plain(r_cut)
            switch = (r_cut**2 - x**2) ** 2 * (r_cut**2 + 2 * x**2 - 3 * r_on**2)
            smoothed = plain(x) * np.where(x.real > r_on, switch / (r_cut**2 - r_on**2) ** 3, 1)
        by_mode = {
            "none": plain(x),
            "shift": shifted,
            "xplor": np.where(r_on < r_cut, smoothed, shifted),
        }
        return np.where(x.real < r_cut, by_mode[mode], 0)

    slope = energy(r + 1e-30j).imag / 1e-30  # a complex step differentiates without rounding
    force = -(slope / r)[:, None] * separation
    shares = (
        force,
        energy(r) / 2,
        (separation[:, :, None] * force[:, None, :])[:, UPPER[0], UPPER[1]] / 2,
    )
    totals = [np.zeros((len(system.position), *share.shape[1:])) for share in shares]
    for total, share in zip(totals, shares, strict=True):
        np.add.at(total, i, share)
    return Result(*totals)
