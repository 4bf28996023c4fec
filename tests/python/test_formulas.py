"""Forces from formulas, and bonded terms of several coordinates."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from molecules import Molecules, chains, separations, with_params
from systems import TOLERANCE, assert_close, assert_derivatives, everywhere, lj

from hoomdx import md

SYSTEM = chains(6, shuffle=True)
BEADS = np.column_stack([SYSTEM.groups["bonds"][k * 27 : (k + 1) * 27, 0] for k in range(6)])
COMPOUNDS = replace(SYSTEM, groups={"compounds": [row[: 5 + k % 2] for k, row in enumerate(BEADS)]})


def assert_same(device, force, built_in, tolerance, system=SYSTEM):
    simulation = system.start(device, [force, built_in])
    for name in ("forces", "energies", "virials"):
        assert_close(
            everywhere(getattr(force, name)), everywhere(getattr(built_in, name)), tolerance
        )
    return simulation


@pytest.mark.parametrize("mode", ["none", "shift", "xplor"])
def test_a_pair_formula_equals_the_built_in_one(device, mode):
    nlist = md.nlist.Cell(0.3)
    forces = (
        md.pair.Expression("A*exp(-r/rho) - C/r^6", nlist, 2.5, 2.0, mode, tolerance=1e-6),
        md.pair.Buckingham(nlist, 2.5, 2.0, mode),
    )
    for force in forces:
        force.params.default, force.params["A", "B"] = dict(A=900, rho=0.17, C=1.5), dict(C=0.3)
        force.r_cut["B", "B"] = 2.2
    assert_same(device, *forces, max(1e-6, TOLERANCE[device.precision]))


@pytest.mark.parametrize(
    "formula", ["r^2 + 1/(1 + exp(150*r))", "(x2 - x1)^2 + r^2", "(2*x2 - 2*x1)^2/4 + r^2"]
)
def test_mixed_precision_survives_overflow_and_a_large_box(backend, formula):
    """The first passes through 1e65. The others must not round the coordinates themselves."""
    near = np.array([[0.1, 0.2, 0.3], [0.9, 0.7, -0.1]])
    system = Molecules((1e5,) * 3 + (0,) * 3, near + 4e4, groups={"compounds": [(0, 1)]})
    force = md.compound.Expression(f"k*({formula}); r = distance(p1, p2)", 2)
    force.params.default, d = dict(k=1), near[1] - near[0]
    _ = system.start(backend(precision="mixed", notice_level=1), [force])
    expected = 2 * d + ("x2" in formula) * 2 * d * (1, 0, 0)
    assert_close(force.forces[0], expected, TOLERANCE["mixed"])


@pytest.mark.parametrize(
    ("formula", "params"),
    [
        ("a*(x1 - y2)^2", dict(a=1)),
        ("a*(acos(cos(angle(p1, p2, p3))) - 3)^2", dict(a=1)),
        ("a*a*a*a*(b/distance(p1, p2))^2*b*b", dict(a=1e-12, b=1e12)),
    ],
)
def test_formulas_that_floats_would_spoil_stay_in_double(backend, formula, params):
    position = [[3, 1, 0.3], [4, 1, 0.3], [5, 1.001, 0.3]]
    system = Molecules((20,) * 3 + (0,) * 3, position, groups={"compounds": [(0, 1, 2)]})
    found = []
    for precision in ("mixed", "double"):
        force = with_params(md.compound.Expression(formula, 3), **params)
        _ = system.start(backend(precision=precision, notice_level=1), [force])
        found.append(force.forces)
    assert np.abs(found[1]).max() > 0.1
    assert_close(*found, TOLERANCE["mixed"])


def test_a_formulas_tail_is_the_integral(exact):
    nlist = md.nlist.Cell(0.3)
    force = md.pair.Expression("4*(x^2 - x); x = r^-6", nlist, 2.5, tail_correction=True)
    plain = lj(nlist=nlist, tail_correction=True)
    simulation = assert_same(exact, force, plain, 1e-6, replace(SYSTEM, typeid=None, types=("A",)))
    assert force.additional_energy == pytest.approx(plain.additional_energy)
    assert_close(force.additional_virial, plain.additional_virial, 1e-9)
    assert pickle.loads(pickle.dumps(force)) == force
    simulation.operations.integrator.forces[0] = md.pair.Expression(
        "r^-3", nlist, 2.5, tail_correction=True
    )
    with pytest.raises(ValueError, match="decays too slowly"):
        simulation.run(0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("1/(r - 1.234)", "no spline follows it.*r = 1.23"), ("sqrt(r - 1)", "not finite at r = 0.9")],
)
def test_a_pair_formula_that_no_spline_follows_is_refused(exact, formula, message):
    with pytest.raises(ValueError, match=message):
        SYSTEM.start(exact, [md.pair.Expression(formula, md.nlist.Cell(0.3), 2.5)])


@pytest.mark.spmd
@pytest.mark.parametrize(
    ("module", "formula", "built_in", "params"),
    [
        (md.bond, "k/2*(r - r0)**2", md.bond.Harmonic, dict(k=30, r0=1.0)),
        (md.angle, "k*d^2/2; d = theta - t0", md.angle.Harmonic, dict(k=5, t0=1.9)),
        (
            md.dihedral,
            "k*(1 + d*cos(n*phi - phi0))/2",
            md.dihedral.Periodic,
            dict(k=3, d=-1, n=3, phi0=0.4),
        ),
        (md.improper, "k*(abs(theta) - chi0)^2/2", md.improper.Harmonic, dict(k=3, chi0=0.3)),
    ],
)
def test_bonded_formulas_equal_the_built_in_ones(exact, module, formula, built_in, params):
    forces = (with_params(force, **params) for force in (module.Expression(formula), built_in()))
    assert_same(exact, *forces, 1e-11)


FUNCTIONS = {f.__name__: f for f in (np.sqrt, np.exp, np.log, np.sin, np.cos, np.tan, np.sinh)}
FUNCTIONS |= dict(cosh=np.cosh, tanh=np.tanh, square=np.square)
FUNCTIONS |= dict(asin=np.arcsin, acos=np.arccos, atan=np.arctan, abs=np.abs, cube=lambda x: x**3)
FUNCTIONS |= dict(
    erf=np.vectorize(math.erf), erfc=np.vectorize(math.erfc), cot=lambda x: 1 / np.tan(x)
)


def test_every_function_in_an_external_field(exact):
    terms = " + ".join(f"{k + 1}*{name}(s)" for k, name in enumerate(FUNCTIONS))
    formula = f"{terms} + min(y, a)*max(z, 1) + s^s + s^2.3 + atan2(y, z) + ceil(x)*step(y) + t"
    formula += "; s = 0.5 + x/20; t = select(floor(abs(zu)), sqrt(abs(zu) - 1), -2^2)"
    force = with_params(md.external.field.Expression(formula), a=0.7)
    simulation = SYSTEM.start(exact, [force])
    x, y, z = SYSTEM.position.T
    s = 0.5 + x / 20
    expected = sum((k + 1) * function(s) for k, function in enumerate(FUNCTIONS.values()))
    expected += np.minimum(y, 0.7) * np.maximum(z, 1) + s**s + s**2.3 + np.arctan2(y, z)
    expected += np.ceil(x) * (y >= 0) + np.where(abs(z) >= 1, np.sqrt(abs(abs(z) - 1)), -4)
    assert_close(force.energies, expected, 1e-13)
    assert_derivatives(simulation, SYSTEM, [force], strained=False)


@pytest.mark.spmd
def test_compounds_of_five_and_six_share_a_section(exact):
    five = md.compound.Expression("k*distance(p1, p5)*angle(p2, p3, p4)", 5)
    six = md.compound.Expression("cos(dihedral(p1, p3, p4, p6)) + (x6 - x1)^2", 6)
    five.params["s"], six.params["t"] = dict(k=2), {}
    simulation = COMPOUNDS.start(exact, [five, six])
    b = np.array([separations(SYSTEM, BEADS[::2, k : k + 2]) for k in range(4)])
    cosine = -(b[1] * b[2]).sum(axis=1) / np.prod(np.linalg.norm(b[1:3], axis=2), axis=0)
    assert_close(five.energy, 2 * np.linalg.norm(b.sum(axis=0), axis=1) @ np.arccos(cosine), 1e-12)
    assert_derivatives(simulation, COMPOUNDS, [five, six])
    five.params["t"] = dict(k=1)
    with pytest.raises(RuntimeError, match="not as many members"):
        simulation.run(0)


def test_a_torsion_map_follows_the_function_that_it_samples(exact):
    angles = np.linspace(-np.pi, np.pi, 96, endpoint=False)
    table, formula = (
        md.compound.CMAP(),
        "sin(dihedral(p1,p2,p3,p4) + 1)*cos(2*dihedral(p2,p3,p4,p5))",
    )
    smooth = md.compound.Expression(formula, 5)
    table.params["s"], smooth.params["s"] = (
        dict(energy=np.outer(np.sin(angles + 1), np.cos(2 * angles))),
        {},
    )
    simulation = assert_same(exact, table, smooth, 1e-4, COMPOUNDS)
    assert_derivatives(simulation, COMPOUNDS, [table])


def test_angles_with_forces_between_their_ends(exact):
    triplets = SYSTEM.groups["angles"]
    r = np.linalg.norm(separations(SYSTEM, triplets[:, ::2]), axis=1)
    charmm = with_params(md.angle.UreyBradley(), k=5, t0=1.9, k_ub=3, r_ub=1.4)
    spica = with_params(md.angle.SPICA(), k=5, t0=1.9, epsilon=0.4, sigma=1.4, form="lj9_6")
    plain = with_params(md.angle.Harmonic(), k=5, t0=1.9)
    simulation = SYSTEM.start(exact, [plain, charmm, spica])
    assert_close(charmm.energy - plain.energy, 1.5 * ((r - 1.4) ** 2).sum(), 1e-12)
    core = 0.4 * (27 / 4 * ((1.4 / r) ** 9 - (1.4 / r) ** 6) + 1) * (r < 1.4 * 1.5 ** (1 / 3))
    assert_close(spica.energy - plain.energy, core.sum(), 1e-12)
    assert_derivatives(simulation, SYSTEM, [charmm, spica])


def test_spica_pairs(exact):
    force = with_params(
        md.pair.SPICA(md.nlist.Cell(0.3), 3.0), epsilon=0.9, sigma=1.0, form="lj12_4"
    )
    simulation = Molecules((9, 9, 9, 0, 0, 0), [[0, 0, 0], [1.3, 0, 0]]).start(exact, [force])
    assert_close(
        simulation.thermo.potential_energy, 1.5 * 3**0.5 * 0.9 * (1.3**-12 - 1.3**-4), 1e-12
    )


@pytest.mark.parametrize(
    ("formula", "place", "cause"),
    [
        ("k*(r - r0", 10, r"'\)' is missing"),
        ("k*exq(r)", 3, "no function 'exq'. Did you mean 'exp'"),
        ("2 r", 3, "operator may be missing"),
        ("r^", 3, "a number, a name"),
        ("a; a = b; b = a", 15, "a is defined by itself"),
        ("a; a = 1; a = 2", 11, "defined twice"),
        ("min(r)", 1, "takes 2 arguments"),
        ("9^9^9^9", 7, "not finite"),
        ("__import__('os').system('true')", 1, "no function"),
        ("r.real", 2, "out of place"),
        ("(" * 500 + "r", 101, "nested"),
        ("", 1, "a number, a name"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_mistake_is_shown_by_position(formula, place, cause):
    with pytest.raises(ValueError, match=f"character {place}: .*{cause}"):
        md.bond.Expression(formula)


def test_random_text_parses_or_is_refused_with_a_position():
    random, accepted = np.random.default_rng(5), 0
    words = [*"rrrab12+-*/^(),;=. é", "exp(", "min(", "1e3", "distance(", "p1"]
    for _ in range(3000):
        try:
            md.bond.Expression("".join(random.choice(words, random.integers(1, 8))))
            accepted += 1
        except ValueError as error:
            assert "at character" in str(error)
    assert accepted > 100


def test_parameters_may_have_the_names_of_other_formulas_coordinates(exact):
    bond = with_params(md.bond.Expression("xu/2*(r - x1)^2"), xu=30, x1=1.0)
    assert_same(exact, bond, with_params(md.bond.Harmonic(), k=30, r0=1.0), 1e-11)
    wall = with_params(md.external.field.Expression("(z1 - z)^2"), z1=0.7)
    simulation = SYSTEM.start(exact, [wall])
    assert_close(
        simulation.thermo.potential_energy, ((0.7 - SYSTEM.position[:, 2]) ** 2).sum(), 1e-12
    )


def test_a_formula_has_a_stated_size():
    with pytest.raises(ValueError, match="characters, and the limit is 20000"):
        md.bond.Expression("(" + "+".join(f"sin({k}*r)" for k in range(20_000)))
    with pytest.raises(ValueError, match="over 10000 operations"):
        md.bond.Expression("r" + "".join(f"+(r+{k})^63.5" for k in range(1300)))
    assert len(md.bond.Expression("+".join(["r"] * 5000).ljust(20_000)).formula) == 20_000
