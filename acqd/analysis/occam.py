"""Occam's inversion (Constable, Parker and Constable, 1987): the smoothest layers that fit."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.depth import Curve
from acqd.analysis.layered import Layers
from acqd.analysis.tensors import ERROR_FLOOR, quietly
from acqd.dsp.arrays import Complexes, Reals

_LAYERS, _MOST_PERIODS, _MOST_STEPS = 40, 120, 20
_LOG_RHO_LIMITS = np.log([1e-7, 1e10])
_SMOOTHINGS = np.logspace(-2, 6, 17)
_ROUGHNESS = np.diff(np.eye(_LAYERS), axis=0).T @ np.diff(np.eye(_LAYERS), axis=0)
_SLACK = 1.1
"""Data that no layers fit are fitted this much worse than they could be, to keep the model calm."""


@dataclass(frozen=True, eq=False)
class Model:
    layers: Layers
    misfit: float
    """RMS, in errors, of log amplitude and phase. The aim is 1."""
    data: Curve
    """The periods that were fitted, with the errors that were used."""

    @property
    def top_m(self) -> Reals:
        return np.cumsum([0, *self.layers.thickness])

    @property
    def response(self) -> Curve:
        period_s = self.data.period_s
        return Curve(period_s, self.layers.impedance(1 / period_s), np.zeros(len(period_s)))


class _Problem:
    """Models are rows of natural logarithms of resistivity."""

    def __init__(self, data: Curve) -> None:
        depth_m = data.bostick_depth_m
        interfaces = np.geomspace(depth_m.min() / 4, depth_m.max() * 2, _LAYERS - 1)
        self.data, self.thickness = data, np.diff(interfaces, prepend=0)

    def layers(self, model: Reals) -> Layers:
        return Layers(tuple(np.exp(model).tolist()), tuple(self.thickness.tolist()))

    def residuals(self, models: Reals) -> Reals:
        z: Complexes = np.array([self.layers(m).impedance(1 / self.data.period_s) for m in models])
        scaled = np.log(self.data.z / z) * np.sqrt(2) / self.data.relative_error
        return np.hstack([scaled.real, scaled.imag])

    def misfits(self, models: Reals) -> Reals:
        return np.asarray(np.sqrt(np.mean(self.residuals(models) ** 2, axis=1)))

    def step(self, model: Reals, target: float) -> tuple[Reals, float]:
        """The smoothest model nearby that reaches the target, or else the one that fits best."""
        residual, *nudged = self.residuals(np.vstack([model, model + 1e-5 * np.eye(_LAYERS)]))
        slopes = (residual - np.array(nudged)) / 1e-5
        normal, right = slopes @ slopes.T, slopes @ (residual + model @ slopes)

        def solve(smoothings: Reals) -> tuple[Reals, Reals]:
            models = np.linalg.solve(normal + np.multiply.outer(smoothings, _ROUGHNESS), right)
            models = np.clip(models, *_LOG_RHO_LIMITS)
            return models, self.misfits(models)

        models, misfits = solve(_SMOOTHINGS)
        if misfits.min() > target:
            # Far from the answer the linear guess overshoots, so try part of the way too.
            models = model + np.outer([1, 0.5, 0.2, 0], models[misfits.argmin()] - model)
            misfits = self.misfits(models)
            return models[misfits.argmin()], float(misfits.min())
        k = np.flatnonzero(misfits <= target)[-1]
        finer, finer_misfits = solve(_SMOOTHINGS[k] * np.logspace(0, 0.5, 12)[1:-1])
        models, misfits = np.vstack([models[k], finer]), np.append(misfits[k], finer_misfits)
        k = np.flatnonzero(misfits <= target)[-1]
        return models[k], float(misfits[k])

    def settle(self, model: Reals, target: float) -> tuple[Reals, float]:
        misfit = np.inf
        for _ in range(_MOST_STEPS):
            previous, previous_misfit = model, misfit
            model, misfit = self.step(model, target)
            stuck = misfit > max(target, 0.99 * previous_misfit)
            if stuck or np.abs(model - previous).max() < 0.05:
                break
        return model, misfit


@quietly()
def occam(curve: Curve, error_floor: float = ERROR_FLOOR) -> Model | None:
    """None with fewer than three usable periods."""
    which = np.flatnonzero(curve.usable)
    if len(which) < 3:
        return None
    which = which[np.linspace(0, len(which) - 1, min(len(which), _MOST_PERIODS)).astype(int)]
    error = np.fmax(curve.relative_error[which], error_floor)
    problem = _Problem(data := Curve(curve.period_s[which], curve.z[which], error))
    model, misfit = problem.settle(np.full(_LAYERS, np.log(data.rho).mean()), target=1)
    if misfit > 1:
        model, misfit = problem.settle(model, target=_SLACK * misfit)
    return Model(problem.layers(model), misfit, data)
