"""The base of everything that a simulation is assembled from, and the kinds of parameter.

Stored pickles name `WatchedList` and `ValueList` as members of this package.
"""

from .component import (
    Component,
    Defaulted,
    ListParameter,
    Parameter,
    ValueList,
    ValueListParameter,
    Variable,
    WatchedList,
)

__all__ = [
    "Component",
    "Defaulted",
    "ListParameter",
    "Parameter",
    "ValueList",
    "ValueListParameter",
    "Variable",
    "WatchedList",
]
