"""Programs and pickles from each release go on working."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import released
import scenarios
from systems import assert_close, read

import hoomdx
from hoomdx._system import bonded, histories
from hoomdx.md.external.wall import _native_wall

RELEASES = ["0.1"]


def still_takes(old, new):
    """Whether every call that the old arguments allowed means the same to the new."""
    in_order = [each for each in old if "POSITIONAL" in each[1]]
    by_name = {name: rest for name, *rest in new}
    added = [each for each in new if each[0] not in {name for name, *_ in old}]
    return (
        [each[:2] for each in in_order] == [each[:2] for each in new[: len(in_order)]]
        and all(name in by_name for name, *_ in old)
        and all(by_name[name][1:] == default for name, _, *default in old if default)
        and all(default or kind.startswith("VAR") for _, kind, *default in added)
    )


def test_the_comparison_of_signatures_notices_breaks():
    def of(function):
        return released._arguments(function)

    old = of(lambda a, b=1: None)
    assert still_takes(old, of(lambda a=0, b=1, c=2, *, d=3: None))
    for new in (lambda b=1, a=0: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0):
        assert not still_takes(old, of(new))


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_keeps_its_arguments_and_bases(release):
    promised, present = (
        released.load(f"names-{release}.json.gz", json.loads),
        released.public_names(),
    )
    assert len(promised) > 3000
    broken = []
    for name, old in promised.items():
        if name not in present:  # it may now be imported from elsewhere, or inherited
            module, *path = name.split(".")
            thing = sys.modules[module]
            for part in path:
                thing = getattr(thing, part)
            if name.endswith("__mro__"):
                present[name] = [base.__name__ for base in thing]
            else:
                present[name] = old and released._arguments(thing)
        if name.endswith("__mro__"):
            broken += [name] * (not {*old} <= {*present[name]})
        elif old is not None:
            broken += [name] * (not still_takes(old, present[name] or []))
    assert not broken


@pytest.mark.parametrize("release", RELEASES)
def test_stored_objects_equal_new_ones(release):
    stored = released.load(f"objects-{release}.pickle.gz", pickle.loads)
    fresh = released.catalogue(stored.keys())
    assert len(stored) > 240
    for name, thing in stored.items():
        assert type(thing) is type(fresh[name]), name
        if isinstance(thing, hoomdx.md.materials.EAM):  # its file's folder differs
            np.testing.assert_equal(thing._tables, fresh[name]._tables)
        elif type(thing).__eq__ is not object.__eq__:
            assert thing == fresh[name], name
    np.testing.assert_array_equal(stored["Snapshot"].bonds.group, fresh["Snapshot"].bonds.group)


@pytest.mark.parametrize("release", RELEASES)
def test_stored_operations_run_as_new_ones_do(release):
    """Both sets come from simulations that have run, so their thermostats have a state."""
    stored = released.load(f"operations-{release}.pickle.gz", pickle.loads)
    fresh = released.used_operations()
    device = hoomdx.device.CPU(precision="double", notice_level=1)
    for name, operations in stored.items():
        results = []
        for each in (operations, fresh[name]):
            is_ours = name in scenarios.NAMES
            simulation = (
                scenarios.started(device, name) if is_ours else released.from_openmm(device)
            )
            simulation.operations = each
            simulation.run(3)
            results.append(read(simulation).velocity)
        assert_close(*results, 1e-9)


def test_a_pickle_loads_before_anything_is_imported():
    path = released.DATA / "operations-0.1.pickle.gz"
    program = f"import gzip, pickle; print(len(pickle.load(gzip.open({str(path)!r}))))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "16\n"


def test_kinds_of_group_are_numbered_in_the_order_of_their_table():
    """Python tells the sections of a snapshot from derived pairs by that number."""
    assert [bonded.KINDS[name].value for name in bonded.MEMBERS] == [*range(len(bonded.KINDS))]


def test_checkpoints_know_walls_by_the_same_numbers():
    walls = (
        hoomdx.wall.Plane((1, 2, 3), (0, 0, 1), open=False),
        hoomdx.wall.Sphere(4, (1, 2, 3), inside=False),
        hoomdx.wall.Cylinder(5, (0, 1, 0), (1, 2, 3)),
    )
    natives = [_native_wall(hoomdx._engine.cpu(), wall) for wall in walls]
    assert [*map(histories._as_stored, natives)] == [
        [0, 1, 2, 3, 0, 0, 1, 0, 1, 0],
        [1, 1, 2, 3, 0, 0, 0, 4, 0, 1],
        [2, 1, 2, 3, 0, 1, 0, 5, 1, 1],
    ]
