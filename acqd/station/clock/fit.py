"""A straight line through recent measurements of how late the samples are.

Times are the samples' nominal ones, in Unix seconds.
"""

from collections import deque
from dataclasses import dataclass
from functools import cache
from statistics import median

import numpy as np

from acqd.dsp.arrays import Ints

CRYSTAL = 50e-6
"""The rate error of an ordinary crystal."""
WANDER = 1e-6
"""How much that changes with temperature once it has been measured."""
POINTS = 64
REFIT_S = 8.0
"""While points fall on the line, it is fitted anew no more often than this."""
CONFIRMATIONS = 3
"""Points that must agree on a step. Fewer are a glitch, or samples that waited in a buffer."""

_Point = tuple[float, float]


@dataclass(frozen=True)
class Grade:
    """How good one kind of measurement is."""

    interval_s: float
    """The least-delayed measurement in each such stretch becomes a point."""
    scatter_s: float
    step_s: float
    """A point further than this from the line is not believed until it is confirmed."""


PULSES = Grade(0.0, 1e-6, 1e-3)
ARRIVALS = Grade(10.0, 1e-3, 0.05)
SENTENCES = Grade(120.0, 0.1, 0.6)


@cache
def _pairs(count: int) -> tuple[Ints, ...]:
    return tuple(each.astype(np.uint8) for each in np.triu_indices(count, 1))


class Fit:
    """Starts from one measurement and the drift known so far."""

    def __init__(
        self, grade: Grade, time_s: float, late_s: float, earlier: "Fit | None" = None
    ) -> None:
        self.grade = grade
        self.newest_s = time_s
        """When the last believed measurement was made."""
        self.drift: float = earlier.drift if earlier else 0.0
        self.drift_error: float = earlier.drift_error if earlier else CRYSTAL
        self._prior = self.drift, self.drift_error
        self._anchor = self._least = time_s, late_s
        self._opened_s = time_s
        self._points: deque[_Point] = deque([] if grade.interval_s else [self._anchor], POINTS)
        self._strays: list[_Point] = []

    @property
    def span_s(self) -> float:
        return self._points[-1][0] - self._points[0][0] if self._points else 0.0

    def late_s(self, time_s: float) -> float:
        return self._anchor[1] + self.drift * (time_s - self._anchor[0])

    def add(self, time_s: float, late_s: float) -> float | None:
        """Returns the size of a step, when this measurement confirms one."""
        if not self.grade.interval_s:
            return self._add_point((time_s, late_s))
        step_s = None
        if time_s - self._opened_s >= self.grade.interval_s:
            step_s = self._add_point(self._least)
            self._least, self._opened_s = (time_s, late_s), time_s
        elif late_s - self._least[1] < self.drift * (time_s - self._least[0]):
            self._least = time_s, late_s
            if not self._points:
                self._anchor = self._least
        return step_s

    def _add_point(self, point: _Point) -> float | None:
        miss_s = point[1] - self.late_s(point[0])
        if abs(miss_s) <= self._tolerance_s(point[0] - self.newest_s, self.drift_error):
            self._strays = []
            self._believe([point])
            return None
        # Strays must agree among themselves, whatever the drift has become.
        self._strays = [
            (time_s, late_s)
            for time_s, late_s in self._strays
            if abs(point[1] - late_s - self.drift * (point[0] - time_s))
            <= self._tolerance_s(point[0] - time_s, CRYSTAL)
        ] + [point]
        if len(self._strays) < CONFIRMATIONS:
            return None
        self._prior = self.drift, self.drift_error
        self._points.clear()
        self._believe(self._strays)
        self._strays = []
        return miss_s

    def _tolerance_s(self, elapsed_s: float, drift_error: float) -> float:
        return self.grade.step_s + 4 * drift_error * abs(elapsed_s)

    def _believe(self, points: list[_Point]) -> None:
        self._points.extend(points)
        self.newest_s = points[-1][0]
        on_line = abs(points[-1][1] - self.late_s(self.newest_s)) < self.grade.scatter_s
        if on_line and len(self._points) > 8 and 0 <= self.newest_s - self._anchor[0] < REFIT_S:
            return
        times, lates = (np.array(self._points) - [self.newest_s, 0]).T
        before, after = _pairs(len(times))
        apart = times[after] - times[before]
        if (apart > 0).any():
            # Theil and Sen's median slope, drawn to the earlier drift while it is the less sure.
            slope = np.median((lates[after] - lates[before])[apart > 0] / apart[apart > 0])
            error = max(self.grade.scatter_s / apart.max(), WANDER / 10)
            drift, prior_error = self._prior
            weight = prior_error**2 / (prior_error**2 + error**2)
            self.drift = float(drift + weight * (slope - drift))
            self.drift_error = max(float(np.sqrt(weight)) * error, WANDER)
        self._anchor = self.newest_s, median((lates - self.drift * times).tolist())
