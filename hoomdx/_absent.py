"""Says so when a script asks for a part of HOOMD-blue that hoomdx leaves out by design."""

from typing import NoReturn

_OUT_OF_SCOPE = {
    "hpmc": "hard-particle Monte Carlo",
    "mpcd": "multiparticle collision dynamics",
    "mesh": "triangulated meshes",
    "manifold": "manifold constraints",
    "alchemy": "alchemical dynamics",
}


def explain_absence(module: str, name: str) -> NoReturn:
    message = f"module {module!r} has no attribute {name!r}"
    if name in _OUT_OF_SCOPE:
        message += f": hoomdx does not offer HOOMD-blue's {_OUT_OF_SCOPE[name]}"
    raise AttributeError(message)
