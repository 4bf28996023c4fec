"""Embedded-atom tables in the layouts funcfl, setfl (eam.alloy) and Finnis-Sinclair (eam.fs)."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.elements import SYMBOLS
from . import text_file
from .text_file import Floats
from .words import Words, read_lines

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
    density: Floats  # [i, j] is the density that an atom of element j gives one of element i
    r_phi: Floats  # [i, j] is r times the pair energy
    charge: Floats | None = None  # of a funcfl file, scaled so that r phi is its square


def read_eam(filename: str) -> Tables:
    """Reads any of the layouts. The content decides which, since file names are unreliable."""
    lines = read_lines(filename)
    names = lines[3].partition("#")[0].split() if len(lines) > 3 else []
    if len(names) > 1 and names[0].isdecimal() and text_file.number(names[1]) is None:
        return _read_setfl(Words(filename, lines[3:], 4))
    second = Words(filename, lines[1:], 2)
    if second.left and text_file.number(second.peek(1)[0]) is None:
        text_file.fail(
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
        text_file.fail(words.filename, line, cause)
    words.skip_rest_of_line()
    return Grid(int(n_rho), d_rho, int(n_r), d_r, cutoff)


def _first_that_fits(words: Words, layouts: list[Callable[[bool], Tables]]) -> Tables:
    """Tries each layout's reader, and returns the result of the first that consumes the whole file.

    If none does, each is tried again as LAMMPS reads it, with padding allowed after the tables. If
    all fail, the error is that of the strict attempt that read farthest.
    """
    start, failures = words.next, []
    for padded, layout in itertools.product((False, True), layouts):
        words.next = start
        try:
            return layout(padded)
        except ValueError as error:
            failures.append((not padded, words.next, error))
    raise max(failures, key=lambda failure: failure[:2])[2]


def _read_table(words: Words, padded: bool, count: int, what: str) -> Floats:
    values = words.numbers(count, what)
    if padded:
        words.skip_rest_of_line()
    return values


def _require_end(words: Words, padded: bool) -> None:
    """Checks that nothing follows the last table but, if `padded`, zeros and remarks.

    Other numbers would be tables that this reader does not know, and would silently drop.
    """
    line, left = words.line, words.left
    while padded and words.left and text_file.number(words.peek(1)[0]) == 0:
        words.next += 1
    is_remark = padded and words.left and words.starts_line and not _is_number(words.peek(1)[0])
    if words.left and not is_remark:
        words.fail(
            f"{words.left} values follow the last table. Either the counts in the header are "
            "wrong, or the file is for another potential, such as ADP or CD-EAM."
        )
    if zeros := left - words.left:  # tables end in zeros, so this may also be a wrong count
        warnings.warn(
            f"{words.filename}, line {line}: {zeros} zeros follow the last table, and are ignored "
            "as in LAMMPS. Check the counts in the header.",
            stacklevel=2,
        )


def _is_number(word: str) -> bool:
    """Whether a word begins like a number, so that a malformed one is not taken for a remark."""
    return word.lstrip("+-.")[:1].isdigit()


def _read_funcfl(words: Words) -> Tables:
    number, mass = words.numbers(2, "the atomic number and the mass").tolist()
    words.skip_rest_of_line()
    grid = _read_grid(words)
    name = SYMBOLS[int(number)] if number in range(len(SYMBOLS)) else "X"

    def read(padded: bool) -> Tables:
        table = functools.partial(_read_table, words, padded)
        embedding = table(grid.densities, "the embedding energy")
        charge = table(grid.distances, "the effective charge") * np.sqrt(_CHARGE_PRODUCT)
        density = table(grid.distances, "the density")
        _require_end(words, padded)
        square = charge[None, None] ** 2
        return Tables({name: mass}, grid, embedding[None], density[None, None], square, charge)

    return _first_that_fits(words, [read])


def _read_setfl(words: Words) -> Tables:
    line, count = words.line, int(words.take(1, "the elements")[0])
    names = words.take(count, "the names of the elements")
    if len(set(names)) < max(count, 1) or any(text_file.number(n) is not None for n in names):
        text_file.fail(words.filename, line, f"this must name {count} different elements.")
    words.skip_rest_of_line()
    grid = _read_grid(words)
    layouts = itertools.product((True, False), dict.fromkeys((1, count)))
    return _first_that_fits(
        words,
        [functools.partial(_read_sections, words, names, grid, *layout) for layout in layouts],
    )


def _read_sections(
    words: Words, names: list[str], grid: Grid, own_line: bool, densities: int, padded: bool
) -> Tables:
    """Reads the tables of a setfl or a Finnis-Sinclair file.

    `own_line` says whether a line break follows each element's header. `densities` is the number of
    density tables for each element: one in setfl, and one for each element in Finnis-Sinclair.
    """
    masses, embedding, given, n = {}, [], [], len(names)
    table = functools.partial(_read_table, words, padded)
    for name in names:
        masses[name] = float(words.numbers(2, f"the atomic number and the mass of {name}")[1])
        if own_line:
            words.skip_rest_of_line()
        else:
            words.take(2, f"the lattice of {name}")
        embedding.append(table(grid.densities, f"the embedding energy of {name}"))
        given.append([table(grid.distances, f"the density of {name}") for _ in range(densities)])
    pairs = [
        table(grid.distances, f"the pair energy of {names[i]} and {names[j]}")
        for i, j in zip(*np.tril_indices(n), strict=True)
    ]
    _require_end(words, padded)
    r_phi = np.empty((n, n, grid.distances))
    r_phi[np.tril_indices(n)] = r_phi[np.tril_indices(n)[::-1]] = pairs
    density = np.broadcast_to(np.array(given), r_phi.shape).swapaxes(0, 1)
    return Tables(masses, grid, np.array(embedding), density, r_phi)
