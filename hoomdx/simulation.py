"""A state, the operations on it, and the loop that runs them."""

from __future__ import annotations

import math
import sys
import warnings
from typing import Any

from ._base import converters
from ._base.overrides import overrides
from ._formats.gsd.reader import read_frame
from ._run import checkpoint, loop, profiling
from ._run.assembly import Assembly
from ._run.display import simulation_html
from ._system import copies, loading
from ._system.system import System, system_of
from .device import Device
from .error import _also, _also_runtime_error
from .logging import Loggable, log
from .operations import Operations
from .snapshot import Snapshot
from .state import State

_ANY_GRID = (None, None, None)
_SEEDS = 2**32


class Simulation(metaclass=Loggable):
    """One simulation.

    Args:
        device: Where it runs.
        seed: Chooses its random numbers. If ranks differ, rank 0's is used.
        mesh_ranks: How many ranks own no particles, and do only the transforms of mesh forces.
    """

    def __init__(self, device: Device, seed: int | None = None, *, mesh_ranks: int = 0) -> None:
        device = converters.checked("device", converters.instance(Device), device)
        spare = converters.integer(0, device.communicator.num_ranks - 1)
        self._assembly = Assembly(self, device, converters.checked("mesh_ranks", spare, mesh_ranks))
        self._first_step: int | None = None
        self._profile: dict[str, tuple[float, float, float]] | None = None
        if seed is not None:
            self.seed = seed  # type: ignore[method-assign]
        #: Kept for HOOMD-blue's scripts. The pressure is always available here.
        self.always_compute_pressure = False

    def __del__(self) -> None:
        """Closes files and frees the engine now, though the operations may be in cycles."""
        if hasattr(self, "_assembly") and not sys.is_finalizing():
            self._assembly.release()

    @property
    def device(self) -> Device:
        return self._assembly.device

    @device.setter
    def device(self, device: Device) -> None:
        raise _also(AttributeError("A simulation's device cannot be changed."), ValueError)

    @property
    def state(self) -> State:
        """The particles and the box; None until a state has been created."""
        return self._assembly.state  # type: ignore[return-value]

    @property
    def operations(self) -> Operations:
        return self._assembly.operations

    @operations.setter
    def operations(self, operations: Operations) -> None:
        previous = self._assembly.operations
        self._assembly.operations = converters.checked(
            "operations", converters.instance(Operations), operations
        )
        try:
            self._assembly.report_change()
        except Exception:
            self._assembly.operations = previous
            raise

    @log
    def timestep(self) -> int | None:
        """The current step. It can be set only before the state is created."""
        return (
            self._first_step if self._assembly.state is None else self._assembly.system.native.step
        )

    @timestep.setter  # type: ignore[no-redef]
    def timestep(self, step: int) -> None:
        if self._assembly.state is not None:
            raise RuntimeError("The time step can be set only before the state is created.")
        self._first_step = converters.checked("timestep", converters.step, step)

    @log
    def seed(self) -> int | None:
        """From 0 to 2**32 - 1. Without one, random numbers are those of seed 0."""
        return self._assembly.seed

    @seed.setter  # type: ignore[no-redef]
    def seed(self, seed: int) -> None:
        value = converters.checked("seed", converters.integer(-math.inf, math.inf), seed)
        if not 0 <= value < _SEEDS:
            warnings.warn(f"Seeds have 32 bits, so {value} becomes {value % _SEEDS}.", stacklevel=2)
        self._assembly.seed = value % _SEEDS
        if self._assembly.state is not None:
            self._assembly.system.native.seed = self._assembly.seed

    @log
    def walltime(self) -> float:
        """Seconds that the current or last run has taken."""
        return 0.0 if self._assembly.state is None else self._assembly.system.engine.walltime

    @log
    def tps(self) -> float:
        """Steps per second in the current or last run."""
        seconds = self.walltime
        return (self.timestep - self.initial_timestep) / seconds if seconds > 0 else 0.0

    @log
    def initial_timestep(self) -> int | None:
        """Where the current or last run began."""
        return (
            self._assembly.system.engine.initial_step if self._assembly.has_run else self.timestep
        )

    @log
    def final_timestep(self) -> int | None:
        """Where the current or last run was to end."""
        return self._assembly.system.engine.final_step if self._assembly.has_run else self.timestep

    @property
    def profile(self) -> dict[str, tuple[float, float, float]] | None:
        """By part of the last profiled run: the least, mean and most seconds over the ranks."""
        return self._profile

    @_also_runtime_error()
    def create_state_from_gsd(
        self, filename: Any, frame: int = -1, domain_decomposition: Any = _ANY_GRID
    ) -> None:
        """Starts from a frame of a GSD file, at its step unless ``timestep`` has been set."""
        self._require_no_state()
        snapshot = Snapshot(self.device.communicator)
        step = snapshot.communicator._ranks.on_root(
            "create_state_from_gsd", lambda: read_frame(filename, frame, snapshot)
        )
        self._create_state(snapshot, domain_decomposition, step)

    @_also_runtime_error()
    def create_state_from_snapshot(
        self, snapshot: Any, domain_decomposition: Any = _ANY_GRID
    ) -> None:
        """Starts from a Snapshot or a ``gsd.hoomd.Frame``.

        Args:
            snapshot: The system.
            domain_decomposition: For each axis a number of domains, a list of their widths as
                fractions of the box, or None to choose for the least interface area.
        """
        self._require_no_state()
        if hasattr(snapshot, "validate"):
            frame, communicator = snapshot, self._assembly.device.communicator
            snapshot = Snapshot(communicator)

            def convert() -> None:
                nonlocal snapshot  # not returned, since a result is sent to all ranks
                snapshot = Snapshot.from_gsd_frame(frame, communicator)

            communicator._ranks.on_root("a new state", convert)
        self._create_state(snapshot, domain_decomposition, 0)

    def save_checkpoint(self, path: Any) -> None:
        """Stores all that is needed to go on. The old file stays until the new one is whole."""
        system = self._require_state("saving a checkpoint")
        checkpoint.save(system, self.operations, self.seed, path, self._assembly.restored_with)

    def load_checkpoint(self, path: Any, *, domain_decomposition: Any = _ANY_GRID) -> None:
        """Goes on from a checkpoint, on any device and any number of ranks.

        Set up the same integrator, methods and forces first. A state that exists is replaced, and
        keeps its domains. A file that is damaged, newer or made for other operations is refused,
        and changes nothing. From now on, writers pass over the steps that their files hold already.
        """
        if self._assembly.is_running:
            raise RuntimeError("load_checkpoint was called from within a run.")
        self._assembly.load_checkpoint(path, lambda box: State(self, box, domain_decomposition))

    def run(self, steps: int, write_at_start: bool = False, *, profile: bool = False) -> None:
        """Advances the simulation. Ctrl-C stops it after a step, and a later run goes on.

        Args:
            steps: How many steps.
            write_at_start: First run the writers whose triggers fire on the current step.
            profile: Report where the time goes. On a GPU this waits for kernels, which costs time.
        """
        system = self._require_state("running the simulation")
        if self._assembly.is_running:
            raise RuntimeError("run was called from within a run.")
        system.access.require_idle("run")
        start = system.native.step
        if type(steps) is not int or not 0 <= steps <= converters.LAST_STEP - start:
            steps = converters.checked(
                "steps", converters.integer(0, converters.LAST_STEP - start), steps
            )
        profile = bool(profile) or overrides.profile
        seconds = loop.run(
            self, self._assembly, steps, write_at_start=bool(write_at_start), profile=profile
        )
        if seconds is not None and self.timestep > start:
            self._profile = profiling.report(self._assembly.device, self.timestep - start, seconds)

    def _repr_html_(self) -> str:
        return simulation_html(self._assembly, self.tps)

    def _require_no_state(self) -> None:
        if self._assembly.state is not None:
            raise RuntimeError("This simulation already has a state. Use state.set_snapshot.")

    def _require_state(self, purpose: str) -> System:
        if self._assembly.state is None:
            raise RuntimeError(f"Create a state before {purpose}.")
        return self._assembly.system

    def _create_state(self, snapshot: Snapshot, domain_decomposition: Any, step: int) -> None:
        outline = loading.inspect(self.device.communicator._ranks, snapshot)
        system = system_of(state := State(self, outline.box, domain_decomposition))
        copies.load(system, snapshot, outline, {})
        self._assembly.adopt(state)
        first_step = step if self._first_step is None else self._first_step
        system.native.step = system.ranks.from_root("a new state", first_step)
        self._assembly.agree_on_seed("a new state")
