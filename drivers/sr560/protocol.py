"""The SR560's settings, commands and response. No I/O."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

from acqd.hal import FilterSetup, InputError, Response, Stage

BAUD, STOP_BITS = 9600, 2
BYTE_S = (1 + 8 + STOP_BITS) / BAUD
UNITS = 4
GAINS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
CORNERS_HZ = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6)
HIGH_PASSES_HZ = CORNERS_HZ[:12]
LIMIT_MV = 5000
BYPASS, LOW_PASS_12_DB, HIGH_PASS_6_DB, BAND_PASS = 0, 2, 3, 5
UNLISTEN = b"UNLS\r\n"

# Both are in the order of their codes.
Source = Literal["a", "a-b", "b"]
Reserve = Literal["low_noise", "high", "calibration"]


@dataclass(frozen=True)
class Setting:
    """One unit's gain and its two RC sections."""

    gain: float
    low_pass_hz: float | None
    high_pass_hz: float | None

    @classmethod
    def nearest(cls, setup: FilterSetup) -> Self:
        if setup.notch_hz or setup.prewhiten:
            raise InputError(f"the SR560 has no {'notch_hz' if setup.notch_hz else 'prewhiten'}")
        _choose("gain", setup.gain, GAINS)
        _choose("high_pass_hz", setup.high_pass_hz, HIGH_PASSES_HZ)
        if setup.knee_hz is None:
            return cls(setup.gain, None, setup.high_pass_hz)
        if setup.knee_hz < CORNERS_HZ[0]:
            raise InputError(
                f"the SR560 takes a knee_hz of at least {CORNERS_HZ[0]}, not {setup.knee_hz:g} "
                "(by default it is a quarter of rate_hz)"
            )
        knee_hz = max(corner for corner in CORNERS_HZ if corner <= setup.knee_hz)
        if setup.high_pass_hz and setup.high_pass_hz > knee_hz:
            raise InputError(f"high_pass_hz lies above the SR560's knee, which is {knee_hz:g} Hz")
        return cls(setup.gain, knee_hz, setup.high_pass_hz)

    def commands(self, unit: int, source: Source, reserve: Reserve) -> list[bytes]:
        """Every setting, since whatever was done at the panel cannot be seen."""
        codes = {
            "LISN": unit,
            "SRCE": get_args(Source).index(source),
            "CPLG": 1,  # DC: AC coupling would take a section, and is only a 0.03 Hz high-pass
            "INVT": 0,
            "DYNR": get_args(Reserve).index(reserve),
            "UCAL": 0,  # no vernier
        }
        if self.low_pass_hz:
            codes["LFRQ"] = CORNERS_HZ.index(self.low_pass_hz)
        if self.high_pass_hz:
            codes["HFRQ"] = CORNERS_HZ.index(self.high_pass_hz)
            codes["FLTM"] = BAND_PASS if self.low_pass_hz else HIGH_PASS_6_DB
        else:
            codes["FLTM"] = LOW_PASS_12_DB if self.low_pass_hz else BYPASS
        codes["GAIN"] = GAINS.index(self.gain)
        # Left listening, a unit would obey noise on the line.
        return [UNLISTEN, *(f"{k} {code}\r\n".encode() for k, code in codes.items()), UNLISTEN]

    def stage(self) -> Stage:
        low = Response.low_pass(self.low_pass_hz) if self.low_pass_hz else Response()
        second = Response.high_pass(self.high_pass_hz) if self.high_pass_hz else low
        return Stage(self.gain * low * second, self.gain, GAINS, LIMIT_MV, confirmed=False)


def _choose(key: str, value: float | None, choices: tuple[float, ...]) -> None:
    if value is not None and value not in choices:
        listed = ", ".join(f"{choice:g}" for choice in choices)
        raise InputError(f"the SR560 takes a {key} of {listed}, not {value:g}")
