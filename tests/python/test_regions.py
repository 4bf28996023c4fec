"""Regions, against LAMMPS's and against their volumes."""

import math
import pickle

import lammps_peer
import numpy as np
import pytest
from systems import gas, lattice, lj, read

import hoomdx
from hoomdx import md
from hoomdx.region import Block, Cylinder, HalfSpace, Sphere

BLOCK, SPHERE = Block((-3, -math.inf, 0), (2, 1, 4)), Sphere(3, (1, 0, -1))
CYLINDER, HALF = Cylinder(2, (0, 5, 0), (1, 1, 0), (-3, 2)), HalfSpace((0, 1, 0), (1, 2, -2))
IN_LAMMPS = {
    "b": (BLOCK, "block -3 2 INF 1 0 4"),
    "s": (SPHERE, "sphere 1 0 -1 3"),
    "c": (CYLINDER, "cylinder y 1 0 2 -2 3"),
    "h": (HALF, "plane 0 1 0 1 2 -2"),
    "outside": (~SPHERE, "sphere 1 0 -1 3 side out"),
    "any": (BLOCK | SPHERE | CYLINDER, "union 3 b s c"),
    "both": ((BLOCK | SPHERE | CYLINDER) & HALF, "intersect 2 any h"),
    "less": (BLOCK - SPHERE, "intersect 2 b outside"),
}


@lammps_peer.required
def test_regions_choose_what_those_of_lammps_do(tmp_path):
    system = gas((10, 10, 10, 0, 0, 0), 2000)
    lammps_peer.write_data(tmp_path / "gas.data", system)
    script = "read_data gas.data\nmass 1 1\n"
    for name, (_, words) in IN_LAMMPS.items():
        script += f"region {name} {words} units box\ngroup {name} region {name}\n"
        script += f"write_dump {name} custom {name}.txt id modify sort id\n"
    lammps_peer.run(tmp_path, script)
    simulation = system.start(hoomdx.device.CPU(notice_level=1))
    for name, (region, _) in IN_LAMMPS.items():
        expected = np.loadtxt(tmp_path / f"{name}.txt", skiprows=9) - 1
        assert region(simulation.state) == expected.tolist()


def test_a_slanted_cylinder_has_its_volume():
    count, share = 400_000, math.pi * 1.5**2 * 5 / 1000
    points = np.random.default_rng(0).uniform(-5, 5, (count, 3))
    found = Cylinder(1.5, (1, 2, 3), (0.5, 0, 0), (-2, 3)).contains(points).mean()
    assert abs(found - share) < 4 * math.sqrt(share * (1 - share) / count)


def test_surfaces_count_and_a_loop_may_join_many():
    assert BLOCK.contains((2, 1, 0))
    assert not (~Sphere(2)).contains((0, 2, 0))
    sieve = BLOCK
    for k in range(3000):
        sieve -= Sphere(0.1, (0, -k, 1))
    assert sieve.contains([(0, -2999, 1), (0, -3000, 1)]).tolist() == [False, True]
    assert pickle.loads(pickle.dumps(sieve)) == sieve
    assert repr(Sphere(1) - Sphere(0)).endswith(" & ~Sphere(0.0, (0.0, 0.0, 0.0)))")


@pytest.mark.spmd
@pytest.mark.parametrize("depth", [11, 0], ids=["space", "plane"])
def test_a_region_keeps_its_particles_until_it_is_told_to_choose_again(exact, folder, depth):
    system, disc = lattice((11, 11, depth, 0.1, 0, 0), 10, kT=4), Sphere(3.5, (2, 0, 0))
    inside = np.linalg.norm(system.position - (2, 0, 0), axis=1) < 3.5

    def start(region):
        simulation = system.start(
            exact, [lj(1, 0.2, 0.5)], [md.methods.ConstantVolume(region)], 0.01
        )
        simulation.operations += (thermo := md.compute.ThermodynamicQuantities(region))
        return simulation, thermo

    simulation, _ = start(disc)
    simulation.run(30)
    simulation.save_checkpoint(folder / "saved.gsd")
    simulation, thermo = start(Sphere(3.5, (2, -0.0, 0)))
    simulation.load_checkpoint(folder / "saved.gsd")
    simulation.run(5)
    now = read(simulation).position
    np.testing.assert_array_equal(np.abs(now - system.position).max(axis=1) > 1e-9, inside)
    assert thermo.num_particles == inside.sum() > disc.contains(now).sum()
    simulation.operations += hoomdx.update.FilterUpdater(1, [disc])
    simulation.run(1)
    assert thermo.num_particles == disc.contains(now).sum()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Block((0, 2, 0), (1, 1, 1)), "low corner lies above"),
        (lambda: Block((0, 0), (1, 1, 1)), "Block.low"),
        (lambda: Block((0, 0, 0), (1, math.nan, 1)), "Block.high"),
        (lambda: Sphere(-1), "Sphere.radius"),
        (lambda: Cylinder(1, (0, 0, 0)), "Cylinder.axis"),
        (lambda: Cylinder(1, (0, 0, 1), ends=(2, 1)), "must ascend"),
        (lambda: HalfSpace((0, 0, math.inf), (0, 0, 1)), "HalfSpace.origin"),
        (lambda: SPHERE.contains([(1, 2)]), "three coordinates"),
    ],
)
def test_a_bad_argument_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
