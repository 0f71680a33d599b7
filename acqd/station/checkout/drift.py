"""Follows each dipole's voltage through changes of band, gain and buck-out."""

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.station.checkout.intervals import Intervals
from acqd.station.checkout.report import Check
from acqd.station.checkout.symptoms import steady_pace
from acqd.station.checkout.trace import dc_gain, is_dipole

SPANS_S = (4 * 3600, 3600, 600)
"""A longer one finds slower drift, and a shorter one finds it sooner."""
LOOK_EVERY_S = 300
STEPS = 12
LEAST_MV_PER_HOUR = 0.5


def drift_check(name: str, mv_per_hour: float) -> Check | None:
    if abs(mv_per_hour) < LEAST_MV_PER_HOUR:
        return None
    message = (
        f"{name} drifts by {float(f'{mv_per_hour:.2g}'):+g} mV an hour: let fresh electrodes "
        "settle; if it goes on, look for one that is drying out, leaking or in the sun"
    )
    return Check.of("drift", "warning", message, name)


class Drift:
    """One thread feeds it, and any may read `checks`."""

    def __init__(self) -> None:
        self.checks: dict[str, Check | None] = {}
        self._history: dict[str, Reals] = {}
        """Times and millivolts."""
        self._looked_s: dict[str, float] = {}

    def take(self, intervals: Intervals) -> None:
        name, chain, sound = (
            intervals.name,
            intervals.ranging.chain,
            ~(intervals.clipped | intervals.overloaded),
        )
        if not (is_dipole(chain) and sound.any() and (gain := dc_gain(chain))):
            return
        new = np.array([intervals.time_s, intervals.ranging.buck_out_mv + intervals.mean / gain])[
            :, sound
        ]
        old = self._history.get(name, new[:, :0])
        # Two streams give each moment twice, and a clock may be set back.
        history, now_s = np.hstack([old[:, old[0] < new[0, 0]], new]), new[0, -1]
        history = self._history[name] = history[:, history[0] >= now_s - SPANS_S[0]]
        if abs(now_s - self._looked_s.get(name, 0)) < LOOK_EVERY_S:
            return
        self._looked_s[name], age_s = now_s, now_s - history[0]
        spans = [age_s <= span_s for span_s in SPANS_S if age_s[0] >= 0.9 * span_s]
        checks = (
            drift_check(name, steady_pace(history[0, span], history[1, span], STEPS))
            for span in spans
        )
        self.checks = self.checks | {name: next(filter(None, checks), None)}
