"""Variants that give a box, as [Lx, Ly, Lz, xy, xz, yz]."""

from typing import Any

from .. import _convert
from ..box import Box
from .scalar import Ramp, _to_variant


class BoxVariant:
    """The base of box variants. To write your own, define ``__call__(timestep)``."""

    def __call__(self, timestep: int) -> list[float]:
        raise NotImplementedError(f"{type(self).__name__} must define __call__(timestep).")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)


class _BuiltIn(BoxVariant):
    def __setattr__(self, name: str, value: Any) -> None:
        rules = {
            "variant": _to_variant,
            "final_volume": _convert.positive,
            "t_start": _convert.step,
            "t_ramp": _convert.step,
        }
        rule: Any = Box.from_box if name.endswith("box") else rules.get(name, lambda same: same)
        super().__setattr__(name, _convert.checked(f"{type(self).__name__}.{name}", rule, value))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"


class Constant(_BuiltIn):
    def __init__(self, box: Any) -> None:
        self.box = box

    def __call__(self, timestep: int) -> list[float]:
        return list(self.box._values)


class Interpolate(_BuiltIn):
    """Each length and tilt goes linearly from one box to the other, as the variant goes from its
    least value to its greatest."""

    def __init__(self, initial_box: Any, final_box: Any, variant: Any) -> None:
        self.initial_box, self.final_box, self.variant = initial_box, final_box, variant

    def __call__(self, timestep: int) -> list[float]:
        low, high = self.variant.min, self.variant.max
        s = (self.variant(timestep) - low) / (high - low) if high > low else 0.0
        ends = zip(self.initial_box._values, self.final_box._values, strict=True)
        return [a if a == b else (1 - s) * a + s * b for a, b in ends]


class InverseVolumeRamp(_BuiltIn):
    """Keeps the box's shape, while the density goes linearly to that of ``final_volume``."""

    def __init__(self, initial_box: Any, final_volume: float, t_start: int, t_ramp: int) -> None:
        self.initial_box, self.final_volume = initial_box, final_volume
        self.t_start, self.t_ramp = t_start, t_ramp

    def __call__(self, timestep: int) -> list[float]:
        box = Box.from_box(self.initial_box)
        compression = Ramp(1, box.volume / self.final_volume, self.t_start, self.t_ramp)(timestep)
        return list(box.scale(compression ** (-1 / box.dimensions))._values)
