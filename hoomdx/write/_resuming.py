"""Keeps a restarted job from writing again the steps that an earlier attempt has written."""

from __future__ import annotations

from ..operation import Writer
from .checkpoint import Checkpoint

NO_STEP = -1


class ResumingWriter(Writer):
    """A writer whose output outlives the job, and may reach beyond the job's last checkpoint."""

    _transient: tuple[str, ...] = (*Writer._transient, "_reached", "_has_passed_over")
    _precedes_checkpoints = True
    #: The last step that an earlier attempt wrote, or None until the first frame is due.
    _reached: int | None = None
    _has_passed_over = False

    def _last_step_written(self) -> int:
        """The step of the output's last frame, or NO_STEP. Only rank 0 asks."""
        raise NotImplementedError

    def _rewind(self, timestep: int) -> None:
        self._reached, self._has_passed_over = None, False

    def _repeats(self, timestep: int, name: str) -> bool:
        """Whether to leave this step's frame out of the named output. Only rank 0 asks."""
        if self._reached is None:
            self._reached = self._reach_of_earlier_attempt(timestep)
        if timestep > self._reached:
            return False
        self._announce(f"{name} already reaches step {self._reached}.")
        return True

    def _announce(self, cause: str) -> None:
        if not self._has_passed_over and self._attached:
            self._has_passed_over = True
            self._linked.system.device.notice(f"{cause} Only later frames are added.")

    def _reach_of_earlier_attempt(self, timestep: int) -> int:
        """The last step that an earlier attempt at this job wrote, or NO_STEP if there was none."""
        if not self._attached:
            return NO_STEP
        if self._linked.is_resumed:
            return self._last_step_written()
        # A job that was killed before its first checkpoint starts again without loading one.
        limits = [each._unsaved_until(timestep) for each in self._linked.components(Checkpoint)]
        if max(limits, default=NO_STEP) == NO_STEP:
            return NO_STEP
        last_step = self._last_step_written()
        return last_step if last_step <= max(limits) else NO_STEP
