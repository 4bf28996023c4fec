"""Each way of installing gives a package that runs the example from another folder."""

import os
import subprocess
import sys

import jobs
import pytest

import hoomdx

ROOT = jobs.HERE.parents[1]


def shell(*command, cwd, succeeds=True, **variables):
    environment = {**os.environ, "PYTHONPATH": "", "CUDA_VISIBLE_DEVICES": "", **variables}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def python(tmp_path):
    shell(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    return tmp_path / "venv" / "bin" / "python"


def run_example(python, folder, *launcher, **variables):
    return shell(
        *launcher, python, ROOT / "examples" / "lj_liquid.py", 100, cwd=folder, **variables
    )


@pytest.mark.long
def test_wheel_carries_every_instruction_set(python, tmp_path):
    shell(python, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
    shell(python, "-m", "pip", "install", *tmp_path.glob("hoomdx-*.whl"), "pytest", cwd=tmp_path)
    assert "on 2 x" in run_example(python, tmp_path, "mpirun", "-n", 2)
    if hoomdx.version.gpu_enabled:
        assert "x GPU 0" in run_example(python, tmp_path, CUDA_VISIBLE_DEVICES="0")
    query = "import hoomdx; print(*hoomdx._engine.base.instruction_sets()[1:])"
    tests = [jobs.HERE / name for name in ("test_neighbors.py", "test_pair.py")]
    for isa in shell(python, "-c", query, cwd=tmp_path).split():
        shell(python, "-m", "pytest", "-q", "-k", "not GPU", *tests, cwd=tmp_path, HOOMDX_ISA=isa)


@pytest.mark.long
def test_from_a_git_url_without_mpi(python, tmp_path):
    options = [
        "-Ccmake.define.HOOMDX_MPI=OFF",
        "-Ccmake.define.HOOMDX_CUDA=OFF",
        "-Ccmake.define.HOOMDX_ISA=native",
    ]
    shell(python, "-m", "pip", "install", *options, f"git+file://{ROOT}", cwd=tmp_path)
    assert "on 1 x" in run_example(python, tmp_path)
    assert "built without MPI" in run_example(python, tmp_path, "mpirun", "-n", 2, succeeds=False)


@pytest.mark.long
def test_cpp_tests_under_the_sanitizers(tmp_path):
    settings = dict(SANITIZE="ON", TESTS="ON", ISA="native", CUDA="OFF", MPI="OFF", PYTHON="OFF")
    options = [f"-DHOOMDX_{name}={value}" for name, value in settings.items()]
    shell("cmake", "-GNinja", "-S", ROOT, "-DCMAKE_CXX_FLAGS_RELEASE=-O1", *options, cwd=tmp_path)
    shell("cmake", "--build", ".", cwd=tmp_path)
    # The sanitizer's runtime must load first, so the simulator cannot be preloaded.
    assert "100% tests passed" in shell("ctest", "--no-tests=error", cwd=tmp_path, LD_PRELOAD="")


@pytest.mark.parametrize(
    ("hide", "package"),
    [
        ("-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON", "libopenmpi-dev"),
        ("-DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY", "libhwy-dev"),
    ],
)
def test_a_missing_library_names_its_package(tmp_path, hide, package):
    nowhere = f"-DCMAKE_FIND_ROOT_PATH={tmp_path}"
    assert package in shell(
        "cmake",
        "-S",
        ROOT,
        "-B",
        "build",
        "-DHOOMDX_CUDA=OFF",
        hide,
        nowhere,
        cwd=tmp_path,
        succeeds=False,
    )
