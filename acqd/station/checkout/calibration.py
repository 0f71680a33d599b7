"""System calibration: what the electronics really do, saved and then divided out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import AwareDatetime, ValidationError, model_validator

from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import replacing
from acqd.formats.text.encoding import read_text
from acqd.hal import BandSetup, Chain, Response, Settings, Table
from acqd.station.checkout.bench import SURVEY, Bench, dc_coupled
from acqd.station.checkout.sweep import Measured, shape, sweep
from acqd.store.edits.file import digest
from acqd.validation import describe

SIXTEENTHS = (1, 2, 4, 7, 10, 13, 16, 19, 22, 27)
"""The tones, in sixteenths of the knee: close together where the filter bends."""
BROKEN = 0.6
"""No component tolerance takes |measured / nominal − 1| beyond this."""
SELF_TEST_BAND = "self test"


class Curve(Settings):
    """One input, on one path, with one setting of its filters."""

    channel: str
    band: str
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
        try:
            Table(self.frequency_hz, self.ratio, self.phase_deg)
        except InputError as error:
            raise ValueError(str(error)) from None
        if len(self.nominal) != len(self.frequency_hz):
            raise ValueError("nominal needs one entry for each frequency")
        return self

    @classmethod
    def of(cls, band: str, measured: Measured) -> Self:
        chain = measured.chain
        return cls(
            channel=chain.channel.name,
            band=band,
            input=chain.input,
            path=chain.path,
            time=datetime.now(UTC).replace(microsecond=0),
            frequency_hz=tuple(measured.frequency_hz),
            nominal=tuple((z.real, z.imag) for z in shape(chain, measured.frequency_hz)),
            ratio=tuple(np.abs(measured.ratio).round(6)),
            phase_deg=tuple(np.degrees(np.unwrap(np.angle(measured.ratio))).round(4)),
        )

    def describes(self, chain: Chain) -> bool:
        nominal = [complex(*parts) for parts in self.nominal]
        return (self.input, self.path) == (chain.input, chain.path) and np.allclose(
            shape(chain, self.frequency_hz), nominal, rtol=1e-6, atol=0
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


class Calibration(Settings):
    """The content of `calibration.json`."""

    version: Literal[1, 2] = 2
    checksum: str | None = None
    """Of the curves, in a file of version 2: a changed digit would bias every later run."""
    curves: tuple[Curve, ...] = ()

    @property
    def _digest(self) -> str:
        return digest(self.model_dump(mode="json")["curves"])

    @classmethod
    def read(cls, path: Path) -> Self:
        if not path.exists():
            return cls()
        try:
            found = cls.model_validate_json(read_text(path))
        except ValidationError as error:
            fault = describe(error, cls)[0]
            raise InputError(f"{path} is damaged, or from a newer acqd ({fault})") from None
        if found.checksum != (found._digest if found.version == 2 else None):
            raise InputError(f"{path} is damaged, edited or from a newer acqd (wrong checksum)")
        return cls(curves=found.curves)

    def write(self, path: Path) -> None:
        sealed = self.model_copy(update={"version": 2, "checksum": self._digest})
        with replacing(path) as draft:
            draft.write_text(sealed.model_dump_json(indent=1), encoding="utf-8")

    def curve_for(self, chain: Chain) -> Curve | None:
        return next((curve for curve in self.curves if curve.describes(chain)), None)

    def correction(self, chain: Chain) -> Response:
        curve = self.curve_for(chain)
        return curve.correction() if curve else Response()


@dataclass(frozen=True)
class Deviation:
    """The largest from nominal, up to the knee."""

    band: str
    channel: str
    percent: float
    degrees: float

    @classmethod
    def of(cls, band: str, measured: Measured) -> Self:
        percent = max(100 * (np.abs(measured.in_band) - 1), key=abs)
        degrees = max(np.angle(measured.in_band, deg=True), key=abs)
        name = measured.chain.channel.name
        return cls(band, name, round(float(percent), 2), round(float(degrees), 2))


@dataclass(frozen=True)
class Calibrated:
    calibration: Calibration
    deviations: list[Deviation]

    @property
    def summary(self) -> str:
        if not self.deviations:
            return "the calibration is cleared, and nominal responses are in force"
        gain = max(self.deviations, key=lambda d: abs(d.percent))
        phase = max(self.deviations, key=lambda d: abs(d.degrees))
        return (
            f"the calibration is saved and in force; it corrects up to {gain.percent:+.2f} % "
            f"({gain.channel}) and {phase.degrees:+.2f}° ({phase.channel})"
        )


def calibrate(bench: Bench, bands: Mapping[str, BandSetup], old: Calibration) -> Calibrated:
    """The old calibration with these bands' curves replaced. One broken channel fails it all."""
    curves, deviations = list(old.curves), []
    with bench.borrowed() as channels:
        plans = {band: (setup, channels) for band, setup in bands.items()}
        if bench.offers(SURVEY):  # so that the self test can tell a known error from a new one
            plans = {SELF_TEST_BAND: (SURVEY, dc_coupled(channels))} | plans
        for band, (setup, settings) in plans.items():
            found = sweep(bench, setup, settings, SIXTEENTHS)
            if not found:
                raise AcqdError("this station's converter cannot inject a calibration signal")
            for name, measured in found.items():
                if is_broken(measured):
                    raise AcqdError(
                        f"the electronics of {name} are too far from nominal to be calibrated, "
                        "so nothing was saved: run the self test"
                    )
                curves = [curve for curve in curves if not curve.describes(measured.chain)]
                curves.append(Curve.of(band, measured))
                if band != SELF_TEST_BAND:
                    deviations.append(Deviation.of(band, measured))
    return Calibrated(Calibration(curves=tuple(curves)), deviations)


def is_broken(measured: Measured) -> bool:
    errors = np.abs(measured.in_band - 1)
    return len(errors) < 2 or not (errors.max() <= BROKEN and measured.ratio.all())
