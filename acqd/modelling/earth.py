"""A 2-D Earth as a model file gives it: layers, bodies, topography and sea."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from acqd.analysis.layered import Layers
from acqd.dsp.arrays import Bools, Reals
from acqd.errors import InputError
from acqd.hal.settings import Settings
from acqd.modelling.mesh import Mesh, graded, skin_depth_m

FARTHEST_M = 1e8
MOST_NODES = 600_000
"""A factorisation then takes about a gigabyte."""
_SAMPLES = (1 / 6, 1 / 2, 5 / 6)
_GROWTH_ALONG, _GROWTH_DOWN = 0.2, 0.1


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("the first number must be less than the second")
    return max(pair[0], -FARTHEST_M), min(pair[1], FARTHEST_M)


def _layers(text: str) -> str:
    return str(Layers.parse(text))


Resistivity = Annotated[float, Field(ge=1e-4, le=1e8)]
Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Range = Annotated[tuple[float, float], AfterValidator(_ascending)]
LayersText = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_layers)]


class Block(Settings):
    model_config = ConfigDict(allow_inf_nan=True)

    resistivity: Resistivity
    distance_m: Range
    depth_m: Range

    @property
    def points_m(self) -> tuple[tuple[float, float], ...]:
        (left, right), (top, bottom) = self.distance_m, self.depth_m
        return (left, top), (right, top), (right, bottom), (left, bottom)


class Polygon(Settings):
    resistivity: Resistivity
    points_m: tuple[tuple[Metres, Metres], ...] = Field(min_length=3, max_length=200)
    """Distance and depth of each corner."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if np.linalg.matrix_rank(np.diff(self.points_m, axis=0)) < 2:
            raise ValueError("its corners lie on one line")
        return self


class Sea(Settings):
    resistivity: Resistivity = 0.3
    level_m: Metres = 0


class Earth(Settings):
    """Depths are below elevation 0. Polygons cover blocks, and later bodies earlier ones."""

    layers: LayersText
    blocks: tuple[Block, ...] = Field(default=(), max_length=100)
    polygons: tuple[Polygon, ...] = Field(default=(), max_length=100)
    topography_m: tuple[tuple[Metres, Metres], ...] = Field(((0, 0),), min_length=1, max_length=500)
    """Distance and elevation, joined by straight lines and level beyond the ends."""
    sea: Sea | None = None
    refine: float = Field(default=1, ge=0.25, le=8)
    """Makes all cells so many times smaller, to see whether the result has converged."""

    @model_validator(mode="after")
    def _has_one_surface(self) -> Self:
        distance, elevation = np.array(self.topography_m).T
        if (np.diff(distance) <= 0).any():
            raise ValueError("the distances in topography_m must ascend")
        if self.sea and elevation.min() >= self.sea.level_m:
            raise ValueError("the sea has no water: give topography_m that goes below its level")
        return self

    @property
    def bodies(self) -> list[Block | Polygon]:
        return [*self.blocks, *self.polygons]

    def elevation_m(self, distance_m: Reals) -> Reals:
        return np.asarray(np.interp(distance_m, *np.array(self.topography_m).T))

    def resistivity(self, y_m: Reals, z_m: Reals) -> Reals:
        layers = Layers.parse(self.layers)
        found = np.array(layers.resistivity)[np.searchsorted(np.cumsum(layers.thickness), z_m)]
        for body in self.bodies:
            found[_inside(np.array(body.points_m), y_m, z_m)] = body.resistivity
        return np.asarray(found)

    def on(self, mesh: Mesh) -> Reals:
        """A cell that an edge cuts takes the geometric mean."""
        points = (mesh.points(down, along) for down in _SAMPLES for along in _SAMPLES)
        return np.asarray(np.exp(np.mean([np.log(self.resistivity(*p)) for p in points], axis=0)))

    def mesh(self, distance_m: Reals, period_s: float) -> Mesh:
        """Fine at the surface, the sites and every corner, by the skin depths that meet there."""
        layers, bodies = Layers.parse(self.layers), self.bodies
        every = [*layers.resistivity, *(body.resistivity for body in bodies)]
        ground, elevation = np.array(self.topography_m).T
        middle_m = (elevation.max() + elevation.min()) / 2
        under_sites = self.resistivity(distance_m, 1e-3 - self.elevation_m(distance_m))
        top_m = skin_depth_m(min(under_sites.min(), layers.resistivity[0]), period_s)
        reach_m = 4 * skin_depth_m(max(every), period_s) + np.ptp(elevation) * 4
        reach_m = min(reach_m, FARTHEST_M / 4)
        along, down = [(float(y), top_m / 2) for y in distance_m], [(0.0, top_m / 30)]
        for k, depth in enumerate(np.cumsum(layers.thickness)):
            down.append((depth + middle_m, skin_depth_m(min(every[k : k + 2]), period_s) / 15))
        for body in bodies:
            corners = _outline(np.array(body.points_m))
            size = min(np.ptp(corners, axis=0).min() / 40, reach_m / 100)
            size = min(
                size, skin_depth_m(min(body.resistivity, layers.resistivity[0]), period_s) / 8
            )
            along += [(y, size) for y in corners[:, 0]]
            down += [(z + middle_m, size) for z in corners[:, 1]]
        if len(ground) > 1:
            size = np.diff(ground).min() / 8
            along += [(y, min(size, top_m / 2)) for y in ground] + self._coasts(size / 4)
            down.append((0, size / 2))
        near = distance_m.min() - reach_m, distance_m.max() + reach_m
        y_m = self._nodes(along, *near, _GROWTH_ALONG)
        depth_m = self._nodes(down, 0, reach_m, _GROWTH_DOWN)
        if len(y_m) * len(depth_m) > MOST_NODES:
            raise InputError(
                f"at {period_s:g} s the mesh would need {len(y_m)} × {len(depth_m)} cells: "
                "simplify the model, or lower `refine`"
            )
        sea = (self.sea.level_m, self.sea.resistivity) if self.sea else (None, 1)
        return Mesh(y_m, depth_m, self.elevation_m(y_m), *sea)

    def _nodes(
        self, sizes: list[tuple[float, float]], start: float, stop: float, growth: float
    ) -> Reals:
        inside = [(at, size / self.refine) for at, size in sizes if start <= at < stop]
        fixed = np.round([start, stop, *(at for at, _ in inside)], 3).tolist()
        return graded(fixed, inside, growth / self.refine)

    def _coasts(self, size_m: float) -> list[tuple[float, float]]:
        if self.sea is None:
            return []
        y, above = (np.array(self.topography_m) - [0, self.sea.level_m]).T
        at = np.flatnonzero(above[:-1] * above[1:] < 0)
        return [(c, size_m) for c in y[at] - above[at] * np.diff(y)[at] / np.diff(above)[at]]


def _outline(corners: Reals) -> Reals:
    """The corners, and points along the slanting edges, which cells can follow only in steps."""
    edges = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    count = math.ceil(60 / len(corners))
    steps = [np.linspace(a, b, count, endpoint=False) for a, b in edges if (a != b).all()]
    return np.vstack([corners, *steps])


def _inside(corners: Reals, y_m: Reals, z_m: Reals) -> Bools:
    """By the number of edges that a level ray crosses."""
    odd = np.zeros(y_m.shape, dtype=bool)
    for (y0, z0), (y1, z1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if z0 != z1:
            odd ^= ((z0 > z_m) != (z1 > z_m)) & (y_m < y0 + (z_m - z0) * (y1 - y0) / (z1 - z0))
    return odd
