"""Turns the values that a quantity has taken into one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt


def is_numeric(array: npt.NDArray[Any]) -> bool:
    return array.dtype.kind in "biufc"


def stack(values: Sequence[Any]) -> npt.NDArray[Any]:
    """A row for each value. None among numbers becomes NaN; what does not stack stays objects."""
    present = [value for value in values if value is not None]
    try:
        rows = np.array(present)
    except ValueError:  # shapes differ
        rows = np.empty(0, object)
    if is_numeric(rows) and len(present) < len(values):
        dtype = rows.dtype if rows.dtype.kind in "fc" else np.float64
        padded = np.full((len(values), *rows.shape[1:]), np.nan, dtype)
        padded[[value is not None for value in values]] = rows
        return padded
    if is_numeric(rows) or all(isinstance(value, str) for value in values):
        return rows
    return np.fromiter(values, object, len(values))
