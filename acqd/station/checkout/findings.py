"""The self test's judgement of one channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acqd.hal import ChannelSettings
from acqd.station.checkout import symptoms
from acqd.station.checkout.calibration import Deviation, is_broken
from acqd.station.checkout.drift import drift_check
from acqd.station.checkout.ranging import Ranging
from acqd.station.checkout.report import ChannelReport, Check, Verdict, worst
from acqd.station.checkout.sweep import Measured
from acqd.station.checkout.trace import Trace, dc_gain, is_dipole

OPEN_OHMS, POOR_OHMS = 1e6, 1e4
LARGE_OFFSET_MV = 100.0
FAST_MV_PER_HOUR = 20.0
"""In a short look, anything slower might be the flank of a natural pulsation."""
TIGHT = 0.5
"""A short look that fills this much of the range will soon be followed by clipping."""
BURIED = 2.0
"""Below it, rounding makes over a quarter of the power."""
DOMINANT = 10.0
MISTUNED = 0.01
GAIN_ERROR_PERCENT, PHASE_ERROR_DEG = 2.0, 1.0
NOISE_HZ = 10.0


@dataclass(frozen=True)
class Findings:
    """All that was measured on one channel."""

    name: str
    settings: ChannelSettings
    """As the operator has them."""
    wide: Trace
    """The long look, at gains that suit it."""
    buck_out_mv: float
    """During that look."""
    unnotched: Trace
    bands: dict[str, tuple[Ranging, Trace]]
    """At the operator's gains."""
    contact_ohms: float | None
    tones: Measured | None
    """Over the calibrated response."""

    @property
    def offset(self) -> float | None:
        if self.wide.saturated or not (gain := dc_gain(self.wide.chain)):
            return None
        return self.buck_out_mv + float(self.wide.centred.mean()) / gain

    @property
    def noise_hz(self) -> float:
        return min(NOISE_HZ, self.wide.rate_hz / 8)

    @property
    def noise(self) -> float | None:
        return self.wide.in_field_units(self.wide.density(self.noise_hz), self.noise_hz)

    @property
    def unit(self) -> str:
        return {"e": "mV/km", "h": "nT", "r": "nT"}.get(self.name[0], self.wide.chain.unit)

    @cached_property
    def line(self) -> symptoms.Line | None:
        return symptoms.mains(self.unnotched)

    @property
    def mains(self) -> float | None:
        if self.line:
            return self.unnotched.in_field_units(self.line.amplitude, self.line.frequency_hz)
        return 0.0 if self.unnotched.rate_hz >= 200 else None

    def checks(self) -> list[Check]:
        """A channel that is cut off shows many symptoms; only the cause is named."""
        if causes := [*self._cut_off()][:1]:
            return causes
        return [*self._electrodes(), *self._range(), *self._interference(), *self._electronics()]

    def report(self, checks: list[Check]) -> ChannelReport:
        checks = [check for check in checks if self.name in check.channels]
        traces = [trace for _, trace in self.bands.values()]
        return ChannelReport(
            name=self.name,
            verdict=worst(checks),
            advice="; ".join(check.message for check in checks) or "nothing to inspect",
            offset=_rounded(self.offset, 5),
            offset_unit=self.wide.chain.unit,
            noise=_rounded(self.noise),
            noise_hz=self.noise_hz,
            unit=self.unit,
            peak=_rounded(max(t.peak for t in traces)) if self.wide.chain.channel.rails else None,
            clipped=round(max(trace.clipped for trace in traces), 4),
            mains=_rounded(self.mains),
            mains_hz=round(self.line.frequency_hz, 2) if self.line else None,
            contact_ohms=self.contact_ohms,
        )

    def _check(self, name: str, verdict: Verdict, message: str) -> Check:
        return Check.of(name, verdict, f"{self.name} {message}", self.name)

    def _cut_off(self) -> Iterator[Check]:
        if self.contact_ohms is not None and self.contact_ohms >= OPEN_OHMS:
            message = "has an open electrode: inspect both electrodes, their wires and connectors"
            yield self._check("contact", "fault", message)
        if self.tones and is_broken(self.tones):
            message = "does not pass a test signal as it should: inspect its conditioner and filter"
            yield self._check("electronics", "fault", message)
        if self.wide.clipped > 0.2:
            message = "is saturated even at its lowest gain: inspect its sensor, power and wiring"
            yield self._check("clipping", "fault", message)
        if np.ptp(self.wide.values) == 0:
            message = "gives a constant value: inspect its sensor, its cable and its gain"
            yield self._check("signal", "fault", message)

    def _electrodes(self) -> Iterator[Check]:
        if self.contact_ohms is not None and self.contact_ohms > POOR_OHMS:
            message = (
                f"has a contact resistance of {self.contact_ohms / 1000:.3g} kΩ: wet both "
                "electrodes with salt water, or bed them in mud"
            )
            yield self._check("contact", "warning", message)
        if not is_dipole(self.wide.chain) or (offset_mv := self.offset) is None:
            return
        if abs(offset_mv) > LARGE_OFFSET_MV:
            message = (
                f"has an offset of {offset_mv:.0f} mV: look for an old or unmatched electrode, "
                "or for bare wire that touches the ground"
            )
            yield self._check("offset", "warning", message)
        time_s = np.arange(len(self.wide.values)) / self.wide.rate_hz
        pace = symptoms.steady_pace(time_s, self.wide.values / dc_gain(self.wide.chain), 8)
        if abs(pace) > FAST_MV_PER_HOUR and (drifts := drift_check(self.name, pace)):
            yield drifts

    def _range(self) -> Iterator[Check]:
        for band, (ranging, trace) in self.bands.items():
            lower = "lower its gain or buck it out (autogain does both)"
            if ranging.is_lowest and not ranging.can_buck_out:
                lower = "give it a wider input range, or less gain in front of the converter"
            if trace.overloaded:
                yield self._check("clipping", "fault", f"saturates its conditioner: {lower}")
                return
            if trace.clipped:
                message = f"clips in {100 * trace.clipped:.3g} % of band {band}'s samples: {lower}"
                yield self._check("clipping", "fault", message)
            elif np.abs(trace.centred - trace.centred.mean()).max() > _room(trace) * TIGHT:
                message = f"fills {trace.peak:.0%} of the range in band {band}: {lower}"
                yield self._check("clipping", "warning", message)
            elif _is_counts(trace) and trace.over_rounding(1) < BURIED and not ranging.is_highest:
                message = f"is lost in the converter's rounding in band {band}: raise its gain"
                yield self._check("gain", "warning", f"{message} (autogain does)")

    def _interference(self) -> Iterator[Check]:
        if self.line and self.line.dominance > DOMINANT:
            hertz = self.line.frequency_hz
            notches = [self.settings.conditioner.notch_hz, self.settings.filter.notch_hz]
            if not any(notch and abs(notch / hertz - 1) < MISTUNED for notch in notches):
                level = f"{self.mains:.2g} {self.unit} of " if self.mains else ""
                message = (
                    f"is dominated by {level}mains at {hertz:.1f} Hz: set notch_hz = {hertz:.1f} "
                    "if it has a notch, and look for a ground loop or a power line nearby"
                )
                yield self._check("mains", "warning", message)
        if period_s := symptoms.pulse_period_s(self.wide):
            message = (
                f"has pulses every {period_s:.2g} s, as from an electric fence: have it switched "
                "off, or move away from it"
            )
            yield self._check("fence", "warning", message)

    def _electronics(self) -> Iterator[Check]:
        if self.tones is None:
            return
        off = Deviation.of("", self.tones)
        if abs(off.percent) > GAIN_ERROR_PERCENT or abs(off.degrees) > PHASE_ERROR_DEG:
            message = (
                f"has electronics that are off by {off.percent:+.1f} % and {off.degrees:+.1f}°: "
                "calibrate, or replace its cards"
            )
            yield self._check("electronics", "warning", message)


def _room(trace: Trace) -> float:
    """From the mean to the nearer rail, so that a fluxgate's steady field is no alarm."""
    low, high = trace.chain.channel.rails or (-np.inf, np.inf)
    return float(min(trace.values.mean() - low, high - trace.values.mean()))


def _is_counts(trace: Trace) -> bool:
    return bool((trace.values == trace.values.round()).all())


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")
