"""Runs clang-tidy on all C++ and CUDA sources. Usage: tidy.py BUILD_FOLDER"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TIDY = Path(sys.executable).with_name("clang-tidy")
#: These define the same names as others in their folder.
APART = {"communicator_serial.cpp", "cpu.cpp", "cuda.cpp", "cuda_aware_mpi.cpp", "test_cuda.cu"}
AS_CUDA = ["-xcuda", "--cuda-host-only", "-Wno-unknown-cuda-version"]


def system_includes(build: Path) -> list[str]:
    found = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"].replace("-isystem=", "-isystem "))
        found |= {words[k + 1]: None for k, word in enumerate(words) if word == "-isystem"}
    return list(found)


def main() -> int:
    includes = system_includes(Path(sys.argv[1]))
    toolkit = next((Path(p).parent for p in includes if Path(p, "cuda_runtime.h").exists()), None)
    common = [
        "-std=c++20",
        "-march=native",
        "-fopenmp-simd",
        "-DHX_MODULE=_module",
        f"-I{ROOT}/cpp",
    ]
    common += [f"-isystem{path}" for path in includes] + ["-DHWY_COMPILE_ONLY_STATIC"]

    # Most of the time goes on library headers, so each top folder is read as one file.
    units = defaultdict(list)
    for top in ("python", "cuda", "cpp", "tests/cpp", "tests/ptxsim"):
        for path in sorted([*ROOT.glob(f"{top}/**/*.cpp"), *ROOT.glob(f"{top}/**/*.cu")]):
            for_gpu = top in ("cuda", "tests/ptxsim") or path.suffix == ".cu"
            if toolkit or not for_gpu:
                cuda = top == "cuda" or path.suffix == ".cu"
                units[top, cuda, path.name in APART and path.name].append(path)

    def check(key: tuple[str, bool, object]) -> int:
        flags = (
            [*AS_CUDA, f"--cuda-path={toolkit}", f"-isystem{toolkit}/include/cccl"]
            if key[1]
            else [f"-I{ROOT}/cpp/cpu"]
        )
        with tempfile.NamedTemporaryFile("w", suffix=".cpp") as unit:
            unit.writelines(f'#include "{path}"  // NOLINT\n' for path in units[key])
            unit.flush()
            command = [TIDY, "--quiet", f"--config-file={ROOT}/.clang-tidy", unit.name, "--"]
            return subprocess.call([*command, *common, *flags, f"-I{ROOT}/cuda"])

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return int(any(list(pool.map(check, units))))


if __name__ == "__main__":
    sys.exit(main())
