"""Exceptions and warnings."""

import contextlib as _contextlib
import functools as _functools
from collections.abc import Iterator as _Iterator
from typing import Any as _Any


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


class TypeConversionError(ValueError, TypeError):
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


# Where HOOMD-blue raises another type of exception than hoomdx, scripts may catch either.


def _also(error: Exception, *others: type[Exception]) -> Exception:
    """The same error, as an instance of the other types too."""
    if not (missing := tuple(kind for kind in others if not isinstance(error, kind))):
        return error
    kinds: _Any = (type(error), *missing)
    twin: Exception = _joined(kinds)(*error.__reduce__()[1])
    vars(twin).update(vars(error), _made_from=(error, *missing))
    return twin.with_traceback(error.__traceback__)


@_functools.cache
def _joined(kinds: tuple[type, ...]) -> _Any:
    """A class that derives from all these exceptions, and has the name of the first."""
    members = {
        "__module__": kinds[0].__module__,
        "__reduce__": lambda self: (_also, self._made_from),
    }
    return type(kinds[0].__name__, kinds, members)


@_contextlib.contextmanager
def _also_runtime_error() -> _Iterator[None]:
    """Makes the errors of a block RuntimeErrors too, as HOOMD-blue's are where it checks in C++.

    Exceptions of the script's own classes pass unchanged.
    """
    try:
        yield
    except (ValueError, OSError, IndexError) as error:
        is_plain = type(error).__module__.partition(".")[0] in ("builtins", "hoomdx")
        if not is_plain or isinstance(error, RuntimeError) or hasattr(error, "_made_from"):
            raise
        raise _also(error, RuntimeError) from error.__cause__
