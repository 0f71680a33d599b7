"""Channels as they really were.

A recorded response is a sensor's times that of the electronics. The electronics belong to the
input, whereas a length, a calibration, a bearing and a reversed cable belong to the sensor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from acqd.dsp.recording import Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.sensors import MAGNETOMETERS
from acqd.store.edits.corrections import Corrections

T = TypeVar("T")


class Wiring:
    """`settings` are the station's `[channels]`, which say what sensors it reckoned with."""

    def __init__(self, corrections: Corrections, settings: Mapping[str, Any]) -> None:
        self._corrections, self._settings = corrections, settings

    def check(self, channels: Sequence[Channel]) -> None:
        known, lengths = self._corrections, {c.name: c.length_m for c in channels}
        named = {name for pair in known.swaps for name in pair} | known.invert
        named |= {*known.dipoles_m, *known.azimuths_deg, *known.sensors, *known.assumed}
        for name in sorted(named - set(lengths)):
            raise InputError(f"the run has no channel {name}, only {', '.join(lengths) or 'none'}")
        for name in (name for name in known.dipoles_m if not lengths[name]):
            raise InputError(f"--dipole: the run records no length for {name}")
        for name in (name for name in (*known.sensors, *known.assumed) if name.startswith("e")):
            raise InputError(f"{name} is a dipole, which has no calibration: use --dipole")
        for name in (name for name in known.azimuths_deg if name.endswith("z")):
            raise InputError(f"--azimuth: {name} is vertical; if it pointed up, use --invert")

    def rows(self, channels: Sequence[Channel]) -> list[int]:
        """For each channel, the recorded row that holds its signal."""
        names, rows = [c.name for c in channels], list(range(len(channels)))
        for pair in self._corrections.swaps:
            if all(name in names for name in pair):
                a, b = map(names.index, pair)
                rows[a], rows[b] = rows[b], rows[a]
            elif any(name in names for name in pair):
                raise InputError(f"--swap: {' and '.join(pair)} were not always recorded together")
        return rows

    def corrected(self, channels: Sequence[Channel]) -> tuple[Channel, ...]:
        rows = self.rows(channels)
        return tuple(self._one(c, channels[row]) for c, row in zip(channels, rows, strict=True))

    def _one(self, channel: Channel, input: Channel) -> Channel:
        """The sensor that `channel` describes, on the electronics of `input`."""
        known, name, response = self._corrections, channel.name, input.response
        if name in known.sensors:
            response = response.without_nominal()
            response = _divided(response, self._sensor(input), input.name) * known.sensors[name]
        elif input is not channel and not self._alike(channel, input):
            response = _divided(response, self._sensor(input), input.name) * self._sensor(channel)
        factor = self._sign(input) * self._sign(channel) * (-1 if name in known.invert else 1)
        length_m = known.dipoles_m.get(name, channel.length_m)
        if length_m and channel.length_m:
            factor *= length_m / channel.length_m
        return replace(
            channel,
            response=response * factor,
            azimuth_deg=known.azimuths_deg.get(name, channel.azimuth_deg),
            rails=input.rails,
            length_m=length_m,
            # The self test measured at the input, and a new calibration may be another coil's.
            contact_ohms=input.contact_ohms,
            serial=None if name in known.sensors else channel.serial,
        )

    def _sign(self, channel: Channel) -> float:
        return -1.0 if self._settings.get(channel.name, {}).get("invert") else 1.0

    def _alike(self, one: Channel, other: Channel) -> bool:
        """Two horizontal sensors of one kind, of which the run says nothing more."""
        pair = one.name[:-1] == other.name[:-1] and {one.name[-1], other.name[-1]} == {"x", "y"}
        return pair and not (self._named(one) or self._named(other))

    def _named(self, channel: Channel) -> Response | None:
        given = self._settings.get(channel.name, {})
        sensitivity = given.get("sensitivity_mv_per_nt")
        if channel.name in self._corrections.assumed:
            return self._corrections.assumed[channel.name]
        if channel.length_m:
            return Response(channel.length_m / 1000)
        if given.get("calibration") and channel.response.tables:
            return Response(tables=channel.response.tables[:1])
        if given.get("sensor") in MAGNETOMETERS:
            nominal, shape = MAGNETOMETERS[given["sensor"]]
            return shape * (sensitivity or nominal)
        return Response(sensitivity) if sensitivity else None

    def _sensor(self, channel: Channel) -> Response:
        if sensor := self._named(channel):
            return sensor
        raise InputError(
            f"the run's settings name no sensor for {channel.name}, so its share of the response "
            f"is unknown: add --assumed {channel.name}=SENSOR with what the station reckoned "
            f"with, which is one of {', '.join(MAGNETOMETERS)}, a file, or a number in mV/nT"
        )


def _divided(whole: Response, part: Response, name: str) -> Response:
    def without(factors: tuple[T, ...], gone: tuple[T, ...]) -> tuple[T, ...]:
        left = list(factors)
        for each in gone:
            if each not in left:
                raise InputError(
                    f"{name} was not recorded with the sensor that is assumed for it: "
                    f"name the right one with --assumed {name}=SENSOR"
                )
            left.remove(each)
        return tuple(left)

    return Response(
        whole.gain / part.gain,
        without(whole.zeros, part.zeros),
        without(whole.poles, part.poles),
        whole.delay_s - part.delay_s,
        without(whole.tables, part.tables),
        nominal=whole.nominal,
    )
