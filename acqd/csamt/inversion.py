"""Layers that fit controlled-source curves, by damped least squares with the full fields.

The unknowns are the logarithms of the resistivities and thicknesses. Damping holds near the start
what the data do not constrain, and is eased for as long as that improves the fit by more than
chance would. So noise cannot drive a thin layer to absurd values, and exact data are met exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from acqd.analysis.layered import Layers
from acqd.csamt.geometry import Component, Dipole, Source, element, impedance
from acqd.csamt.layered_fields import LayeredEarth
from acqd.csamt.sounding import CsamtSounding, Curve
from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import InputError

ERROR_FLOOR = 0.01
RESOLVED = 0.2
"""The largest relative standard error of a parameter that counts as resolved."""
MOST_LAYERS = 12
_LEAST, _MOST = 1e-2, 1e7
"""In Ω·m or m."""
_FIRST_DAMPING = 0.5
"""One over the change of a logarithm that costs as much as one standard error in the data."""
_EASINGS = 8
_SIGNIFICANT = 6.0
_EXACT = 1e-3
"""In standard errors. The forward model is no better than this."""
_IGNORANCE = math.log(10)
"""What is known without data: a factor of 10 either way, as one standard error."""
_STEP = 1e-4


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    relative_error: float
    """The standard error of its logarithm, with all other parameters free."""

    @property
    def resolved(self) -> bool:
        return self.relative_error <= RESOLVED


@dataclass(frozen=True)
class Inversion:
    layers: Layers
    parameters: list[Parameter]
    """The resistivities, then the thicknesses."""
    combinations: list[Parameter]
    """Conductances and transverse resistances that are resolved although their layers are not."""
    misfit: float
    """The root mean square of the residuals over their errors: about 1 for a good fit."""
    fits: bool
    """False if the misfit is beyond chance. The errors are then widened by it."""
    predicted: list[Complexes]
    """Each curve's impedance over these layers."""


def curves_to_fit(
    sounding: CsamtSounding, component: Component | None, error_floor: float
) -> list[Curve]:
    """All of them, or one component's. Refuses those with a point that would have no error."""
    curves = [curve for curve in sounding.curves if component in (None, curve.component)]
    if not curves:
        raise InputError(f"there is no {component} curve, only {sounding.curves[0].component}")
    if not (error_floor or all(point.z_err for curve in curves for point in curve.points)):
        raise InputError("some rows have no z_err, so --error-floor must be above 0")
    return curves


def invert(
    curves: Sequence[Curve],
    sources: Sequence[Source],
    start: Layers,
    error_floor: float = ERROR_FLOOR,
    earth: Callable[[Layers, Reals], Dipole] = LayeredEarth,
) -> Inversion:
    """`error_floor` is the least relative error of Z."""
    problem = _Problem(curves, sources, error_floor, earth)
    logs = _check(start, 2 * len(problem.z))
    freedom = 2 * len(problem.z) - len(logs)
    squares = math.inf
    for easing in range(_EASINGS):
        trial, jacobian_there = problem.fit(logs, _FIRST_DAMPING / 4**easing)
        after = float(np.square(problem.residuals(trial)).sum())
        if squares - after <= _SIGNIFICANT * max(after / freedom, _EXACT**2):
            break
        logs, jacobian, squares = trial, jacobian_there, after
    fits = bool(chi2.sf(squares, freedom) > 0.01)
    precision = jacobian.T @ jacobian / (1 if fits else squares / freedom)
    covariance = np.linalg.inv(precision + np.eye(len(logs)) / _IGNORANCE**2)
    return Inversion(
        _layers(logs),
        *_parameters(logs, covariance),
        misfit=math.sqrt(squares / (2 * len(problem.z))),
        fits=fits,
        predicted=problem.predict(logs),
    )


def as_record(result: Inversion, curves: Sequence[Curve]) -> dict[str, Any]:
    """As plain values, under the names that its JSON uses."""
    fitted = [
        {"component": curve.component, "frequency_hz": point.frequency_hz}
        | {"z_re": z.real, "z_im": z.imag}
        for curve, predicted in zip(curves, result.predicted, strict=True)
        for point, z in zip(curve.points, predicted.tolist(), strict=True)
    ]
    found: dict[str, Any] = {}
    for kind in ("resistivity", "thickness"):
        own = [each for each in result.parameters if each.name.startswith(kind)]
        found[kind] = [each.value for each in own]
        found[f"{kind}_err"] = [each.value * each.relative_error for each in own]
        found[f"{kind}_resolved"] = [each.resolved for each in own]
    return found | {
        "unresolved": [each.name for each in result.parameters if not each.resolved],
        "combinations": [
            {"name": each.name, "value": each.value, "err": each.value * each.relative_error}
            for each in result.combinations
        ],
        "misfit": result.misfit,
        "fits": result.fits,
        "predicted": fitted,
    }


class _Problem:
    def __init__(
        self,
        curves: Sequence[Curve],
        sources: Sequence[Source],
        error_floor: float,
        earth: Callable[[Layers, Reals], Dipole],
    ) -> None:
        self._curves, self._sources, self._earth = curves, sources, earth
        points = [point for curve in curves for point in curve.points]
        self.z = np.array([point.z for point in points])
        relative = np.array([point.z_err for point in points]) / np.abs(self.z)
        # The error of a complex value is shared between its amplitude and its phase.
        self._deviation = np.maximum(relative, error_floor) / math.sqrt(2)
        self._latest: tuple[Reals, Reals] | None = None
        self._frequency_hz = np.unique([point.frequency_hz for point in points])
        self._rows = [
            np.searchsorted(self._frequency_hz, [point.frequency_hz for point in curve.points])
            for curve in curves
        ]

    def predict(self, logs: Reals) -> list[Complexes]:
        tensor = impedance(self._sources, self._earth(_layers(logs), self._frequency_hz))
        return [
            element(tensor, curve.component)[rows]
            for curve, rows in zip(self._curves, self._rows, strict=True)
        ]

    def residuals(self, logs: Reals) -> Reals:
        # The optimiser asks for the derivatives where it has just asked for the residuals.
        if self._latest is None or not np.array_equal(self._latest[0], logs):
            ratio = np.log(np.concatenate(self.predict(logs)) / self.z) / self._deviation
            self._latest = logs, np.concatenate([ratio.real, ratio.imag])
        return self._latest[1]

    def fit(self, anchor: Reals, damping: float) -> tuple[Reals, Reals]:
        """The logarithms, and there the derivatives of the residuals."""
        found = least_squares(
            lambda change: np.append(self.residuals(anchor + change), damping * change),
            np.zeros_like(anchor),
            jac=lambda change: np.vstack(
                [self._jacobian(anchor + change), damping * np.eye(len(anchor))]
            ),
            bounds=(math.log(_LEAST) - anchor, math.log(_MOST) - anchor),
            ftol=1e-3,
            gtol=None,
            max_nfev=30,
        )
        return anchor + found.x, found.jac[: -len(anchor)]

    def _jacobian(self, logs: Reals) -> Reals:
        here = self.residuals(logs)
        nearby = [self.residuals(logs + step) for step in _STEP * np.eye(len(logs))]
        return np.asarray((np.array(nearby) - here).T / _STEP)


def _check(start: Layers, data: int) -> Reals:
    values = np.array(start.resistivity + start.thickness)
    if len(start.resistivity) > MOST_LAYERS:
        raise InputError(f"the starting model may have {MOST_LAYERS} layers at most")
    if not ((values > _LEAST) & (values < _MOST)).all():
        raise InputError(f"the starting model's values must lie between {_LEAST:g} and {_MOST:g}")
    if data <= len(values):
        raise InputError(
            f"{data // 2} frequencies cannot determine {len(values)} parameters: "
            "start from fewer layers"
        )
    return np.asarray(np.log(values))


def _layers(logs: Reals) -> Layers:
    values, count = np.exp(logs).tolist(), (len(logs) + 1) // 2
    return Layers(tuple(values[:count]), tuple(values[count:]))


def _parameters(logs: Reals, covariance: Reals) -> tuple[list[Parameter], list[Parameter]]:
    def product(name: str, powers: Reals) -> Parameter:
        return Parameter(name, math.exp(powers @ logs), math.sqrt(powers @ covariance @ powers))

    count, unit = (len(logs) + 1) // 2, np.eye(len(logs))
    rho = [product(f"resistivity {n + 1}", unit[n]) for n in range(count)]
    thickness = [product(f"thickness {n + 1}", unit[count + n]) for n in range(count - 1)]
    combinations = [
        product(f"{name} {n + 1}", unit[count + n] + power * unit[n])
        for n in range(count - 1)
        if not (rho[n].resolved or thickness[n].resolved)
        for name, power in (("conductance", -1), ("transverse resistance", 1))
    ]
    return rho + thickness, [each for each in combinations if each.resolved]
