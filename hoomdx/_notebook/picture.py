"""Draws particles, bonds and the box as a PNG image, with NumPy alone."""

import itertools
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .._base import geometry
from ..box import Box

_Array = npt.NDArray[Any]

#: The colours of particle types. They repeat if there are more types.
COLORS = (
    *((70, 140, 215), (240, 150, 50), (70, 180, 130), (220, 85, 90), (160, 120, 210)),
    *((230, 205, 80), (100, 205, 220), (230, 140, 190), (165, 120, 85), (160, 190, 70)),
)
#: With a byte for each pixel, this bounds the image at about half a megabyte.
PIXELS = 720
#: More particles than this, or more dots in bonds, would only hide each other.
MOST_DRAWN = 500_000
_BOX_COLOR, _SHADES, _MARGIN = len(COLORS), 23, 4
_LIGHT = np.array([-0.4, 0.5, 0.77])


class Scene(NamedTuple):
    box: Box
    position: _Array
    typeid: _Array
    diameter: _Array
    bonds: _Array  # pairs of rows


class _Canvas:
    """A depth buffer for an orthographic view.

    A pixel is one integer, with the depth in the high bits and the colour in the low byte, so
    taking the maximum keeps the colour of the nearest surface.
    """

    def __init__(self, view: _Array, points: _Array, padding: float) -> None:
        seen = points @ view.T
        self._view, self._low = view, seen.min(axis=0) - padding
        extent = seen.max(axis=0) + padding - self._low
        self.scale = (PIXELS - 2 * _MARGIN) / (extent[:2].max() or 1.0)
        self._width, self._height = np.rint(extent[:2] * self.scale).astype(int) + 2 * _MARGIN
        self._pixels = np.zeros(self._width * self._height, np.int64)

    def spheres(self, centers: _Array, colors: _Array, radius: float) -> None:
        """Draws shaded spheres of one radius, which is in pixels."""
        reach = np.arange(-int(radius), int(radius) + 1)
        dx, dy = (offsets.ravel() for offsets in np.meshgrid(reach, reach))
        inside = dx**2 + dy**2 <= radius**2
        dx, dy = dx[inside], dy[inside]
        dz = np.sqrt(radius**2 - dx**2 - dy**2)
        light = np.clip(_LIGHT @ [dx, dy, dz] / radius, 0, 1)
        stamp = (np.rint(16 * dz).astype(np.int64) << 8) + (light * (_SHADES - 1)).astype(int)

        x, y, z = ((centers @ self._view.T - self._low) * self.scale + _MARGIN).T
        places = np.rint(y).astype(int) * self._width + np.rint(x).astype(int)
        depths = np.rint(16 * np.minimum(z, 1e12)).astype(np.int64)
        keys = (depths << 8) + 1 + colors * _SHADES
        block = max(1, (1 << 20) // len(stamp))
        for start in range(0, len(places), block):
            covered = places[start : start + block, None] + dy * self._width + dx
            np.maximum.at(
                self._pixels,
                covered.ravel().clip(0, len(self._pixels) - 1),
                (keys[start : start + block, None] + stamp).ravel(),
            )

    def rods(self, starts: _Array, spans: _Array, colors: _Array, radius: float) -> None:
        """Draws each rod as a row of overlapping spheres, or only some rods if there are many."""
        lengths = np.minimum(np.linalg.norm(spans, axis=1) * self.scale, 2 * PIXELS)
        dots = 1 + (lengths / max(1.0, radius / 3)).astype(int)
        every = 1 + dots.sum() // MOST_DRAWN
        dots[np.arange(len(dots)) % every > 0] = 0
        rod = np.repeat(np.arange(len(dots)), dots)
        along = (np.arange(len(rod)) - (dots.cumsum() - dots)[rod] + 1) / dots[rod]
        self.spheres(starts[rod] + along[:, None] * spans[rod], colors[rod], radius)

    def png(self) -> bytes:
        shades = np.linspace(0.35, 1.1, _SHADES)[:, None]
        palette = (np.array([*COLORS, (150, 150, 150)])[:, None] * shades).clip(0, 255)
        rows = (self._pixels & 255).astype(np.uint8).reshape(self._height, self._width)[::-1]
        chunks = (
            b"IHDR" + struct.pack(">2I5B", self._width, self._height, 8, 3, 0, 0, 0),
            b"PLTE" + bytes(3) + palette.astype(np.uint8).tobytes(),
            b"tRNS\0",  # the background suits light and dark pages
            b"IDAT" + zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes()),
            b"IEND",
        )
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
            for chunk in chunks
        )


def draw(scene: Scene) -> bytes:
    """The scene may be one that is still being built, with no box or with values out of range."""
    box, edges = scene.box, scene.box.to_matrix().T
    usable = np.abs(scene.position).max(axis=1) < 1e100
    shown = _sample(np.flatnonzero(usable), MOST_DRAWN)
    colors = scene.typeid.astype(np.int64) % len(COLORS)
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    points = np.concatenate([corners @ edges, scene.position[shown]])
    flat = box.is2D and not points[:, 2].any()

    bonds = _sample(scene.bonds, MOST_DRAWN // 2)
    bonds = bonds[(bonds < len(usable)).all(axis=1)]
    bonds = bonds[usable[bonds].all(axis=1)]
    spans = scene.position[bonds[:, 1]] - scene.position[bonds[:, 0]]
    if box.volume > 0:
        spans -= np.rint(geometry.fractions(box, spans)) @ edges
    # Each particle carries its half of a bond, so one across a face shows on both sides.
    ends, halves = bonds.T.ravel(), np.concatenate([spans, -spans]) / 2
    points = np.concatenate([points, scene.position[ends] + halves])

    size = np.ptp(points, axis=0).max() or 1.0
    dimensions = 2 if flat else 3
    room = ((box.volume or size**dimensions) / max(len(shown), 1)) ** (1 / dimensions)
    if len(bonds):
        room = min(room, 0.6 * np.median(np.linalg.norm(spans, axis=1)) or room)
    # Diameters default to 1 whatever the units, so they shrink where they would fill the space.
    radii = np.nan_to_num(scene.diameter[shown]).clip(0, 1e100) / 2
    if len(radii) and radii.mean() > room / 2:
        radii *= room / 2 / radii.mean()
    radii = np.minimum(radii, size / 4)

    canvas = _Canvas(np.eye(3) if flat else _oblique_view(), points, radii.max(initial=0))
    for axis in range(dimensions):
        starts = corners[corners[:, axis] < 0] @ edges
        canvas.rods(starts, np.tile(edges[axis], (4, 1)), np.full(4, _BOX_COLOR), 1.5)
    half_pixels = np.rint(2 * np.maximum(radii * canvas.scale, 1.2))
    if len(bonds):
        canvas.rods(scene.position[ends], halves, colors[ends], max(np.median(half_pixels) / 5, 1))
    for width in np.unique(half_pixels):
        rows = shown[half_pixels == width]
        canvas.spheres(scene.position[rows], colors[rows], width / 2 + 0.1)
    return canvas.png()


def _sample(rows: _Array, most: int) -> _Array:
    """At most `most` of the rows, at random since a stride would put stripes on a lattice."""
    if len(rows) <= most:
        return rows
    return rows[np.random.default_rng(0).choice(len(rows), most, replace=False, shuffle=False)]


def _oblique_view() -> _Array:
    """The screen's axes as rows: right, up, and towards the eye. z points up and x to the right."""
    toward = np.array([0.42, -0.84, 0.34])
    right = np.cross([0, 0, 1], toward)
    view = np.array([right, np.cross(toward, right), toward])
    return view / np.linalg.norm(view, axis=1, keepdims=True)
