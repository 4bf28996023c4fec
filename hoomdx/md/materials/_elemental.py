"""Maps particle types to the elements of a potential."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ..._base import converters
from ..._component import Parameter
from .._listed import Listed


class _Frozen(dict[str, Any]):
    """A dict that refuses changes in place, since its force would not hear of them."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("Assign a whole new mapping to change this one.")

    __setitem__ = __delitem__ = update = pop = popitem = clear = setdefault = _refuse

    def __reduce__(self) -> Any:
        return _Frozen, (dict(self),)


def _elements(value: Any) -> Any:
    name = converters.optional(converters.instance(str))
    if isinstance(value, Mapping):
        return _Frozen({converters.instance(str)(key): name(value[key]) for key in value})
    return None if value is None else converters.several(name)(value)


class Elemental(Listed):
    elements = Parameter(_elements)

    def _assign(
        self, types: list[str], known: Collection[str], source: str
    ) -> tuple[list[str], list[int]]:
        """The elements in use, and each type's index among them.

        A type without an element gets the index after the last.
        """
        chosen = self._chosen(types)
        for kind, element in zip(types, chosen, strict=True):
            if element is not None and element not in known:
                raise ValueError(
                    f"{source} has no element {element!r} for the type {kind!r}, only "
                    f"{', '.join(known)}. Map types to elements with `elements`."
                )
        used = [element for element in known if element in chosen]
        return used, [len(used) if element is None else used.index(element) for element in chosen]

    def _chosen(self, types: list[str]) -> list[str | None]:
        if not isinstance(self.elements, tuple):
            return [(self.elements or {}).get(kind, kind) for kind in types]
        if len(self.elements) != len(types):
            raise ValueError(f"The types are {types}, which elements={self.elements} does not fit.")
        return list(self.elements)
