"""What an instrument reports beside its samples."""

from dataclasses import dataclass
from typing import Literal

from acqd.dsp.recording import Layout, SampleBlock
from acqd.errors import AcqdError


class DeviceError(AcqdError):
    """A device or its link failed in a way that reopening it may cure."""


class CodingChanged(DeviceError):
    """The next samples have another scale or response, which a new `start` gives. No fault."""


@dataclass(frozen=True)
class Notice:
    """Something for the operator and the run's log.

    | kind | meaning |
    |---|---|
    | fault | nothing is being acquired; the instrument keeps trying |
    | reopened | samples flow again after a fault, with the settings restored |
    | gap | `samples` samples were lost, from number `sample` on |
    | clock_step | the device's time went back by `samples`, at number `sample` |
    | overload | an analog stage of `channel` saturated, which the counts may not show |
    | warning | anything else, such as damaged frames or a lost GPS fix |
    """

    kind: Literal["fault", "reopened", "gap", "clock_step", "overload", "warning"]
    message: str
    stream: str | None = None
    channel: str | None = None
    sample: int | None = None
    samples: int | None = None


@dataclass(frozen=True)
class TimeMark:
    """Sample number `sample` was seen `late_s` seconds after its nominal time, sample / rate.

    A `pps` mark is the device's own measurement against GPS. An `arrival` mark is the host's
    clock when the sample came in, so it is too late by the link's delay, never too early.
    """

    stream: str
    sample: int
    late_s: float
    source: Literal["pps", "arrival"]


Event = Layout | SampleBlock | TimeMark | Notice
