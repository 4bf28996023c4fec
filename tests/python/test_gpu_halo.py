"""Forces that work on the interior of a domain while the ghosts' positions travel."""

import numpy as np
import pytest
import simulator
import solids
from systems import TOLERANCE, assert_close, everywhere, lattice, lj, nve
from test_gpu_tiles import net_force

import hoomdx

pytestmark = pytest.mark.skipif(not hoomdx.version.gpu_enabled, reason="this build has no CUDA")

KERNELS = {
    "rows": "pair_forces",
    "tiles": "tile_forces",
    "EAM": "Embed<",
    "Tersoff": "Differentiate",
}


@pytest.mark.spmd
@pytest.mark.parametrize("kind", KERNELS)
def test_the_two_portions_add_up_to_the_whole(tmp_path, kind):
    device = hoomdx.device.GPU(notice_level=1, precision="mixed")
    ranks = device.communicator.num_ranks
    if kind in solids.KINDS:
        system = solids.crystal(solids.DIAMOND, 5.43, (3 * ranks, 1, 1), "AB", kT=0.3)
        force, dt = solids.force(kind, everywhere(tmp_path)), 0.1
    else:
        system = lattice((17.6 * ranks, 4.4, 4.4, 0, 0, 0), (16 * ranks, 4, 4))
        force, dt = lj(r_cut=4.5 if kind == "tiles" else 2.5, buffer=0.5), 0.005
    simulation = system.start(device, [force], nve(), dt, domain_decomposition=(ranks, 1, 1))
    simulation.operations.tuners.clear()
    simulation.run(1)
    if simulator.ACTIVE:
        kernels = simulator.counted(lambda: simulation.run(3))["kernels"]
        launches = sum(k["launches"] for name, k in kernels.items() if KERNELS[kind] in name)
        assert launches == (6 if ranks > 1 else 3)
    tags, found = net_force(simulation)
    expected = everywhere(force.forces)  # worked out anew, with all ghosts at hand
    scale = np.abs(expected).max()
    assert_close(found / scale, expected[tags] / scale, TOLERANCE["mixed"])
