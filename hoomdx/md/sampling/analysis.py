"""Turns logged series into free energies, or into the input for them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

from ..._base import converters

_Array = npt.NDArray[Any]


def reduced_potentials(windows: Iterable[Any], kT: float) -> tuple[_Array, _Array]:
    """The ``u_kn`` and ``N_k`` that ``pymbar.MBAR`` takes.

    Args:
        windows: For each of a Coupling's ``values``, the ``energies`` sampled while it held.
        kT: The temperature.
    """
    series = [np.asarray(window, float) for window in windows]
    if not series or any(rows.size and rows.shape[1:] != (len(series),) for rows in series):
        raise ValueError(f"Each sample must have an energy for each of the {len(series)} windows.")
    energies = np.concatenate([rows.reshape(-1, len(series)) for rows in series])
    return energies.T / converters.checked("kT", converters.positive, kT), np.array(
        [*map(len, series)]
    )


def free_energy_profile(
    values: Any, bins: Any, kT: float, boosts: Any = 0.0
) -> tuple[_Array, _Array]:
    """The middles of the bins, and the free energy in each above the lowest; inf where empty.

    Args:
        values: A coordinate's samples.
        bins: As for ``numpy.histogram``.
        kT: The temperature.
        boosts: The energy that a bias added to each sample, which is taken out exactly.
    """
    kT = converters.checked("kT", converters.positive, kT)
    exponents = np.broadcast_to(boosts, np.shape(values)) / kT
    weights, edges = np.histogram(values, bins, weights=np.exp(exponents - exponents.max()))
    with np.errstate(divide="ignore"):
        profile = -kT * np.log(weights / np.diff(edges))
    return (edges[1:] + edges[:-1]) / 2, profile - profile.min()
