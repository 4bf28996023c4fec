"""Components, and their parameters.

A component is a plain holder of parameters. Once its simulation has run it is *linked* to it, and
reports every change through its `Context`.
"""

from __future__ import annotations

import gc
import weakref
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from .._base import converters
from ..error import MutabilityError, SimulationDefinitionError, _also
from ..logging import Loggable

if TYPE_CHECKING:
    from .._system.system import System
    from .context import Context, SimulationLike

T = TypeVar("T")


class Parameter(Generic[T]):
    """An attribute that is checked when set. `frozen` ones are fixed by the first run."""

    def __init__(self, convert: Callable[[Any], T], *, frozen: bool = False) -> None:
        self.convert, self.frozen = convert, frozen

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Parameter[T]: ...
    @overload
    def __get__(self, instance: Component, owner: type) -> T: ...
    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        try:
            return instance.__dict__[self.name]
        except KeyError:
            raise AttributeError(f"{owner.__name__}.{self.name} has not been set.") from None

    def __set__(self, instance: Component, value: Any) -> None:
        if self.frozen and instance._attached:
            if isinstance(value, Component) and value is vars(instance).get(self.name):
                return
            raise _also(MutabilityError(self.name), RuntimeError, ValueError)
        self.store(instance, self.adapt(instance, value))

    def adapt(self, instance: Component, value: Any) -> T:
        """Checks and converts a value that is being assigned."""
        return converters.checked(f"{type(instance).__name__}.{self.name}", self.convert, value)

    def store(self, instance: Component, value: T) -> None:
        """Keeps the value and reports the change, which is undone if the simulation refuses it."""
        previous = instance.__dict__.get(self.name)
        instance.__dict__[self.name] = value
        try:
            instance._changed()
        except SimulationDefinitionError:
            instance.__dict__[self.name] = previous
            raise


class Defaulted(Parameter[T]):
    """A parameter with a default, which objects from pickles that predate the parameter get too."""

    def __init__(self, convert: Callable[[Any], T], default: T) -> None:
        super().__init__(convert)
        self.default = default

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else instance.__dict__.get(self.name, self.default)

    def store(self, instance: Component, value: T) -> None:
        super().store(instance, value)
        # A default is not stored, so that this object equals one on which it was never set.
        if converters.same(value, self.default):
            del instance.__dict__[self.name]


class Variable(Parameter[T]):
    """A parameter that the engine changes as it runs, such as a thermostat's momentum. The
    engine's object has an attribute of the same name, unless another is given."""

    def __init__(self, convert: Callable[[Any], T], *, engine_name: str = "") -> None:
        super().__init__(convert)
        self.engine_name = engine_name

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is not None and instance._is_open:
            instance.__dict__[self.name] = tuple(
                getattr(instance._native, self.engine_name or self.name)
            )
        return super().__get__(instance, owner)

    def store(self, instance: Component, value: T) -> None:
        instance.__dict__[self.name] = value
        if instance._is_open:
            setattr(instance._native, self.engine_name or self.name, value)


class WatchedList(MutableSequence[T]):
    """A list of components that reports each edit to its owner. Items are compared by identity."""

    def __init__(self, owner: Component, name: str, kind: type[T], items: Iterable[Any]) -> None:
        self._owner, self._name, self._kind = owner, name, kind
        self._items = self._checked(items)

    def _checked(self, items: Iterable[Any]) -> list[T]:
        name = f"An element of {type(self._owner).__name__}.{self._name}"
        checked = [
            converters.checked(name, converters.instance(self._kind), item) for item in items
        ]
        if len({id(item) for item in checked}) < len(checked):
            raise SimulationDefinitionError(f"{name} is in the list twice.")
        return checked

    def _edit(self, edit: Callable[[list[T]], None]) -> None:
        previous, items = self._items, list(self._items)
        edit(items)
        self._items = self._checked(items)
        try:
            self._owner._changed()
        except SimulationDefinitionError:
            self._items = previous
            raise

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self._edit(lambda items: items.__setitem__(index, value))

    def __delitem__(self, index: Any) -> None:
        self._edit(lambda items: items.__delitem__(index))

    def insert(self, index: int, value: T) -> None:
        self._edit(lambda items: items.insert(index, value))

    def reverse(self) -> None:
        self._edit(list.reverse)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        for position in range(len(self))[start:stop]:
            if self._items[position] is value:
                return position
        raise ValueError(f"{value!r} is not in {self._name}.")

    def __contains__(self, value: object) -> bool:
        return any(item is value for item in self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple | WatchedList) and self._items == list(other)

    def __repr__(self) -> str:
        return repr(self._items)


class ValueList(WatchedList[Any]):
    """A list of plain values, which it tells apart by equality."""

    def _checked(self, items: Iterable[Any]) -> list[Any]:
        owner = type(self._owner)
        rule = converters.several(getattr(owner, self._name).convert)
        return list(converters.checked(f"{owner.__name__}.{self._name}", rule, items))

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        return self._items.index(value, start, len(self) if stop is None else stop)

    def __contains__(self, value: object) -> bool:
        return value in self._items


class ValueListParameter(Parameter[Any]):
    """Declares a ValueList. `convert` checks one element."""

    def adapt(self, instance: Component, value: Any) -> Any:
        return ValueList(instance, self.name, object, value)


class ListParameter(Parameter[WatchedList[T]]):
    """Declares a WatchedList of components of one kind."""

    def __init__(self, kind: type[T]) -> None:
        super().__init__(lambda items: [] if items is None else list(items))  # type: ignore[arg-type,return-value]
        self.kind = kind

    def adapt(self, instance: Component, value: Any) -> WatchedList[T]:
        return WatchedList(instance, self.name, self.kind, super().adapt(instance, value))


class Component(metaclass=Loggable):
    """The base of forces, methods, writers and all else that a simulation is assembled from."""

    #: Attributes that belong to one simulation. Pickles and copies omit them, and unlinking drops
    #: them.
    _transient: tuple[str, ...] = ("_link", "_native", "_is_open", "_outdated")
    #: Parameters that may differ between ranks, because only rank 0's are used.
    _root_only: tuple[str, ...] = ()

    #: Whether a checkpoint stores its `_memory`. That checkpoint then loads only into simulations
    #: with a component of the same class.
    _checkpointed = False

    _link: weakref.ref[Context] | None = None
    _native: object = None  # the engine's object; subclasses declare its class
    _is_open = False
    _outdated = True

    # Hooks for subclasses to override.

    def _join(self) -> None:
        """Called on being linked. Unlike _open, it may read quantities and change parameters."""

    def _open(self, system: System) -> None:
        """Creates the engine's object, or opens the file."""

    def _configure(self, system: System) -> None:
        """Gives the engine the parameters. Children have been configured before."""

    def _close(self) -> None:
        """Undoes _open. Never collective: the garbage collector may be the caller."""

    def _end_run(self) -> None:
        """Called after every run, also one that raised. Never collective."""

    def _memory(self, system: System) -> dict[str, Any]:
        """What a checkpoint keeps of this component, in types that JSON can hold.

        Collective. It may be called on a component that has never been opened.
        """
        return self._variables()

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        """Restores what `_memory` returned, when a checkpoint is loaded."""
        for name, value in memory.items():
            setattr(self, name, value)

    # Methods that the simulation's Assembly calls.

    def _parameters(self) -> dict[str, Any]:
        kind = type(self)
        return {
            k: getattr(self, k) for k in vars(self) if isinstance(getattr(kind, k, None), Parameter)
        }

    def _variables(self) -> dict[str, Any]:
        kind = type(self)
        return {
            k: getattr(self, k) for k in vars(self) if isinstance(getattr(kind, k, None), Variable)
        }

    def _start(self, system: System) -> None:
        """Opens the component, and gives the engine's new object the values of its Variables."""
        variables = self._variables()
        self._open(system)
        self._is_open = self._outdated = True
        for name, value in variables.items():
            setattr(self, name, value)

    def _reconfigure(self, system: System) -> None:
        """Calls `_configure`. Forces extend this to tell the engine that they have changed."""
        self._configure(system)

    def _children(self) -> Iterator[Component]:
        for value in self._parameters().values():
            if isinstance(value, Component):
                yield value
            elif isinstance(value, WatchedList):
                yield from (item for item in value if isinstance(item, Component))

    def _family(self) -> list[Component]:
        """All descendants, then this one."""
        return [*(part for child in self._children() for part in child._family()), self]

    def _is_linked_to(self, context: Context) -> bool:
        return self._link is not None and self._link() is context

    def _check_free(self, context: Context) -> None:
        """Raises if the component belongs to another simulation."""
        if self._attached and not self._is_linked_to(context):
            gc.collect()  # the other simulation may be garbage that has not been collected yet
        if self._attached and not self._is_linked_to(context):
            raise SimulationDefinitionError(
                f"This {type(self).__name__} belongs to another simulation. Remove it from that "
                "one, or use copy.deepcopy."
            )

    def _unlink(self) -> None:
        """Leaves the simulation. Variables keep the values that the engine last gave them."""
        try:
            if self._is_open:
                vars(self).update(self._variables())
                self._close()
        finally:
            for name in self._transient:
                self.__dict__.pop(name, None)

    # Helpers for subclasses.

    @property
    def _attached(self) -> bool:
        return self._link is not None and self._link() is not None

    @property
    def _linked(self) -> Context:
        """The way to the simulation, for a component that is attached."""
        context = None if self._link is None else self._link()
        assert context is not None
        return context

    @property
    def _simulation(self) -> SimulationLike | None:
        """For scripts from HOOMD-blue, whose custom forces find the simulation here."""
        return self._linked.simulation if self._attached else None

    def _changed(self) -> None:
        """Marks the component to be configured again before the engine next computes."""
        self._outdated = True
        if self._attached:
            self._linked.report_change()

    def _current_system(self) -> System:
        """The system, with the engine brought up to date."""
        return self._linked.current()

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and name not in vars(self) and not hasattr(type(self), name):
            known = [k for k in dir(type(self)) if isinstance(getattr(type(self), k), Parameter)]
            hint = converters.suggestion(name, known, cutoff=0.8)
            if hint and type(self).__module__.startswith("hoomdx."):
                raise AttributeError(f"{type(self).__name__} has no parameter {name!r}.{hint}")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name not in self._transient}
        return kept | self._variables()

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        assert isinstance(other, Component)
        return converters.same(self._parameters(), other._parameters())

    __hash__ = object.__hash__
