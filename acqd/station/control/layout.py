"""The sensors and their self test, as the status shows them."""

from collections.abc import Mapping

from acqd.bus.site import Finding, SelfTestStatus, SensorStatus
from acqd.dsp.recording import FIELDS, Channel
from acqd.hal.settings import ChannelSettings
from acqd.station.checkout.report import SelfTest
from acqd.station.config.settings import StationChannel


def layout_status(
    channels: Mapping[str, ChannelSettings], test: SelfTest | None
) -> list[SensorStatus]:
    ohms = {report.name: report.contact_ohms for report in test.channels} if test else {}
    return [_sensor(name, channel, ohms.get(name)) for name, channel in channels.items()]


def _sensor(name: str, channel: ChannelSettings, contact_ohms: float | None) -> SensorStatus:
    horizontal = name in FIELDS and name != "hz"
    bearing_deg = Channel(name, azimuth_deg=channel.azimuth_deg).bearing_deg
    file = channel.calibration if isinstance(channel, StationChannel) else None
    return SensorStatus(
        name=name,
        sensor=channel.sensor or ("dipole" if channel.length_m else None),
        serial=channel.serial,
        azimuth_deg=bearing_deg if horizontal else channel.azimuth_deg,
        length_m=channel.length_m,
        inverted=channel.invert,
        calibration=file.name if file else None,
        contact_ohms=contact_ohms,
    )


def selftest_status(test: SelfTest) -> SelfTestStatus:
    findings = [Finding.model_validate(c.model_dump()) for c in test.checks if c.is_trouble]
    return SelfTestStatus(
        time=test.time, verdict=test.verdict, summary=test.summary, findings=findings
    )
