"""Turns a stream's fitted lateness into clock fixes."""

from dataclasses import replace

from acqd.dsp.recording import ClockFix, Item, Layout, SampleBlock
from acqd.station.clock.fit import Fit

DEADBAND_SAMPLES = 0.01
"""Under a degree at the highest band. Within it nothing is corrected, and so not resampled."""
FASTEST_SLEW = 500e-6
LONGEST_REPEAT_S = 60.0
"""The engine leaves out time that repeats. After a longer step back it starts afresh instead."""


class Steering:
    """Successive fixes join up, so that filters run on, except at a step or a gap."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.rate_hz = layout, float(layout.rate_hz)
        self.stop: int | None = None
        self._fix = ClockFix(0, 0.0, stream=layout.stream)

    def before(self, block: SampleBlock, fit: Fit | None) -> list[Item]:
        """What must precede this block."""
        follows, self.stop, begun = block.start == self.stop, block.stop, self.stop is not None
        if fit is None:
            return []
        start_s, stop_s = block.start / self.rate_hz, block.stop / self.rate_hz
        since_s = (block.start - self._fix.sample) / self.rate_hz
        applied_s = self._fix.offset_s + self._fix.drift * since_s
        error_s = fit.late_s(start_s) - applied_s
        # A young fit changes quickly, and an old one needs few fixes.
        interval_s = max(min(fit.span_s / 8, max(fit.grade.interval_s, 8)), stop_s - start_s, 1)
        coming_s = error_s + (fit.drift - self._fix.drift) * interval_s
        if max(abs(error_s), abs(coming_s)) * self.rate_hz < DEADBAND_SAMPLES:
            return []
        if not follows or abs(error_s) > fit.grade.step_s / 2:
            offset_s, drift = applied_s + error_s, fit.drift
        elif since_s >= interval_s:
            slew = min(max(error_s / (2 * interval_s), -FASTEST_SLEW), FASTEST_SLEW)
            offset_s, drift = applied_s, fit.drift + slew
        else:
            return []
        self._fix = replace(self._fix, sample=block.start, offset_s=offset_s, drift=drift)
        return [self.layout, self._fix] if begun and error_s < -LONGEST_REPEAT_S else [self._fix]
