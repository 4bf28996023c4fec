"""Builds small OpenMM systems: by hand, and at random from every force that hoomdx takes."""

import itertools

import numpy as np
import openmm as mm

CUBE = 3 * np.eye(3)
TILTED = np.array([[3.0, 0, 0], [1.1, 3.2, 0], [-0.9, 1.3, 3.1]])
#: Names that hoomdx's formulas or functions have too, and some that are no identifiers.
NAMES = ["phi", "pi", "x1", "z1", "y2", "x6", "xu", "zu", "p1", "r", "theta", "x", "sin"]
NAMES += ["distance", "k.a", "k'", "λ", "phi_", "x1_", "group"]


def system_of(count, *forces, edges=None):
    """With `edges`, a force without energy makes it periodic."""
    system = mm.System()
    for _ in range(count):
        system.addParticle(12)
    if edges is not None:
        system.setDefaultPeriodicBoxVectors(*edges)
        forces = (*forces, custom("External", "0*periodicdistance(x, y, z, 0, 0, 0)", []))
    for force in forces:
        system.addForce(force)
    return system


def custom(kind, formula, groups, shared=None, periodic=False, **own):
    """A custom bonded or external force. `own` has a value for each group, or one for all."""
    is_compound = kind == "CompoundBond"
    force = getattr(mm, f"Custom{kind}Force")(*[len(g) for g in groups[:is_compound]], formula)
    term = {"CompoundBond": "Bond", "External": "Particle"}.get(kind, kind)
    for name, value in (shared or {}).items():
        force.addGlobalParameter(name, value)
    for name in own:
        getattr(force, f"addPer{term}Parameter")(name)
    values = np.column_stack(np.broadcast_arrays(np.zeros(len(groups)), *own.values()))[:, 1:]
    for group, row in zip(np.asarray(groups).tolist(), values.tolist(), strict=True):
        getattr(force, f"add{term}")(*([group] if is_compound else group), row)
    if periodic:
        force.setUsesPeriodicBoundaryConditions(True)
    return force


def built_in(kind, *terms, periodic=False):
    """Such as built_in("HarmonicBond", (0, 1, r0, k))."""
    force = getattr(mm, f"{kind}Force")()
    add = next(getattr(force, f"add{t}") for t in ("Bond", "Angle", "Torsion") if t in kind)
    for term in terms:
        add(*term)
    force.setUsesPeriodicBoundaryConditions(periodic)
    return force


def charges(values, method="NoCutoff", exceptions=(), epsilon=0.0):
    force = mm.NonbondedForce()
    force.setNonbondedMethod(getattr(force, method))
    for charge in values:
        force.addParticle(charge, 0.25, epsilon)
    for exception in exceptions:
        force.addException(*exception)
    return force


def custom_pairs(formula, count, method="NoCutoff", **own):
    force = mm.CustomNonbondedForce(formula)
    force.setNonbondedMethod(getattr(force, method))
    for name in own:
        force.addPerParticleParameter(name)
    for k in range(count):
        force.addParticle([column[k] for column in own.values()])
    return force


class RandomSystem:
    """Eighteen particles on a shaken lattice, which is compact, or else fills the box and is
    scattered over its images. The seed also chooses the method for the nonbonded forces."""

    METHODS = ("NoCutoff", "CutoffNonPeriodic", "CutoffPeriodic", "PME", "PME", "AMOEBA")

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.method, self.count = self.METHODS[seed % len(self.METHODS)], 18
        self.is_periodic = self.method in ("CutoffPeriodic", "PME") or (
            self.method == "AMOEBA" and self.coin()
        )
        edges = TILTED if self.coin() else CUBE
        cells = np.indices((3, 3, 2)).reshape(3, -1).T + random.uniform(-0.12, 0.12, (18, 3))
        self.is_compact = self.method == "AMOEBA" or self.coin()
        self.positions = (
            0.33 * cells + random.uniform(-7, 7, 3)
            if self.is_compact
            else (cells / (3, 3, 2) + random.integers(-1, 2, (18, 3))) @ edges
        )
        nonbonded = self.amoeba() if self.method == "AMOEBA" else self.nonbonded()
        forces = [*self.built_ins(), *self.formulas(), *nonbonded, mm.CMMotionRemover()]
        self.system = system_of(self.count, *forces, edges=edges if self.is_periodic else None)
        if self.is_periodic:
            self.system.addForce(mm.MonteCarloBarostat(1, 300))

    def coin(self):
        return bool(self.random.integers(2))

    def flag(self):
        return self.is_periodic and self.coin()

    def numbers(self, count, low=0.5, high=2.0):
        return self.random.uniform(low, high, count).tolist()

    def groups(self, size, count=3):
        return [self.random.permutation(self.count)[:size].tolist() for _ in range(count)]

    def built_ins(self):
        def terms(size, width, *fixed, rings=False):
            groups = self.groups(size) + [[*g, g[0]] for g in self.groups(size - 1, rings)]
            return [(*group, *fixed, *self.numbers(width)) for group in groups]

        bonds = [(i, j, 0.1 * r0, k) for i, j, r0, k in terms(2, 2, rings=True)]
        yield built_in("HarmonicBond", *bonds, periodic=self.flag())
        yield built_in("HarmonicAngle", *terms(3, 2, rings=True), periodic=self.flag())
        yield built_in("PeriodicTorsion", *terms(4, 2, 3, rings=True), periodic=self.flag())
        yield built_in("RBTorsion", *terms(4, 6), periodic=self.flag())
        maps = [(0, *group[:4], *group[1:]) for group in self.groups(5)]
        maps = built_in("CMAPTorsion", *maps, periodic=self.flag())
        maps.addMap(6, self.numbers(36))
        yield maps

    def formulas(self):
        """In each, A is a term's own, B is global, and C is defined from an outer C."""
        point = "x1, y1, z1, x2, y2, z2"
        kinds = [
            ("Bond", 2, "A*(r - B)^2 + C*exp(-r)"),
            ("Angle", 3, "A*(theta - B)^2 + C*cos(theta)"),
            ("Torsion", 4, "A*cos(2*theta - B) + C*theta^2"),
            ("External", 1, "A*x + B*sin(y) + C*max(0, z)"),
            ("CompoundBond", 2, "A*(x2 - x1) + B*sin(y1*z2) + C*distance(p1, p2)"),
            ("CompoundBond", 4, "A*distance(p1, p3) + B*angle(p2, p1, p4) + C*distance(p3, p4)"),
            ("CompoundBond", 6, "A*cos(dihedral(p1, p6, p2, p4) - B) + C*angle(p3, p4, p5)"),
            (
                "CompoundBond",
                3,
                f"A*pointdistance(x1, y1, z1, 7, B, -4) + C*pointangle({point}, 0, 1, 2)"
                f" + cos(pointdihedral({point}, x3, y3, z3, 1, 1, 1))",
            ),
        ]
        if self.is_periodic:
            kinds.append(("External", 1, "A*periodicdistance(x, y, z, B, 5, C)^2"))
        for kind, size, text in kinds:
            a, b, c = self.random.choice([n for n in NAMES if n != "p1" or size == 1], 3, False)
            text = f"{text}; C = C*C/2; C = 1 + A; unused = nowhere"
            text = text.replace("A", a).replace("B", b).replace("C", c)
            # A global has one value in the whole system.
            shared, own = {str(b): 0.7}, {str(a): self.numbers(3)}
            periodic = kind != "External" and self.flag()
            yield custom(kind, text, self.groups(size), shared, periodic, **own)
        repeated = [[i, j, i, k] for i, j, k in self.groups(3)] + [[3, 3, 5, 5], [1, 2, 3, 4]]
        text = "distance(p1, p2) + distance(p3, p4)^2 + distance(p1, p3)"
        yield custom("CompoundBond", text, repeated, periodic=self.flag())
        yield custom("Bond", "0.4*r^2 - q", [[2, 2], [3, 7], [4, 4]], q=self.numbers(3))

    def nonbonded(self):
        pairs = {tuple(sorted(pair)) for pair in self.groups(2, 6)}
        exceptions = [(*pair, *np.multiply(self.numbers(3), 0.1 * self.coin())) for pair in pairs]
        plain = charges(self.numbers(self.count, -0.3, 0.3), self.method, exceptions, 0.4)
        plain.setExceptionsUsePeriodicBoundaryConditions(self.coin())
        plain.setUseDispersionCorrection(self.coin())
        plain.setReactionFieldDielectric(self.random.uniform(1, 80))
        plain.addGlobalParameter("scale", 0.3)
        plain.addParticleParameterOffset("scale", 2, 0.5, 0.1, 0.2)
        plain.addExceptionParameterOffset("scale", 0, 0.5, 0.1, 0.2)
        if self.method == "PME" and self.coin():
            plain.setPMEParameters(2.5, 17, 19, 23)
        a, b = self.random.choice(["p", "x", "z", "r", "k.", "λ"], 2, replace=False)
        other = custom_pairs(
            f"pi*{a}1*{a}2*exp(-r^2) - sin({b}1, {b}2)/r^6*phi; phi = 1e-3",
            self.count,
            self.method.replace("PME", "CutoffPeriodic"),
            **{a: self.random.choice([1.0, 2.0], 18), b: self.random.choice([0, 0.5, 3], 18)},
        )
        other.addGlobalParameter("pi", 0.7)
        other.addTabulatedFunction("sin", mm.Discrete2DFunction(2, 2, [1, 2, 2, 3]))
        other.setUseLongRangeCorrection(self.coin())
        for pair in pairs:
            other.addExclusion(*pair)
        for force in (plain, other):
            force.setCutoffDistance(self.random.uniform(0.9, 1.15))
            force.setUseSwitchingFunction(self.coin())
            force.setSwitchingDistance(0.6)
        return plain, other

    def amoeba(self):
        poles, cores = mm.AmoebaMultipoleForce(), mm.AmoebaVdwForce()
        poles.setPolarizationType(poles.Mutual if self.coin() else poles.Direct)
        poles.setMutualInducedTargetEpsilon(1e-9)
        cores.setSigmaCombiningRule(self.random.choice(["ARITHMETIC", "GEOMETRIC", "CUBIC-MEAN"]))
        rules = ["ARITHMETIC", "GEOMETRIC", "HARMONIC", "HHG", "W-H"]
        cores.setEpsilonCombiningRule(self.random.choice(rules))
        for i in range(self.count):
            xx, yy, xy = self.numbers(3, -1e-4, 1e-4)
            # OpenMM's forces are not the slopes of its energy in three-fold frames, in some
            # z-bisect ones, and in z-only ones whose poles lack the symmetry.
            kind = int(
                self.random.choice([poles.ZThenX, poles.Bisector, poles.ZOnly, poles.NoAxisType])
            )
            others = self.random.permutation(np.delete(np.arange(self.count), i))[:3].tolist()
            needed = {poles.Bisector: 2, poles.ZOnly: 1, poles.NoAxisType: 0}.get(kind, 3)
            axes = others[:needed] + [-1] * (3 - needed)
            moments = self.numbers(3, -0.01, 0.01), [xx, xy, 0, xy, yy, 0, 0, 0, -xx - yy]
            if kind == poles.ZOnly:
                moments = [0, 0, 0.01], [xx, 0, 0, 0, xx, 0, 0, 0, -2 * xx]
            charge, polarizability = 0.2 * (-1) ** i, 1e-3
            poles.addMultipole(charge, *moments, kind, *axes, 0.39, 0.3, polarizability)
            poles.setCovalentMap(i, i // 2 % 4, [i ^ 1])
            poles.setCovalentMap(
                i, poles.PolarizationCovalent11, [i, i ^ 1][: 1 + i // 9 % 2 * (i > 9)]
            )
            cores.addParticle(i & ~1, *self.numbers(2, 0.1, 0.15), 0.97 * (i & 1))
            cores.setParticleExclusions(i, [i, i ^ 1])
        if self.is_periodic:
            poles.setNonbondedMethod(poles.PME)
            poles.setPMEParameters(3.5, 24, 24, 24)
            cores.setNonbondedMethod(cores.CutoffPeriodic)
            cores.setUseDispersionCorrection(False)
            for force in (poles, cores):
                force.setCutoffDistance(0.8)
        coupled, degrees = mm.AmoebaTorsionTorsionForce(), np.linspace(-180, 180, 25)
        grid = [
            (s, t, np.sin(np.radians(s + 1.5 * t))) for s, t in itertools.product(degrees, degrees)
        ]
        coupled.setTorsionTorsionGrid(0, np.reshape(grid, (25, 25, 3)).tolist())
        for group in self.groups(6):
            coupled.addTorsionTorsion(*group[:5], group[5] if self.coin() else -1, 0)
        coupled.setUsesPeriodicBoundaryConditions(self.flag())
        return poles, cores, coupled


def stored_system():
    """That of data/checkpoint-openmm.gsd: every section has types from several forces."""
    random = np.random.default_rng(3)
    positions = np.cumsum(random.uniform(0.05, 0.15, (8, 3)), axis=0) + 1.1
    chain = [[*range(k, k + 4)] for k in range(4)]
    sites = [(i, 7, 0, 0.3, 0) for i in (5, 6)]
    exceptions = [(k, k + 1, 0.01 * (k % 2), 0.1, 0) for k in range(6)]
    system = system_of(
        8,
        built_in("HarmonicBond", *((k, k + 1, 0.17 - 0.01 * (k % 3), 900) for k in range(5))),
        custom(
            "Bond",
            "k*(r - d)^2",
            [[0, 5], [1, 6], [2, 6]],
            {"k": 9},
            d=[0.9, 0.8, 0.9],
            u=[1, 2, 3],
        ),
        built_in("HarmonicAngle", *((*c[:3], 2.5 - 0.1 * (c[0] % 2), 50) for c in chain)),
        built_in("PeriodicTorsion", *((*c, 2, 0.3, c[0] % 3) for c in chain)),
        built_in("RBTorsion", (*chain[0], 1, 2, 3, 0, 1, 0)),
        custom("Torsion", "k*cos(theta)", chain, k=[2, 1, 2, 1]),
        custom("External", "5*(x - x0)^2", [[0], [3], [4]], x0=[1.5, 1.2, 1.5]),
        custom("CompoundBond", "k*distance(p1, p3)", [[0, 2, 4], [1, 3, 5]], k=[3, 2]),
        charges(0.1 * (-1) ** np.arange(8), "PME", exceptions + sites),
        edges=CUBE,
    )
    system.addConstraint(5, 6, np.linalg.norm(positions[5] - positions[6]))
    system.setParticleMass(7, 0)
    system.setVirtualSite(7, mm.TwoParticleAverageSite(5, 6, 0.4, 0.6))
    return system, positions
