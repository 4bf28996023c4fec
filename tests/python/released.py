"""What a release promises: its public names, and pickles of its objects.

`python released.py 0.1` stores both in data/, from the hoomdx that is installed. That is done once
for each release, and test_released.py holds all later versions to them.
"""

import gzip
import importlib
import inspect
import json
import pickle
import pkgutil
import re
import sys
import tempfile
from enum import Enum
from pathlib import Path

import molecules
import numpy as np
import openmm
import scenarios

import hoomdx
from hoomdx import md

DATA = Path(__file__).parent / "data"
_PROTOCOL = "call iter len contains getitem setitem delitem iadd isub enter exit"
_SPECIAL = {f"__{name}__" for name in _PROTOCOL.split()}


def modules():
    found = (info.name for info in pkgutil.walk_packages(hoomdx.__path__, "hoomdx."))
    return [hoomdx, *(importlib.import_module(name) for name in found if "._" not in name)]


def _offered(module):
    """Those in __all__, or else the module's own classes, functions and values, less constants."""
    if hasattr(module, "__all__"):
        return module.__all__
    source = inspect.getsource(module)
    return [
        name
        for name in vars(module)
        if name[0] != "_"
        and (not name.isupper() or inspect.isclass(getattr(module, name)))
        and re.search(rf"^(class |def )?{name}( =|[:(])", source, re.MULTILINE)
    ]


def _arguments(function):
    """Each as its name, its kind and, if it has one, its default."""

    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return (
            []
            if value is inspect.Parameter.empty
            else [repr(value) if plain else type(value).__name__]
        )

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with Python's own constructor
        return None
    return [[each.name, each.kind.name, *default(each.default)] for each in parameters]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("hoomdx")]
    for name in {name for base in ours for name in vars(base)}:
        if name[0] != "_" or name in _SPECIAL:
            member = inspect.getattr_static(kind, name)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            yield name, _arguments(getattr(kind, name)) if is_method else None


def public_names():
    """By dotted name: a callable's arguments, the names of a class's bases, or None."""
    names = {}
    for module in modules():
        for name in _offered(module):
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(thing)
            callable_ = inspect.isfunction(thing) or (is_class and not issubclass(thing, Enum))
            names[path] = _arguments(thing) if callable_ else None
            if is_class:
                bases = [base.__name__ for base in thing.__mro__[1:-1]]
                names[f"{path}.__mro__"] = [base for base in bases if base[0] != "_"]
                names.update((f"{path}.{name}", value) for name, value in _members(thing))
    return names


class Idle(hoomdx.custom.Action):
    def act(self, timestep):
        pass

    def __eq__(self, other):
        return isinstance(other, Idle)


def _values_by_argument(folder):
    eam = Path(folder) / "W.eam.alloy"
    table = "\n".join(f"{x:.6f}" for x in np.tile(np.linspace(1, 0, 8), 3))
    eam.write_text(f"\n\n\n1 W\n8 0.5 8 0.5 3.5\n74 183.85 3.14 BCC\n{table}\n")
    everything, nlist, logger = (
        hoomdx.filter.All(),
        md.nlist.Cell(0.3),
        hoomdx.logging.Logger(["scalar"]),
    )
    box, ramp = hoomdx.Box.cube(9), hoomdx.variant.Ramp(0, 1, 0, 10)
    numbers = """Lx Ly r_cut kT dt tau tauS S P bulk_modulus maximum_displacement force_tol k alpha
        angmom_tol energy_tol buffer cell_width sigma target maximum_buffer rotational_diffusion
        flow_target radius value A B power final_volume"""
    counts = """period lags substeps timestep t_start t_A t_AB t_B t_BA t_ramp order width n_slabs
        members"""
    return {
        **dict.fromkeys(numbers.split(), 1.5),
        **dict.fromkeys(counts.split(), 4),
        **dict.fromkeys(("box", "initial_box", "final_box"), box),
        **dict.fromkeys(("g", "axis", "origin", "normal"), (0, 0, 1)),
        "filter": everything, "filters": [everything], "f": hoomdx.filter.Type(["A"]),
        "groups": [hoomdx.filter.Tags([0]), hoomdx.filter.Tags([1])], "tags": [1, 2],
        "trigger": hoomdx.trigger.Periodic(5), "triggers": [hoomdx.trigger.On(3)], "variant": ramp,
        "nlist": nlist, "forces": [], "walls": [hoomdx.wall.Sphere(4)], "action": Idle(),
        "couple": "xyz", "slab_direction": "z", "flow_direction": "x", "stages": (1, 2, 3, 4),
        "resolution": (8, 8, 8), "temperatures": [1.0], "reference_positions": np.eye(3),
        "heat_current": md.compute.HeatCurrent(everything), "types": ["A"],
        "active_force": md.force.Active(everything),
        "solver": hoomdx.tune.GridOptimizer(), "logger": logger, "script": "", "formula": "2*k",
        "filename": "out.file", "path": "out.file",
        "Intersection.g": everything, "Union.g": everything, "SetDifference.g": everything,
        "BoxResize.box": hoomdx.variant.box.Constant(box), "EAM.filename": eam,
        "MeshEwald.pair_force": md.pair.Coulomb(nlist, 2.0), "pair_force": md.pair.Ewald(nlist),
    }  # fmt: skip


def catalogue(paths=None):
    """One of each class that can be pickled, by its dotted name, and forces with parameters."""
    kinds = {
        f"{module.__name__}.{name}": kind
        for module in modules()
        for name, kind in vars(module).items()
        if name[0] != "_" and inspect.isclass(kind) and kind.__module__ == module.__name__
    }
    objects = {name: make() for name, make in molecules.FORCES.items() if name != "pair.Table"}
    objects["LJCoulomb"] = md.pair.LJCoulomb(md.nlist.Cell(0.3), 2.0)
    objects["Formula"] = molecules.with_params(md.bond.Expression("k*(r - 1)^2"), k=3)
    objects["Logger"] = hoomdx.logging.Logger()
    objects["Logger"].add(objects["pair.LJ"], ["energy"])
    objects["Snapshot"] = molecules.chains(2).snapshot()
    with tempfile.TemporaryDirectory() as folder:
        values = _values_by_argument(folder)
        for path, kind in kinds.items():
            if issubclass(kind, Exception | hoomdx.device.Device) or path not in (paths or kinds):
                continue
            required = [name for name, _, *default in _arguments(kind) or () if not default]
            try:
                made = kind(
                    *(values.get(f"{kind.__name__}.{name}", values.get(name)) for name in required)
                )
                pickle.dumps(made)
            except (TypeError, ValueError, AttributeError):
                if paths:  # it could be made and pickled when they were stored
                    raise
                continue
            objects[path] = made
    return objects


def used_operations():
    """The operations of simulations that have run, whose thermostats and the like have a state."""
    device, operations = hoomdx.device.CPU(precision="double", notice_level=1), {}
    for name in scenarios.NAMES:
        simulation = scenarios.started(device, name)
        simulation.run(3)
        operations[name] = pickle.loads(pickle.dumps(simulation.operations))
    simulation = from_openmm(device)
    simulation.run(1)
    return operations | {"openmm": pickle.loads(pickle.dumps(simulation.operations))}


def from_openmm(device):
    """Three bent molecules, with a formula, a mesh, constraints and a coupled solute."""
    system, charges = openmm.System(), openmm.NonbondedForce()
    angles = openmm.CustomAngleForce("k*(theta - 1.9)^2")
    angles.addPerAngleParameter("k")
    system.setDefaultPeriodicBoxVectors(*2.4 * np.eye(3))
    charges.setNonbondedMethod(charges.PME)
    for first in (0, 3, 6):
        for charge in (-0.8, 0.4, 0.4):
            system.addParticle(12)
            charges.addParticle(charge, 0.3, 0.5)
        angles.addAngle(first + 1, first, first + 2, [100])
        for k in (1, 2):
            system.addConstraint(first, first + k, 0.1)
        charges.createExceptionsFromBonds([(first, first + 1), (first, first + 2)], 0, 0)
    system.addForce(charges)
    system.addForce(angles)
    positions = 0.5 * np.eye(3)[:, None] + [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0)]
    simulation = hoomdx.interop.from_openmm(
        system, positions.reshape(9, 3), device, solute=range(3)
    )
    integrator = simulation.operations.integrator
    integrator.methods = [md.methods.BAOAB(hoomdx.filter.All(), 2.5)]
    coupled = [force for force in integrator.forces if isinstance(force, md.pair.LJCoulomb)]
    md.sampling.Coupling(coupled, hoomdx.filter.Tags(range(3)))
    return simulation


def load(name, reader):
    return reader(gzip.decompress((DATA / name).read_bytes()))


if __name__ == "__main__":
    import released  # so that pickles name Idle's module, and not __main__

    contents = {
        "names-{}.json.gz": json.dumps(public_names(), indent=0, sort_keys=True).encode(),
        "objects-{}.pickle.gz": pickle.dumps(released.catalogue()),
        "operations-{}.pickle.gz": pickle.dumps(used_operations()),
    }
    for pattern, content in contents.items():
        (DATA / pattern.format(sys.argv[1])).write_bytes(gzip.compress(content, mtime=0))
