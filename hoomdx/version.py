"""Facts about this build."""

import os as _os

from ._engine import base as _base
from ._engine import is_built as _is_built

with open(_os.path.join(_os.path.dirname(_base.__file__), "_build.txt"), encoding="utf-8") as _file:
    _facts = dict(line.rstrip("\n").split("=", 1) for line in _file)

version: str = _facts["version"]
git_sha1: str = _facts["git_sha1"]
git_branch: str = _facts["git_branch"]
compile_date: str = _facts["compile_date"]
compile_flags: str = _facts["compile_flags"]
cxx_compiler: str = _facts["cxx_compiler"]
source_dir: str = _facts["source_dir"]
build_dir: str = _facts["build_dir"]
install_dir: str = _os.path.dirname(__file__)

mpi_enabled: bool = _base.Communicator.mpi_built()
gpu_enabled: bool = _is_built("_cuda")
gpu_platform: str = "CUDA" if gpu_enabled else ""
gpu_api_version: str = _facts["cuda_version"].rpartition(".")[0] if gpu_enabled else "0.0"
md_built: bool = True
hpmc_built: bool = False
mpcd_built: bool = False
#: Bits of the state and of pair arithmetic in the default precision.
floating_point_precision: tuple[int, int] = (64, 32)
