"""Exceptions and warnings."""


class MutabilityError(AttributeError):
    """An attribute was set that cannot change once a run has used it."""

    def __init__(self, attribute_name: str) -> None:
        super().__init__(attribute_name)
        self.attribute_name = attribute_name

    def __str__(self) -> str:
        return f"{self.attribute_name} cannot be changed once the simulation has run."


class DataAccessError(RuntimeError):
    """A quantity was read that exists only once a simulation has run."""

    def __init__(self, data_name: str) -> None:
        super().__init__(data_name)
        self.data_name = data_name

    def __str__(self) -> str:
        return (
            f"{self.data_name} is not available until the object belongs to a simulation "
            "that has run. Call run(0) first."
        )


class TypeConversionError(ValueError):
    """A parameter was given a value that it cannot take."""


class GPUNotAvailableError(NotImplementedError):
    """A GPU was asked for, and this build or this machine has none."""


class MPINotAvailableError(NotImplementedError):
    """MPI was asked for, and this build has none."""


class IncompleteSpecificationError(ValueError):
    """A required parameter has no value."""


class SimulationDefinitionError(RuntimeError):
    """The operations of a simulation contradict each other."""


class CheckpointError(RuntimeError):
    """A checkpoint is damaged, too new, or made for another simulation."""


class IsolationWarning(UserWarning):
    """An object that cannot be shared was copied."""
