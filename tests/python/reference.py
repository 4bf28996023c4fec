"""Brute-force answers in NumPy, which share no code with the engine."""

import itertools
import math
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


def ewald(system, excluded=(), alpha=0.0):
    """Energy and forces by a plain sum that is converged to about 1e-12."""
    lattice, q, r = edges(system.box), system.charge, system.position
    volume, inverse = np.linalg.det(lattice), np.linalg.inv(lattice)
    kappa = 6.5 / volume ** (1 / 3)
    erfc, offset = np.vectorize(math.erfc, otypes=[float]), alpha / (2 * kappa)
    i, j, d = all_pairs(system.box, r, 5.4 / kappa)
    s = np.linalg.norm(d, axis=1)
    up, down = (
        erfc(kappa * s + offset) * np.exp(alpha * s),
        erfc(kappa * s - offset) * np.exp(-alpha * s),
    )
    peak = 2 * kappa / np.sqrt(np.pi) * np.exp(-(offset**2))
    u = (up + down) / (2 * s)
    slope = (alpha * (up - down) / 2 - peak * np.exp(-((kappa * s) ** 2)) - u) / s
    energy, forces = q[i] * q[j] @ u / 2 - q @ q * (peak - alpha * math.erfc(offset)) / 2, 0 * r
    np.add.at(forces, i, -(q[i] * q[j] * slope / s)[:, None] * d)

    spans = (11 * kappa * np.linalg.norm(lattice, axis=1) / (2 * np.pi)).astype(int)
    k = 2 * np.pi * (np.indices(2 * spans + 1).reshape(3, -1).T - spans) @ inverse.T
    k2 = (k * k).sum(axis=1) + alpha**2
    weight = np.exp(-k2 / (4 * kappa**2)) / np.where(k2 > 0, k2, -4 * kappa**2) * 4 * np.pi / volume
    phases = np.exp(1j * r @ k.T)
    structure = q @ phases
    energy += weight @ np.abs(structure) ** 2 / 2
    forces += q[:, None] * ((phases * structure.conj()).imag * weight) @ k

    for a, b in {tuple(sorted(pair)) for pair in excluded}:
        d = r[a] - r[b] - np.round((r[a] - r[b]) @ inverse) @ lattice
        s = np.linalg.norm(d)
        u = q[a] * q[b] * np.exp(-alpha * s) / s
        energy -= u
        forces[[a, b]] -= np.outer([1, -1], u * (alpha + 1 / s) * d / s)
    return energy, forces
