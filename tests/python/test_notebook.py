"""What notebooks show, as an HTML parser and an image library see it."""

import base64
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import jobs
import numpy as np
import pytest
from PIL import Image
from systems import System, gas, liquid, lj, nve

import hoomdx

NOTEBOOK = Path(__file__).parents[2] / "examples" / "lj_liquid.ipynb"


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.text, self.tags, self.pixels, self.source = "", set(), None, shown._repr_html_()
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            data = base64.b64decode(dict(attributes)["src"].partition(",")[2])
            self.pixels = np.array(Image.open(io.BytesIO(data)).convert("RGBA"), dtype=int)

    def handle_data(self, data):
        self.text += data

    def color_at(self, x, y):
        """Of the first type, the second or neither, in fractions of the picture from below."""
        height, width, _ = self.pixels.shape
        red, _, blue, _ = self.pixels[int((1 - y) * height), int(x * width)]
        return "blue" if blue > red else "orange" if red > blue else None


@pytest.mark.spmd
def test_a_simulation_displays_on_one_rank_alone(exact):
    assert "not created yet" in Page(hoomdx.Simulation(exact)).text
    system = liquid(6, types=2)
    system.types = ("<script>alert('&')</script>", "$B$")
    simulation = system.start(exact, [lj()], nve())
    simulation.run(3)
    snapshot = simulation.state.get_snapshot()
    if exact.communicator.rank == 0:
        for page in Page(simulation), Page(snapshot):
            assert "script" not in page.tags
            for name, count in zip(system.types, np.bincount(system.typeid), strict=True):
                assert f"{name}: {count}" in page.text
            assert page.pixels[..., 3].any()
        assert re.search("timestep3.*ConstantVolume.*LJ", Page(simulation).text)
    else:
        assert "rank 0" in Page(snapshot).text
    simulation.run(1)


def pair_across_a_face(bonded):
    system = System((10, 10, 0, 0, 0, 0), [(-3, 2, 0), (3, 2, 0)], [0, 1], types=("A", "B"))
    snapshot = system.snapshot()
    if bonded:
        snapshot.bonds.N, snapshot.bonds.types, snapshot.bonds.group = 1, ["b"], [(0, 1)]
    return snapshot


@pytest.mark.parametrize("bonded", [False, True])
def test_the_picture_puts_things_in_their_places(bonded):
    page = Page(pair_across_a_face(bonded))
    # The picture spans the box and a radius on each side, which is 11 in all.
    row = [page.color_at(0.5 + x / 11, 0.5 + 2 / 11) for x in (-4.3, -3, 0, 3, 4.3)]
    halves = ["blue", "orange"] if bonded else [None, None]
    assert row == [halves[0], "blue", None, "orange", halves[1]]
    assert page.color_at(0.5 + 3 / 11, 0.5 - 2 / 11) is None


def test_a_simulation_with_bonds_looks_like_its_snapshot(exact):
    simulation, snapshot = hoomdx.Simulation(exact), pair_across_a_face(True)
    simulation.create_state_from_snapshot(snapshot)
    np.testing.assert_array_equal(Page(simulation).pixels, Page(snapshot).pixels)


def test_the_page_is_bounded():
    page = Page(gas((100, 100, 100, 0.3, 0, 0), 1_000_000, types=500).snapshot())
    assert "1,000,000" in page.text
    assert len(page.source) < 750_000


def test_an_unfinished_snapshot_displays():
    snapshot = hoomdx.Snapshot()
    assert Page(snapshot).pixels is None
    snapshot.particles.N, snapshot.bonds.N = 3, 2
    assert "not set" in Page(snapshot).text
    snapshot.configuration.box = (5, 5, 5)
    snapshot.particles.position[:2] = [(np.nan, 0, np.inf), (1e30, 0, 0)]
    snapshot.particles.typeid[2], snapshot.particles.diameter[:] = 2**32 - 1, [1, np.nan, -1]
    snapshot.bonds.group[:] = [(0, 1), (1, 99)]
    assert Page(snapshot).pixels[..., 3].any()


def test_the_example_notebook(tmp_path):
    assert not any(cell.get("outputs") for cell in json.loads(NOTEBOOK.read_text())["cells"])
    script = (
        "import sys, nbclient, nbformat; notebook = nbformat.read(sys.argv[1], 4);"
        "nbformat.write(nbclient.execute(notebook, timeout=200), 'executed.ipynb')"
    )
    private = dict.fromkeys(("IPYTHONDIR", "JUPYTER_DATA_DIR"), str(tmp_path))
    jobs.run(["-c", script, NOTEBOOK], tmp_path, CUDA_VISIBLE_DEVICES="", **private)
    cells = json.loads((tmp_path / "executed.ipynb").read_text())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("<img" in "".join(data.get("text/html", "")) for data in shown) == 2
    assert sum("image/png" in data for data in shown) == 2
    text = "".join("".join(output.get("text", "")) for output in outputs)
    assert float(re.search(r"kT = (\S+)", text)[1]) == pytest.approx(1.5, abs=0.08)
    # A dense liquid's first peak is just inside the potential's minimum, and lower than a solid's.
    place, height = map(float, re.search(r"g\((\S+)\) = (\S+)", text).groups())
    assert 1.0 < place < 2 ** (1 / 6)
    assert 2.2 < height < 2.8


@pytest.mark.long
def test_the_example_notebook_as_a_script_on_two_ranks(tmp_path):
    cells = json.loads(NOTEBOOK.read_text())["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    (tmp_path / "cells.py").write_text("\n".join(code))
    output = jobs.run(["cells.py"], tmp_path, 2, CUDA_VISIBLE_DEVICES="", MPLBACKEND="agg")
    assert float(re.search(r"kT = (\S+)", output)[1]) == pytest.approx(1.5, abs=0.08)
