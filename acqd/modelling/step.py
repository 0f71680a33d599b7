"""One step of the inversion: a damped least-squares problem, solved in the space of the data."""

import numpy as np
from scipy.linalg import blas, lapack, solve_banded
from scipy.optimize import brentq

from acqd.dsp.arrays import Reals

_WEIGHTS = np.geomspace(1e-3, 1e6, 37)
_COLUMNS_AT_ONCE = 1024


class Step:
    """The least parameters that fit the linearised data, for any weight on their length.

    The products of the matrix's rows are reduced to a tridiagonal matrix where they lie, after
    which a weight costs next to nothing. Eigenvectors would take four times the memory.
    """

    def __init__(self, matrix: Reals, residuals: Reals, now: Reals) -> None:
        count, data = len(matrix), residuals.copy()
        products = np.zeros((count, count), order="F")
        for at in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):  # in double precision
            piece = matrix[:, at : at + _COLUMNS_AT_ONCE].astype(float)
            products = blas.dsyrk(1, piece.T, 1, products, trans=1, lower=1, overwrite_c=1)
            data += piece @ now[at : at + _COLUMNS_AT_ONCE]
        self._reflectors, diagonal, beside, self._scales, _ = lapack.dsytrd(
            products, lower=1, lwork=64 * count, overwrite_a=1
        )
        self._bands = np.array([np.append(0, beside), diagonal, np.append(beside, 0)])
        self._matrix, self._data = matrix, self._reflected(data, range(count - 1))

    def l_curve(self) -> tuple[tuple[float, float, float], ...]:
        """Weight, misfit and the parameters' squared length."""
        return tuple((w, self._misfit(w), self._length(w)) for w in _WEIGHTS.tolist())

    def reaching(self, misfit: float) -> Reals:
        low, high = np.log(_WEIGHTS[[0, -1]])
        # Near the least misfit that can be had, roughness grows without bound for no gain.
        misfit = max(misfit, 1.05 * self._misfit(np.exp(low)))
        ln_weight = high
        if self._misfit(np.exp(high)) > misfit:
            # brentq leaves its function in a cycle, so a closure would keep this step in memory.
            ln_weight = brentq(lambda x, f: f(np.exp(x)) - misfit, low, high, (self._misfit,))
        dual = self._reflected(self._dual(np.exp(ln_weight)), range(len(self._scales))[::-1])
        return np.concatenate([dual @ each for each in np.array_split(self._matrix, 16, axis=1)])

    def _dual(self, weight: float) -> Reals:
        shifted = self._bands + np.array([[0], [weight], [0]])
        return np.asarray(solve_banded((1, 1), shifted, self._data))

    def _misfit(self, weight: float) -> float:
        return float(weight * np.sqrt(np.mean(self._dual(weight) ** 2)))

    def _length(self, weight: float) -> float:
        dual = self._dual(weight)
        return float(self._bands[1] @ dual**2 + 2 * self._bands[0, 1:] @ (dual[1:] * dual[:-1]))

    def _reflected(self, vector: Reals, order: range) -> Reals:
        """In place. Householder's reflections lead to the tridiagonal basis; reversed, back."""
        for k in order:
            normal = np.append(1, self._reflectors[k + 2 :, k])
            vector[k + 1 :] -= self._scales[k] * (normal @ vector[k + 1 :]) * normal
        return vector
