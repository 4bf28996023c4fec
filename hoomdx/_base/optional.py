"""Imports the packages that only some features need."""

import importlib
from typing import Any


def require(module: str, user: str) -> Any:
    """Imports a module. If that fails, the error names the feature, `user`, that needs it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{user} needs {package}: pip install {package} ({error})") from error
