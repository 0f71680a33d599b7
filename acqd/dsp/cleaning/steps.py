"""Takes steps out of all later samples, in the shape that each channel's response gives them.

Behind a high-pass, such as a coil, a step dies away. Subtracting one that lasts would put a step
into the samples, and far below the corner that is much worse than the one that was there.
"""

from collections.abc import Sequence

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.cleaning.segment import Segment
from acqd.dsp.response import Response

_FREQUENCIES = 2 ** np.arange(-32, -7.5, 0.25)
"""In cycles a sample. Behind a higher corner, a step is fitted as a decaying transient."""
_MOST_CORNERS = 4
_APART = 1.1
"""The least ratio of two corners, since equal ones give no sum of exponentials."""


def decay_rates(response: Response, rate_hz: float) -> list[float]:
    """Per sample, of the one-pole high-passes that best stand for the response at long periods.

    They are read off its amplitude, which serves for a table too: one more begins wherever the
    slope passes a half for good.
    """
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(np.abs(response(_FREQUENCIES * rate_hz)))) / np.log(2**0.25)
    known = np.isfinite(slopes)
    slopes, centres = slopes[known], (_FREQUENCIES[1:] / 2**0.125)[known]
    rates = [np.inf]
    for least in np.arange(_MOST_CORNERS) + 0.5:
        if len(slopes) and (above := int(np.argmax(slopes <= least))):
            pair = [above, above - 1]
            corner = np.exp(np.interp(least, slopes[pair], np.log(centres[pair])))
            rates.append(min(float(2 * np.pi * corner), rates[-1] / _APART))
    return rates[1:]


class Steps:
    def __init__(self, responses: Sequence[Response], rate_hz: float) -> None:
        self._responses, self._rate_hz = responses, rate_hz
        self._left: dict[tuple[int, float], float] = {}
        """By channel and decay rate: what the steps so far come to at the next sample."""
        self._shapes: dict[int, dict[float, float]] = {}

    def add(self, rows: Ints, heights: Reals, since: Segment) -> None:
        """Subtracts a new step from `since`, which reaches from it to the newest sample."""
        for row, height in zip(rows.tolist(), heights.tolist(), strict=True):
            for rate, share in self._shape(row).items():
                left = _subtract(share * height, rate, since.samples[row])
                self._left[row, rate] = self._left.get((row, rate), 0) + left

    def subtract_from(self, following: Segment) -> None:
        for (row, rate), size in self._left.items():
            self._left[row, rate] = _subtract(size, rate, following.samples[row])

    def forget(self) -> None:
        self._left = {}

    def _shape(self, row: int) -> dict[float, float]:
        """A unit step as a sum of exponentials: the share of each decay rate."""
        if row not in self._shapes:
            rates = decay_rates(self._responses[row], self._rate_hz) or [0.0]
            self._shapes[row] = {
                a: float(np.prod([a / (a - b) for b in rates if b != a])) for a in rates
            }
        return self._shapes[row]


def _subtract(size: float, rate: float, samples: Reals) -> float:
    """Gives what is left of the size after these samples."""
    if size:
        samples -= size * np.exp(-rate * np.arange(len(samples))) if rate else size
    return float(size * np.exp(-rate * len(samples)))
