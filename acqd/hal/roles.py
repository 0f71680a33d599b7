"""What a driver implements: one or more of three roles.

Analog signals are in mV. A driver raises `DeviceError` when the device or link fails, and
`InputError` for a setting that the device does not have. It neither retries nor reopens.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, Literal

from numpy.typing import NDArray

from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.events import Notice
from acqd.hal.settings import ConditionerSettings, SensorName, Settings


class Device(ABC):
    """A driver. The first line of its docstring is what `acqd drivers` shows."""

    Options: ClassVar[type[Settings]] = Settings
    """The further keys of its `[devices.NAME]` table."""

    def __init__(self, address: str, options: Any, clock: Clock) -> None:
        """Touches no hardware."""
        self.address = address
        self.options = options
        self.clock = clock

    @abstractmethod
    def open(self) -> None:
        """Connects. It is called again after `close`, when the device may have lost power."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of the link. It never fails, whether or not the device is open."""


@dataclass(frozen=True)
class Stage:
    """An analog stage as it is now set."""

    response: Response = field(default_factory=Response)
    gain: float = 1.0
    """In the pass band. `response` includes it."""
    gains: tuple[float, ...] = ()
    """The choices for the `gain` setting, ascending."""
    limit_mv: float | None = None
    """The output saturates here."""
    buck_out_range_mv: float = 0.0
    confirmed: bool = True
    """False if the device cannot be read back, so that the settings are only commanded."""


@dataclass(frozen=True)
class Tone:
    """A calibration signal, amplitude × cos(2π × frequency × t), t being the device's time."""

    frequency_hz: Fraction
    amplitude_mv: float


class Conditioner(Device):
    """The first stage behind a dipole or magnetometer."""

    @abstractmethod
    def set_conditioner(self, input: int, settings: ConditionerSettings) -> Stage: ...

    def check_conditioner(self, settings: ConditionerSettings, sensor: str | None) -> None:
        """Refuses, without I/O, what no such device could take. `sensor` is None if unknown."""

    def contact_ohms(self, input: int) -> float | None:
        """The resistance between a dipole's electrodes, or None if it cannot be measured."""
        return None

    def inject(self, input: int, tone: Tone | None) -> None:
        """Puts a tone in place of the sensor and buck-out, or with None the sensor back."""
        if tone is not None:
            raise InputError("this conditioner has no calibration signal")


@dataclass(frozen=True)
class FilterSetup:
    gain: float = 1.0
    knee_hz: float | None = None
    """A filter with fixed steps takes the highest that is not above this."""
    high_pass_hz: float | None = None
    notch_hz: float | None = None
    prewhiten: bool = False


class Filter(Device):
    """Programmable gain and anti-alias filter."""

    @abstractmethod
    def set_filter(self, input: int, path: int, setup: FilterSetup) -> Stage: ...

    def check_filter(self, path: int, setup: FilterSetup) -> None:
        """Refuses, without I/O, what no such device could take."""


@dataclass(frozen=True)
class Input:
    """One input of a converter."""

    name: str
    """The channel that it usually carries."""
    unit: Literal["mV", "nT", "mV/km"] = "mV"
    """A device with its own sensors measures the field itself."""
    sensor: SensorName | None = None


@dataclass(frozen=True)
class Scan:
    """A request to sample some inputs of one signal path."""

    inputs: tuple[int, ...]
    rate_hz: Fraction | None
    """None asks for the device's usual rate."""
    path: int = 1


@dataclass(frozen=True)
class Coding:
    """How one input becomes numbers: value = zero + per_unit × shape × signal."""

    per_unit: float
    rails: tuple[float, float] | None = None
    zero: float = 0.0
    shape: Response = field(default_factory=Response)
    """Built-in filters and delay. Sampling late, as a multiplexer does, is a negative delay."""
    azimuth_deg: float | None = None
    """The sensor's direction, if the device knows it. The channel's own setting comes first."""


@dataclass(frozen=True)
class Scanning:
    """A scan as the device runs it."""

    rate_hz: Fraction
    """The true rate, which may differ a little from the one asked for."""
    codings: tuple[Coding, ...]
    """In the order of `Scan.inputs`."""
    absolute: bool = False
    """Whether `Chunk.first` counts from the Unix epoch. If not, the host's clock places it."""
    patience_s: float = 5.0
    """Silence that lasts this much longer than two scans is a stall."""
    stored: bool = False
    """The samples wait in a file or on a server, so their arrival tells nothing of their time."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive scans, inputs × scans, in the order of `Scan.inputs`.

    A jump in `first` is a gap. A driver that cannot tell how much was lost raises `DeviceError`.
    """

    first: int
    data: NDArray[Any]
    path: int = 1
    overloaded: tuple[int, ...] = ()
    """The inputs on which an analog stage saturated."""


@dataclass(frozen=True)
class Pulse:
    """What the clock behind absolute sample numbers read at a moment known from GPS."""

    device_ns: int
    utc_ns: int


class Converter(Device):
    """An A/D converter with its time base, or a complete station."""

    takes_millivolts: ClassVar[bool] = False
    """True if every input is in mV, so that dipole lengths can be checked before it is open."""
    fixed_inputs: ClassVar[bool] = False
    """True if `inputs` needs no open device, so that calibrations can be checked before it is."""

    @abstractmethod
    def inputs(self) -> Sequence[Input]:
        """By input number. The device is open."""

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        """Refuses, without I/O, what no such device could take. `inputs` is how many."""

    def resume(self, time_s: Fraction) -> None:
        """An earlier daemon took the samples before this time. `stored` ones go on from it."""

    @abstractmethod
    def start(self, scans: Sequence[Scan]) -> Sequence[Scanning]:
        """Starts all the scans. Only `stored` samples from before the call may be read after it."""

    @abstractmethod
    def read(self, timeout_s: float) -> Sequence[Chunk | Pulse | Notice]:
        """Whatever has arrived, waiting up to `timeout_s` if nothing has."""

    @abstractmethod
    def stop(self) -> None:
        """Harmless when idle."""
