"""Potential files as people save them, and as they should not."""

import gzip
import re

import numpy as np
import pytest
import solids
from input_files import mutants

import hoomdx
from hoomdx import md
from hoomdx.md.materials import EAM, StillingerWeber, Tersoff


def load(kind, folder, text):
    path = folder / "potential"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return kind(md.nlist.Cell(0.3), path)


def forces_of(force):
    system = solids.crystal(solids.DIAMOND, 5.4, 1, "AB")
    simulation = system.start(hoomdx.device.CPU(precision="double"), [force])
    return simulation.operations.integrator.forces[0].forces


def reflowed(text, keep, width):
    lines = text.split("\n")
    words = " ".join(lines[keep:]).split()
    rows = [" ".join(words[k : k + width]) for k in range(0, len(words), width)]
    return "\n".join(lines[:keep] + rows)


EAM_TEXT = solids.eam_text(solids.eam_sections())
TERSOFF_TEXT = solids.triplet_text(solids.tersoff(md.nlist.Cell(0.3)))
CLEAN = {
    "fs": (EAM, EAM_TEXT, 5),
    "alloy": (EAM, solids.eam_text(solids.eam_sections(fs=False)), 5),
    "tersoff": (Tersoff, TERSOFF_TEXT, 1),
    "sw": (StillingerWeber, solids.triplet_text(solids.stillinger_weber(md.nlist.Cell(0.3))), 1),
}


@pytest.mark.parametrize("name", CLEAN)
def test_the_way_a_file_is_saved_makes_no_difference(tmp_path, name):
    kind, text, header = CLEAN[name]
    expected = forces_of(load(kind, tmp_path, text))
    assert np.abs(expected).max() > 0.1
    for variant in (
        reflowed(text, header, 7),
        reflowed(text, header, 1),
        "\ufeff" + text.replace("\n", "\r\n").replace(" ", "\t"),
        text.replace("\n", " # a remark\n"),
        re.sub(r"(\d)e([+-])", r"\1D\2", text),
        re.sub(r"(\de[+-]\d+)", r"\1.0", text),
        re.sub(r"-?\d\.\d+e[+-]\d+", lambda number: float(number[0]).hex(), text),
        text.replace(" fcc", " fcc 12 spare").replace(" 4.2\n", " 4.2 0.1\n"),
        text.replace(" 5.4 fcc", ""),
        gzip.compress(text.encode()),
    ):
        np.testing.assert_array_equal(forces_of(load(kind, tmp_path, variant)), expected)


@pytest.mark.parametrize("name", ["fs", "alloy"])
def test_padding_after_eam_tables_is_ignored(tmp_path, name):
    text = CLEAN[name][1]
    expected = forces_of(load(EAM, tmp_path, text))
    for variant in (
        text + "END\nFitted in 2004, to 12 structures\n",
        re.sub(r"\n(.* fcc\n)", r" 0.25\n\1", text).rstrip() + " 0.25\n",
    ):
        np.testing.assert_array_equal(forces_of(load(EAM, tmp_path, variant)), expected)
    with pytest.warns(UserWarning, match="3 zeros follow"):
        force = load(EAM, tmp_path, text + "0.0 0.0\n0\n")
    np.testing.assert_array_equal(forces_of(force), expected)


@pytest.mark.parametrize("name", CLEAN)
def test_mutants_load_or_are_refused_with_a_line(tmp_path, name):
    kind, text, _ = CLEAN[name]
    if kind is EAM:  # shorter tables, so that the header is hit too
        pairs = 3 + (4 if name == "fs" else 2)
        text = lines(text, 4) + "\n5 0.1 5 0.9 3.6\n"
        table = "1 0.5 0.2 0.1 0\n"
        text += ("14 28 5.4 fcc\n" + table * (1 + (pairs - 3) // 2)) * 2 + table * 3
    loaded = 0
    for data in mutants(text, 400, seed=1):
        try:
            load(kind, tmp_path, data)
            loaded += 1
        except ValueError as error:
            assert re.search(r"potential, line [1-9]", str(error)), data
    assert 0 < loaded < 400


def lines(text, count):
    return "\n".join(text.split("\n")[:count])


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (EAM, lines(EAM_TEXT, 300), "line 300: the file ends within the embedding energy of A"),
        (EAM, lines(EAM_TEXT, 2800), "line 2800: .*ends within the pair energy of B and B"),
        (EAM, EAM_TEXT + "1 2 3\n", "line 2908: 3 values follow"),
        (EAM, EAM_TEXT.replace("2000 ", "1e15 ", 1), "ends within the embedding energy"),
        (EAM, EAM_TEXT.replace("2000 ", "-4 ", 1), "line 5: Nrho"),
        (EAM, EAM_TEXT.replace("2 A B", "3 A B"), "line 4: this must name 3"),
        (EAM, EAM_TEXT.replace("fcc\n", "fcc\nnan ", 1), "line 7: .*'nan'"),
        (EAM, EAM_TEXT.replace("fcc\n", "fcc\n1E+0.5 ", 1), r"line 7: .*'1E\+0\.5'"),
        (EAM, "", "line 2: the file ends"),
        (EAM, TERSOFF_TEXT, "line 4: this is no EAM file"),
        (Tersoff, TERSOFF_TEXT[:-60], "line 9: the file ends within the entry for B B B"),
        (Tersoff, TERSOFF_TEXT + TERSOFF_TEXT, "line 11: A A A has an entry already, on line 2"),
        (Tersoff, TERSOFF_TEXT.replace("A A B 3", "A A B 2"), "line 3: .*m must be"),
        (Tersoff, "# UNITS: real\n" + TERSOFF_TEXT, "line 1: the units are real"),
        (Tersoff, CLEAN["sw"][1], "line 3: the entry for A A A has 'A'"),
        (StillingerWeber, TERSOFF_TEXT, "line 2: "),
        (StillingerWeber, "# nothing", "no entries"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, kind, text, message):
    with pytest.raises(ValueError, match=f"potential, .*{message}"):
        load(kind, tmp_path, text)


def test_a_missing_triplet_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"potential.*line 8.*triplet B B B"):
        forces_of(load(Tersoff, tmp_path, lines(TERSOFF_TEXT, 8)))
