"""Answers for the names that a package has not imported: its modules that are loaded on first use,
and the parts of HOOMD-blue that hoomdx leaves out by design."""

import importlib
import sys
from typing import Any

_OUT_OF_SCOPE = {
    "hpmc": "hard-particle Monte Carlo",
    "mpcd": "multiparticle collision dynamics",
    "mesh": "triangulated meshes",
    "manifold": "manifold constraints",
    "alchemy": "alchemical dynamics",
}


def load_or_explain(module: str, name: str) -> Any:
    """A package's `__getattr__`: imports a submodule on first use, or says why there is none."""
    if name in sys.modules[module].__all__:
        return importlib.import_module(f"{module}.{name}")
    message = f"module {module!r} has no attribute {name!r}"
    if name in _OUT_OF_SCOPE:
        message += f": hoomdx does not offer HOOMD-blue's {_OUT_OF_SCOPE[name]}"
    raise AttributeError(message)
