"""A station's devices, and the way of each channel through them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

from acqd.dsp.recording import Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.events import DeviceError
from acqd.hal.roles import (
    Coding,
    Conditioner,
    Converter,
    Device,
    Filter,
    FilterSetup,
    Input,
    Scan,
    Scanning,
    Stage,
    Tone,
)
from acqd.hal.sensors import nominal_sensor, sensor_of
from acqd.hal.settings import BandSetup, ChannelSettings, ConditionerSettings, StageSettings

Role = TypeVar("Role", bound=Device)


@dataclass(frozen=True)
class Chain:
    """One channel of one stream, as it is now set."""

    channel: Channel
    input: int
    path: int
    unit: str
    """Of the signal at the first stage's input: mV, unless the device has its own sensors."""
    per_unit: float
    """Recorded value = zero + per_unit × that signal, in the pass band."""
    zero: float
    electronics: Response
    """The nominal response without the sensor and without any correction."""
    conditioner: Stage | None
    filter: Stage | None


Corrections = Callable[[Chain], Response]
"""From a nominal chain to the factor that makes it true."""


@dataclass(frozen=True)
class Plan:
    """Everything that is asked of the hardware, and so all that a reopening must restore."""

    channels: Mapping[str, ChannelSettings]
    sensors: Mapping[str, Response]
    corrections: Corrections | None
    bands: Mapping[str, BandSetup] = field(default_factory=dict)
    tones: Mapping[str, Tone] = field(default_factory=dict)


@dataclass(frozen=True)
class _Analog:
    """A channel's stages in the signal's order, and the two that its settings address."""

    path: int
    stages: list[Stage]
    conditioner: Stage | None
    filter: Stage | None


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Rack:
    def __init__(self, devices: Mapping[str, Device]) -> None:
        self.devices = devices
        converters = {n: d for n, d in devices.items() if isinstance(d, Converter)}
        if len(converters) != 1:
            raise InputError(
                "devices: a station needs exactly one A/D converter, so that all channels share "
                f"a time base; found {', '.join(converters) or 'none'}"
            )
        (self.converter,) = converters.values()

    def open(self) -> None:
        """Opens every device or none, and names all that failed."""
        faults = []
        try:
            for name, device in self.devices.items():
                try:
                    with _blaming(f"devices.{name}"):
                        device.open()
                except DeviceError as error:
                    faults.append(f"{name}: {error}")
            if faults:
                raise DeviceError("; ".join(faults))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for device in self.devices.values():
            device.close()

    def check(self, plan: Plan) -> None:
        """Finds the faults that show without the hardware."""
        if plan.bands and not plan.channels:
            raise InputError("channels: name at least one channel")
        for name, channel in plan.channels.items():
            with _blaming(f"channels.{name}"):
                self._check_channel(plan, name, channel)
        wired = [channel.input for channel in plan.channels.values() if channel.input is not None]
        if len(set(wired)) < len(wired):
            raise InputError(f"channels: two use input {max(wired, key=wired.count)}")
        named = [*plan.sensors, *plan.tones]
        for name in named + [name for band in plan.bands.values() for name in band.gains]:
            if name not in plan.channels:
                raise InputError(f"there is no channel {name!r}, only {', '.join(plan.channels)}")
        if len({band.path for band in plan.bands.values()}) < len(plan.bands):
            raise InputError(f"{' and '.join(plan.bands)} run at once, so each needs its own path")
        for stream, band in plan.bands.items():
            with _blaming(f"band {stream}"):
                self.converter.check_scan(band.exact_rate_hz, band.path, len(plan.channels))
        self._refuse_shared_stages(plan, {n: c.input for n, c in plan.channels.items()})

    def start(self, plan: Plan) -> dict[str, tuple[Scanning, dict[str, Chain]]]:
        """Sends every setting and starts the converter."""
        self.converter.stop()
        numbers = self._input_numbers(plan)
        self._refuse_shared_stages(plan, numbers)
        inputs = self.converter.inputs()
        sensors: dict[str, Response] = {}
        analog: dict[tuple[str, str], _Analog] = {}
        for name, number in numbers.items():
            with _blaming(f"channels.{name}"):
                settings = plan.channels[name]
                sensor = sensor_of(name, settings, inputs[number], plan.sensors.get(name))
                sensors[name] = sensor * (-1.0 if settings.invert else 1.0)
                for stream, stages in self._set_channel(plan, name, number).items():
                    analog[stream, name] = stages
        order = tuple(numbers.values())
        scans = [Scan(order, band.exact_rate_hz, band.path) for band in plan.bands.values()]
        started = {}
        for stream, scanning in zip(plan.bands, self.converter.start(scans), strict=True):
            chains = {
                name: _chain(plan, name, n, inputs[n], sensors[name], analog[stream, name], coding)
                for (name, n), coding in zip(numbers.items(), scanning.codings, strict=True)
            }
            started[stream] = scanning, chains
        return started

    def contact_ohms(self, plan: Plan, name: str) -> float | None:
        settings = plan.channels[name].conditioner
        device, _ = self._holders(plan.channels[name])
        if device is None:
            return None
        return device.contact_ohms(_number(settings, self._input_numbers(plan)[name]))

    def _check_channel(self, plan: Plan, name: str, channel: ChannelSettings) -> None:
        electric = name.startswith("e")
        if electric and self.converter.takes_millivolts and name not in plan.sensors:
            nominal_sensor(name, channel, Input(name))
        if name in plan.sensors and (input := self._known_input(name, channel)):
            sensor_of(name, channel, input, plan.sensors[name])
        conditioner, filter = self._holders(channel)
        if conditioner is not None:
            conditioner.check_conditioner(channel.conditioner, "dipole" if electric else None)
        elif name in plan.tones:
            raise InputError("it has no conditioner to inject a calibration signal")
        for stream, band in plan.bands.items():
            if filter is not None:
                filter.check_filter(band.path, _filter_setup(name, channel, band))
            elif name in band.gains:
                raise InputError(f"it has no filter to take the gain of band {stream}")

    def _known_input(self, name: str, channel: ChannelSettings) -> Input | None:
        """The channel's input, as far as a converter that is not open can tell."""
        if self.converter.takes_millivolts:
            return Input(name)
        for number, input in enumerate(
            self.converter.inputs() if self.converter.fixed_inputs else ()
        ):
            if number == channel.input or (channel.input is None and input.name == name):
                return input
        return None

    def _refuse_shared_stages(self, plan: Plan, numbers: Mapping[str, int | None]) -> None:
        """The later channel's settings would replace the earlier one's. None is not yet known."""
        users: dict[tuple[str, Device, int], str] = {}
        for name, channel in plan.channels.items():
            stages = {"conditioner": channel.conditioner, "filter": channel.filter}
            for (role, stage), device in zip(stages.items(), self._holders(channel), strict=True):
                number = numbers[name] if stage.input is None else stage.input
                if device is None or number is None:
                    continue
                if (other := users.setdefault((role, device, number), name)) != name:
                    raise InputError(
                        f"channels.{name}.{role}: {other} already uses input {number} of "
                        f"{stage.device or 'the converter'}; give each channel its own"
                    )

    def _holders(self, channel: ChannelSettings) -> tuple[Conditioner | None, Filter | None]:
        return (
            self._holder(channel.conditioner, Conditioner),  # type: ignore[type-abstract]
            self._holder(channel.filter, Filter),  # type: ignore[type-abstract]
        )

    def _input_numbers(self, plan: Plan) -> dict[str, int]:
        usual = [input.name for input in self.converter.inputs()]
        offer = ", ".join(f"{number} ({name})" for number, name in enumerate(usual))
        numbers: dict[str, int] = {}
        for name, channel in plan.channels.items():
            number = usual.index(name) if channel.input is None and name in usual else channel.input
            if number is None or number >= len(usual):
                raise InputError(f"channels.{name}: set input to one of {offer}")
            if number in numbers.values():
                raise InputError(f"channels.{name}: another channel already uses input {number}")
            numbers[name] = number
        return numbers

    def _holder(self, settings: StageSettings, role: type[Role]) -> Role | None:
        if settings.device is not None and settings.device not in self.devices:
            raise InputError(f"no device is called {settings.device!r}: {', '.join(self.devices)}")
        device = self.converter if settings.device is None else self.devices[settings.device]
        if isinstance(device, role):
            if device is self.converter and settings.input is not None:
                raise InputError(
                    f"the converter's own {role.__name__.lower()} lies on the channel's input; "
                    "remove its input, or set its device"
                )
            return device
        if settings.model_dump(exclude_defaults=True):
            raise InputError(
                f"{settings.device or 'the converter'} has no {role.__name__.lower()}; "
                "set device to one that has"
            )
        return None

    def _set_channel(self, plan: Plan, name: str, number: int) -> dict[str, _Analog]:
        """A converter's own stages are always in the way, behind any separate devices."""
        channel, own = plan.channels[name], self.converter
        first, second = self._holders(channel)
        front: list[Stage] = []
        if first is not None:
            input = _number(channel.conditioner, number)
            front.append(first.set_conditioner(input, channel.conditioner))
            first.inject(input, plan.tones.get(name))
        if isinstance(own, Conditioner) and own is not first:
            front.append(own.set_conditioner(number, ConditionerSettings()))
            own.inject(number, None)
        analog = {}
        for stream, band in plan.bands.items():
            setup = _filter_setup(name, channel, band)
            back: list[Stage] = []
            if second is not None:
                back.append(second.set_filter(_number(channel.filter, number), band.path, setup))
            if isinstance(own, Filter) and own is not second:
                back.append(own.set_filter(number, band.path, FilterSetup(knee_hz=setup.knee_hz)))
            analog[stream] = _Analog(
                band.path, front + back, front[0] if first else None, back[0] if second else None
            )
        return analog


def _filter_setup(name: str, channel: ChannelSettings, band: BandSetup) -> FilterSetup:
    return FilterSetup(
        gain=band.gains.get(name, channel.filter.gain),
        knee_hz=band.knee_hz or (band.rate_hz and band.rate_hz / 4),
        high_pass_hz=band.high_pass_hz,
        notch_hz=channel.filter.notch_hz,
        prewhiten=band.prewhiten,
    )


def _number(settings: StageSettings, converter_input: int) -> int:
    return converter_input if settings.input is None else settings.input


def _chain(
    plan: Plan,
    name: str,
    number: int,
    input: Input,
    sensor: Response,
    analog: _Analog,
    coding: Coding,
) -> Chain:
    # A calibration of a complete station includes the filters that its driver can only assume.
    calibrated = name in plan.sensors and (sensor.tables or sensor.poles)
    shape = coding.shape.without_nominal() if calibrated else coding.shape
    electronics, per_unit = shape * coding.per_unit, coding.per_unit
    for stage in analog.stages:
        electronics, per_unit = electronics * stage.response, per_unit * stage.gain
    rails = coding.rails
    if rails and analog.stages and (limit_mv := analog.stages[-1].limit_mv):
        # An amplifier may saturate before the converter does.
        reach = abs(limit_mv * coding.per_unit)
        rails = max(rails[0], coding.zero - reach), min(rails[1], coding.zero + reach)
    settings = plan.channels[name]
    azimuth_deg = coding.azimuth_deg if settings.azimuth_deg is None else settings.azimuth_deg
    channel = Channel(
        name, sensor * electronics, azimuth_deg, rails, settings.length_m, settings.serial
    )
    chain = Chain(
        channel,
        number,
        analog.path,
        input.unit,
        per_unit,
        coding.zero,
        electronics,
        analog.conditioner,
        analog.filter,
    )
    if plan.corrections is None:
        return chain
    response = channel.response * plan.corrections(chain)
    return replace(chain, channel=replace(channel, response=response))
