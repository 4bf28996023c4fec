"""Makes random edits between runs. After each few, the simulation must read and go on like one that
is built afresh from its snapshot and its settings, and so has nothing that could be out of date."""

import numpy as np
import pytest
import reference
from molecules import with_params
from rotors import grains
from systems import ALL, assert_close, everywhere, lattice, read
from zoo import WEIGHTS, Zoo

import hoomdx
from hoomdx import md
from hoomdx.filter import Tags, Type
from hoomdx.update import BoxResize

#: Constraints are solved to about 1e-12, and the two simulations sum in different orders. An edit
#: that is missed changes a velocity by about dt times a force, which is 1e-3.
TOLERANCE = 1e-9
#: The types that free particles may have. Only "F" is outside the constant force's filter.
A, F, C = 0, 1, 3


#: These leave the acting forces alone, or end with a run.
GENTLE = "method", "turning", "buffer", "push", "checkpoint", "filter", "updaters"


def pick(random, choices):
    return choices[random.integers(len(choices))]


class Model:
    """A simulation and its settings. `KNOBS` has each setting's choices, and the method
    ``set_<name>`` applies one, so the same code edits a simulation and builds a new one."""

    KNOBS = dict(
        dt=(0.002, 0.001, 0.003),
        buffer=(0.3, 0.05, 0.2),
        method=("NVE", "Bussi", "Langevin", "piston", "some"),
        strength=(1.0, 0.5, 2.0),
        push=(0.5, -2.0),
        resting=(None, "pair", "push"),
    )
    #: The edits after which the net force may rightly be the last step's and yet differ from a new
    #: simulation's, because its friction was computed from the velocities of half a step ago.
    KEEP_FRICTION = ()

    def __init__(self, device, settings, snapshot=None, step=0):
        self.settings = dict(settings)
        self.simulation = simulation = hoomdx.Simulation(device, seed=5)
        simulation.timestep = step
        simulation.create_state_from_snapshot(self.first() if snapshot is None else snapshot)
        self.state, self.nlist = simulation.state, md.nlist.Cell(0.3)
        self.forces = {"push": md.force.Constant(Type(["A", "C"]))}
        self.integrator = simulation.operations.integrator = self.set_up()
        simulation.operations += (thermo := md.compute.ThermodynamicQuantities(ALL))
        self.thermo = thermo
        for name, value in self.settings.items():
            self.turn(name, value)

    def turn(self, name, value):
        self.settings[name] = value
        getattr(self, f"set_{name}")(value)

    def set_dt(self, dt):
        self.integrator.dt = dt

    def set_buffer(self, buffer):
        self.nlist.buffer = buffer

    def set_method(self, name):
        bath = md.methods.thermostats.Bussi(1.0, 0.1)
        method = {
            "NVE": md.methods.ConstantVolume(ALL),
            "Bussi": md.methods.ConstantVolume(ALL, bath),
            "Langevin": md.methods.Langevin(ALL, 1.0),
            "piston": md.methods.ConstantPressure(ALL, 1.0, 1.0, "none"),
            "some": md.methods.ConstantVolume(Tags(range(30))),
        }[name]
        self.integrator.methods = [method]

    def set_push(self, force):
        self.forces["push"].constant_force.default = (force, 0.3, 0)

    def set_resting(self, name):
        self.integrator.forces = [force for key, force in self.forces.items() if key != name]

    def set_turning(self, turning):
        self.integrator.integrate_rotational_dof = turning

    def afresh(self, folder):
        old = self.simulation
        new = type(self)(old.device, self.settings, self.state.get_snapshot(), old.timestep)
        if self.settings["method"] == "piston":
            new.integrator.methods[0].barostat_dof = self.integrator.methods[0].barostat_dof
        new.simulation.run(0)
        return new

    @property
    def lags(self):
        """Whether velocities obey the constraints for a piston's rate of half a step ago. A new
        simulation corrects that, and so does an edit of the particles."""
        return self.settings["method"] == "piston" and "held" in self.settings

    def readings(self):
        names = "potential_energy", "kinetic_energy", "pressure_tensor", "degrees_of_freedom"
        found = {name: getattr(self.thermo, name) for name in names}
        for name, force in self.forces.items():
            if name != self.settings["resting"]:
                found[f"forces of {name}"] = everywhere(force.forces)
                found[f"torques of {name}"] = everywhere(force.torques)
        return found

    def outcome(self):
        self.simulation.run(3)
        now = read(self.simulation)
        snapshot = self.state.get_snapshot()
        spins = everywhere(snapshot.particles.angmom if snapshot.communicator.rank == 0 else None)
        box = self.state.box.to_matrix()
        return dict(positions=now.unwrapped, velocities=now.velocity, spins=spins, box=box)


class Molecules(Model):
    """Bodies, constraints, sites and bonds, with charges on a mesh."""

    KINDS = "free", "body", "triangle", "site", "water", "site on a site", "site on a body"
    KNOBS = Model.KNOBS | dict(
        resting=(None, "pair", "push", "bond", "script"),
        r_cut=(2.2, 1.7),
        exclusions=((), ("1-3",), ("1-3", "1-4")),
        stiffness=(20, 60),
        arms=(1.0, 1.1),
        weight=(0.7, 0.4),
        turning=(True, False),
        held=(True, False),
        spring=(0.1, 0.4),
    )
    zoo = Zoo(KINDS)

    def first(self):
        snapshot = self.zoo.snapshot()
        if snapshot.communicator.rank == 0:
            snapshot.particles.charge[:] = np.resize([0.1, -0.1], snapshot.particles.N)
            # `replicate` keeps a molecule whole only if its atoms' images say that it is.
            sizes = [len(kind.atoms) for kind in self.zoo.kinds]
            position = self.zoo.system.position
            apart = position - position[np.repeat(np.cumsum(sizes) - sizes, sizes)]
            edges = reference.edges(self.zoo.system.box)
            snapshot.particles.image[:] = -np.round(apart @ np.linalg.inv(edges))
        return snapshot

    def set_up(self):
        self.forces["pair"] = md.pair.Gaussian(self.nlist, 2.2, 1.2, "xplor")
        self.forces["bond"], self.forces["script"] = md.bond.Harmonic(), Drag()
        if not self.state.box.is2D:
            self.forces["charges"] = pair = md.pair.Coulomb(self.nlist, 2.2)
            self.forces["mesh"] = md.long_range.MeshEwald(
                pair, resolution=(12, 12, 12), order=4, kappa=1.0
            )
        integrator = self.zoo.integrator()
        self.distance, self.sites = integrator.constraints
        return integrator

    def set_strength(self, factor):
        with_params(self.forces["pair"], epsilon=1.5 * factor, sigma=0.9)
        self.forces["pair"].params["A", "C"] = dict(epsilon=0.5, sigma=0.8)

    def set_r_cut(self, r_cut):
        self.forces["pair"].r_cut["A", "A"] = r_cut

    def set_exclusions(self, more):
        self.nlist.exclusions = ["bond", "body", "constraint", *more]

    def set_stiffness(self, k):
        with_params(self.forces["bond"], k=k, r0=0.45)

    def set_arms(self, factor):
        self.integrator.rigid.body["R"] = dict(
            constituent_types=["C"] * 2,
            positions=factor * self.zoo.arms,
            orientations=[(1, 0, 0, 0)] * 2,
        )

    def set_weight(self, weight):
        self.sites.weights["t"] = weight, *WEIGHTS["t"][1:]

    def set_held(self, held):
        self.integrator.constraints = [self.sites, self.distance][: 1 + held]

    def set_spring(self, k):
        """The engine cannot see this change, and is to ask the script again at the next run."""
        self.forces["script"].k = k
        if self.forces["script"].calls:
            self.simulation.run(0)


class Drag(md.force.Custom):
    """Pulls each particle to the plane y = 0, in proportion to its mass."""

    calls = 0

    def set_forces(self, timestep):
        self.calls += 1
        with self._state.cpu_local_snapshot as local:
            force = -self.k * np.array(local.particles.mass) * local.particles.position[:, 1]
        with self.cpu_local_force_arrays as arrays:
            arrays.force[:, 1] = force


class FlatMolecules(Molecules):
    zoo = Zoo((*Molecules.KINDS, "massless"), side=6, flat=True)


class Grains(Model):
    """Contacts with dashpots and no tangential springs, so that nothing is remembered."""

    KNOBS = Model.KNOBS | dict(turning=(True, False), floor=(-3.0, -2.9), dt=(2e-3, 1e-3))
    LAW = dict(kt=0, gamma_n=5, mu=0.4)
    KEEP_FRICTION = *GENTLE, "dt"

    def first(self):
        system = grains(6)
        system.types, system.typeid = ("A", "F", "R", "C"), C * system.typeid
        return system.snapshot()

    def set_up(self):
        self.forces["pair"] = md.granular.Hooke(self.nlist)
        return md.Integrator(0.002)

    def set_strength(self, factor):
        force = self.forces["pair"]
        force.params.default = force.wall_params.default = dict(kn=100 * factor, **self.LAW)
        force.params["A", "C"] = dict(kn=70, **self.LAW)

    def set_floor(self, z):
        self.forces["pair"].walls = [hoomdx.wall.Plane((0, 0, z), (0, 0, 1))]


class RoughGrains(Grains):
    """Contacts with tangential springs, which only a checkpoint can give to a new simulation."""

    LAW = dict(kt=40, gamma_n=5, mu=0.4)

    def afresh(self, folder):
        new = type(self)(self.simulation.device, self.settings)
        self.simulation.save_checkpoint(folder / "springs.ckpt")
        new.simulation.load_checkpoint(folder / "springs.ckpt")
        new.state.set_snapshot(new.state.get_snapshot())  # which drops all but the springs
        new.simulation.run(0)
        return new


class Dissipative(Model):
    """A liquid with friction and noise between pairs."""

    KEEP_FRICTION = GENTLE

    def first(self):
        system = lattice((6, 6, 6, 0.1, 0, 0), 6, types=2)
        system.types, system.typeid = ("A", "F", "R", "C"), C * system.typeid
        return system.snapshot()

    def set_up(self):
        self.forces["pair"] = md.pair.DPD(self.nlist, 1.0, 1.4)
        return md.Integrator(0.002)

    def set_strength(self, factor):
        with_params(self.forces["pair"], A=10 * factor, gamma=3)
        self.forces["pair"].params["A", "C"] = dict(A=4, gamma=2)


class Editor:
    """Each method ``edit_<name>`` makes one edit. All ranks draw the same random numbers."""

    def __init__(self, model, random, folder):
        self.model, self.random, self.folder = model, random, folder
        self.simulation, self.state = model.simulation, model.state
        self.first_count, self.added_bonds = self.state.N_particles, []
        self.in_plane = np.array([1, 1, not self.state.box.is2D])

    def names(self):
        edits = [name.removeprefix("edit_") for name in dir(self) if name.startswith("edit_")]
        return [*edits, *self.model.KNOBS]

    def make(self, name):
        if name not in self.model.KNOBS:
            return getattr(self, f"edit_{name}")()
        others = [each for each in self.model.KNOBS[name] if each != self.model.settings[name]]
        return self.model.turn(name, pick(self.random, others))

    def write(self, name, change, columns=()):
        """Sets an array to change(array, noise), with noise in (-1, 1) that goes by tag."""
        noise = self.random.uniform(-1, 1, (self.state.N_particles, *columns))
        with self.state.cpu_local_snapshot as local:
            array = getattr(local.particles, name)
            array[:] = change(np.array(array), noise[np.array(local.particles.tag)])

    def retype(self, choices):
        drawn = self.random.choice(choices, self.state.N_particles)
        with self.state.cpu_local_snapshot as local:
            p = local.particles
            free = (np.array(p.body) < 0) & np.isin(np.array(p.typeid), choices)
            p.typeid[:] = np.where(free, drawn[np.array(p.tag)], p.typeid)

    def other_box(self, low, high):
        box = self.state.box.scale(self.random.uniform(low, high, 3))
        box.xy += self.random.uniform(-0.002, 0.002)
        return box

    def edit_positions(self):
        self.write("position", lambda r, noise: r + 0.01 * noise * self.in_plane, (3,))

    def edit_velocities(self):
        self.write("velocity", lambda v, noise: v * (1 + noise / 2), (3,))

    def edit_spins(self):
        self.write("angmom", lambda p, noise: p * (1 + noise / 2), (1,))
        self.edit_velocities()  # a system may have no spins to change

    def edit_masses(self):
        self.write("mass", lambda mass, noise: mass * (1 + noise / 5))

    def edit_charges(self):
        self.write("charge", lambda _, noise: noise / 10)

    def edit_diameters(self):
        self.write("diameter", lambda diameter, noise: diameter * (1 + noise / 30))

    def edit_types(self):
        self.retype([A, C])

    def edit_filter(self):
        self.retype([A, F])
        updater = hoomdx.update.FilterUpdater(1, [self.model.forces["push"].filter])
        self.simulation.operations += updater
        self.simulation.run(1)
        self.simulation.operations -= updater

    def edit_thermalize(self):
        self.state.thermalize_particle_momenta(ALL, self.random.uniform(0.5, 1.5))

    def edit_set_box(self):
        self.state.set_box(self.state.box.scale(self.random.uniform(1.0005, 1.001)))

    def edit_resize(self):
        BoxResize.update(self.state, self.other_box(0.97, 1.03))

    def edit_resize_some(self):
        BoxResize.update(self.state, self.other_box(0.998, 1.002), Tags(range(20)))

    def edit_set_snapshot(self):
        snapshot = self.state.get_snapshot()
        shift = self.random.uniform(-2, 2, 3) * self.in_plane
        if snapshot.communicator.rank == 0:
            snapshot.particles.position[:] += shift
        self.state.set_snapshot(snapshot.wrap())

    def edit_count(self):
        if self.state.N_particles == self.first_count:
            self.state.replicate(2, 1, 1)
        else:
            self.state.set_snapshot(self.model.first())
        self.added_bonds = []

    def edit_bonds(self):
        if not self.state.bond_types:
            return self.edit_positions()
        if self.added_bonds:
            return self.state.remove_bonds(self.added_bonds.pop())
        # From the end of one molecule's bond to an atom of the next molecule on the lattice.
        self.added_bonds.append([8, 11])
        return self.state.add_bonds(self.added_bonds[-1], "s")

    def go_back_to_a_checkpoint(self):
        self.simulation.save_checkpoint(self.folder / "edits.ckpt")
        self.simulation.run(2)
        self.simulation.load_checkpoint(self.folder / "edits.ckpt")

    def edit_checkpoint(self):
        self.go_back_to_a_checkpoint()
        self.simulation.run(0)  # until a run, new parameters count as the job's own set-up

    def edit_checkpoint_and_velocities(self):
        self.go_back_to_a_checkpoint()
        self.edit_velocities()

    def edit_updaters(self):
        """These leave a step with the force that it had, which must not outlast the run."""
        first = hoomdx.trigger.On(self.simulation.timestep)
        box = hoomdx.variant.box.Constant(self.other_box(0.99, 1.01))
        self.simulation.operations.updaters = [BoxResize(first, box), md.update.ZeroMomentum(first)]
        self.simulation.run(1)
        self.simulation.operations.updaters = []


def assert_same(found, expected, story):
    for name, values in expected.items():
        try:
            assert_close(found[name], values, TOLERANCE)
        except AssertionError as error:
            raise AssertionError(f"The {name} differ after {story}.\n{error}") from None


def check_random_edits(device, kind, seed, folder, count=None):
    """Makes each kind of edit once, or `count` of them, in a random order and a few at a time."""
    random = np.random.default_rng(seed)
    model = kind(device, {name: pick(random, each) for name, each in kind.KNOBS.items()})
    model.simulation.run(2)
    editor = Editor(model, random, folder)
    waiting = random.permutation(editor.names()).tolist()[:count]
    while waiting:
        story = [waiting.pop() for _ in range(min(len(waiting), random.choice([1, 1, 2, 3])))]
        if story[-1] in kind.KEEP_FRICTION:
            story.append(pick(random, ["velocities", "strength", "types"]))
        lagged = model.lags
        for name in story:
            if random.random() < 0.3:
                model.readings()  # which leaves results behind that the edit must outdate
            editor.make(name)
        if lagged or model.lags:
            story.append(pick(random, ["velocities", "positions", "masses"]))
            editor.make(story[-1])
        fresh, told = model.afresh(folder), f"{story}, with {model.settings}"
        if random.random() < 0.5:  # a run must also do without a reading's help
            assert_same(model.readings(), fresh.readings(), told)
        assert_same(model.outcome(), fresh.outcome(), told)


KINDS = [Dissipative, Grains, RoughGrains, FlatMolecules, Molecules]


@pytest.mark.spmd
@pytest.mark.parametrize("kind", KINDS)
def test_a_few_random_edits(exact, kind, folder):
    check_random_edits(exact, kind, 0, folder, count=3)


@pytest.mark.spmd
@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("kind", KINDS)
def test_every_edit_in_a_random_order(exact, kind, seed, folder):
    check_random_edits(exact, kind, seed, folder)
