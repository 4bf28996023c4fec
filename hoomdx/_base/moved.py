"""Lets pickles from earlier releases find the private modules that have moved since."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: The old and new names of the modules whose classes or functions a pickle can name. Entries must
#: never be removed.
_NEW_NAMES = {
    "hoomdx._convert": "hoomdx._base.converters",
    "hoomdx._schema": "hoomdx._base.schema",
    "hoomdx._type_parameter": "hoomdx._component.type_parameter",
    "hoomdx.io._eam": "hoomdx._formats.eam",
    "hoomdx.io._text": "hoomdx._formats.text_file",
    "hoomdx.io._triplets": "hoomdx._formats.triplets",
}


class _Forwarder:
    """An import hook that makes each old name a module that forwards to the new one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(_NEW_NAMES[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(successor, name)


def forward_old_names() -> None:
    sys.meta_path.append(_Forwarder())
