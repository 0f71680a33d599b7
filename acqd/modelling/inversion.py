"""The smoothest section that fits a line of soundings (Constable, Parker and Constable, 1987).

Each step linearises the response, and solves in the space of the data (Siripunvaraporn and Egbert,
2000). Roughness is the sum of the squared differences of ln ρ between adjacent cells. A cosine
transform makes it diagonal, and one reduction of the data then gives the step for every weight.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.fft import dctn, idctn

from acqd.dsp.arrays import Bools, Reals
from acqd.errors import InputError
from acqd.modelling.earth import Block
from acqd.modelling.fit import Fit
from acqd.modelling.forward import KINDS, Forward
from acqd.modelling.mesh import Mesh, graded
from acqd.modelling.step import Step
from acqd.modelling.survey_line import Line

MOST_BYTES = 4.5e9
"""What a laptop of 8 GB can spare."""
_LN_RANGE = np.log([1e-3, 1e6])
_ANCHOR = 1e-4
"""Ties the level, which has no roughness, loosely to the mean apparent resistivity."""
_FALL = 0.35
"""A step aims no lower than this share of the misfit, since the linearisation would not hold."""
_SHIFT = 0.5
"""A static shift of so much in ln Z costs as much as a step of 1 in ln ρ between two cells."""
_NEAR = 1.02


def mesh_for(line: Line, topography: bool = False) -> Mesh:
    """About four columns between sites, and rows from a tenth of the least skin depth down."""
    least_m, most_m = line.skin_depths_m
    sites = np.unique(np.round(line.distance_m, 1))
    gaps = np.diff(sites)
    widths = np.maximum(np.minimum([gaps[0], *gaps], [*gaps, gaps[-1]]), np.median(gaps) / 2) / 4
    reach_m = 3 * most_m + 4 * widths.max()
    ends = [sites[0] - reach_m, *sites, sites[-1] + reach_m]
    y_m = graded(ends, list(zip(sites, widths, strict=True)), 0.35)
    depth_m = graded([0, reach_m], [(0, min(least_m / 10, widths.min()))], 0.17)
    elevation_m = np.zeros(len(y_m))
    if topography:
        if np.isnan(line.elevation_m).any():
            raise InputError("topography needs the elevation of every site")
        elevation_m = np.interp(y_m, line.distance_m, line.elevation_m)
    return Mesh(y_m, depth_m, elevation_m)


class Inversion:
    def __init__(self, line: Line, mesh: Mesh, static_shift: bool = False) -> None:
        self._line, self._mesh, self._static_shift = line, mesh, static_shift
        self._forward = Forward(mesh, mesh.nearest_nodes(line.distance_m))
        self._level = float(np.nanmean(np.log(line.apparent_resistivity)))
        down, along = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in mesh.shape)
        self._spectrum = np.sqrt(down[:, None] + along + _ANCHOR)
        self._cells, data = self._spectrum.size, 2 * int(line.used.sum())
        # The derivatives twice in single precision, and their products once in double.
        if (needed := 8 * data * (self._cells + data)) > MOST_BYTES:
            raise InputError(
                f"{data} data on {self._cells} cells would need {needed / 1e9:.1f} GB, and the "
                f"limit is {MOST_BYTES / 1e9:g}: invert a part of the line, or fewer periods"
            )
        self._rows = np.cumsum(line.used).reshape(line.used.shape) - 1

    def evaluate(
        self, resistivity: Reals, shift: Reals | None = None, jacobian: Reals | None = None
    ) -> Fit:
        """Fills `jacobian`, if given: the real data, then the imaginary ones, in errors × cells."""
        line, response = self._line, np.full_like(self._line.values, np.nan)
        for p, period_s in enumerate(line.period_s):
            kinds = [kind for kind, used in zip(KINDS, line.used[:, p], strict=True) if used.any()]
            answers = self._forward.solve(resistivity, period_s, kinds, jacobian is not None)
            for kind, values, derivatives in answers:
                at = KINDS.index(kind), p
                response[at] = values
                if jacobian is not None and derivatives is not None:
                    scaled = (derivatives * (1 / line.errors[at][:, None]))[line.used[at]]
                    rows = self._rows[at][line.used[at]]
                    jacobian[rows], jacobian[rows + len(jacobian) // 2] = scaled.real, scaled.imag
        shift = np.zeros((2, len(line.names))) if shift is None else shift
        response[:2] += shift[:, None]
        return Fit(line, self._mesh, resistivity, shift, response)

    def run(
        self,
        target: float = 1.0,
        start: Reals | None = None,
        most_steps: int = 25,
        progress: Callable[[Fit], object] = lambda fit: None,
    ) -> Fit:
        """Stops when the section is at the target and no smoother, or when the misfit stalls."""
        jacobian = np.empty((2 * self._line.used.sum(), self._cells), dtype=np.float32)
        uniform = np.full(self._mesh.shape, np.exp(self._level))
        fit = self.evaluate(uniform if start is None else start, None, jacobian)
        history, fall = [(fit.misfit, fit.roughness)], _FALL
        for _ in range(most_steps):
            progress(fit)
            sensitivity, step = self._sensitivity(jacobian), self._linearised(fit, jacobian)
            l_curve = step.l_curve()
            trial, fall = self._improved(fit, step, target, fall, jacobian)
            del step  # or two of them would be in memory at once
            if trial is None:
                break
            before, fit = fit, trial
            history.append((fit.misfit, fit.roughness))
            settled = abs(fit.roughness - before.roughness) <= 0.05 * fit.roughness + 1e-3
            stalled = len(history) > 3 and fit.misfit > 0.985 * history[-3][0]
            if settled if fit.misfit <= _NEAR * target else stalled:
                break
        return replace(
            fit, target=target, sensitivity=sensitivity, history=tuple(history), l_curve=l_curve
        )

    def cells_in(self, block: Block) -> Bools:
        y_m, depth_m = self._mesh.points()[0], self._mesh.below_ground_m
        inside = (y_m >= block.distance_m[0]) & (y_m <= block.distance_m[1])
        inside &= (depth_m >= block.depth_m[0]) & (depth_m <= block.depth_m[1])
        if not inside.any():
            raise InputError("the block that is to be altered holds no cell of the section")
        return np.asarray(inside)

    def altered(self, fit: Fit, block: Block) -> Fit:
        """The test of resolution (Wannamaker, 1983): the data need a feature if they miss it."""
        resistivity = np.where(self.cells_in(block), block.resistivity, fit.resistivity)
        return self.evaluate(resistivity, fit.shift)

    def _improved(
        self, fit: Fit, step: Step, target: float, fall: float, jacobian: Reals
    ) -> tuple[Fit | None, float]:
        """A step that fails is tried again, shorter and with a more modest aim."""
        now = self._parameters(fit)
        for share in (1, 0.5, 0.25, 0.1):
            wanted = step.reaching(max(target, fall * fit.misfit))
            trial = self.evaluate(*self._model(now + share * (wanted - now)), jacobian)
            if trial.misfit < max(fit.misfit, _NEAR * target):
                return trial, fall
            fall = min(fall**0.5, 0.95)
        return None, fall

    def _parameters(self, fit: Fit) -> Reals:
        """Their squared length is the roughness."""
        cosines = dctn(np.log(fit.resistivity) - self._level, norm="ortho") * self._spectrum
        return np.concatenate([cosines.ravel(), fit.shift.ravel() / _SHIFT])

    def _model(self, parameters: Reals) -> tuple[Reals, Reals]:
        cosines = parameters[: self._cells].reshape(self._mesh.shape) / self._spectrum
        ln_rho = np.clip(self._level + idctn(cosines, norm="ortho"), *_LN_RANGE)
        return np.exp(ln_rho), _SHIFT * parameters[self._cells :].reshape(2, -1)

    def _linearised(self, fit: Fit, jacobian: Reals) -> Step:
        line, by_cell = self._line, jacobian.reshape(-1, *self._mesh.shape)
        matrix = np.zeros((len(jacobian), self._cells + fit.shift.size), dtype=np.float32)
        for row, derivatives in zip(matrix, by_cell, strict=True):
            row[: self._cells] = (dctn(derivatives, norm="ortho") / self._spectrum).ravel()
        if self._static_shift:
            kind, period, site = np.nonzero(line.used[:2])
            at = kind, period, site
            column = self._cells + kind * len(line.names) + site
            matrix[self._rows[at], column] = _SHIFT / line.errors[at]
        residuals = fit.residuals[line.used]
        return Step(matrix, np.append(residuals.real, residuals.imag), self._parameters(fit))

    def _sensitivity(self, jacobian: Reals) -> Reals:
        height, width = np.diff(self._mesh.depth_m)[:, None], np.diff(self._mesh.y_m)
        side = self._mesh.depth_m[1:, None] / 2
        norms = np.sqrt(np.einsum("dc,dc->c", jacobian, jacobian)).reshape(self._mesh.shape)
        return np.asarray(norms * np.maximum(side / height, 1) * np.maximum(side / width, 1))
