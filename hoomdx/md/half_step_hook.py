"""A call to the script in the middle of each step."""


class HalfStepHook:
    """Subclass this, and give it to the Integrator."""

    def update(self, timestep: int) -> None:
        """Called once the new forces are in place, before they finish the step. It may add to
        ``net_force`` through a local snapshot."""
        raise NotImplementedError(f"{type(self).__name__} must define update(timestep).")
