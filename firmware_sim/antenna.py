"""A scenario's `[transmitter]` table (docs/reference/csamt-formats.md)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from acqd.hal import Settings
from drivers.transmitter.messages import Entry

Angle = Annotated[float, Field(ge=-360, le=360)]


class Antenna(Settings):
    kind: Literal["vmd", "hed"]
    offset_m: Annotated[float, Field(ge=1, le=1e6)]
    bearing_deg: Angle = 90.0
    azimuth_deg: Angle = 0.0
    length_m: Annotated[float, Field(gt=0, le=1e5)] = 100.0
    """Of a wire."""
    area_m2: Annotated[float, Field(gt=0, le=1e9)] = 1e5
    """Of a loop, times its turns."""


@dataclass
class Output:
    """What the firmware and the fields share: the wire."""

    programme: tuple[Entry, ...] = ()
    time_s: float = 0.0
    """The moment for which the fields were last worked out."""


class Transmitter(Settings):
    sources: tuple[Antenna, ...] = Field(min_length=1, max_length=2)
    current_a: Annotated[float, Field(ge=0.001, le=200)] = 10.0
    """The most that it can drive."""
    open_circuit: bool = False
    drift_ppm: Annotated[float, Field(ge=-10_000, le=10_000)] = 0.0
    frequencies_hz: tuple[Annotated[float, Field(ge=0.01, le=20_000)], ...] = ()
    """A schedule of its own, which makes it a transmitter that takes no commands."""
    dwell_s: tuple[Annotated[int, Field(ge=1, le=3600)], ...] = ()
    delay_s: Annotated[int, Field(ge=0, le=86400)] = 0
    _output: Output = PrivateAttr(default_factory=Output)

    @model_validator(mode="after")
    def _has_a_dwell_for_each(self) -> Self:
        if len(self.dwell_s) != len(self.frequencies_hz):
            raise ValueError("dwell_s needs one number for each of frequencies_hz")
        return self

    @property
    def output(self) -> Output:
        return self._output

    def station_table(self, address: str | None = None) -> dict[str, Any]:
        """The `[csamt]` table of a station that knows this transmitter."""
        unknown = {"vmd": {"area_m2", "azimuth_deg", "length_m"}, "hed": {"area_m2"}}
        table = {"sources": [each.model_dump(exclude=unknown[each.kind]) for each in self.sources]}
        if address is None:
            return self.model_dump(include={"frequencies_hz", "dwell_s", "delay_s"}) | table
        device = {"driver": "mt_transmitter", "address": address, "current_a": self.current_a}
        return {"transmitter": device, **table}

    def bursts(self, from_s: float, until_s: float) -> Iterator[Entry]:
        """Those that overlap this time."""
        for entry in self._own(from_s, until_s) if self.dwell_s else self._output.programme:
            if entry.start_s < until_s and entry.start_s + entry.seconds > from_s:
                yield entry

    def _own(self, from_s: float, until_s: float) -> Iterator[Entry]:
        whole_s = len(self.sources) * sum(self.dwell_s)
        start_s = math.floor(from_s) - (math.floor(from_s) - self.delay_s) % whole_s
        while start_s < until_s:
            for hertz, seconds in zip(self.frequencies_hz, self.dwell_s, strict=True):
                for source in range(len(self.sources)):
                    milliamperes = round(1000 * self.current_a)
                    yield Entry(start_s, seconds, round(1e6 * hertz), source, milliamperes)
                    start_s += seconds
