"""The arrays of a snapshot, with the names and defaults of GSD's hoomd schema."""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

MOST_PARTICLES = 2**31 - 1
MOST_TYPES, MOST_GROUP_TYPES = 4096, 65535


class Field(NamedTuple):
    """The element type of an array, and the default of one row, which also gives a row's shape."""

    dtype: type
    default: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.default)

    def defaults(self, rows: int) -> npt.NDArray[Any]:
        array: npt.NDArray[Any] = np.zeros((rows, *self.shape), self.dtype)
        if np.any(self.default):
            array[...] = self.default
        return array

    def repeated(self, rows: int) -> npt.NDArray[Any]:
        """Like `defaults`, but read-only and without memory of its own."""
        return np.broadcast_to(self.defaults(1), (rows, *self.shape))

    def from_bytes(self, data: npt.NDArray[np.uint8]) -> npt.NDArray[Any]:
        return data.reshape(-1).view(self.dtype).reshape(-1, *self.shape)


SCALAR = Field(np.float64, 0)
VECTOR = Field(np.float64, (0, 0, 0))
TENSOR = Field(np.float64, (0,) * 6)
INDEX = Field(np.uint32, 0)

PARTICLES = {
    "position": VECTOR,
    "velocity": VECTOR,
    "acceleration": VECTOR,
    "typeid": INDEX,
    "mass": Field(np.float64, 1),
    "charge": SCALAR,
    "diameter": Field(np.float64, 1),
    "image": Field(np.int32, (0, 0, 0)),
    "body": Field(np.int32, -1),
    "orientation": Field(np.float64, (1, 0, 0, 0)),
    "moment_inertia": VECTOR,
    "angmom": Field(np.float64, (0, 0, 0, 0)),
}
#: The particle arrays that files and the engine keep. Acceleration follows from the net force.
STORED = tuple(name for name in PARTICLES if name != "acceleration")


def _bonded(members: int) -> dict[str, Field]:
    return {"typeid": INDEX, "group": Field(np.uint32, (0,) * members)}


TOPOLOGY = {
    "bonds": _bonded(2),
    "angles": _bonded(3),
    "dihedrals": _bonded(4),
    "impropers": _bonded(4),
    "pairs": _bonded(2),
    "compounds": _bonded(6),  # not in GSD's schema; a shorter group repeats its last member
    "constraints": {"value": SCALAR, "group": Field(np.uint32, (0, 0))},
}
SECTIONS = {"particles": PARTICLES, **TOPOLOGY}
TYPED_SECTIONS = tuple(name for name, fields in SECTIONS.items() if "typeid" in fields)


def padded(groups: Any) -> Any:
    """Makes rows of six tags from compounds of one to six, by repeating the last member."""
    rows = [groups] if len(groups) and np.ndim(groups[0]) == 0 else groups
    return np.array([[*row, *[row[-1]] * (6 - len(row))] for row in rows if len(row)], int).reshape(
        len(rows), 6
    )


def check_types(section: str, names: list[str]) -> None:
    limit = MOST_TYPES if section == "particles" else MOST_GROUP_TYPES
    if len(names) > limit:
        raise ValueError(f"{section} have {len(names)} types; the limit is {limit}.")
    seen = set()
    for name in names:
        if not isinstance(name, str) or "\0" in name:
            raise ValueError(f"{section}.types has {name!r}, which cannot name a type.")
        if name in seen:
            raise ValueError(f"{section}.types has {name!r} twice.")
        seen.add(name)
