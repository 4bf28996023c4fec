"""``python -m hoomdx``: runs an unchanged script with a device and domains chosen from outside."""

import argparse
import os
import runpy
import sys

from . import _engine, device, version
from ._base.overrides import overrides
from .communicator import Communicator


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m hoomdx",
        description="Runs a job script. These options take the place of the script's own choices, "
        "and its `import hoomd` gives hoomdx.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--info", action="store_true", help="describe this build and the devices, and exit")
    add("--mode", choices=("cpu", "gpu"), help="the device")
    add("--precision", choices=("mixed", "double", "fixed"), help="the arithmetic")
    for axis in "xyz":
        add(f"--n{axis}", type=_count, metavar="N", help=f"domains along {axis}")
    add("--linear", action="store_true", help="slabs along z, or along y in two dimensions")
    add("--nrank", type=_count, metavar="N", help="ranks in each independent partition")
    add("--profile", action="store_true", help="report where each run's time goes")
    add("script", nargs="?", help="the job script")
    add("arguments", nargs=argparse.REMAINDER, help="for the script")
    return parser


def _information() -> str:
    sets = [name for name in _engine.base.instruction_sets() if _engine.is_built(f"_cpu_{name}")]
    gpus = device.GPU.get_available_devices() + device.GPU.get_unavailable_device_reasons()
    lines = [
        f"hoomdx {version.version} ({version.git_sha1}), built {version.compile_date}",
        f"Installed in: {version.install_dir}",
        f"Compiler: {version.cxx_compiler} {version.compile_flags}",
        f"MPI: {'yes' if version.mpi_enabled else 'no'}",
        f"CUDA: {version.gpu_api_version if version.gpu_enabled else 'no'}",
        f"Instruction set: {_engine.cpu().simd} (builds that run here: {', '.join(sets)})",
        "Devices:",
        *(f"  {text}" for text in (device.CPU().device, *gpus)),
    ]
    return "\n".join(lines)


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if options.info:
        text = _information()
        if Communicator().rank == 0:
            print(text)
        return
    if options.script is None:
        parser.error("name a script, or ask for --info")
    if not os.path.isfile(options.script):
        parser.error(f"there is no script {options.script!r}")
    grid = options.nx, options.ny, options.nz
    if options.linear and any(grid):
        parser.error("--linear cannot be combined with --nx, --ny or --nz")
    overrides.mode, overrides.precision = options.mode or "", options.precision or ""
    overrides.grid, overrides.linear = grid, options.linear
    overrides.ranks_per_partition, overrides.profile = options.nrank, options.profile
    try:
        # Splitting into partitions is collective, so it is done before the script can branch by
        # rank.
        Communicator()
    except ValueError as error:
        parser.error(f"--nrank: {error}")

    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "hoomdx":
            sys.modules["hoomd" + name.removeprefix("hoomdx")] = module
    sys.argv = [options.script, *options.arguments]
    sys.path[0] = os.path.dirname(os.path.realpath(options.script))
    runpy.run_path(options.script, run_name="__main__")


if __name__ == "__main__":
    main()
