"""Quaternions as rows of (s, x, y, z)."""

from typing import Any

import numpy as np
import numpy.typing as npt

_Array = npt.NDArray[np.float64]


def product(p: _Array, q: _Array) -> _Array:
    (a, u), (b, v) = ((x[..., :1], x[..., 1:]) for x in (p, q))
    return np.concatenate(
        [a * b - (u * v).sum(-1, keepdims=True), a * v + b * u + np.cross(u, v)], -1
    )


def rotate(q: _Array, vectors: _Array) -> _Array:
    twice = 2 * np.cross(q[..., 1:], vectors)
    return vectors + q[..., :1] * twice + np.cross(q[..., 1:], twice)


def from_matrix(m: _Array) -> _Array:
    """The quaternion q of a rotation matrix, found as the leading eigenvector of a matrix that
    equals 4 q q^T (Bar-Itzhack's method)."""
    trace, axial = np.trace(m), (m - m.T)[[2, 0, 1], [1, 2, 0]]
    outer = np.block([[1 + trace, axial], [axial[:, None], m + m.T + (1 - trace) * np.eye(3)]])
    q: _Array = np.linalg.eigh(outer)[1][:, -1]
    return q if q[0] >= 0 else -q


def unit(value: Any) -> tuple[float, ...]:
    """A converter for orientations. It checks the length roughly, and does not normalise."""
    q = np.array(value, float)
    if q.shape != (4,) or not abs(q @ q - 1) < 1e-2:
        raise ValueError("an orientation is a quaternion of length 1.")
    return tuple(q.tolist())
