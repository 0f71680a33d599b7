"""Nominal and measured sensors, from the field in nT or mV/km to mV."""

from dataclasses import dataclass

from acqd.dsp.recording import FIELDS
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.roles import Input
from acqd.hal.settings import ChannelSettings

_low, _high = Response.low_pass, Response.high_pass

MAGNETOMETERS: dict[str, tuple[float, Response]] = {
    # Sensitivity in mV/nT, and a shape whose peak or plateau is 1.
    "coil": (140.0, 2.0 * _high(100) * _low(100)),
    "vertical_coil": (60.0, 2.0 * _high(100) * _low(100)),
    "squid": (100.0, Response()),
    "fluxgate": (0.1, Response()),
    # Metronix's theoretical responses, with the chopper on.
    "mfs06e": (800.0, _high(4) * _low(8192) * _low(28_300)),
    "mfs07e": (640.0, _high(32) * _low(40_000) * _low(50_000)),
}


@dataclass(frozen=True)
class Measured(Response):
    """A response from a calibration file, with what is known of its units."""

    relative: bool = False
    """Whether it is only a shape, about 1 in the pass band."""
    field: str | None = None
    """`nT` or `mV/km`, if the file says."""


def sensor_of(
    name: str, channel: ChannelSettings, input: Input, given: Response | None
) -> Response:
    """From the field to the input's unit. A calibration that does not span that is completed."""
    if not isinstance(given, Measured):
        return given or nominal_sensor(name, channel, input)
    electric = channel.sensor == "dipole" or name.startswith("e")
    if given.field and name in FIELDS and (given.field == "mV/km") != electric:
        raise InputError(f"its calibration is for {given.field}, which {name} does not measure")
    if channel.length_m and not (given.relative and input.unit == "mV"):
        raise InputError("a calibration replaces length_m: give one or the other")
    if input.unit != "mV" and not given.relative:
        raise InputError(
            f"this input already gives {input.unit}, so its calibration must be relative, with "
            "amplitudes near 1, and not a sensor's sensitivity"
        )
    if input.unit != "mV" or not given.relative or not (name in FIELDS or channel.length_m):
        return given * 1.0
    if gain := (channel.length_m or 0) / 1000 if electric else channel.sensitivity_mv_per_nt:
        return given * gain
    setting = "length_m" if electric else "sensitivity_mv_per_nt"
    raise InputError(
        f"its calibration is relative, with amplitudes near 1, but the input is in mV: "
        f"give {setting} too"
    )


def nominal_sensor(name: str, channel: ChannelSettings, input: Input) -> Response:
    if input.unit != "mV":
        if channel.sensor or channel.sensitivity_mv_per_nt:
            raise InputError(f"this input has its own sensor and gives {input.unit}; name no other")
        return Response()
    if name not in FIELDS and not (channel.sensor or channel.length_m):
        return Response(channel.sensitivity_mv_per_nt or 1.0)
    if channel.sensor == "dipole" or name.startswith("e"):
        if channel.sensor not in ("dipole", None) or channel.sensitivity_mv_per_nt:
            raise InputError("an electric channel takes a dipole and length_m, not a magnetometer")
        if channel.length_m is None:
            raise InputError("give the dipole's length_m")
        return Response(channel.length_m / 1000)
    sensor = channel.sensor or input.sensor
    if sensor in MAGNETOMETERS:
        sensitivity, shape = MAGNETOMETERS[sensor]
        return shape * (channel.sensitivity_mv_per_nt or sensitivity)
    if channel.sensitivity_mv_per_nt is None:
        raise InputError(
            f"name its sensor ({', '.join(MAGNETOMETERS)}), or give a calibration or, for a flat "
            "magnetometer, sensitivity_mv_per_nt"
        )
    return Response(channel.sensitivity_mv_per_nt)
