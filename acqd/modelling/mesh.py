"""The mesh of a 2-D model: columns along the profile, and rows that follow the ground.

x is the strike, y the distance along the profile, and z points down from the datum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from acqd.analysis.layered import MU0
from acqd.dsp.arrays import Ints, Reals

SEA_ROWS = 10
_DRY_M = 1e-3
"""On land the rows of the sea are air, and this thin."""
_AIR_GROWTH = 2.2
_FLAT_BELOW = 4.0
"""Times the relief: the depth by which the rows have become level."""


def skin_depth_m(resistivity: float, period_s: float) -> float:
    return math.sqrt(resistivity * period_s / (math.pi * MU0))


def graded(fixed_m: Sequence[float], sizes: Sequence[tuple[float, float]], growth: float) -> Reals:
    """Nodes at every fixed place, and between them as many as the `sizes` ask for.

    Each size is a place and the width of the cells there. Away from it they widen by `growth`.
    """
    places, widths = np.array(sizes).T
    ends = np.unique(fixed_m)
    nodes = [ends[:1]]
    for start, stop in pairwise(ends):
        steps = [float(start)]
        while steps[-1] < stop:
            steps.append(steps[-1] + (widths + growth * np.abs(places - steps[-1])).min() / 4)
        quarters = float(np.interp(stop, steps[-2:], [len(steps) - 2, len(steps) - 1]))
        at = np.linspace(0, quarters, max(1, math.ceil(quarters / 4 - 0.25)) + 1)
        nodes.append(np.append(np.interp(at[1:-1], range(len(steps)), steps), stop))
    return np.concatenate(nodes)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Arrays over the ground's cells are rows × columns, from the surface down."""

    y_m: Reals
    """The columns' edges."""
    depth_m: Reals
    """The rows' edges, from 0, where the ground lies at its middle elevation."""
    elevation_m: Reals
    """Of the ground at each of `y_m`."""
    sea_level_m: float | None = None
    sea_resistivity: float = 0.3

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.depth_m) - 1, len(self.y_m) - 1

    @cached_property
    def ground_z_m(self) -> Reals:
        """At the nodes."""
        middle = (self.elevation_m.max() + self.elevation_m.min()) / 2
        relief = self.elevation_m - middle
        flat_m = _FLAT_BELOW * np.abs(relief).max() + _DRY_M
        following = np.maximum(1 - self.depth_m / flat_m, 0)
        return np.asarray(self.depth_m[:, None] - middle - following[:, None] * relief)

    @cached_property
    def z_m(self) -> Reals:
        """At all nodes: air, then sea, then ground."""
        above = self.ground_z_m[:0]
        top = self.ground_z_m[0]
        if self.sea_level_m is not None:
            water_m = np.maximum(self.sea_level_m - self.elevation_m, _DRY_M)
            above = top - np.linspace(1, 0, SEA_ROWS, endpoint=False)[:, None] * water_m
            top = above[0]
        # High enough for the field of the widest structure to have died away.
        first_m, width_m = min(self.depth_m[1], np.diff(self.y_m).min()), np.ptp(self.y_m)
        rows = math.ceil(math.log(width_m / first_m) / math.log(_AIR_GROWTH))
        heights = first_m * _AIR_GROWTH ** np.arange(rows, -1, -1.0)
        relief = top - top.mean()
        following = 1 / (1 + heights / (_FLAT_BELOW * np.abs(relief).max() + _DRY_M))
        air = top.mean() + following[:, None] * relief - heights[:, None]
        return np.vstack([air, above, self.ground_z_m])

    @property
    def surface(self) -> int:
        """The row of nodes on the ground."""
        return len(self.z_m) - len(self.depth_m)

    def conductivity(self, resistivity: Reals) -> Reals:
        """Of all cells in S/m, from those of the ground. Air has none."""
        above = np.zeros((self.surface, self.shape[1]))
        if self.sea_level_m is not None:
            wet = self.elevation_m < self.sea_level_m
            above[-SEA_ROWS:, wet[:-1] | wet[1:]] = 1 / self.sea_resistivity
        return np.vstack([above, 1 / resistivity])

    def points(self, down: float = 0.5, along: float = 0.5) -> tuple[Reals, Reals]:
        """y and z in each of the ground's cells, at these shares of its height and width."""
        y = np.broadcast_to(self.y_m, self.ground_z_m.shape)
        rows = [(1 - down) * each[:-1] + down * each[1:] for each in (y, self.ground_z_m)]
        y, z = ((1 - along) * each[:, :-1] + along * each[:, 1:] for each in rows)
        return y, z

    @property
    def below_ground_m(self) -> Reals:
        """The depth of each cell's centre."""
        return np.asarray(self.points()[1] + (self.elevation_m[:-1] + self.elevation_m[1:]) / 2)

    def nearest_nodes(self, distance_m: Reals) -> Ints:
        return np.asarray(np.abs(self.y_m - distance_m[:, None]).argmin(axis=1))
