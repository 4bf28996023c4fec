"""LAMMPS data files, judged by what its manual says they mean and by LAMMPS itself."""

import gzip
import pickle
import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from input_files import LAMMPS, SAVED, check_mutants, contents, unwrapped
from numpy.testing import assert_allclose
from systems import everywhere

import hoomdx
from hoomdx.io import read_lammps_data

EXAMPLES = Path("/usr/share/lammps/examples")
BOX = "0 10 xlo xhi\n0 10 ylo yhi\n0 10 zlo zhi\n"


@pytest.fixture
def load(tmp_path):
    def load(data, *arguments, **options):
        path = tmp_path / "in.data"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_lammps_data(path, *arguments, **options)

    return load


def atoms(*rows, comment="", header="", more=""):
    body = "\n".join(rows)
    return f"t\n{len(rows)} atoms\n2 atom types\n{header}{BOX}\nAtoms {comment}\n\n{body}\n\n{more}"


def test_a_full_file(load):
    snapshot = load(LAMMPS)
    p = snapshot.particles
    assert (snapshot.title, snapshot.atom_style) == ("Water, of a sort", "full")
    assert snapshot.configuration.box == (10, 8, 4, 2 / 8, 1 / 4, -1 / 4)
    assert snapshot.origin.tolist() == [6.5, 1.5, 3]
    assert snapshot.ids.tolist() == [5, 12, 30, 99]
    assert snapshot.molecule.tolist() == [7, 7, 7, 0]
    assert (p.types, p.typeid.tolist()) == (["1", "2"], [0, 1, 1, 0])
    assert p.mass.tolist() == [15.999, 1.008, 1.008, 15.999]
    assert p.charge.tolist() == [-0.8, 0.4, 0.4, 0]
    assert p.velocity.tolist() == [[-1, 0.25, 0], [0.1, 0.2, 0.3], [4, 5, 6], [0, 0, 0]]
    # With the edges (10, 0, 0), (2, 8, 0) and (1, -1, 4).
    expected = [[12, -18.5, 13.5], [6, 15, 0.5], [12.5, 1, 2], [6.5, 1.5, 3]]
    assert_allclose(unwrapped(snapshot) + snapshot.origin, expected, atol=1e-13)
    assert p.image.tolist() == [[1, -2, 3], [0, 2, -1], [1, 0, 0], [0, 0, 0]]
    assert snapshot.bonds.group.tolist() == [[0, 1], [0, 2]]
    assert snapshot.angles.group.tolist() == [[1, 0, 2]]
    assert snapshot.dihedrals.group.tolist() == [[3, 1, 0, 2]]
    assert snapshot.impropers.group.tolist() == [[0, 1, 2, 3]]
    assert snapshot.coefficients == {
        "Pair Coeffs": {"1": (0.15, 3.2), "2": (0, 1)},
        "Bond Coeffs": {"1": ("harmonic", 450, 1)},
    }
    assert snapshot.coefficient_styles == {"Pair Coeffs": "lj/cut", "Bond Coeffs": "hybrid"}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(load, way):
    clean, saved = load(LAMMPS), load(SAVED[way](LAMMPS))
    assert contents(saved) == contents(clean)
    assert saved.coefficients == clean.coefficients
    assert ("Å" in saved.title) == (way == "old title")


@pytest.mark.parametrize(
    "text",
    [
        LAMMPS.replace("\n", " # a remark\n# 1 2 3\n"),
        LAMMPS.replace("\n", "#remark\n"),
        LAMMPS.replace("Velocities\n\n", "Velocities\nid vx vy vz\n"),
        LAMMPS.replace("\n\n", "\n"),
    ],
    ids=["comments", "glued comments", "named columns", "no blank lines"],
)
def test_remarks_change_nothing(load, text):
    assert contents(load(text)) == contents(load(LAMMPS))


@pytest.mark.parametrize(
    ("style", "row", "options"),
    [
        ("atomic", "1 2 6 7 8", {}),
        ("atomic", "1 2 6 7 8 0 0 0", {"comment": "# id type x y z"}),
        ("charge", "1 2 1.0 6 7 8", {}),
        ("charge", "1 2 -1 6 7 8 0 0 0", {}),
        ("charge", "1 2 2 6 7 8", {"comment": "# charge/kk"}),
        ("molecular", "1 9 2 6 7 8", {}),
        ("molecular", "1 2 2 6 7 8", {"header": "1 bond types\n"}),
        ("bond", "1 2 2 6 7 8", {"comment": "# bond"}),
        ("angle", "1 2 2 6 7 8", {"comment": "#angle"}),
        ("full", "1 2 2 -1 6 7 8", {}),
        ("full", "1 2 2 1 6 7 8", {"more": "Masses\n\n1 1\n2 1\n"}),
        ("sphere", "1 2 0.5 1 6 7 8", {}),
        ("sphere", "1 2 2 1 6 7 8", {"more": "Velocities\n\n1 0 0 0 0 0 0\n"}),
    ],
)
def test_styles(load, style, row, options):
    snapshot = load(atoms(row, **options))
    assert snapshot.atom_style == style
    assert snapshot.particles.typeid.tolist() == [1]
    assert snapshot.particles.position.tolist() == [[1, 2, 3]]


def test_a_style_is_never_guessed(load):
    with pytest.raises(ValueError, match=r"line 8: .*'charge'.* or 'molecular'.*atom_style"):
        load(atoms("1 1 2 0 0 0"))
    assert load(atoms("1 1 2 0 0 0", "2 1 -2 1 1 1")).atom_style == "charge"
    assert load(atoms("1 1 2 0 0 0", comment="# dpd"), "charge").particles.charge.tolist() == [2]
    with pytest.raises(ValueError, match=r"atom_style.*choices"):
        load(LAMMPS, "ful")


def test_spheres(load):
    spins = "Velocities\n\n2 0 0 0 1 1 1\n1 1 2 3 0 0 5\n"
    p = load(atoms("1 1 2 3 1 1 1", "2 1 0 7 2 2 2", comment="# sphere", more=spins)).particles
    mass = 3 * 4 / 3 * np.pi  # of radius 1
    assert_allclose(p.mass, [mass, 7])
    assert p.diameter.tolist() == [2, 0]
    assert_allclose(p.moment_inertia, [[2 / 5 * mass] * 3, [0] * 3])
    assert_allclose(p.angmom, [[0, 0, 0, 2 * (2 / 5 * mass) * 5], [0] * 4])


LABELLED = atoms(
    "1 1 C#1d2 1D0 1 1 # a remark",
    "2 1 2 2 2 2",
    header="1 bonds\n1 bond types\n",
    more="Atom Type Labels\n\n2 H\n1 C#1d2\n\nBond Type Labels\n\n1 C-H\n\n"
    "Masses\n\nH 1\nC#1d2 12\n\nBonds\n\n1 C-H 2 1\n\nBond Coeffs\n\nC-H 3 4\n\n"
    "PairIJ Coeffs\n\n1 1 5\nH 1 6\nH H 7\n",
)


def test_type_labels(load):
    snapshot = load(LABELLED)
    assert (snapshot.particles.types, snapshot.bonds.types) == (["C#1d2", "H"], ["C-H"])
    assert snapshot.particles.mass.tolist() == [12, 1]
    assert snapshot.coefficients == {
        "Bond Coeffs": {"C-H": (3, 4)},
        "PairIJ Coeffs": {("C#1d2", "C#1d2"): (5,), ("C#1d2", "H"): (6,), ("H", "H"): (7,)},
    }


def test_two_dimensions(load):
    snapshot = load(atoms("1 1 1 2 0.5", "2 1 11 2 0.5"), dimensions=2)
    assert snapshot.configuration.box == (10, 10, 0, 0, 0, 0)
    assert snapshot.particles.position.tolist() == [[-4, -3, 0]] * 2
    assert snapshot.origin.tolist() == [5, 5, 0.5]
    with pytest.raises(ValueError, match=r"line 11: .* 3 away from the plane"):
        load(atoms("1 1 1 2 0", "2 1 1 2 3"), dimensions=2)


def test_extras_survive_pickling_and_replication(load):
    snapshot = pickle.loads(pickle.dumps(load(LAMMPS))).replicate(2, 1)
    assert snapshot.coefficients["Pair Coeffs"]["1"] == (0.15, 3.2)
    assert snapshot.molecule.tolist() == [7, 7, 7, 0, 14, 14, 14, 0]
    assert len(set(snapshot.ids)) == 8


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("4 atoms", "2000000000 atoms", 3, "claims 2000000000 atoms"),
        ("4 atoms", "5 atoms", 33, "Atoms section has 4 rows.*5 atoms"),
        ("4 atoms", "3 atoms", 38, "goes on past row 3"),
        ("4 atoms", "-4 atoms", 3, "cannot be -4"),
        ("4 atoms", "4 atoms\n1 ellipsoids", 4, "Ellipsoids section is not supported"),
        ("Water, of a sort\n\n", "", 33, "line 1 is the title"),
        ("2 atom types", "2000000000 atom types", 4, "the limit is 4096"),
        ("0.0 10.0 xlo", "10.0 0.0 xlo", 14, "no length"),
        ("0.0 10.0 xlo xhi", "1 0 0 avec", 14, "general triclinic"),
        ("1.0 5.0 zlo zhi", "", 17, "without 'zlo zhi'"),
        ("2 1.008", "2 0", 21, "mass 0 is not positive"),
        ("2 1.008", "1 1.008", 22, "type 1 came already, on line 21"),
        ("2 1.008", "2 1,008", 21, "'1,008'.*decimal point"),
        ("# full", "# dipole", 33, "style 'dipole', which is not supported"),
        ("# full", "# atomic", 35, "'atomic'.*needs 5 values, and this has 10"),
        ("12 7 2 0.4", "12 7 3 0.4", 37, "atom type is 3.*from 1 to 2"),
        ("12 7 2 0.4", "12 7 2 nan", 37, "'nan'"),
        ("12 7 2 0.4", "30 7 2 0.4", 37, "id 30 came already, on line 35"),
        ("12 7 2 0.4 4.0", "12 7 2 0.4 4e30", 37, "image flag can count"),
        ("0.5 0 1 0", "0.5 0 1.5 0", 37, "image flag is 1.5"),
        ("0.5 0 1 0", "0.5", 37, "needs 10 values, and this has 7"),
        ("Velocities", "Velocity", 40, "'Velocity' is not supported.*'Velocities'"),
        ("99 0.0 0.0 0.0", "12 0.0 0.0 0.0", 43, "id 12 came already"),
        ("2 1 5 30", "2 1 5 31", 49, "no atom has the id 31"),
        ("2 1 5 30", "2 1 5 5", 49, "same particle twice"),
        ("Angles\n\n1 1 12 5 30", "", 7, "no Angles section"),
    ],
)
def test_a_bad_file_gives_its_name_line_and_cause(load, old, new, line, cause):
    assert old in LAMMPS
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=rf"in\.data, line {line}: .*{cause}"):
            load(LAMMPS.replace(old, new))
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no header"),
        (b"\x7fELF\2\1\0\0" + bytes(range(256)), "neither text"),
        (gzip.compress(LAMMPS.encode())[:-20], "cut short"),
    ],
    ids=["empty", "binary", "truncated"],
)
def test_files_that_hold_no_data(load, data, cause):
    with pytest.raises(ValueError, match=rf"in\.data, line \d+: .*{cause}"):
        load(data)


def test_a_large_shuffled_file(load):
    rng = np.random.default_rng(1)
    ids, x = 3 * rng.permutation(40000) + 1, rng.uniform(-20, 30, 40000)
    rows = [f"{i} 1 {value} 5 5" for i, value in zip(ids, x, strict=True)]
    assert_allclose(unwrapped(load(atoms(*rows)))[:, 0] + 5, x[np.argsort(ids)], atol=1e-13)
    rows[35000] = "2 1 1.O 5 5"
    with pytest.raises(ValueError, match=r"line 35010: .*'1\.O'"):
        load(atoms(*rows))


@pytest.mark.parametrize(
    "text",
    [
        LAMMPS,
        LABELLED,
        atoms(
            "1 1 0.5 3 1 1 1", "2 2 1 7 2 2 2", more="Velocities\n\n2 0 0 0 1 1 1\n1 1 2 3 0 0 5"
        ),
    ],
    ids=["full", "labelled", "sphere"],
)
def test_mutants(tmp_path, text):
    check_mutants(read_lammps_data, tmp_path / "in.data", text, 700, seed=1)


@pytest.mark.spmd
def test_every_rank_gets_the_system_or_the_exception(exact, folder):
    if exact.communicator.rank == 0:
        text = atoms("8 1 10 1 1", "3 2 2 -2 2", more="Pair Coeffs\n\n1 1 2\n2 3 4\n")
        (folder / "good").write_text(text)
        (folder / "bad").write_text(text.replace("-2", "x"))
    with pytest.raises(ValueError, match="bad, line 11"):
        read_lammps_data(folder / "bad")
    with pytest.raises(FileNotFoundError):
        read_lammps_data(folder / "absent")
    snapshot = read_lammps_data(folder / "good")
    assert snapshot.coefficients["Pair Coeffs"]["2"] == (3, 4)
    simulation = hoomdx.Simulation(exact)
    simulation.create_state_from_snapshot(snapshot)
    result = simulation.state.get_snapshot()
    positions = everywhere(unwrapped(result) if exact.communicator.rank == 0 else None)
    assert_allclose(positions + 5, [[2, -2, 2], [10, 1, 1]], atol=1e-9)


def example_files():
    """By content, since their names follow no rule."""
    for path in sorted(EXAMPLES.rglob("*")):
        if path.is_file():
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
                if re.search(rb"(?m)^[^#\n]*\d\s+xlo\s+xhi", file.read(20000)):
                    yield path


#: Those that are refused for another reason than an unsupported section.
EXCEPTIONS = {
    "PACKAGES/awpmd/data.h_molecule": "the Atoms section goes on past row 4",
    "PACKAGES/latboltz/microrheology/data.two": "the Atoms section could have the style",
    "PACKAGES/manifold/virus/init.data": "a row of Masses has '1.1.728'",
}


@pytest.mark.long
@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="needs Debian's lammps-examples")
def test_every_example_loads_or_names_the_section():
    loaded = 0
    for path in example_files():
        try:
            read_lammps_data(path)
            loaded += 1
        except ValueError as error:
            cause = EXCEPTIONS.get(
                str(path.relative_to(EXAMPLES)),
                r"(the [A-Z]\w+ section|the section '.+').* is not supported",
            )
            assert re.match(rf"{re.escape(str(path))}, line \d+: .*{cause}", str(error))
    assert loaded >= 200


@pytest.mark.long
@pytest.mark.skipif(not (EXAMPLES.is_dir() and shutil.which("lmp")), reason="needs LAMMPS")
@pytest.mark.parametrize(
    "name", ["peptide/data.peptide", "reaxff/data.tatb", "HEAT/data.spce", "micelle/data.micelle"]
)
def test_lammps_reads_the_same(tmp_path, name):
    snapshot = read_lammps_data(EXAMPLES / name)
    kinds = [
        k for k in ("bond", "angle", "dihedral", "improper") if getattr(snapshot, k + "s").types
    ]
    script = "\n".join(
        [
            f"atom_style {snapshot.atom_style}",
            "pair_style zero 1 nocoeff",
            *(f"{kind}_style zero nocoeff" for kind in kinds),
            f"read_data {EXAMPLES / name}",
            "pair_coeff * *",
            *(f"{kind}_coeff *" for kind in kinds),
            "write_dump all custom dump id type mass xu yu zu vx vy vz "
            "modify sort id format float %.17g\n",
        ]
    )
    subprocess.run(["lmp"], input=script.encode(), cwd=tmp_path, check=True, timeout=120)
    p = snapshot.particles
    ours = [snapshot.ids, p.typeid + 1, p.mass, unwrapped(snapshot) + snapshot.origin, p.velocity]
    assert_allclose(np.column_stack(ours), np.loadtxt(tmp_path / "dump", skiprows=9), atol=1e-10)
