"""The periodic simulation box."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from ._base import converters
from .error import TypeConversionError

_Array = npt.NDArray[np.float64]
_NAMES = ("Lx", "Ly", "Lz", "xy", "xz", "yz")
_FLAT_TILTS = "A two-dimensional box cannot have the tilts xz and yz."
_RULES: tuple[Callable[[Any], float], ...] = (converters.nonnegative,) * 3 + (converters.real,) * 3


def _component(index: int) -> Any:
    """The property for one of the box's six numbers."""

    def set_one(box: Box, value: float) -> None:
        if _NAMES[index] in ("xz", "yz") and box.is2D and value != 0:
            raise ValueError(_FLAT_TILTS)
        box._assign([*box._values[:index], value, *box._values[index + 1 :]])

    return property(lambda box: box._values[index], set_one)


class Box:
    """A triclinic cell centred on the origin. ``Lz = 0`` makes it two-dimensional.

    Its edges are (Lx, 0, 0), (xy Ly, Ly, 0) and (xz Lz, yz Lz, Lz).
    """

    Lx, Ly, Lz, xy, xz, yz = (_component(index) for index in range(6))

    def __init__(
        self, Lx: float, Ly: float, Lz: float = 0, xy: float = 0, xz: float = 0, yz: float = 0
    ) -> None:
        if Lz == 0 and (xz != 0 or yz != 0):
            raise ValueError(_FLAT_TILTS)
        self._assign([Lx, Ly, Lz, xy, xz, yz])

    def _assign(self, values: list[Any]) -> None:
        checked = [
            converters.checked(f"Box.{name}", rule, value)
            for name, rule, value in zip(_NAMES, _RULES, values, strict=True)
        ]
        if checked[2] == 0:
            checked[4] = checked[5] = 0.0
        self._values = tuple(checked)

    @classmethod
    def cube(cls, L: float) -> Box:
        return cls(L, L, L)

    @classmethod
    def square(cls, L: float) -> Box:
        return cls(L, L)

    @classmethod
    def from_matrix(cls, box_matrix: npt.ArrayLike) -> Box:
        """From an upper triangular matrix whose columns are the edges."""
        m = _three_by_three(box_matrix)
        if not np.allclose(m, np.triu(m), rtol=0, atol=1e-12 * np.abs(m).max()):
            raise ValueError("The box matrix must be upper triangular; see from_basis_vectors.")
        if m[1, 1] == 0:
            raise ValueError("The box matrix has no extent along y.")
        xz, yz = m[:2, 2] / m[2, 2] if m[2, 2] else (0, 0)
        return cls(m[0, 0], m[1, 1], m[2, 2], m[0, 1] / m[1, 1], xz, yz)

    @classmethod
    def from_basis_vectors(cls, box_matrix: npt.ArrayLike) -> tuple[Box, _Array]:
        """From any three edges as columns; in two dimensions the third is zero.

        Returns:
            The box, and the orthogonal matrix that takes points from the old frame to the box's.
        """
        m = _three_by_three(box_matrix)
        dimensions = 3 if m[:, 2].any() else 2
        if np.linalg.matrix_rank(m) < dimensions:
            raise ValueError("The basis vectors are not independent.")
        q, r = np.linalg.qr(m)
        signs = np.where(np.diag(r) < 0, -1.0, 1.0)
        return cls.from_matrix(signs[:, None] * r), (q * signs).T

    @classmethod
    def from_box(cls, box: Any) -> Box:
        """From an object or dict with Lx, Ly and so on, from 2, 3 or 6 numbers, or a matrix."""
        if hasattr(box, "Lx") and hasattr(box, "Ly"):
            box = {
                name: getattr(box, name) for name in (*_NAMES, "dimensions") if hasattr(box, name)
            }
        if isinstance(box, Mapping):
            values = {name: value for name, value in box.items() if name != "dimensions"}
            if box.get("dimensions") == 2:
                values.update(Lz=0, xz=0, yz=0)
            if not {"Lx", "Ly"} <= values.keys() <= {*_NAMES}:
                raise TypeConversionError(f"{box!r} is no box. Its keys are {', '.join(_NAMES)}.")
            return cls(**values)
        if np.shape(box) == (3, 3):
            return cls.from_matrix(box)
        if np.shape(box) not in ((2,), (3,), (6,)):
            raise TypeConversionError(
                f"{box!r} is no box. Give 2, 3 or 6 numbers, or a 3 x 3 matrix."
            )
        return cls(*box)

    @property
    def dimensions(self) -> int:
        return 2 if self.is2D else 3

    @property
    def is2D(self) -> bool:
        return self.Lz == 0

    @property
    def L(self) -> _Array:
        """(Lx, Ly, Lz)"""
        return np.array(self._values[:3])

    @L.setter
    def L(self, lengths: npt.ArrayLike) -> None:
        self._assign([*np.broadcast_to(lengths, 3), *self._values[3:]])

    @property
    def tilts(self) -> _Array:
        """(xy, xz, yz)"""
        return np.array(self._values[3:])

    @tilts.setter
    def tilts(self, tilts: npt.ArrayLike) -> None:
        self._values = Box(*self._values[:3], *np.broadcast_to(tilts, 3))._values

    @property
    def periodic(self) -> npt.NDArray[np.bool_]:
        return np.ones(3, dtype=bool)

    @property
    def volume(self) -> float:
        """The area in two dimensions. Setting it scales all edges alike."""
        return self.Lx * self.Ly * (self.Lz or 1.0)

    @volume.setter
    def volume(self, volume: float) -> None:
        wanted = converters.checked("Box.volume", converters.positive, volume)
        self.scale((wanted / self.volume) ** (1 / self.dimensions))

    def to_matrix(self) -> _Array:
        """The edges as columns."""
        lx, ly, lz, xy, xz, yz = self._values
        return np.array([[lx, xy * ly, xz * lz], [0, ly, yz * lz], [0, 0, lz]])

    def scale(self, s: npt.ArrayLike) -> Box:
        """Multiplies the lengths by one factor or three, in place."""
        self.L = self.L * np.asarray(s, dtype=float)
        return self

    def __eq__(self, other: object) -> bool:
        return self._values == other._values if isinstance(other, Box) else NotImplemented

    def __repr__(self) -> str:
        values = ", ".join(f"{n}={v}" for n, v in zip(_NAMES, self._values, strict=True))
        return f"hoomdx.box.Box({values})"


#: For annotations: what ``Box.from_box`` accepts.
box_like = Box | Mapping[str, float] | Sequence[float] | np.ndarray


def _three_by_three(matrix: npt.ArrayLike) -> _Array:
    array = np.array(matrix, dtype=float)
    if array.shape != (3, 3):
        raise ValueError(f"A box matrix is 3 x 3, not of shape {array.shape}.")
    return array
