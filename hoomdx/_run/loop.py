"""One call of `Simulation.run`, around the engine's own loop."""

from __future__ import annotations

import contextlib

from .._component.context import SimulationLike
from ..write.checkpoint import saving_on_signals
from .assembly import Assembly
from .progress import Progress


def run(
    simulation: SimulationLike,
    assembly: Assembly,
    steps: int,
    *,
    write_at_start: bool,
    profile: bool,
) -> dict[str, float] | None:
    """Runs the steps. With `profile`, returns the seconds that each phase took on this rank."""
    system = assembly.system
    engine, native = system.engine, system.native
    start = native.step
    if system.ranks.num_ranks > 1:
        assembly.agree_on_seed(f"run({steps}, {write_at_start=}, {profile=}) from step {start}")
    system.enter()
    system.absorb_edits()
    assembly.prepare_run()
    if assembly.schedule.has_custom_force:
        # The script may have changed whatever a custom force reads since the last run.
        engine.changed(system.module.Source.scripts)

    progress = Progress(system.device, steps, lambda: native.step - start)
    assembly.is_running = True
    try:
        assembly.schedule.install(assembly)
        if profile:
            engine.start_profile()
        if assembly.schedule.checkpoints:
            with saving_on_signals(simulation, assembly.schedule.checkpoints):
                engine.run(steps, write_at_start, progress.show)
        else:
            engine.run(steps, write_at_start, progress.show)
    finally:
        seconds = engine.stop_profile() if profile else None
        assembly.is_running = False
        engine.end_run()
        progress.close()
        if assembly.schedule.to_end:
            with contextlib.ExitStack() as stack:  # all are called, even if one raises
                for component in assembly.schedule.to_end:
                    if component._is_open:
                        stack.callback(component._end_run)
    return seconds
