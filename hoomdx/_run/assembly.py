"""Keeps the engine in step with a simulation's operations.

The first run *links* every component that the operations reach. From then on a component reports
each change, and the engine is brought up to date before it next computes.
"""

from __future__ import annotations

import contextlib
import weakref
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from .._component import Component, WatchedList
from .._component.context import SimulationLike
from .._system.system import System, system_of
from ..device import Device
from ..error import _also_runtime_error
from ..operations import Operations
from ..state import State
from . import checkpoint, fingerprint
from .schedule import Schedule
from .wiring import wire

_T = TypeVar("_T")


class Assembly:
    """The inside of a Simulation: its components' `Context`, and its system's `Owner`."""

    #: It exists once there is a state.
    system: System

    def __init__(self, simulation: SimulationLike, device: Device, mesh_ranks: int) -> None:
        self._simulation = weakref.ref(simulation)
        self.device, self.mesh_ranks, self.operations = device, mesh_ranks, Operations()
        self.state: State | None = None
        self.seed: int | None = None
        #: Each particle's type on rank 0, if `from_openmm` invented the types. A checkpoint may
        #: number them differently, and is renumbered to match.
        self.made_up_typeid: Any = None
        #: From the loading of a checkpoint's net force until the next run: the fingerprints of the
        #: parameters with which that force holds.
        self.restored_with: list[str] | None = None
        self._review_placement: Callable[[Any], None] | None = None
        self.has_run = self.is_running = self.is_resumed = False
        self._linked: list[Component] = []  # children before their parents
        self._outdated = self._configuring = False
        self.schedule = Schedule(self.operations, self._linked)

    @property
    def simulation(self) -> SimulationLike | None:
        return self._simulation()

    def adopt(self, state: State) -> None:
        self.state, self.system = state, system_of(state)

    def watch_placement(self, review: Callable[[Any], None]) -> None:
        """Has `review` called with the simulation whenever a script has moved particles far, before
        the engine computes with them. It is called on all ranks, and may change parameters."""
        self._review_placement, self.system.placement.is_watched = review, True

    @property
    def integrator(self) -> Any:
        return self.operations.integrator

    @property
    def walltime(self) -> float:
        return 0.0 if (simulation := self.simulation) is None else simulation.walltime

    def components(self, kind: type[_T]) -> list[_T]:
        return [part for part in self._linked if isinstance(part, kind)]

    def family(self, kind: type[_T]) -> list[_T]:
        """The components of a kind that the operations reach, whether or not they are linked."""
        return [part for part in self._reached().values() if isinstance(part, kind)]

    def agree_on_seed(self, label: str) -> None:
        """Gives all ranks the seed of rank 0. Collective; ranks whose labels differ all raise."""
        self.seed = self.system.ranks.from_root(label, self.seed)
        self.system.native.seed = self.seed or 0

    def save_checkpoint(self, filename: Any) -> None:
        """Saves through `Simulation.save_checkpoint`, which a user's subclass may have extended."""
        if (simulation := self.simulation) is not None:
            simulation.save_checkpoint(filename)

    def load_checkpoint(self, filename: Any, new_state: Callable[[Any], State]) -> None:
        """`new_state` makes a state for a box, and is called only if there is none yet."""
        loaded = checkpoint.read(
            self.device.communicator, self.operations, self.state, filename, self.made_up_typeid
        )
        state = self.state or new_state(loaded.outline.box)
        further = checkpoint.load_particles(system_of(state), loaded)
        self.adopt(state)
        self.seed, self.is_resumed = loaded.notes["seed"], True
        checkpoint.recall(self.system, self.operations, loaded.notes, further)
        self.restored_with = checkpoint.parameters_of_force(self.operations, loaded, further)

    def prepare_run(self) -> None:
        """Links and configures what needs it. Collective."""
        # Configuring may fill in parameters, such as the cutoff that a mesh chooses.
        as_given = None if self.restored_with is None else fingerprint.of_net_force(self.integrator)
        if not self.has_run:
            self.has_run = True
            try:
                self.report_change()
                self.current()
            except BaseException:
                # Unlinking lets the user correct the parameters that a run would have frozen.
                self.has_run = False
                self.release()
                raise
        if self._outdated:
            self.current()
        if (known := self.restored_with) is not None:
            self.restored_with, system = None, self.system
            holds = as_given in known or fingerprint.of_net_force(self.integrator) in known
            if system.ranks.any("the checkpoint's force", not holds):
                # That force outlasts new parameters, but no edit of the particles.
                system.engine.changed(system.module.Source.properties)

    def release(self) -> None:
        """Unlinks all components, which closes their files."""
        _unlink_all(self._linked)

    def report_change(self) -> None:
        """Links the components that the operations now reach, and releases the others."""
        if not self.has_run:
            return
        reached = self._reached()
        for component in reached.values():
            component._check_free(self)
        _unlink_all([part for part in self._linked if id(part) not in reached])
        self._linked[:] = reached.values()
        newcomers = [part for part in self._linked if not part._attached]
        for component in newcomers:
            component._link = weakref.ref(self)
        self._outdated = True
        for component in newcomers:
            if component._is_linked_to(self):  # an earlier `_join` may have removed it
                component._join()

    def outdate_all(self) -> None:
        for component in self._linked:
            component._outdated = self._outdated = True

    def current(self) -> System:
        system = self.system
        system.enter()
        if not self._outdated or self._configuring:
            return system
        self._configuring = True
        try:
            self._configure(system)
        finally:
            self._configuring = False
        if self.is_running:
            self.schedule.install(self)
        return system

    def _reached(self) -> dict[int, Component]:
        return {id(part): part for part in self.operations._family()}

    @_also_runtime_error()
    def _configure(self, system: System) -> None:
        if system.placement.needs_review and self._review_placement is not None:
            self._review_placement(self.simulation)
            system.placement.moved = 0.0
        self.schedule = Schedule(self.operations, self._linked)
        if system.ranks.num_ranks > 1:
            changed = [_fingerprint(part) for part in self._linked if part._outdated]
            system.ranks.meet(f"the setting up of {', '.join(changed)}")
        for component in self._linked:
            if not component._is_open:
                component._start(system)
        # A parent may depend on its children's parameters, so it is configured again if they are.
        for component in self._linked:
            component._outdated |= any(child._outdated for child in component._children())
            if component._outdated:
                component._reconfigure(system)
        wire(system, self.operations.integrator, self._linked)
        for component in self._linked:
            component._outdated = False
        self._outdated = False


def _unlink_all(components: list[Component]) -> None:
    with contextlib.ExitStack() as stack:  # all are unlinked, even if one raises
        while components:
            stack.callback(components.pop()._unlink)


def _fingerprint(component: Component) -> str:
    """A component's name and a checksum of its parameters, by which ranks check that they agree.

    Parameters that may differ between ranks, or that print as a memory address, are left out.
    """
    texts = [
        repr(value)
        for name, value in component._parameters().items()
        if name not in component._root_only and type(value) is not WatchedList
    ]
    checksum = zlib.crc32("".join(text for text in texts if " at 0x" not in text).encode())
    return f"{type(component).__name__} (parameters {checksum:08x})"
