"""All passes of one spectral line, stacked by the engine with the waveform as the reference.

The natural field and the mains do not follow the transmitter's waveform, so they add scatter but
no bias, just as local noise does with a remote reference.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from acqd.csamt.lock import Lock
from acqd.dsp.arrays import Complexes
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.stepped import Line
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Estimator

PAIRS = {"xy": ("ex", "hy"), "yx": ("ey", "hx")}
TENSOR = "tensor"


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One element of the impedance at one frequency."""

    line: Line
    component: str
    z: complex
    """In (mV/km)/nT."""
    z_err: float
    tipper: complex
    """Hz over the component's H; NaN without Hz."""
    tipper_err: float
    h_nt: float
    """The amplitude of that H in the latest pass, from the source that gives more."""
    windows: int


class LineStack:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._engines: dict[str, Engine] = {}
        self._windows = 0
        self._h_nt: dict[str, float] = {}
        self._first_source: Lock | None = None
        self._solved: dict[Estimator, list[Estimate]] = {}

    @property
    def started(self) -> bool:
        return bool(self._engines)

    def add_single(self, found: Lock) -> None:
        """One polarisation gives the ratio of each E to the H across it."""
        rows = _rows(found)
        # The engine fits two inputs. The first with alternating sign explains nothing.
        signs = (-1.0) ** np.arange(len(found.carrier))
        for component, (e, h) in PAIRS.items():
            if e in rows and h in found.heard:
                own, spare = h[1], e[1]
                fed = {name: rows[name] for name in (e, h, "hz") if name in rows}
                fed[f"r{own}"] = found.waveform(h)
                fed[f"h{spare}"], fed[f"r{spare}"] = signs * rows[h], signs * found.waveform(h)
                self._h_nt[h] = found.amplitude(h)
                self._push(component, found.coefficients, fed)

    def add_tensor(self, source: int, found: Lock) -> None:
        """The two sources' windows take turns, so that every set holds both polarisations."""
        if not {"hx", "hy"} <= found.mean.keys():
            return
        earlier, self._first_source = self._first_source, None if source else found
        if not (source and earlier and earlier.mean.keys() == found.mean.keys()):
            return
        both = earlier, found
        count = min(len(each.carrier) for each in both)
        first, second = (
            _rows(each) | {"rx": each.waveform("hx"), "ry": each.waveform("hy")} for each in both
        )
        fed = {n: np.column_stack([first[n][:count], second[n][:count]]).ravel() for n in first}
        self._h_nt = {h: max(each.amplitude(h) for each in both) for h in ("hx", "hy")}
        self._push(TENSOR, found.coefficients, fed)

    def estimates(self, estimator: Estimator) -> list[Estimate]:
        if estimator not in self._solved:
            self._solved[estimator] = [
                estimate for key in self._engines for estimate in self._solve(key, estimator)
            ]
        return self._solved[estimator]

    def _push(self, key: str, like: Coefficients, rows: Mapping[str, Complexes]) -> None:
        values = np.array(list(rows.values()), dtype=np.complex64)[:, :, None]
        windows = self._windows + np.arange(values.shape[1])
        self._windows += len(windows)
        self._solved = {}
        if key not in self._engines:
            self._engines[key] = Engine()
        self._engines[key].push_pairs(
            replace(like, stream=key, windows=windows, channels=tuple(rows), values=values)
        )

    def _solve(self, key: str, estimator: Estimator) -> list[Estimate]:
        sounding = self._engines[key].sounding(estimator)
        if not len(sounding):
            return []
        best, found = int(sounding.windows.argmax()), []  # rates may have differed between passes
        for component in ("xy", "yx", "xx", "yy") if key == TENSOR else (key,):
            row, column = ("xy".index(axis) for axis in component)
            if np.isfinite(z := complex(sounding.z[best, row, column])):
                found.append(
                    Estimate(
                        line=self._line,
                        component=component,
                        z=z,
                        z_err=float(sounding.z_err[best, row, column]),
                        tipper=complex(sounding.tipper[best, column]),
                        tipper_err=float(sounding.tipper_err[best, column]),
                        h_nt=self._h_nt[f"h{component[1]}"],
                        windows=int(sounding.windows[best]),
                    )
                )
        return found


def _rows(found: Lock) -> dict[str, Complexes]:
    named = zip(found.coefficients.channels, found.coefficients.values[:, :, 0], strict=True)
    return {name: row for name, row in named if name in ("hx", "hy", "hz", "ex", "ey")}
