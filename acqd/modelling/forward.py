"""The response of a 2-D Earth, and its derivatives, by linear finite elements.

Both modes obey ∇·(a ∇u) = iωμ b u. In TE, u is Ex, a is 1 and b is σ. In TM, u is Hx, a is ρ and b
is 1. The field is 1 on top, has no flux through the sides, and leaves the base as a plane wave. On
level ground this is the five-point scheme of Brewitt-Taylor and Weaver (1976). Derivatives come by
reciprocity (Rodi, 1976), with one more solution for each datum and no new factorisation.
"""

from collections.abc import Collection, Iterator
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from acqd.analysis.layered import MU0, OHMS_PER_FIELD_UNIT
from acqd.dsp.arrays import Complexes, Ints, Reals
from acqd.modelling.mesh import Mesh

Kind = Literal["te", "tm", "tipper"]
KINDS: tuple[Kind, ...] = ("te", "tm", "tipper")
"""ln Zxy, ln(−Zyx) and Tzy, with Z in (mV/km)/nT."""
Answer = tuple[Kind, Complexes, Complexes | None]
"""By site; and, if asked for, sites × the ground's cells: the derivatives by ln ρ."""

_TRIANGLES = ((0, 1, 2), (1, 3, 2), (0, 1, 3), (0, 3, 2))
"""A cell's corners, split along either diagonal. The mean of both has no preferred side."""


def _elements(y: Reals, z: Reals) -> tuple[Reals, Reals]:
    """From cells × 4 corners: each cell's ∫∇N·∇N, and its area."""
    stiffness, area = np.zeros((len(y), 4, 4)), np.zeros(len(y))
    for corners in map(np.array, _TRIANGLES):
        dy, dz = (np.roll(v[:, corners], 1, 1) - np.roll(v[:, corners], -1, 1) for v in (y, z))
        twice = np.abs(dy[:, 0] * dz[:, 1] - dy[:, 1] * dz[:, 0])
        products = dy[:, :, None] * dy[:, None] + dz[:, :, None] * dz[:, None]
        stiffness[:, corners[:, None], corners] += products / (4 * twice[:, None, None])
        area += twice / 4
    return stiffness, area


class Forward:
    """For one mesh, with sites at these nodes of the surface."""

    def __init__(self, mesh: Mesh, sites: Ints) -> None:
        self.mesh = mesh
        z, columns = mesh.z_m.ravel(), len(mesh.y_m)
        y = np.tile(mesh.y_m, len(mesh.z_m))
        first = np.arange(len(z)).reshape(-1, columns)[:-1, :-1].ravel()
        self._corners: Ints = first[:, None] + np.array([0, 1, columns, columns + 1])
        self._stiffness, self._area = _elements(y[self._corners], z[self._corners])
        self._nodes, self._top = len(z), columns
        self._ground = slice(mesh.surface * (columns - 1), None)
        self._base_m = np.diff(mesh.y_m)
        self._sites = at = mesh.surface * columns + sites
        left, right = (np.hypot(y[at + k] - y[at], z[at + k] - z[at]) for k in (-1, 1))
        self._width_m = (left + right) / 2
        self._slope = np.arctan2(z[at + 1] - z[at - 1], y[at + 1] - y[at - 1])
        weights = np.array([-right / left, right / left - left / right, left / right])
        self._along = self._at_sites(weights / (left + right), (-1, 0, 1))
        self._value = self._at_sites(np.ones((1, len(at))), (0,))

    def _at_sites(self, weights: Reals, shifts: tuple[int, ...]) -> Any:
        rows = np.tile(np.arange(len(self._sites)), len(shifts))
        nodes = np.add.outer(shifts, self._sites).ravel()
        return sparse.csr_array((weights.ravel(), (rows, nodes)), (len(self._sites), self._nodes))

    def solve(
        self,
        resistivity: Reals,
        period_s: float,
        kinds: Collection[Kind],
        derivatives: bool = False,
    ) -> Iterator[Answer]:
        sigma = self.mesh.conductivity(resistivity).ravel()
        induction = 2j * np.pi * MU0 / period_s
        if "te" in kinds or "tipper" in kinds:
            yield from self._te(sigma, induction, kinds, derivatives)
        if "tm" in kinds:
            yield self._tm(sigma, induction, derivatives)

    def _te(
        self, sigma: Reals, induction: complex, kinds: Collection[Kind], derivatives: bool
    ) -> Iterator[Answer]:
        mass = induction * sigma * self._area / 4
        base = np.sqrt(induction * sigma[-len(self._base_m) :]) * self._base_m / 2
        change = -_diagonal(mass, base / 2)
        field = _Field(self, self._stiffness + _diagonal(mass, base), change, np.arange(self._top))
        # The coils are level, whatever the slope.
        sin, cos = np.sin(self._slope), np.cos(self._slope)
        along, inward = self._along @ field.u, field.inward
        d_y, d_z = cos * along - sin * inward, sin * along + cos * inward
        e: Complexes = field.u[self._sites]
        parts: tuple[Any, Any, Any]
        if "te" in kinds:
            parts = 1 / e, -sin / d_z, -cos / d_z
            z = np.log(-induction * e / d_z / OHMS_PER_FIELD_UNIT)
            yield "te", z, field.derivative(*parts) if derivatives else None
        if "tipper" in kinds:
            tipper = -d_y / d_z
            parts = 0 * e, -(cos + tipper * sin) / d_z, (sin - tipper * cos) / d_z
            yield "tipper", tipper, field.derivative(*parts) if derivatives else None

    def _tm(self, sigma: Reals, induction: complex, derivatives: bool) -> Answer:
        air = sigma == 0
        rho = np.divide(1, sigma, out=np.zeros(len(sigma)), where=~air)
        stiffness = rho[:, None, None] * self._stiffness
        base = np.sqrt(induction * rho[-len(self._base_m) :]) * self._base_m / 2
        local = stiffness + _diagonal(induction * self._area / 4, base)
        # No current flows in the air, so Hx is the same wherever it touches.
        field = _Field(
            self, local, stiffness + _diagonal(0 * rho, base / 2), np.unique(self._corners[air])
        )
        h, e = field.u[self._sites], field.inward
        found = field.derivative(-1 / h, 0 * h, 1 / e) if derivatives else None
        return "tm", np.log(-e / h / OHMS_PER_FIELD_UNIT), found


def _diagonal(mass: Complexes | Reals, base: Complexes | Reals) -> Complexes:
    """Cells × 4 × 4, with `base` added at the lower corners of the last row."""
    local = np.zeros((len(mass), 16), dtype=complex)
    local[:, ::5] = mass[:, None]
    local[-len(base) :, 10::5] += base[:, None]
    return local.reshape(-1, 4, 4)


class _Field:
    """One mode at one period, from each cell's matrix and its derivative by ln ρ."""

    def __init__(self, forward: Forward, local: Complexes, change: Complexes, fixed: Ints) -> None:
        self._forward, self._change = forward, change[forward._ground]
        whole = self._assembled(local, slice(None))
        self._free = np.setdiff1d(np.arange(forward._nodes), fixed, assume_unique=True)
        self.u = np.zeros(forward._nodes, dtype=complex)
        self.u[fixed] = 1
        # The matrix is symmetric and needs no pivots, which makes this four times as fast.
        self._lu = splu(
            whole[self._free][:, self._free].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self.u[self._free] = self._lu.solve(-(whole @ self.u)[self._free])
        # The balance over the cells below a site gives its flux far better than a difference.
        top_row = slice(forward._ground.start, forward._ground.start + forward._top - 1)
        below = self._assembled(local, top_row)[forward._sites]
        self._inward = sparse.diags_array(-1 / forward._width_m) @ below
        self.inward: Complexes = self._inward @ self.u
        """a ∂u/∂n at the sites, into the ground."""

    def _assembled(self, local: Complexes, cells: slice) -> Any:
        corners, size = self._forward._corners[cells], self._forward._nodes
        places = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
        matrix = sparse.csr_array((local[cells].ravel(), places), (size, size))
        matrix.eliminate_zeros()
        return matrix

    def derivative(self, value: Any, along: Any, inward: Any) -> Complexes:
        """Of a datum with such derivatives by u, by its slope along the ground and by `inward`."""
        forward = self._forward
        scale = sparse.diags_array
        sources = scale(value) @ forward._value + scale(along) @ forward._along
        sources += scale(inward) @ self._inward
        adjoint = np.zeros((forward._nodes, len(value)), dtype=complex)
        adjoint[self._free] = self._lu.solve(sources[:, self._free].T.toarray())
        # The flux also depends on the two cells below the site directly.
        adjoint[forward._sites, np.arange(len(value))] += inward / forward._width_m
        corners = forward._corners[forward._ground]
        changed = (self._change @ self.u[corners][..., None]).ravel()
        starts = np.arange(len(corners) + 1) * 4
        by_cell = sparse.csr_array((changed, corners.ravel(), starts), (len(corners), len(adjoint)))
        return np.asarray(-(by_cell @ adjoint).T)
