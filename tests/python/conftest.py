"""Tests marked `spmd` hold on any number of ranks. test_jobs.py runs them again under mpirun."""

import os

import pytest
import simulator

import hoomdx

# Test machines may be small, and may run as root.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
)
os.environ.pop("HOOMDX_PRECISION", None)
simulator.load()


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """Each rank's pytest empties its temporary folder, so each needs its own."""
    ranks = hoomdx.communicator.Communicator()
    if ranks.num_ranks > 1 and config.option.basetemp:
        config.option.basetemp += str(ranks.rank)


def pytest_addoption(parser):
    parser.addoption("--last-cases", action="store_true", help="one case of each test and back end")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.option.last_cases:
        items[:] = {
            (item.path, item.originalname, "GPU" in item.name): item for item in items
        }.values()
    for item in items:
        slow = item.get_closest_marker("heavy") or item.name.endswith("8-last]")
        if simulator.ACTIVE and slow and "GPU" in item.name:
            item.add_marker("long")


@pytest.fixture(params=["CPU", "GPU"])
def backend(request):
    if request.param == "GPU" and not hoomdx.version.gpu_enabled:
        pytest.skip("this build has no CUDA")
    return getattr(hoomdx.device, request.param)


@pytest.fixture(params=["double", "mixed"])
def device(request, backend):
    return backend(notice_level=1, precision=request.param)


@pytest.fixture
def exact(backend):
    """One device for each back end, for tests in which precision plays no part."""
    return backend(notice_level=1, precision="double")


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return hoomdx.communicator.Communicator()._ranks.from_root("a test's folder", tmp_path)
