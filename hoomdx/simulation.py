"""A state, the operations on it, and the loop that runs them."""

from __future__ import annotations

import contextlib
import math
import sys
import warnings
import weakref
import zlib
from typing import Any

from . import _checkpoint, _convert, _loading, _profile
from ._component import Component, WatchedList
from ._display import simulation_html
from ._gsd_reader import read_frame
from ._overrides import overrides
from ._progress import Progress
from ._schedule import Schedule
from .device import Device
from .error import _also, _also_runtime_error
from .logging import Loggable, log
from .md._assembly import assemble
from .operations import Operations
from .snapshot import Snapshot
from .state import State
from .write.checkpoint import saving_on_signals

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
        self._device = _convert.checked("device", _convert.instance(Device), device)
        spare = _convert.integer(0, device.communicator.num_ranks - 1)
        self._mesh_ranks = _convert.checked("mesh_ranks", spare, mesh_ranks)
        self._state: State | None = None
        self._first_step: int | None = None
        #: On rank 0, by tag, if the types' numbers mean nothing outside this process.
        self._made_up_typeid: Any = None
        self._operations = Operations()
        self._components: list[Component] = []  # linked ones, children before their parents
        self._has_run = self._outdated = self._running = self._synchronizing = False
        self._is_resumed = False  # from a checkpoint
        self._schedule = Schedule(self)
        self._seed: int | None = None
        self._profile: dict[str, tuple[float, float, float]] | None = None
        if seed is not None:
            self.seed = seed  # type: ignore[method-assign]
        #: Kept for HOOMD-blue's scripts. The pressure is always available here.
        self.always_compute_pressure = False

    def __del__(self) -> None:
        """Closes files and frees the engine now, though the operations may be in cycles."""
        if getattr(self, "_components", None) and not sys.is_finalizing():
            _unlink_all(self._components)

    @property
    def device(self) -> Device:
        return self._device

    @device.setter
    def device(self, device: Device) -> None:
        raise _also(AttributeError("A simulation's device cannot be changed."), ValueError)

    @property
    def state(self) -> State:
        """The particles and the box; None until a state has been created."""
        return self._state  # type: ignore[return-value]

    @property
    def operations(self) -> Operations:
        return self._operations

    @operations.setter
    def operations(self, operations: Operations) -> None:
        previous = self._operations
        self._operations = _convert.checked("operations", _convert.instance(Operations), operations)
        try:
            self._relink()
        except Exception:
            self._operations = previous
            raise

    @log
    def timestep(self) -> int | None:
        """The current step. It can be set only before the state is created."""
        return self._first_step if self._state is None else self._state._native.step

    @timestep.setter  # type: ignore[no-redef]
    def timestep(self, step: int) -> None:
        if self._state is not None:
            raise RuntimeError("The time step can be set only before the state is created.")
        self._first_step = _convert.checked("timestep", _convert.step, step)

    @log
    def seed(self) -> int | None:
        """From 0 to 2**32 - 1. Without one, random numbers are those of seed 0."""
        return self._seed

    @seed.setter  # type: ignore[no-redef]
    def seed(self, seed: int) -> None:
        value = _convert.checked("seed", _convert.integer(-math.inf, math.inf), seed)
        if not 0 <= value < _SEEDS:
            warnings.warn(f"Seeds have 32 bits, so {value} becomes {value % _SEEDS}.", stacklevel=2)
        self._seed = value % _SEEDS
        if self._state is not None:
            self._state._native.seed = self._seed

    @log
    def walltime(self) -> float:
        """Seconds that the current or last run has taken."""
        return 0.0 if self._state is None else self._state._engine.walltime

    @log
    def tps(self) -> float:
        """Steps per second in the current or last run."""
        seconds = self.walltime
        return (self.timestep - self.initial_timestep) / seconds if seconds > 0 else 0.0

    @log
    def initial_timestep(self) -> int | None:
        """Where the current or last run began."""
        return self.state._engine.initial_step if self._has_run else self.timestep

    @log
    def final_timestep(self) -> int | None:
        """Where the current or last run was to end."""
        return self.state._engine.final_step if self._has_run else self.timestep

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
        ranks = self._device.communicator
        snapshot = Snapshot(ranks)
        step = ranks._on_root(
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
            frame, ranks = snapshot, self._device.communicator
            snapshot = Snapshot(ranks)

            def convert() -> None:
                snapshot._parts = Snapshot.from_gsd_frame(frame, ranks)._parts

            ranks._on_root("a new state", convert)
        self._create_state(snapshot, domain_decomposition, 0)

    def save_checkpoint(self, path: Any) -> None:
        """Stores all that is needed to go on. The old file stays until the new one is whole."""
        if self._state is None:
            raise RuntimeError("Create a state before saving a checkpoint.")
        _checkpoint.save(self, path)

    def load_checkpoint(self, path: Any, *, domain_decomposition: Any = _ANY_GRID) -> None:
        """Goes on from a checkpoint, on any device and any number of ranks.

        Set up the same integrator, methods and forces first. A state that exists is replaced, and
        keeps its domains. A file that is damaged, newer or made for other operations is refused,
        and changes nothing. From now on, writers pass over the steps that their files hold already.
        """
        if self._running:
            raise RuntimeError("load_checkpoint was called from within a run.")
        _checkpoint.load(self, path, domain_decomposition)

    def run(self, steps: int, write_at_start: bool = False, *, profile: bool = False) -> None:
        """Advances the simulation. Ctrl-C stops it after a step, and a later run goes on.

        Args:
            steps: How many steps.
            write_at_start: First run the writers whose triggers fire on the current step.
            profile: Report where the time goes. On a GPU this waits for kernels, which costs time.
        """
        state = self._state
        if state is None:
            raise RuntimeError("Create a state before running the simulation.")
        if self._running:
            raise RuntimeError("run was called from within a run.")
        state._require_no_loan("run")
        start, engine = state._native.step, state._engine
        if type(steps) is not int or not 0 <= steps <= _convert.LAST_STEP - start:
            steps = _convert.checked(
                "steps", _convert.integer(0, _convert.LAST_STEP - start), steps
            )
        write_at_start, profile = bool(write_at_start), bool(profile) or overrides.profile
        if state._is_shared:
            self._agree_on_seed(f"run({steps}, {write_at_start=}, {profile=}) from step {start}")
        state._enter()
        state._absorb_edits()
        if not self._has_run:
            self._link_first()
        if self._outdated:
            self._synchronize()
        if self._schedule.has_custom_force:
            engine.changed(state._module.Source.scripts)  # what such a force reads may be new

        progress = Progress(self._device, steps, lambda: state._native.step - start)
        self._running = True
        try:
            self._schedule.install(self)
            if profile:
                engine.start_profile()
            if self._schedule.checkpoints:
                with saving_on_signals(self, self._schedule.checkpoints):
                    engine.run(steps, write_at_start, progress.show)
            else:
                engine.run(steps, write_at_start, progress.show)
        finally:
            seconds = engine.stop_profile() if profile else None
            self._running = False
            engine.end_run()
            progress.close()
            if self._schedule.to_end:
                with contextlib.ExitStack() as stack:  # one that fails must not spare the others
                    for component in self._schedule.to_end:
                        if component._is_open:
                            stack.callback(component._end_run)
        if seconds is not None and self.timestep > start:
            self._profile = _profile.report(self._device, self.timestep - start, seconds)

    def _repr_html_(self) -> str:
        return simulation_html(self)

    def _require_no_state(self) -> None:
        if self._state is not None:
            raise RuntimeError("This simulation already has a state. Use state.set_snapshot.")

    def _create_state(self, snapshot: Snapshot, domain_decomposition: Any, step: int) -> None:
        outline = _loading.inspect(self._device.communicator, snapshot)
        state = State(self, outline.box, domain_decomposition)
        state._load(snapshot, outline, {})
        self._state = state
        first_step = step if self._first_step is None else self._first_step
        self._state._native.step = self._device.communicator._from_root("a new state", first_step)
        self._agree_on_seed("a new state")

    def _agree_on_seed(self, label: str) -> None:
        self._seed = self._device.communicator._from_root(label, self._seed)
        self.state._native.seed = self._seed or 0

    # Keeping the engine in step with the operations.

    def _link_first(self) -> None:
        self._has_run = True
        try:
            self._relink()
            self._synchronize()
        except BaseException:
            # Parameters that a run freezes must stay open to the correction.
            self._has_run = False
            _unlink_all(self._components)
            raise

    def _relink(self) -> None:
        """Links the components that the operations now reach, and releases the others."""
        if not self._has_run:
            return
        reached = {id(part): part for part in self._operations._family()}
        for component in reached.values():
            component._check_free(self)
        _unlink_all([part for part in self._components if id(part) not in reached])
        self._components[:] = reached.values()
        newcomers = [part for part in self._components if not part._attached]
        for component in newcomers:
            component._link = weakref.ref(self)
        self._outdated = True
        for component in newcomers:
            if component._simulation is self:  # an earlier one may have removed it
                component._join()

    def _reconfigure_all(self) -> None:
        for component in self._components:
            component._outdated = self._outdated = True

    def _synchronize(self) -> State:
        """Gives the engine all that has changed. Collective, if anything has."""
        state = self.state
        state._enter()
        if not self._outdated or self._synchronizing:
            return state
        self._synchronizing = True
        try:
            self._configure(state)
        finally:
            self._synchronizing = False
        if self._running:
            self._schedule.install(self)
        return state

    @_also_runtime_error()
    def _configure(self, state: State) -> None:
        self._schedule = Schedule(self)
        self._compare_ranks()
        for component in self._components:
            if not component._is_open:
                component._start(state)
        # A parent may depend on its children's parameters, so it follows them.
        for component in self._components:
            component._outdated |= any(child._outdated for child in component._children())
            if component._outdated:
                component._configure(state)
        assemble(state, self._operations.integrator, self._components)
        for component in self._components:
            component._outdated = False
        self._outdated = False

    def _compare_ranks(self) -> None:
        ranks = self._device.communicator
        if ranks.num_ranks > 1:
            changed = [_fingerprint(part) for part in self._components if part._outdated]
            ranks._meet(f"the setting up of {', '.join(changed)}")


def _unlink_all(components: list[Component]) -> None:
    with contextlib.ExitStack() as stack:  # one that fails must not spare the others
        while components:
            stack.callback(components.pop()._unlink)


def _fingerprint(component: Component) -> str:
    """A component's name and a checksum of those parameters that print alike on all ranks."""
    texts = [
        repr(value)
        for name, value in component._parameters().items()
        if name not in component._root_only and type(value) is not WatchedList
    ]
    checksum = zlib.crc32("".join(text for text in texts if " at 0x" not in text).encode())
    return f"{type(component).__name__} (parameters {checksum:08x})"
