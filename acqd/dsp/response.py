"""Complex frequency responses, with time factor e^{+iωt}."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    """A measured response. It is NaN outside its rows: a table is never extrapolated."""

    frequency_hz: tuple[float, ...]
    amplitude: tuple[float, ...]
    phase_deg: tuple[float, ...]

    def __post_init__(self) -> None:
        if not len(self.frequency_hz) == len(self.amplitude) == len(self.phase_deg) >= 2:
            raise InputError("a response table needs at least two complete rows")
        rows = np.array([self.frequency_hz, self.amplitude, self.phase_deg])
        if not np.isfinite(rows).all() or (rows[:2] <= 0).any():
            raise InputError("a response table needs finite, positive frequencies and amplitudes")
        if (np.diff(rows[0]) <= 0).any():
            raise InputError("the frequencies of a response table must ascend")

    def __call__(self, frequency_hz: Reals) -> Complexes:
        from scipy.interpolate import PchipInterpolator  # slow to import, and often not needed

        logarithm = np.stack([np.log(self.amplitude), np.unwrap(np.radians(self.phase_deg))])
        curve = PchipInterpolator(np.log(self.frequency_hz), logarithm, axis=1, extrapolate=False)
        with np.errstate(divide="ignore", invalid="ignore"):
            level, phase = curve(np.log(frequency_hz))
            return np.asarray(np.exp(level + 1j * phase))


@dataclass(frozen=True)
class Nominal:
    """A factor of a response that was not measured on the unit itself."""

    name: str
    """For warnings, such as "the LEMI-417's filters"."""
    model: "Response"
    alternatives: tuple["Response", ...]
    """The extremes of what it may really be."""

    def doubt(self, frequency_hz: float) -> float:
        """The largest relative error that the model may make, in amplitude and phase together."""
        model = self.model(frequency_hz)
        return max(float(abs(other(frequency_hz) / model - 1)) for other in self.alternatives)

    def to_json(self) -> dict[str, Any]:
        alternatives = [other.to_json() for other in self.alternatives]
        return {"name": self.name, "model": self.model.to_json(), "alternatives": alternatives}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        alternatives = tuple(map(Response.from_json, data["alternatives"]))
        return cls(data["name"], Response.from_json(data["model"]), alternatives)


@dataclass(frozen=True)
class Response:
    """Output over input: gain × Π(s − zero) / Π(s − pole) × e^{−s·delay} × tables, s = 2πif.

    Zeros and poles are in rad/s. Multiply stages to get a chain, which runs from the field
    (nT or mV/km) to counts.
    """

    gain: float = 1.0
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    delay_s: float = 0.0
    tables: tuple[Table, ...] = ()
    nominal: tuple[Nominal, ...] = field(default=(), kw_only=True)
    """Which of the factors above are only nominal. Their doubt limits a sounding's verdicts."""

    @classmethod
    def low_pass(cls, corner_hz: float) -> Self:
        """One pole, with unit gain below the corner."""
        corner = 2 * np.pi * corner_hz
        return cls(gain=corner, poles=(complex(-corner),))

    @classmethod
    def high_pass(cls, corner_hz: float) -> Self:
        """One pole, with unit gain above the corner."""
        return cls(zeros=(0j,), poles=(complex(-2 * np.pi * corner_hz),))

    def as_nominal(self, name: str, alternative: "Response", *more: "Response") -> "Response":
        """The same response, marked as one that may really be any of the alternatives."""
        return replace(self, nominal=(Nominal(name, self, (alternative, *more)),))

    def without_nominal(self) -> "Response":
        """What is left for a calibration of the unit to multiply."""
        left = replace(self, nominal=())
        for model in (each.model for each in self.nominal):
            left = Response(
                left.gain / model.gain,
                _without(left.zeros, model.zeros),
                _without(left.poles, model.poles),
                left.delay_s - model.delay_s,
                _without(left.tables, model.tables),
            )
        return left

    def __call__(self, frequency_hz: ArrayLike) -> Complexes:
        frequency = np.asarray(frequency_hz, dtype=float)
        s = 2j * np.pi * frequency
        value = self.gain * np.exp(-s * self.delay_s)
        for zero in self.zeros:
            value = value * (s - zero)
        for pole in self.poles:
            value = value / (s - pole)
        for table in self.tables:
            value = value * table(frequency)
        return np.asarray(value)

    def __mul__(self, other: "Response | float") -> "Response":
        if not isinstance(other, Response):
            other = Response(gain=other)
        return Response(
            self.gain * other.gain,
            self.zeros + other.zeros,
            self.poles + other.poles,
            self.delay_s + other.delay_s,
            self.tables + other.tables,
            nominal=self.nominal + other.nominal,
        )

    __rmul__ = __mul__

    def to_json(self) -> dict[str, Any]:
        nominal = {"nominal": [each.to_json() for each in self.nominal]} if self.nominal else {}
        return {
            "gain": self.gain,
            "zeros": [[zero.real, zero.imag] for zero in self.zeros],
            "poles": [[pole.real, pole.imag] for pole in self.poles],
            "delay_s": self.delay_s,
            "tables": [{key: list(rows) for key, rows in vars(t).items()} for t in self.tables],
            **nominal,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            data["gain"],
            tuple(complex(*zero) for zero in data["zeros"]),
            tuple(complex(*pole) for pole in data["poles"]),
            data["delay_s"],
            tuple(Table(**{key: tuple(rows) for key, rows in t.items()}) for t in data["tables"]),
            nominal=tuple(map(Nominal.from_json, data.get("nominal", ()))),
        )


def _without(factors: tuple[T, ...], gone: tuple[T, ...]) -> tuple[T, ...]:
    left = list(factors)
    for each in gone:
        left.remove(each)
    return tuple(left)
