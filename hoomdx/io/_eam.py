"""Embedded-atom tables in the layouts funcfl, setfl (eam.alloy) and Finnis-Sinclair (eam.fs)."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .._elements import SYMBOLS
from . import _text
from ._text import Floats
from ._words import Words, read_lines

#: A hartree times a bohr, rounded as the funcfl format defines it.
_CHARGE_PRODUCT = 27.2 * 0.529


class Grid(NamedTuple):
    densities: int
    density_step: float
    distances: int
    distance_step: float
    cutoff: float


class Tables(NamedTuple):
    masses: dict[str, float]  # by element, in order
    grid: Grid
    embedding: Floats  # by element
    density: Floats  # [i, j] is what j gives i
    r_phi: Floats  # [i, j]
    charge: Floats | None = None  # of a funcfl file, scaled so that r phi is its square


def read_eam(filename: str) -> Tables:
    """The content decides the layout, since names of files cannot be trusted."""
    lines = read_lines(filename)
    names = lines[3].partition("#")[0].split() if len(lines) > 3 else []
    if len(names) > 1 and names[0].isdecimal() and _text.number(names[1]) is None:
        return _read_setfl(Words(filename, lines[3:], 4))
    second = Words(filename, lines[1:], 2)
    if second.left and _text.number(second.peek(1)[0]) is None:
        _text.fail(
            filename,
            min(4, len(lines)),
            "this is no EAM file. Line 4 must count and name the elements, or else line 2 must "
            "have an atomic number and a mass.",
        )
    return _read_funcfl(second)


def _read_grid(words: Words) -> Grid:
    line = words.line
    n_rho, d_rho, n_r, d_r, cutoff = words.numbers(5, "Nrho, drho, Nr, dr and the cutoff").tolist()
    if n_rho % 1 or n_r % 1 or min(n_rho, n_r) < 5 or min(d_rho, d_r, cutoff) <= 0:
        cause = "Nrho and Nr must be integers above 4, and drho, dr and the cutoff positive."
        _text.fail(words.filename, line, cause)
    words.skip_rest_of_line()
    return Grid(int(n_rho), d_rho, int(n_r), d_r, cutoff)


def _require_end(words: Words) -> None:
    if words.left:
        words.fail(
            f"{words.left} values follow the last table. Either the counts in the header are "
            "wrong, or the file is for another potential, such as ADP or CD-EAM."
        )


def _read_funcfl(words: Words) -> Tables:
    number, mass = words.numbers(2, "the atomic number and the mass").tolist()
    words.skip_rest_of_line()
    grid = _read_grid(words)
    embedding = words.numbers(grid.densities, "the embedding energy")
    charge = words.numbers(grid.distances, "the effective charge") * np.sqrt(_CHARGE_PRODUCT)
    density = words.numbers(grid.distances, "the density")
    _require_end(words)
    name = SYMBOLS[int(number)] if number in range(len(SYMBOLS)) else "X"
    square = charge[None, None] ** 2
    return Tables({name: mass}, grid, embedding[None], density[None, None], square, charge)


def _read_setfl(words: Words) -> Tables:
    line, count = words.line, int(words.take(1, "the elements")[0])
    names = words.take(count, "the names of the elements")
    if len(set(names)) < max(count, 1) or any(_text.number(n) is not None for n in names):
        _text.fail(words.filename, line, f"this must name {count} different elements.")
    words.skip_rest_of_line()
    grid = _read_grid(words)
    start, failures = words.next, []
    # Only the right layout uses up the file exactly. The one that got farthest takes the blame.
    for own_line, densities in itertools.product((True, False), dict.fromkeys((1, count))):
        words.next = start
        try:
            return _read_sections(words, names, grid, densities, own_line)
        except ValueError as error:
            failures.append((own_line, words.next, error))
    raise max(failures, key=lambda failure: failure[:2])[2]


def _read_sections(
    words: Words, names: list[str], grid: Grid, densities: int, own_line: bool
) -> Tables:
    masses, embedding, given, n = {}, [], [], len(names)
    for name in names:
        masses[name] = float(words.numbers(2, f"the atomic number and the mass of {name}")[1])
        if own_line:
            words.skip_rest_of_line()
        else:
            words.take(2, f"the lattice of {name}")
        embedding.append(words.numbers(grid.densities, f"the embedding energy of {name}"))
        given.append(
            [words.numbers(grid.distances, f"the density of {name}") for _ in range(densities)]
        )
    pairs = [
        words.numbers(grid.distances, f"the pair energy of {names[i]} and {names[j]}")
        for i, j in zip(*np.tril_indices(n), strict=True)
    ]
    _require_end(words)
    r_phi = np.empty((n, n, grid.distances))
    r_phi[np.tril_indices(n)] = r_phi[np.tril_indices(n)[::-1]] = pairs
    density = np.broadcast_to(np.array(given), r_phi.shape).swapaxes(0, 1)
    return Tables(masses, grid, np.array(embedding), density, r_phi)
