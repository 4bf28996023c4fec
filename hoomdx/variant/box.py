"""Variants that give a box."""

from collections.abc import Sequence
from typing import Any

from .._base import converters, geometry, records
from ..box import Box
from .scalar import Ramp, Variant, _to_variant


class BoxVariant:
    """The base of box variants.

    To write your own, define ``__call__(timestep)`` to return [Lx, Ly, Lz, xy, xz, yz].
    """

    def __call__(self, timestep: int) -> Sequence[float]:
        raise NotImplementedError(f"{type(self).__name__} must define __call__(timestep).")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)


def _to_box(value: Any) -> Box:
    box = Box.from_box(value)
    geometry.require_volume(box)
    return box


class Constant(records.Record, BoxVariant):
    """Always ``box``."""

    _arguments = {"box": _to_box}
    box: Box

    def __init__(self, box: Any) -> None:
        self._start(box)

    def __call__(self, timestep: int) -> list[float]:
        return list(geometry.parameters(self.box))


class Interpolate(records.Record, BoxVariant):
    """Blends the lengths and the tilts of two boxes linearly.

    Args:
        initial_box: The box when the variant is at its least, or if it never changes.
        final_box: The box when the variant is at its greatest.
        variant: A scalar variant.
    """

    _arguments = {"initial_box": _to_box, "final_box": _to_box, "variant": _to_variant}
    initial_box: Box
    final_box: Box
    variant: Variant

    def __init__(self, initial_box: Any, final_box: Any, variant: Any) -> None:
        self._start(initial_box, final_box, variant)
        self._require_same_dimensions()

    def __call__(self, timestep: int) -> list[float]:
        self._require_same_dimensions()
        low, high = self.variant.min, self.variant.max
        share = (self.variant(timestep) - low) / (high - low) if high != low else 0.0
        ends = zip(
            geometry.parameters(self.initial_box), geometry.parameters(self.final_box), strict=True
        )
        return [a if a == b else (1 - share) * a + share * b for a, b in ends]

    def _require_same_dimensions(self) -> None:
        if self.initial_box.dimensions != self.final_box.dimensions:
            raise ValueError(f"{self.initial_box} and {self.final_box} differ in dimensions.")


class InverseVolumeRamp(records.Record, BoxVariant):
    """Scales a box, keeping its shape, so that the density follows a straight line.

    Args:
        initial_box: The box until ``t_start``.
        final_volume: The volume at the end; in two dimensions, the area.
        t_start: The step on which the ramp begins.
        t_ramp: How many steps it takes.
    """

    _arguments = {
        "initial_box": _to_box,
        "final_volume": converters.positive,
        "t_start": converters.step,
        "t_ramp": converters.step,
    }
    initial_box: Box
    final_volume: float
    t_start: int
    t_ramp: int

    def __init__(self, initial_box: Any, final_volume: float, t_start: int, t_ramp: int) -> None:
        self._start(initial_box, final_volume, t_start, t_ramp)

    def __call__(self, timestep: int) -> list[float]:
        box = Box.from_box(self.initial_box)
        share = Ramp(0, 1, self.t_start, self.t_ramp)(timestep)
        compression = 1 - share + share * box.volume / self.final_volume
        return list(geometry.parameters(box.scale(compression ** (-1 / box.dimensions))))
