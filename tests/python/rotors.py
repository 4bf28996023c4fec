"""Test systems of particles that turn."""

from dataclasses import replace

import numpy as np
from molecules import with_params
from scipy.spatial.transform import Rotation
from systems import ALL, lattice, liquid, nve

import hoomdx
from hoomdx import md

ARMS = np.array([(0.45, 0, 0), (-0.2, 0.3, 0), (-0.15, -0.3, 0.2)])


def rotations(system):
    return Rotation.from_quat(system.more["orientation"], scalar_first=True)


def spins(system):
    """The angular momenta in the box's frame, which are the vector part of p q* / 2."""
    p, q = system.more["angmom"], system.more["orientation"]
    return (q[:, :1] * p[:, 1:] - p[:, :1] * q[:, 1:] - np.cross(p[:, 1:], q[:, 1:])) / 2


def turning(system, inertia=(0.3, 0.5, 0.8), spin=0.0, **more):
    """With random orientations, and these angular momenta in the box's frame."""
    random, n = np.random.default_rng(5), len(system.position)
    q = random.normal(size=(n, 4)) * ([1, 1, 1, 1] if system.box[2] else [1, 0, 0, 1])
    q /= np.linalg.norm(q, axis=1, keepdims=True)
    spin = np.broadcast_to(spin, (n, 3))
    p = 2 * np.column_stack([-(spin * q[:, 1:]).sum(1), q[:, :1] * spin + np.cross(spin, q[:, 1:])])
    return replace(system, more=dict(orientation=q, angmom=p, moment_inertia=inertia, **more))


def gay_berne(buffer=0.3):
    force = md.pair.aniso.GayBerne(md.nlist.Cell(buffer), 2.4, "shift")
    return with_params(force, epsilon=1, lperp=0.35, lpar=0.48)


def trimers(arms=ARMS):
    rigid = md.constrain.Rigid()
    turned = [(1, 0, 0, 0), (0.6, 0, 0, 0.8), (0, 0, 0, 1)]
    rigid.body["A"] = dict(constituent_types=["B"] * 3, positions=arms, orientations=turned)
    return rigid


def soft(buffer=0.3):
    force = md.pair.Gaussian(md.nlist.Cell(buffer, exclusions=["body"]), 2.0, 1.5, "xplor")
    return with_params(force, epsilon=3, sigma=0.5)


def centres(box=(9, 9, 9, 0.2, -0.1, 0.15), counts=5):
    """Half of them on the faces of the box and its domains."""
    system = lattice(box, counts, shake=0.2)
    system = replace(
        system,
        position=system.position + np.array([0.9, 0.9, 0.9 * bool(box[2])]),
        types=("A", "B"),
    )
    return turning(
        system.wrapped(), spin=np.random.default_rng(2).normal(size=system.position.shape)
    )


def grains(side=7):
    system = liquid(side, kT=0.05, shake=0.1, tilts=(0, 0, 0), types=2)
    random = np.random.default_rng(3)
    diameter = random.uniform(0.95, 1.25, side**3)
    system.mass = diameter**3
    inertia = np.repeat(system.mass * diameter**2 / 10, 3).reshape(-1, 3)
    return turning(system, inertia, 0.1 * random.normal(size=inertia.shape), diameter=diameter)


def contact(kind, buffer=0.1, walls=(), **law):
    force = kind(md.nlist.Cell(buffer), walls)
    force.params.default = force.wall_params.default = dict(kn=2e3, gamma_n=5, mu=0.4) | law
    return force


def _rigid(buffer):
    bath = md.methods.thermostats.MTTK(1.2, 0.3)
    method = md.methods.ConstantPressure(hoomdx.filter.Rigid(), 3.0, 1.0, "xyz", bath)
    return [md.Integrator(0.003, True, [soft(buffer)], methods=[method], rigid=trimers())]


def _grains(buffer):
    ball = hoomdx.wall.Sphere(0.2, inside=False, origin=(0.5, 0.5, 0.5))
    return [
        md.Integrator(0.002, True, [contact(md.granular.Hertz, buffer / 8, [ball])], methods=nve())
    ]


def _active(buffer):
    push = md.force.Active(ALL)
    integrator = md.Integrator(
        0.003, True, [gay_berne(buffer), push], methods=[md.methods.Langevin(ALL, 1)]
    )
    return [integrator, push.create_diffusion_updater(1, 0.5)]


SCENARIOS = {"rigid": _rigid, "grains": _grains, "active": _active}


def system_for(name):
    return {"rigid": centres, "grains": grains, "active": lambda: turning(liquid(7))}[name]()
