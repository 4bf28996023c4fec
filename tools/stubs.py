"""Writes the type stubs of the compiled modules, through which mypy checks calls into the engine.

    python tools/stubs.py            rewrites hoomdx/_engine/*.pyi from the build
    python tools/stubs.py --check    fails if that would change them

All engine modules bind the same classes, which api.pyi describes. gpu_api.pyi has what only the
CUDA module adds, and is left as it is by a build without CUDA.
"""

import ast
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from hoomdx import _engine

FOLDER = Path(__file__).resolve().parents[1] / "hoomdx/_engine"
HEADER = "# Written by tools/stubs.py from the bindings in python/. `make format` renews it.\n"
#: pybind11 spells out all that converts to a number, which adds nothing for mypy.
SHORTER = {
    r"typing\.SupportsInt \| typing\.SupportsIndex": "int",
    r"typing\.SupportsFloat \| typing\.SupportsIndex": "float",
    r"typing\.Annotated\[((?:[^\[\]]|\[(?:[^\[\]]|\[[^\[\]]*\])*\])*?), ['\"][^'\"]*['\"]\]": r"\1",
    r"typing\.Annotated\[numpy\.typing\.ArrayLike, [\w.]+\]": "numpy.typing.ArrayLike",
}


def statements(module: str) -> list[ast.stmt]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pybind11_stubgen", module, "-o", folder, "--exit-code"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        text = next(Path(folder).rglob("*.pyi")).read_text()
    for pattern, replacement in SHORTER.items():
        while (shorter := re.sub(pattern, replacement, text)) != text:
            text = shorter
    body = ast.parse(text).body
    for node in body:
        if isinstance(node, ast.AnnAssign):  # constants differ from one build to the next
            node.value = None
        if isinstance(node, ast.ClassDef):
            node.body = [each for each in node.body if not is_noise(each)] or [
                ast.Expr(ast.Constant(...))
            ]
    return [node for node in body if name_of(node) != "__all__"]


def is_noise(node: ast.stmt) -> bool:
    """Docstrings, and the special methods that every object has anyway."""
    special = "eq ne getstate setstate hash repr str members"
    return isinstance(node, ast.Expr) or name_of(node) in (
        f"__{name}__" for name in special.split()
    )


def name_of(node: ast.stmt) -> str:
    return (
        ast.unparse(node.target) if isinstance(node, ast.AnnAssign) else getattr(node, "name", "")
    )


def as_class(body: list[ast.stmt], stub: str, bases: str = "") -> list[ast.stmt]:
    """Adds a class `Module` with the same contents, since mypy has no type for a module."""
    kept = [node for node in body if not isinstance(node, ast.FunctionDef | ast.AnnAssign)]
    members = [
        f"@staticmethod\n{ast.unparse(node)}" if isinstance(node, ast.FunctionDef)
        else f"{node.name}: type[{node.name}]" if isinstance(node, ast.ClassDef)
        else ast.unparse(node)
        for node in body
        if name_of(node)
    ]  # fmt: skip
    # Within the class, a member would hide the class of the same name.
    classes = "|".join(node.name for node in body if isinstance(node, ast.ClassDef))
    text = re.sub(rf"(?<=[ \[])({classes})\b", rf"{stub}.\1", "\n".join(members))
    source = f"from . import {stub}\nclass Module{bases}:\n{textwrap.indent(text, '    ')}"
    own_import, module = ast.parse(source).body
    return [kept[0], own_import, *kept[1:], module]


def formatted(body: list[ast.stmt], name: str) -> str:
    text = HEADER + ast.unparse(ast.Module(body, []))
    for arguments in (["check", "--select=I,F401", "--fix-only"], ["format"]):
        command = [
            sys.executable,
            "-m",
            "ruff",
            *arguments,
            "-q",
            f"--stdin-filename={FOLDER / name}",
            "-",
        ]
        text = subprocess.run(
            command, input=text, capture_output=True, text=True, check=True
        ).stdout
    return text


def stubs() -> dict[str, str]:
    common = statements(_engine.cpu().__name__)
    texts = {
        "_base.pyi": formatted(statements(_engine.base.__name__), "_base.pyi"),
        "api.pyi": formatted(as_class(common, "api"), "api.pyi"),
    }
    if _engine.is_built("_cuda"):
        shared = sorted({*map(name_of, common)} - {""})
        own = [node for node in statements("hoomdx._engine._cuda") if name_of(node) not in shared]
        own[1:1] = ast.parse(f"from . import api\nfrom .api import {', '.join(shared)}").body
        texts["gpu_api.pyi"] = formatted(as_class(own, "gpu_api", "(api.Module)"), "gpu_api.pyi")
    return texts


if __name__ == "__main__":
    for name, text in stubs().items():
        path = FOLDER / name
        if "--check" not in sys.argv:
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            sys.exit(f"{path} does not match the bindings. Run `make format`.")
