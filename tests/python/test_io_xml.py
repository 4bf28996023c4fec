"""HOOMD 1's XML format. What is written is also read by the standard library's parser."""

import errno
import gzip
import os
from xml.etree import ElementTree

import numpy as np
import pytest
from input_files import SAVED, XML, check_mutants, contents
from systems import System, everywhere

import hoomdx
from hoomdx import _schema
from hoomdx.io import read_xml, write_xml


@pytest.fixture
def load(tmp_path):
    def load(data):
        path = tmp_path / "in.xml"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_xml(path)

    return load


def test_a_file(load):
    snapshot = load(XML)
    p = snapshot.particles
    assert (snapshot.timestep, snapshot.configuration.box) == (1200, (10, 8, 4, 0.25, 0, 0))
    assert p.position.tolist() == [[1, 2, 1.5], [-1, 0, 0.5], [-3, 0, 0]]
    assert p.image.tolist() == [[0, 0, 0], [1, -2, 3], [2, 0, 0]]
    assert (p.types, p.typeid.tolist()) == (["O", "H"], [0, 1, 1])
    assert (p.mass.tolist(), p.body.tolist()) == ([16, 1, 1], [-1, -1, 0])
    assert (snapshot.bonds.types, snapshot.bonds.group.tolist()) == (["O-H"], [[0, 1], [0, 2]])
    assert snapshot.angles.group.tolist() == [[1, 0, 2]]
    assert snapshot.constraints.group.tolist() == [[1, 2]]
    assert snapshot.constraints.value.tolist() == [1.6]


WAYS = SAVED | {
    "one line": lambda text: text.replace("\n", " "),
    "capitals": lambda text: text.replace("lx", "Lx").replace("mass>", "Mass>"),
    "comments": lambda text: text.replace("\n", " <!-- 1\n2 -->\n"),
    "doctype": lambda text: text.replace("<hoomd_xml", "<!DOCTYPE hoomd_xml><hoomd_xml"),
    "empty element": lambda text: text.replace("<wall>", "<charge/><wall>"),
}


@pytest.mark.parametrize("way", WAYS)
def test_files_as_people_save_them(load, way):
    assert contents(load(WAYS[way](XML))) == contents(load(XML))


def test_a_declared_encoding(load):
    text = XML.replace("UTF-8", "ISO-8859-7").replace("\nO\n", "\nΩ\n")
    assert load(text.encode("iso-8859-7")).particles.types == ["Ω", "H"]


def test_an_old_inertia_tensor(load):
    element = "<moment_inertia>" + "1 0 0 2 0 3\n" * 3 + "</moment_inertia>"
    snapshot = load(XML.replace("<wall>", element + "<wall>"))
    assert snapshot.particles.moment_inertia.tolist() == [[1, 2, 3]] * 3


def test_what_is_skipped_is_named(load):
    with pytest.warns(UserWarning, match=r"line 21: <masses> is not supported.*'mass'"):
        load(XML.replace("mass>", "masses>"))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("<hoomd_xml ", '<!DOCTYPE a [<!ENTITY b "cc">]><hoomd_xml ', 2, "entities"),
        ("<hoomd_xml ", '<!DOCTYPE a SYSTEM "a.dtd"><hoomd_xml ', 2, "entities"),
        ("UTF-8", "runes", 1, "encoding 'runes' is unknown"),
        ("hoomd_xml", "html", 2, "root element"),
        ('natoms="3"', 'natoms="2000000000"', 4, "claims 2000000000 particles"),
        ('time_step="1200"', 'time_step="-1"', 4, "time_step"),
        ('lx="10.0"', 'lx="ten"', 5, "lx='ten'"),
        ('lx="10.0"', 'lx="-1"', 5, "negative"),
        ('lx="10.0"', "", 5, "has no lx"),
        ('num="3"', 'num="2000000000"', 6, "claims 2000000000 rows, and has 3"),
        ('dimensions="3"', 'dimensions="2"', 7, "away from the plane"),
        ("-1.0 0.0 0.5", "-1.0 0.0", 8, "needs 3 values, and this has 2"),
        ("-1.0 0.0 0.5", "<!--\n-->\n-1.0 inf 0.5", 10, "'inf'"),
        ("</position>", "</positions>", 10, "inside <position>: mismatched tag"),
        ("1 -2 3", "1 -2.5 3", 13, "image flag is -2.5"),
        ("H\nH\n", "H\n", 16, "<type> has 2 rows, but <position> has 3"),
        ("type>", "wall>", 4, "no <type>"),
        ("16.0", "-16.0", 22, "negative"),
        ("O-H 0 2", "O-H 0 3", 33, "tag is 3.*from 0 to 2"),
        ("O-H 0 2", "O-H 2 2", 33, "same particle twice"),
        ("wall>", "mass>", 41, "came already, on line 21"),
    ],
)
def test_a_bad_file_gives_its_name_line_and_cause(load, old, new, line, cause):
    assert old in XML
    with pytest.raises(ValueError, match=rf"in\.xml, line {line}: .*{cause}"):
        load(XML.replace(old, new))


@pytest.mark.filterwarnings("ignore:.*was skipped")
def test_mutants(tmp_path):
    check_mutants(read_xml, tmp_path / "in.xml", XML, 2000, seed=1)


def everything():
    rng, snapshot = np.random.default_rng(1), hoomdx.Snapshot()
    snapshot.configuration.box = (10 / 3, 4, 5, 0.1, 0.2, 0.3)
    for name, fields in _schema.SECTIONS.items():
        section = getattr(snapshot, name)
        if name == "compounds":  # which the format lacks
            continue
        section.N = 6
        if "typeid" in fields:
            section.types = ["unused", "<a&b>", "\"'#Å", "]]>"]
        for field in fields:
            array = getattr(section, field)
            if field == "group":
                array[:] = [rng.permutation(6)[: array.shape[1]] for _ in array]
            else:
                array[:] = rng.random(array.shape) if array.dtype == float else 3
        if "typeid" in fields:
            section.typeid = [3, 2, 1, 1, 2, 3]
    return snapshot


@pytest.mark.parametrize("name", ["out.xml", "out.xml.gz"])
def test_every_digit_and_name_comes_back(tmp_path, name):
    snapshot, path = everything(), tmp_path / name
    write_xml(path, snapshot)
    assert contents(read_xml(path)) == contents(snapshot)
    with (gzip.open if name.endswith(".gz") else open)(path, "rb") as file:
        configuration = ElementTree.parse(file).find("configuration")
    assert configuration.find("type").text.split()[:3] == ["]]>", "\"'#Å", "<a&b>"]
    values = [float(word) for word in configuration.find("velocity").text.split()]
    assert values == snapshot.particles.velocity.ravel().tolist()
    assert float(configuration.find("box").get("lx")) == 10 / 3


@pytest.mark.parametrize("positions", [[], [[1, 2, 0]]])
def test_flat_and_empty_systems(tmp_path, positions):
    snapshot = System((5, 6, 0, 0.5, 0, 0), positions).snapshot()
    write_xml(snapshot, tmp_path / "out.xml")
    assert contents(read_xml(tmp_path / "out.xml")) == contents(snapshot)


@pytest.mark.parametrize("name", ["", "a b", "a\n", "a\N{NO-BREAK SPACE}b", "\1", "\udc80"])
def test_names_that_the_format_cannot_hold(tmp_path, name):
    with pytest.raises(ValueError, match=r"particles\.types has .*Rename it"):
        write_xml(tmp_path / "out.xml", System((5, 5, 5), [0, 0, 0], types=[name]).snapshot())
    assert not os.listdir(tmp_path)


def test_other_things_that_cannot_be_written(tmp_path):
    with pytest.raises(ValueError, match=r"position\[0\].*not finite"):
        write_xml(tmp_path / "out.xml", System((5, 5, 5), [0, np.nan, 0]).snapshot())
    with pytest.raises(TypeError, match="Snapshot or a State"):
        write_xml("a.xml", "b.xml")
    with pytest.raises(FileNotFoundError, match=r"absent/out\.xml"):
        write_xml(tmp_path / "absent/out.xml", everything())


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    path, link = tmp_path / "out.xml", tmp_path / "link.xml"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(OSError, match="No space"):
            write_xml(link, everything())
    assert path.read_text() == "old"
    write_xml(link, everything())
    assert read_xml(path).particles.N == 6
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(tmp_path)) == ["link.xml", "out.xml"]


@pytest.mark.spmd
def test_a_state_on_every_rank(exact, folder):
    positions = [[1, 2, 3], [-4, -2, 0]]
    simulation = hoomdx.Simulation(exact)
    simulation.timestep = 2**60 + 1
    simulation.create_state_from_snapshot(System((10, 10, 10), positions).snapshot())
    write_xml(simulation.state, folder / "out.xml")
    snapshot = read_xml(folder / "out.xml")
    assert snapshot.timestep == 2**60 + 1
    found = everywhere(snapshot.particles.position if exact.communicator.rank == 0 else None)
    np.testing.assert_allclose(found, positions, atol=1e-9)
    hoomdx.Simulation(exact).create_state_from_snapshot(snapshot)
    with pytest.raises(FileNotFoundError):
        write_xml(folder / "absent/out.xml", simulation.state)
    with pytest.raises(FileNotFoundError):
        read_xml(folder / "absent.xml")
