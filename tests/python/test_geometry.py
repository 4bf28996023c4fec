"""Box variants and the shapes of walls."""

import pickle

import pytest

import hoomdx
from hoomdx import Box, variant, wall


@pytest.mark.parametrize(
    ("rule", "boxes"),
    [
        (variant.box.Constant([1, 2, 3]), [[1, 2, 3, 0, 0, 0]] * 3),
        (
            variant.box.Interpolate(Box.cube(2), [4, 2, 1, 1, 0, -1], variant.Ramp(3, 7, 2, 4)),
            [[2, 2, 2, 0, 0, 0], [3, 2, 1.5, 0.5, 0, -0.5], [4, 2, 1, 1, 0, -1]],
        ),
        (variant.box.Interpolate([2, 2], [4, 4], 1.0), [[2, 2, 0, 0, 0, 0]] * 3),
        (
            variant.box.InverseVolumeRamp([2, 4, 6, 0.5, 0, 0], 48 / 15, 2, 4),
            [[2 * s, 4 * s, 6 * s, 0.5, 0, 0] for s in (1, 0.5, 15 ** (-1 / 3))],
        ),
        (
            variant.box.InverseVolumeRamp([2, 4], 8 / 7, 2, 4),
            [[2 * s, 4 * s, 0, 0, 0, 0] for s in (1, 0.5, 7**-0.5)],
        ),
    ],
)
def test_box_variants(rule, boxes):
    same = pickle.loads(pickle.dumps(rule))
    assert same == rule
    assert [same(step) for step in (0, 4, 9)] == [pytest.approx(box) for box in boxes]


def test_box_variants_copy_and_check_their_boxes():
    box = Box.cube(2)
    rule = variant.box.Constant(box)
    box.Lx = 5
    assert rule.box == Box.cube(2)
    with pytest.raises(ValueError, match="volume"):
        rule.box = [0, 1, 1]
    with pytest.raises(ValueError, match="dimensions"):
        variant.box.Interpolate([1, 1], [1, 1, 1], 0)
    with pytest.raises(NotImplementedError, match="__call__"):
        variant.box.BoxVariant()(0)


@pytest.mark.parametrize(
    ("shape", "values"),
    [
        (wall.Sphere(2, inside=False), dict(radius=2, origin=(0, 0, 0), inside=False, open=True)),
        (
            wall.Cylinder(1, (0, 3, 4), [1, 2, 3]),
            dict(radius=1, axis=(0, 0.6, 0.8), origin=(1, 2, 3), inside=True, open=True),
        ),
        (
            wall.Plane((1, 0, 0), (0, -2, 0), open=False),
            dict(origin=(1, 0, 0), normal=(0, -1, 0), open=False),
        ),
    ],
)
def test_walls(shape, values):
    assert shape.to_dict() == values
    assert len({shape, type(shape)(**values), pickle.loads(pickle.dumps(shape))}) == 1
    assert shape != type(shape)(**{**values, "origin": (9, 9, 9)})
    with pytest.raises(hoomdx.error.MutabilityError, match="new wall"):
        shape.origin = (1, 1, 1)


def test_bad_walls():
    with pytest.raises(ValueError, match=r"Sphere\.radius"):
        wall.Sphere(-1)
    with pytest.raises(ValueError, match=r"Plane\.normal.*zero"):
        wall.Plane((0, 0, 0), (0, 0, 0))
    with pytest.raises(ValueError, match="3 elements"):
        wall.Cylinder(1, (1, 0))
