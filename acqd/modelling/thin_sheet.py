"""Induction in a thin sheet of varying conductance over a layered Earth (Price, 1949).

The sheet's departure from its usual conductance carries a current, whose field is found by the
integral equation of Vasseur and Weidelt (1977). Their Green's function is applied by FFT.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft2, ifft2, next_fast_len
from scipy.sparse.linalg import LinearOperator, gmres

from acqd.analysis.layered import MU0, Layers
from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import AcqdError
from acqd.modelling.mesh import skin_depth_m

SEA_S_PER_M = 3.3
MOST_CELLS = 512 * 512


@dataclass(frozen=True, eq=False)
class Sheet:
    conductance_s: Reals
    """North × east. Beyond the map it goes on as it is at the edges."""
    cell_m: tuple[float, float]
    below: Layers

    def cautions(self, period_s: float) -> list[str]:
        """Where the approximation does not hold (Weaver, 1982)."""
        found, skin_m = [], skin_depth_m(self.below.resistivity[0], period_s)
        if max(self.cell_m) > skin_m / 4:
            found.append(f"at {period_s:g} s the cells exceed a quarter of the crust's skin depth")
        if self.conductance_s.max() / SEA_S_PER_M > skin_depth_m(1 / SEA_S_PER_M, period_s) / 2:
            found.append(f"at {period_s:g} s so deep a sea is no thin sheet")
        return found

    def tipper(self, period_s: float) -> Complexes:
        """North × east × (Tzx, Tzy), on top of the sheet."""
        # The FFT repeats the map, so its opposite edges are put far from it.
        shape = self.conductance_s.shape
        sizes = [next_fast_len(3 * n) if n > 1 else 1 for n in shape]
        margins = [((m - n) // 2, m - n - (m - n) // 2) for m, n in zip(sizes, shape, strict=True)]
        fields = _Induction(np.pad(self.conductance_s, margins, "edge"), self, period_s)
        h = np.array([fields.magnetic(source) for source in np.eye(2)]).transpose(2, 3, 0, 1)
        h = h[margins[0][0] :, margins[1][0] :][: shape[0], : shape[1]]
        return np.asarray(np.linalg.solve(h[..., :2], h[..., 2:])[..., 0])


class _Induction:
    def __init__(self, conductance_s: Reals, sheet: Sheet, period_s: float) -> None:
        self._induction = induction = 2j * np.pi * MU0 / period_s
        usual_s = float(np.sqrt(conductance_s.min() * conductance_s.max()))
        self._excess_s, self._scale = (
            conductance_s - usual_s,
            2 * usual_s / (conductance_s + usual_s),
        )
        spacings = zip(conductance_s.shape, sheet.cell_m, strict=True)
        k = np.array(
            np.meshgrid(*(2 * np.pi * np.fft.fftfreq(*s) for s in spacings), indexing="ij")
        )
        self._k = np.hypot(*k)
        # Lanczos's factors. Without them, Hz rings from cell to cell beside a coast.
        self._taper = np.sinc(k.T * sheet.cell_m / np.pi).prod(axis=2).T
        self._unit = k / np.where(self._k > 0, self._k, 1)
        eddy, galvanic = _admittances(sheet.below, self._k, induction)
        self._eddy = -1 / (usual_s + eddy + self._k / induction)
        self._galvanic = -1 / (usual_s + galvanic)
        self._impedance = 1 / (usual_s + eddy[0, 0])

    def _field_of(self, current: Complexes) -> Complexes:
        """The spectrum of E. Currents along the wavenumber leak into the ground; the rest eddy."""
        spectrum = fft2(current)
        along = self._unit * (self._unit * spectrum).sum(axis=0)
        return np.asarray(self._galvanic * along + self._eddy * (spectrum - along))

    def magnetic(self, source: Reals) -> Complexes:
        """Hx, Hy and Hz under a uniform field with these Hx and Hy."""
        shape = 2, *self._k.shape
        normal = np.broadcast_to(
            self._impedance * np.array([source[1], -source[0]])[:, None, None], shape
        )

        def apply(scaled: Complexes) -> Complexes:
            e = scaled.reshape(shape) * self._scale
            return np.asarray(e - ifft2(self._field_of(self._excess_s * e))).ravel()

        operator = LinearOperator((normal.size, normal.size), apply, dtype=complex)
        scaled, failed = gmres(operator, normal.ravel(), rtol=1e-6, restart=40, maxiter=50)
        if failed:
            raise AcqdError("the thin sheet did not converge: raise its least conductance")
        e = self._field_of(self._excess_s * self._scale * scaled.reshape(shape))
        hz = -1j * self._k * (self._unit[0] * e[1] - self._unit[1] * e[0]) / self._induction
        hz *= self._taper
        # In the air the field is a potential's gradient, which dies away upwards.
        anomaly = ifft2(np.array([*(1j * self._unit * hz), hz]))
        return np.asarray(anomaly + np.append(source, 0)[:, None, None])


def _admittances(layers: Layers, k: Reals, induction: complex) -> tuple[Complexes, Complexes]:
    """Looking down into the layers, for the TE and the TM part of the field."""
    found = []
    for is_te in (True, False):
        below = np.zeros(k.shape, dtype=complex)
        for rho, metres in reversed(
            list(zip(layers.resistivity, (*layers.thickness, None), strict=True))
        ):
            gamma = np.sqrt(k**2 + induction / rho)
            own = gamma / induction if is_te else 1 / (rho * gamma)
            tanh = 1 if metres is None else np.tanh(gamma * metres)
            below = own * (below + own * tanh) / (own + below * tanh)
        found.append(below)
    return found[0], found[1]
