"""Boxes in a layered Earth, by emg3d's multigrid solver (Werthmüller, Mulder and Slob, 2019).

emg3d has no plane wave. So the layers' own field is taken in closed form, and the current that it
drives in the boxes is the source of the rest. x, y and z are as in 2-D; emg3d's z points up.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field
from scipy.interpolate import RegularGridInterpolator

from acqd.analysis.layered import MU0, OHMS_PER_FIELD_UNIT, Layers
from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import AcqdError, InputError, missing_extra
from acqd.modelling.earth import Block, Range
from acqd.modelling.mesh import graded, skin_depth_m
from acqd.modelling.synthetic import Model

MOST_CELLS = 3_000_000
_AIR_OHM_M = 1e8
_GROWTH = 0.45
_COARSER = 1.5


class Box(Block):
    along_strike_m: Range
    """The profile lies at 0."""


class Model3d(Model):
    boxes: tuple[Box, ...] = Field(min_length=1, max_length=20)

    def transfer(self, progress: Callable[[float], object]) -> Complexes:
        if self.blocks or self.polygons or self.sea or any(z for _, z in self.topography_m):
            raise InputError("a 3-D model has only layers and boxes, under level ground")
        found = []
        for period_s in self.period_s.tolist():
            found.append(self.at(period_s, self.refine))
            progress(len(found) / len(self.period_s))
        return np.array(found)

    def convergence(self, period_s: float, found: Complexes) -> float:
        """The most by which Zxy or Zyx differs, as a share, on cells half as large again."""
        ratio = self.at(period_s, self.refine / _COARSER) / np.where(found == 0, 1, found)
        return float(np.abs(ratio[:, [0, 1], [1, 0]] - 1).max())

    def at(self, period_s: float, refine: float) -> Complexes:
        """Sites × (Ex, Ey, Hz) × (Hx, Hy)."""
        try:
            import emg3d
        except ImportError:
            raise AcqdError(missing_extra("3-D modelling", "model3d")) from None
        layers, (x, y, z) = Layers.parse(self.layers), self._grid_lines(period_s, refine)
        grid = emg3d.TensorMesh([np.diff(x), np.diff(y), np.diff(z)[::-1]], (x[0], y[0], -z[-1]))
        host, whole = self._conductivities(layers, x, y, z)
        model = emg3d.Model(grid, 1 / whole[..., ::-1])
        induction = 2j * np.pi * MU0 / period_s
        wave, surface = _plane_wave(layers, z, period_s), int(np.searchsorted(z, 0))
        excess = (whole - host) * np.einsum("i,j,k->ijk", *map(np.diff, (x, y, z)))
        fields = []
        for axis in (0, 1):
            source = emg3d.Field(grid, frequency=1 / period_s)
            current = _on_edges(excess, axis) * wave
            (source.fx, source.fy)[axis][:] = -induction * current[..., ::-1]
            e, info = emg3d.solve(model, source, return_info=True, tol=1e-5, verb=0)
            if info["exit"]:
                raise AcqdError(f"at {period_s:g} s the 3-D solver failed: {info['exit_message']}")
            parts = e.fx[..., ::-1], e.fy[..., ::-1], -e.fz[..., ::-1]
            at_sites = _at_surface(parts, (x, y, z), surface, np.array(self.sites_m), induction)
            admittance = 1 / (layers.impedance(1 / period_s) * OHMS_PER_FIELD_UNIT)
            at_sites[:, axis] += 1
            at_sites[:, 4 - axis] += (1, -1)[axis] * admittance
            fields.append(at_sites)
        both = np.stack(fields, axis=2)
        mix = both[:, :3] @ np.linalg.inv(both[:, 3:])
        return np.asarray(mix / [[OHMS_PER_FIELD_UNIT], [OHMS_PER_FIELD_UNIT], [1]])

    def _grid_lines(self, period_s: float, refine: float) -> list[Reals]:
        layers = Layers.parse(self.layers)
        spans = np.array([(b.along_strike_m, b.distance_m, b.depth_m) for b in self.boxes])
        if np.abs(spans).max() > 1e7 or spans[:, 2].min() < 0:
            raise InputError("a box needs finite sides, and must lie below the surface")
        reach_m = 3 * skin_depth_m(max(layers.resistivity), period_s) + np.ptp(spans[:, 1:])
        sizes: list[list[tuple[float, float]]] = [[], [], []]
        for box, own in zip(self.boxes, spans, strict=True):
            size = min(np.ptp(own, axis=1).min() / 8, skin_depth_m(box.resistivity, period_s) / 2)
            for axis, ends in enumerate(own):
                # The ends of a long body are far from the profile, and need less care.
                sizes[axis] += [(at, max(size, abs(at) / 8 * (axis == 0))) for at in ends]
        least = min(size for _, size in sizes[2])
        sizes[0].append((0, min(size for _, size in sizes[0])))
        sizes[1] += [(at, 4 * least) for at in self.sites_m]
        sizes[2] += [(0, least / 2), *((at, math.inf) for at in np.cumsum(layers.thickness))]
        nodes = []
        for each in sizes:
            places = [at for at, _ in each]
            fixed = [min(places) - reach_m, *places, max(places) + reach_m]
            found = graded(fixed, [(at, size / refine) for at, size in each], _GROWTH / refine)
            nodes.append(_for_multigrid(found))
        if math.prod(map(len, nodes)) > MOST_CELLS:
            raise InputError(f"at {period_s:g} s the 3-D mesh is too large: lower `refine`")
        return nodes

    def _conductivities(self, layers: Layers, *nodes: Reals) -> tuple[Reals, Reals]:
        """Of the layers alone, and with the boxes."""
        centres = [(each[:-1] + each[1:]) / 2 for each in nodes]
        rho = np.array(layers.resistivity)[np.searchsorted(np.cumsum(layers.thickness), centres[2])]
        host = np.broadcast_to(
            1 / np.where(centres[2] < 0, _AIR_OHM_M, rho), list(map(len, centres))
        )
        whole = host.copy()
        for box in self.boxes:
            spans = zip(centres, (box.along_strike_m, box.distance_m, box.depth_m), strict=True)
            whole[np.ix_(*((c > low) & (c < high) for c, (low, high) in spans))] = (
                1 / box.resistivity
            )
        return host, whole


def _for_multigrid(nodes: Reals) -> Reals:
    """Halves the widest cells until their number can itself be halved three times."""
    while (len(nodes) - 1) % 8:
        at = int(np.diff(nodes).argmax())
        nodes = np.insert(nodes, at + 1, nodes[at : at + 2].mean())
    return nodes


def _plane_wave(layers: Layers, z_m: Reals, period_s: float) -> Complexes:
    """E in the layers at ascending depths, which include their boundaries, for 1 at the surface."""
    induction, tops = 2j * np.pi * MU0 / period_s, np.cumsum([0, *layers.thickness])
    wave, at_top = np.ones(len(z_m), dtype=complex), 1 + 0j
    for n, (top, rho) in enumerate(zip(tops, layers.resistivity, strict=True)):
        k, inside = np.sqrt(induction / rho), z_m >= top
        down = z_m[inside] - top
        if n == len(layers.thickness):
            wave[inside] = at_top * np.exp(-k * down)
            break
        deeper = Layers(layers.resistivity[n + 1 :], layers.thickness[n + 1 :])
        ratio = deeper.impedance(1 / period_s) * OHMS_PER_FIELD_UNIT * k / induction
        reflected, h = (ratio - 1) / (ratio + 1), layers.thickness[n]
        down = np.append(np.minimum(down, h), h)
        shape = np.exp(-k * down) + reflected * np.exp(-k * (2 * h - down))
        shape *= at_top / (1 + reflected * np.exp(-2 * k * h))
        wave[inside], at_top = shape[:-1], shape[-1]
    return wave


def _on_edges(cells: Reals, axis: int) -> Reals:
    """Each edge along this axis takes a quarter of each of the four cells around it."""
    for other in {0, 1, 2} - {axis}:
        padded = np.moveaxis(np.pad(cells, [(int(k == other),) * 2 for k in range(3)]), other, 0)
        cells = np.moveaxis(padded[:-1] + padded[1:], 0, other) / 2
    return cells


def _at_surface(
    e: tuple[Any, ...], nodes: tuple[Reals, ...], surface: int, sites_m: Reals, induction: complex
) -> Complexes:
    """Sites × (Ex, Ey, Hz, Hx, Hy). Hx and Hy are from the lowest cells of the air."""
    (ex, ey, ez), (x, y, z) = e, nodes
    xc, yc, dz = (x[:-1] + x[1:]) / 2, (y[:-1] + y[1:]) / 2, z[surface] - z[surface - 1]
    dx, dy, air = np.diff(x)[:, None], np.diff(y), surface - 1
    curl_x = np.diff(ez[..., air], axis=1) / dy - (ey[..., surface] - ey[..., air]) / dz
    curl_y = (ex[..., surface] - ex[..., air]) / dz - np.diff(ez[..., air], axis=0) / dx
    curl_z = np.diff(ey[..., surface], axis=0) / dx - np.diff(ex[..., surface], axis=1) / dy
    planes = (
        ((xc, y), ex[..., surface]),
        ((x, yc), ey[..., surface]),
        ((xc, yc), -curl_z / induction),
        ((x, yc), -curl_x / induction),
        ((xc, y), -curl_y / induction),
    )
    points = np.column_stack([0 * sites_m, sites_m])
    return np.array([RegularGridInterpolator(*plane)(points) for plane in planes]).T
