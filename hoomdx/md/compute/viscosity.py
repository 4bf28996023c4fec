"""The shear viscosity, from the fluctuations of the stress."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy.typing as npt

from ..._base import converters
from ..._component import Parameter
from ...logging import log
from ..granular import Hertz, Hooke
from ..integrate import _integrator_of
from ..pair import DPD, DPDLJ
from ._correlation import Array, Correlation
from .thermo import ThermodynamicQuantities

if TYPE_CHECKING:
    from ..._system.system import System


class Viscosity(Correlation):
    """Accumulates eta(t) = V / kT int_0^t <P_xy(0) P_xy(t')> dt', in constant memory.

    It takes the mean over xy, xz and yz, or xy alone in two dimensions. Add it with
    ``simulation.operations += ...``, and run at rest and at constant volume. Error bars come from
    16 to 32 blocks of the run. Arrays are by lag, and NaN until there are enough samples.

    Args:
        thermo: The ThermodynamicQuantities whose pressure tensor is sampled.
        period: The steps between samples. They must resolve the stress's first, quick decay.
        lags: How many samples the correlation spans.
        kT: By default the mean kinetic temperature of the samples.
    """

    thermo = Parameter(converters.instance(ThermodynamicQuantities), frozen=True)

    def __init__(
        self, thermo: ThermodynamicQuantities, period: int, lags: int, kT: float | None = None
    ) -> None:
        super().__init__(period, lags, kT)
        self.thermo = thermo

    @log(category="sequence")
    def viscosity(self) -> Array:
        """The running integral. Its plateau is the viscosity."""
        return self._coefficient()

    def _sample(self, system: System) -> tuple[npt.ArrayLike, float]:
        for force in _integrator_of(self).forces:
            if isinstance(force, DPD | DPDLJ | Hertz | Hooke):
                name = type(force).__name__
                raise NotImplementedError(f"Viscosity lacks the terms for {name}'s friction.")
        _, xy, xz, _, yz, _ = self.thermo.pressure_tensor
        current = (xy, xz, yz) if system.box.dimensions == 3 else (xy, 0, 0)
        return current, self.thermo.kinetic_temperature

    def _factor(self, volume: float, kT: float) -> float:
        return volume / kT

    def _components(self) -> int:
        return 3 if self._tally["dimensions"] == 3 else 1

    def _repr_html_(self) -> str:
        return self._drawn("Shear viscosity")
