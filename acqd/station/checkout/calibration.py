"""System calibration: the electronics' response to injected tones, against the nominal one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import AwareDatetime, ValidationError, model_validator

from acqd.dsp.arrays import Complexes
from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import make_folder, replacing
from acqd.formats.text import read_text
from acqd.hal import BandSetup, Chain, ChannelSettings, Response, Settings, Table, Tone
from acqd.station.checkout.bench import Bench, Trace, reach_of
from acqd.station.checkout.gains import Ranging, begin_with

SIXTEENTHS = (1, 2, 4, 7, 10, 13, 16, 19, 22, 27)
"""The tones, in sixteenths of the knee: close together where the filter bends."""
TONE_SHARE = 0.25
HIGHEST_GAIN = 10_000
"""Above it, a tone that fits the range would be too near the amplifier's noise."""
LONGEST_SETTLING_S = 30.0
BROKEN = 0.6
"""No component tolerance takes |measured / nominal − 1| beyond this."""


class Curve(Settings):
    """One input, on one path, with one setting of its filters."""

    channel: str
    input: int
    path: int
    time: AwareDatetime
    frequency_hz: tuple[float, ...]
    nominal: tuple[tuple[float, float], ...]
    """The real and imaginary parts of the nominal response, without its gain."""
    ratio: tuple[float, ...]
    phase_deg: tuple[float, ...]
    """These two are measured over nominal."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        Table(self.frequency_hz, self.ratio, self.phase_deg)
        if len(self.nominal) != len(self.frequency_hz):
            raise ValueError("nominal needs one entry for each frequency")
        return self

    def describes(self, chain: Chain) -> bool:
        nominal = [complex(*parts) for parts in self.nominal]
        return (self.input, self.path) == (chain.input, chain.path) and np.allclose(
            _shape(chain, self.frequency_hz), nominal, rtol=1e-6, atol=0
        )

    def correction(self) -> Response:
        """Below the tones, an error of gain persists and one of phase fades, as a delay's does."""
        below = [2.0**-octaves for octaves in (40, 12, 6, 4, 3, 2, 1)]
        frequency_hz, ratio, phase_deg = self.frequency_hz, self.ratio, self.phase_deg
        table = Table(
            (*(frequency_hz[0] * share for share in below), *frequency_hz, 1e9),
            (*(ratio[0] for _ in below), *ratio, ratio[-1]),
            (*(phase_deg[0] * share for share in below), *phase_deg, phase_deg[-1]),
        )
        return Response(tables=(table,))


class _File(Settings):
    version: Literal[1]
    curves: tuple[Curve, ...]


@dataclass(frozen=True)
class Deviation:
    """The largest, up to the knee."""

    band: str
    channel: str
    percent: float
    degrees: float


@dataclass(frozen=True)
class Calibrated:
    deviations: list[Deviation]

    @property
    def summary(self) -> str:
        gain = max(self.deviations, key=lambda d: abs(d.percent))
        phase = max(self.deviations, key=lambda d: abs(d.degrees))
        return (
            f"the calibration is saved and in force; it corrects up to {gain.percent:+.2f} % "
            f"({gain.channel}) and {phase.degrees:+.2f}° ({phase.channel})"
        )


class Calibration:
    """A station's saved curves. As an instrument's `corrections`, it applies those that fit."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.curves: tuple[Curve, ...] = ()
        if path.exists():
            try:
                self.curves = _File.model_validate_json(read_text(path)).curves
            except ValidationError as error:
                fault = error.errors()[0]
                place = ".".join(map(str, fault["loc"])) or "text"
                raise InputError(
                    f"{path} is damaged, or from a newer acqd ({place}: {fault['msg']}): "
                    "remove it and calibrate again"
                ) from None

    def __call__(self, chain: Chain) -> Response:
        curve = self.curve_for(chain)
        return curve.correction() if curve else Response()

    def curve_for(self, chain: Chain) -> Curve | None:
        return next((curve for curve in self.curves if curve.describes(chain)), None)

    def to_json(self) -> dict[str, Any]:
        return _File(version=1, curves=self.curves).model_dump(mode="json")

    def calibrate(self, bench: Bench, bands: Mapping[str, BandSetup]) -> Calibrated:
        """Replaces these bands' curves. If any channel fails, nothing changes."""
        curves, deviations = list(self.curves), []
        with bench.borrowed() as channels:
            for band, setup in bands.items():
                sweep = Sweep(bench, setup, channels)
                if not sweep.chains:
                    raise AcqdError("no conditioner of this station can inject a signal")
                for name, (frequency_hz, ratio) in sweep.measure(SIXTEENTHS).items():
                    chain = sweep.chains[name]
                    passed = ratio[np.array(frequency_hz) <= sweep.knee_hz]
                    if len(passed) < 2 or np.abs(passed - 1).max() > BROKEN or not ratio.all():
                        raise AcqdError(
                            f"{name} is too far from its nominal response in band {band} to be "
                            "calibrated, so nothing was saved: run the self test"
                        )
                    curves = [curve for curve in curves if not curve.describes(chain)]
                    curves.append(_curve(chain, frequency_hz, ratio))
                    percent = max(100 * (np.abs(passed) - 1), key=abs)
                    degrees = max(np.angle(passed, deg=True), key=abs)
                    deviations.append(Deviation(band, name, round(percent, 3), round(degrees, 3)))
            content = _File(version=1, curves=tuple(curves))
            make_folder(self._path.parent)
            with replacing(self._path) as draft:
                draft.write_text(content.model_dump_json(indent=1), encoding="utf-8")
            self.curves = content.curves
        return Calibrated(deviations)


class Sweep:
    """Tones through one band, on every channel that can take them."""

    def __init__(
        self, bench: Bench, band: BandSetup, channels: Mapping[str, ChannelSettings]
    ) -> None:
        self._bench, self._band = bench, band
        self._rangings = {}
        for name, chain in bench.begin(band, channels).items():
            first = channels[name].conditioner.gain
            total = min(first * band.gains.get(name, channels[name].filter.gain), HIGHEST_GAIN)
            self._rangings[name] = Ranging(channels[name], chain, total, first)
        chains = begin_with(bench, band, self._rangings)
        self._rate_hz = bench.rate_hz()
        self.knee_hz = min(self._rate_hz / 4, Fraction(band.knee_hz or self._rate_hz))
        self.knee_hz = self.knee_hz.limit_denominator(1000)
        self.chains = {name: chain for name, chain in chains.items() if bench.can_inject(name)}

    def measure(self, sixteenths: Sequence[int]) -> dict[str, tuple[list[float], Complexes]]:
        """For each channel, the frequencies that no notch swallows, and measured / nominal."""
        found: dict[str, dict[float, complex]] = {name: {} for name in self.chains}
        for frequency_hz in (self.knee_hz * k / 16 for k in sixteenths if self.chains):
            for name, ratio in self._ratios(frequency_hz).items():
                if abs(_shape(self.chains[name], [float(frequency_hz)])[0]) > 0.02:
                    found[name][float(frequency_hz)] = ratio
        return {name: (list(by), np.array(list(by.values()))) for name, by in found.items()}

    def _ratios(self, frequency_hz: Fraction) -> dict[str, complex]:
        bench, hertz = self._bench, float(frequency_hz)
        tones = {
            name: Tone(frequency_hz, round(TONE_SHARE * reach_of(c) / abs(c.per_unit), 6))
            for name, c in self.chains.items()
        }
        poles = [pole for chain in self.chains.values() for pole in chain.electronics.poles]
        slowest_s = max((-1 / pole.real for pole in poles), default=0.0)
        bench.halt()
        bench.instrument.inject(tones)
        begin_with(bench, self._band.model_copy(update={"settle_s": 0}), self._rangings)
        # What is left of a very slow high-pass's transient goes into the fitted trend.
        settle_s = min(9 * slowest_s, max(LONGEST_SETTLING_S, 4 / float(self.knee_hz)))
        traces = bench.capture(max(1 / hertz, 0.25), 32, settle_s)
        bench.halt()
        bench.instrument.inject({})
        return {
            name: _phasor(traces[name], frequency_hz / self._rate_hz)
            / (tone.amplitude_mv * complex(self.chains[name].electronics(hertz)))
            for name, tone in tones.items()
        }


def _phasor(trace: Trace, cycles_a_sample: Fraction) -> complex:
    """Of a cosine whose phase is zero at the epoch."""
    steps = np.arange(len(trace.values))
    turns = float(trace.start * cycles_a_sample % 1) + float(cycles_a_sample) * steps
    angle = 2 * math.pi * turns
    basis = np.column_stack([np.cos(angle), -np.sin(angle), steps**0, steps / len(steps)])
    return complex(*np.linalg.lstsq(basis, trace.centred)[0][:2])


def _shape(chain: Chain, frequency_hz: Sequence[float]) -> Complexes:
    return chain.electronics(frequency_hz) / chain.per_unit


def _curve(chain: Chain, frequency_hz: list[float], ratio: Complexes) -> Curve:
    return Curve(
        channel=chain.channel.name,
        input=chain.input,
        path=chain.path,
        time=datetime.now(UTC).replace(microsecond=0),
        frequency_hz=tuple(frequency_hz),
        nominal=tuple((value.real, value.imag) for value in _shape(chain, frequency_hz)),
        ratio=tuple(np.abs(ratio).round(6)),
        phase_deg=tuple(np.angle(ratio, deg=True).round(4)),
    )
