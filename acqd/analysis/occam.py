"""Occam's inversion (Constable, Parker and Constable, 1987): the smoothest layers that fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acqd.analysis.depth import Curve
from acqd.analysis.layered import MU0, OHMS_PER_FIELD_UNIT, Layers
from acqd.analysis.tensors import ERROR_FLOOR, quietly
from acqd.dsp.arrays import Complexes, Reals

_LAYERS, _MOST_PERIODS, _MOST_STEPS = 40, 120, 40
_LOG_RHO_LIMITS = np.log([1e-7, 1e10])
_LEAST_SMOOTHING, _MOST_SMOOTHING = 0.02, 1e6
_ROUGHNESS = np.diff(np.eye(_LAYERS), axis=0).T @ np.diff(np.eye(_LAYERS), axis=0)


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


class _Trial(NamedTuple):
    log_rho: Reals
    smoothing: float
    misfit: float


def _interfaces_m(data: Curve) -> Reals:
    """Evenly spaced in log depth, but closer where many periods stop, as at a good conductor."""
    depths = np.sort(np.log(data.bostick_depth_m))
    knots = np.concatenate([depths[:1] - np.log(4), depths, depths[-1:] + np.log(2)])
    knots += np.linspace(0, 0.1, len(knots))  # keeps equal depths apart
    share = 0.6 * (knots - knots[0]) / np.ptp(knots) + 0.4 * np.linspace(0, 1, len(knots))
    return np.asarray(np.exp(np.interp(np.linspace(0, 1, _LAYERS - 1), share, knots)))


def sensitivity(rho: Reals, thickness_m: Reals, period_s: Reals) -> tuple[Complexes, Complexes]:
    """The impedance of layers, and ∂ ln Z / ∂ ln ρ as layers × periods."""
    own = np.sqrt(np.outer(rho, 2j * np.pi * MU0 / period_s))
    skin = own[:-1] * (thickness_m / rho[:-1])[:, None]
    tanh, z = np.tanh(skin), own.copy()
    for k in reversed(range(len(thickness_m))):
        z[k] *= (z[k + 1] + own[k] * tanh[k]) / (own[k] + z[k + 1] * tanh[k])
    own, below = own[:-1], z[1:]
    # How the impedance at the top of each layer follows that at its bottom, and its own ρ.
    passed = own**2 * (1 - tanh**2) / (own + below * tanh) ** 2
    direct = np.vstack([z[:-1] - passed * (below + skin * (own - below**2 / own)), z[-1]]) / 2
    direct[1:] *= np.cumprod(passed, axis=0)
    return z[0] / OHMS_PER_FIELD_UNIT, direct / z[0]


class _Problem:
    def __init__(self, data: Curve) -> None:
        self.data, self.thickness_m = data, np.diff(_interfaces_m(data), prepend=0)

    def _linearise(self, log_rho: Reals) -> tuple[Reals, Reals]:
        """The residuals in errors, and how the response moves with each layer."""
        z, slopes = sensitivity(np.exp(log_rho), self.thickness_m, self.data.period_s)
        scaled = np.vstack([np.log(self.data.z / z), slopes]) * (2**0.5 / self.data.relative_error)
        parts = np.hstack([scaled.real, scaled.imag])
        return parts[0], parts[1:]

    def fit(self, log_rho: Reals, smoothing: float) -> _Trial:
        """Minimises χ² + smoothing × roughness, by Levenberg's method from a model nearby."""
        penalty = smoothing * _ROUGHNESS
        residual, slopes = self._linearise(log_rho)
        cost, damping = residual @ residual + log_rho @ penalty @ log_rho, 0.01
        for _ in range(_MOST_STEPS):
            normal = slopes @ slopes.T + penalty + damping * np.eye(_LAYERS)
            step = np.linalg.solve(normal, slopes @ residual - penalty @ log_rho)
            trial = np.clip(log_rho + step, *_LOG_RHO_LIMITS)
            linear = self._linearise(trial)
            gain = cost - (linear[0] @ linear[0] + trial @ penalty @ trial)
            if gain > 0:
                log_rho, (residual, slopes), cost = trial, linear, cost - gain
            if abs(gain) < 1e-4 * cost + 1e-6:
                break
            damping *= 1 / 3 if gain > 0 else 10
        return _Trial(log_rho, smoothing, float(np.sqrt(np.mean(residual**2))))

    def smoothest(self) -> _Trial:
        """Relaxes the smoothing until the data fit, so that each trial starts near its answer."""
        path = [self.fit(np.full(_LAYERS, np.log(self.data.rho).mean()), _MOST_SMOOTHING)]
        while path[-1].misfit > 1 and path[-1].smoothing > _LEAST_SMOOTHING:
            path.append(self.fit(path[-1].log_rho, path[-1].smoothing / 4))
        best = min(trial.misfit for trial in path)
        # Data that no layers fit are fitted less well than they could be, to keep the model calm.
        target = 1 if best <= 1 else best + 0.05 + 0.3 * (best - 1)
        found = next(trial for trial in path if trial.misfit <= target)
        for halving in range(5):
            smoother = self.fit(found.log_rho, found.smoothing * 2 ** (0.5**halving))
            found = smoother if smoother.misfit <= target else found
        return found


@quietly()
def occam(curve: Curve, error_floor: float = ERROR_FLOOR) -> Model | None:
    """None with fewer than three usable periods."""
    which = np.flatnonzero(curve.usable)
    if len(which) < 3:
        return None
    which = which[np.linspace(0, len(which) - 1, min(len(which), _MOST_PERIODS)).astype(int)]
    error = np.fmax(curve.relative_error[which], error_floor)
    problem = _Problem(data := Curve(curve.period_s[which], curve.z[which], error))
    found = problem.smoothest()
    layers = Layers(tuple(np.exp(found.log_rho).tolist()), tuple(problem.thickness_m.tolist()))
    return Model(layers, found.misfit, data)
