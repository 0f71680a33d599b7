"""Responses that are taken from a data sheet, and may be out by more than the error bars."""

from collections.abc import Iterator

import numpy as np

from acqd.dsp.recording import Layout
from acqd.dsp.response import Nominal
from acqd.estimate.checks.finding import Finding, span
from acqd.estimate.solution import Solution
from acqd.estimate.sounding import Sounding

GOOD_DOUBT, FAIR_DOUBT = 0.05, 0.15
"""The shares of Z that a sounding's errors are held to."""


class NominalResponses:
    """Those of every layout, since a later calibration does not reach the earlier windows."""

    def __init__(self) -> None:
        self._used: set[tuple[str, str, tuple[Nominal, ...]]] = set()

    def note(self, layout: Layout) -> None:
        # The reference's response cancels, and Hz has no part in the verdict.
        self._used |= {
            (layout.stream, channel.name[0], channel.response.nominal)
            for channel in layout.channels
            if channel.name in ("ex", "ey", "hx", "hy") and channel.response.nominal
        }

    def findings(self, sounding: Sounding, solutions: list[Solution]) -> Iterator[Finding]:
        if not self._used:
            return
        shown = sounding.period_s[np.isfinite(sounding.z).any(axis=(1, 2))]
        doubts = {
            period_s: self._doubt(solution.stack.stream, 1 / period_s)
            for solution in solutions
            if (period_s := solution.stack.band.period_s) in shown
        }
        if doubtful := [period_s for period_s, doubt in doubts.items() if doubt > GOOD_DOUBT]:
            names = sorted({each.name for _, _, stages in self._used for each in stages})
            warning = (
                f"only a nominal response is known for {' and '.join(names)}, which leaves Z "
                f"uncertain by up to {100 * max(doubts.values()):.0f} % at {span(doubtful)}: "
                "a calibration of each channel is needed there"
            )
            yield Finding("nominal response", "fair", doubtful, warning)
            yield Finding(
                "nominal response", "poor", [p for p in doubtful if doubts[p] > FAIR_DOUBT]
            )

    def _doubt(self, stream: str, frequency_hz: float) -> float:
        """The worst electric channel's, and the worst magnetic one's."""
        worst = {"e": 0.0, "h": 0.0}
        for where, field, stages in self._used:
            if where == stream:
                worst[field] = max(worst[field], sum(each.doubt(frequency_hz) for each in stages))
        return sum(worst.values())
