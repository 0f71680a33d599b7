"""The self test: its measurements, and the checks that need more than one channel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from acqd.analysis.wiring import ENOUGH_PERIODS, clear_periods
from acqd.dsp.recording import Layout, SampleBlock
from acqd.dsp.scheme import Harmonics
from acqd.estimate.engine import process
from acqd.hal import BandSetup, ChannelSettings
from acqd.station.checkout.bench import SURVEY, Bench, Channels, Heard, adjusted, dc_coupled
from acqd.station.checkout.calibration import Calibration
from acqd.station.checkout.findings import Findings
from acqd.station.checkout.gains import (
    LOOK_S,
    LOOK_SAMPLES,
    Rangings,
    bettered,
    find_gains,
    look,
    lowest_gains,
)
from acqd.station.checkout.ranging import Ranging
from acqd.station.checkout.report import Check, SelfTest, polarity_checks, worst
from acqd.station.checkout.sweep import Measured, sweep
from acqd.station.checkout.trace import Trace

HEADROOM = 20
"""The long look must outlast drift and pulses that the short ones missed."""
TONE_SIXTEENTHS = (2, 13)
LOPSIDED = 10
FAINT_VERTICAL = 100
SENSITIVE_MV_PER_NT = 5
"""At 10 Hz. A coil or SQUID has more, and sees the natural field at once; a fluxgate does not."""
CRYSTAL_PPM = 30
CAUSES = ("contact", "electronics", "signal")
HORIZONTAL = ("hx", "hy", "ex", "ey")


def self_test(
    bench: Bench,
    bands: Mapping[str, BandSetup],
    calibration: Calibration,
    seconds: float = 20,
    drift_ppm: float | None = None,
) -> SelfTest:
    """Changes no setting. `drift_ppm` is what is known of a clock that has no GPS pulses."""
    with bench.borrowed() as channels:
        findings, layout = _measure(bench, bands, channels, calibration, seconds)
    checks = [check for found in findings.values() for check in found.checks()]
    checks += _coils(findings, _cut_off(checks))
    checks += _earth(findings, layout, _cut_off(checks))
    cut_off = _cut_off(checks)
    checks = [c for c in checks if c.name != "gain" or cut_off.isdisjoint(c.channels)]
    checks += [_clock(bench.heard, drift_ppm), _link(bench.heard)]
    return SelfTest(
        time=datetime.now(UTC).replace(microsecond=0),
        verdict=worst(checks),
        summary=_summary(checks),
        channels=tuple(found.report(checks) for found in findings.values()),
        checks=tuple(checks),
    )


def clock_check(drift_ppm: float | None) -> Check:
    """`drift_ppm` is positive if the sample clock is slow."""
    if drift_ppm is None:
        return Check.of("clock", "skipped", "no time source has measured the sample clock's drift")
    pace = f"{abs(drift_ppm):.1f} ppm {'slow' if drift_ppm > 0 else 'fast'}"
    if abs(drift_ppm) <= CRYSTAL_PPM:
        return Check.of("clock", "ok", f"the sample clock runs {pace}, which is corrected")
    message = (
        f"the sample clock drifts, running {pace}: that is corrected while the time source "
        "lasts, so inspect its antenna, and have the time base serviced"
    )
    return Check.of("clock", "warning", message)


def _measure(
    bench: Bench,
    bands: Mapping[str, BandSetup],
    channels: Channels,
    calibration: Calibration,
    seconds: float,
) -> tuple[dict[str, Findings], Layout]:
    ohms = {name: bench.instrument.contact_ohms(name) for name in channels}
    surveys = bench.offers(SURVEY)
    view = SURVEY if surveys else max(bands.values(), key=lambda band: band.rate_hz or 0)
    rangings, wide = _listen(bench, view, dc_coupled(channels), seconds)
    layout, unnotched = bench.layout, wide
    if surveys and (bare := _without_notches(channels)) != channels:
        unnotched = _listen(bench, view, dc_coupled(bare), 2 * LOOK_S)[1]
    as_set: dict[str, dict[str, tuple[Ranging, Trace]]] = {name: {} for name in channels}
    for band, setup in bands.items():
        bench.begin(setup, channels)
        for name, trace in bench.capture(LOOK_S, LOOK_SAMPLES).items():
            as_set[name][band] = Ranging.as_set(channels[name], trace.chain, setup), trace
    tones = sweep(bench, SURVEY, dc_coupled(channels), TONE_SIXTEENTHS) if surveys else {}
    findings = {
        name: Findings(
            name,
            channel,
            wide[name],
            rangings[name].buck_out_mv,
            unnotched[name],
            as_set[name],
            ohms[name],
            _corrected(tones[name], calibration) if name in tones else None,
        )
        for name, channel in channels.items()
    }
    return findings, layout


def _listen(
    bench: Bench, view: BandSetup, channels: Channels, seconds: float
) -> tuple[Rangings, dict[str, Trace]]:
    """At gains of its own, so that wrong ones hide nothing."""
    rangings = lowest_gains(bench, view, channels)
    if not all(ranging.is_highest for ranging in rangings.values()):
        rangings = find_gains(bench, view, rangings, HEADROOM)[0]
    rangings, traces = look(bench, view, rangings, seconds)
    lower = {
        name: bettered(ranging, traces[name], HEADROOM)
        for name, ranging in rangings.items()
        if traces[name].saturated and not ranging.is_lowest
    }
    return look(bench, view, rangings | lower, seconds) if lower else (rangings, traces)


def _without_notches(channels: Channels) -> dict[str, ChannelSettings]:
    return {
        name: adjusted(adjusted(channel, "conditioner", notch_hz=None), "filter", notch_hz=None)
        for name, channel in channels.items()
    }


def _corrected(measured: Measured, calibration: Calibration) -> Measured:
    known = calibration.correction(measured.chain)(measured.frequency_hz)
    return replace(measured, ratio=measured.ratio / known)


def _cut_off(checks: list[Check]) -> set[str]:
    """The channels whose signal means nothing."""
    faults = [check for check in checks if check.verdict == "fault" and check.name in CAUSES]
    return {name for check in faults for name in check.channels}


def _coils(findings: Mapping[str, Findings], cut_off: set[str]) -> Iterator[Check]:
    """The horizontal field is much the same in every direction, and from place to place."""
    levels = {
        name: level
        for name, found in findings.items()
        if name[0] in "hr" and name not in cut_off and (level := found.noise)
    }
    for weak, strong in (("hx", "hy"), ("hy", "hx"), ("rx", "ry"), ("ry", "rx")):
        if weak in levels and (ratio := levels.get(strong, 0) / levels[weak]) > LOPSIDED:
            message = (
                f"{weak} sees 1/{ratio:.0f} of what {strong} sees: inspect the sensor, cable and "
                f"power of {weak}; if they are sound, {strong} is noisy"
            )
            yield Check.of("signal", "fault", message, weak)
    if "hz" in levels and levels.get("hx", 0) > FAINT_VERTICAL * levels["hz"]:
        message = "hz sees almost nothing, as is right over layers; elsewhere, inspect its cable"
        yield Check.of("signal", "ok", message, "hz")


def _earth(findings: Mapping[str, Findings], layout: Layout, cut_off: set[str]) -> list[Check]:
    """Whether the dipoles follow the magnetic field, and with the right sign."""
    sound = {name for name, found in findings.items() if not found.wide.saturated} - cut_off
    if not sound >= set(HORIZONTAL):
        return [Check.of("polarity", "skipped", "polarity needs sound hx, hy, ex and ey")]
    traces = [findings[name].wide for name in layout.names]
    block = SampleBlock(traces[0].start, np.array([t.values for t in traces]), layout.stream)
    sounding = process([replace(layout, scheme=Harmonics()), block]).sounding()
    periods = dict(zip(("ex", "ey"), clear_periods(sounding).sum(axis=0), strict=True))
    deaf = [name for name, count in periods.items() if not count]
    if len(deaf) == 1 and max(periods.values()) >= 2 * ENOUGH_PERIODS:
        message = (
            f"{deaf[0]} does not follow the magnetic field: look for an open electrode, a broken "
            "wire or a source of noise along it"
        )
        return [Check.of("signal", "fault", message, *deaf)]
    if len(deaf) == 2 and _is_sensitive(findings["hx"].wide) and len(block.data[0]) >= 4096:
        message = (
            "neither dipole follows the magnetic field: inspect the coils' power, the common "
            "electrode and the ground, or test for longer"
        )
        return [Check.of("signal", "warning", message, *HORIZONTAL)]
    unknown = "the signals are too weak to show polarity in this time; the run will show it"
    return polarity_checks(sounding) or [Check.of("polarity", "skipped", unknown)]


def _is_sensitive(trace: Trace) -> bool:
    chain = trace.chain
    sensitivity = abs(complex(chain.channel.response(10) / chain.electronics(10)))
    return chain.unit == "mV" and sensitivity > SENSITIVE_MV_PER_NT


def _clock(heard: Heard, drift_ppm: float | None) -> Check:
    time_s, late_s = np.array(heard.pulses).reshape(-1, 2).T
    apart = np.diff(time_s) > 0.5
    if apart.any():  # the median passes over a step of the clock
        drift_ppm = 1e6 * float(np.median(np.diff(late_s)[apart] / np.diff(time_s)[apart]))
    return clock_check(drift_ppm)


def _link(heard: Heard) -> Check:
    if complaints := list(dict.fromkeys(heard.complaints))[:3]:
        return Check.of("link", "warning", "; ".join(complaints))
    return Check.of("link", "ok", "no sample was lost or damaged")


def _summary(checks: list[Check]) -> str:
    kinds: dict[str, list[str]] = {}
    for check in sorted(checks, key=lambda check: check.verdict != "fault"):
        if check.is_trouble:
            kinds.setdefault(check.name, []).extend(check.channels)
    parts = [f"{kind} ({', '.join(dict.fromkeys(n))})" if n else kind for kind, n in kinds.items()]
    return f"the self test found: {', '.join(parts)}" if parts else "the self test found no fault"
