"""Samples of any converter as lines of CSV."""

from collections.abc import Generator, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from acqd.dsp.recording import Layout, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.events import DeviceError, Notice
from acqd.hal.instrument import Instrument
from acqd.hal.rack import Chain
from acqd.hal.registry import describe_driver, load_driver
from acqd.hal.roles import Converter
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings, validated

GIVE_UP_S = 15
"""After a fault. A device that fails before its first sample is not tried again."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def require_converter(driver: str) -> None:
    if not issubclass(load_driver(driver), Converter):
        roles, _ = describe_driver(driver)
        raise InputError(f"{driver} is a {roles} and gives no samples; read a converter")


def read_device(
    driver: str,
    address: str,
    options: dict[str, str],
    rate_hz: float | None,
    gain: float,
    count: int,
) -> Generator[str | Notice, None, None]:
    """The `csv_lines` of one converter, which is open until the generator ends or is closed."""
    device = validated(DeviceSettings, options | {"driver": driver, "address": address})
    band = validated(BandSetup, {"rate_hz": rate_hz, "settle_s": 0})
    channel = validated(ChannelSettings, {"conditioner": {"gain": gain}})
    with Instrument({driver: device}, {}) as instrument:
        yield from csv_lines(instrument, channel, band, count)


def csv_lines(
    instrument: Instrument, channel: ChannelSettings, band: BandSetup, count: int
) -> Iterator[str | Notice]:
    """A header, then `count` rows of every input at its terminals, with any notices among them."""
    names = [input.name for input in instrument.inputs()]
    instrument.change(dict.fromkeys(names, channel), sensors=dict.fromkeys(names, Response()))
    instrument.start({"main": band})
    chains = instrument.chains.get("main", {})
    rate_hz, left, give_up_at = Fraction(1), count, None
    while left:
        for event in instrument.read(0.1):
            if isinstance(event, Layout):
                rate_hz, chains = event.rate_hz, instrument.chains.get("main", chains)
            elif isinstance(event, SampleBlock) and left:
                if left == count:
                    yield ",".join(["time", *(f"{name}_{c.unit}" for name, c in chains.items())])
                rows = list(_rows(event, rate_hz, chains, left))
                left, give_up_at = left - len(rows), None
                yield from rows
            elif isinstance(event, Notice) and left:
                if event.kind == "fault" and left == count:
                    raise DeviceError(event.message)
                if event.kind == "fault" and give_up_at is None:
                    give_up_at = instrument.clock.monotonic() + GIVE_UP_S
                yield event
        if give_up_at is not None and instrument.clock.monotonic() > give_up_at:
            raise DeviceError(f"the device did not come back; read {count - left} of {count}")


def _rows(
    block: SampleBlock, rate_hz: Fraction, chains: Mapping[str, Chain], most: int
) -> Iterator[str]:
    for sample, scan in enumerate(block.data[:, :most].T.tolist(), block.start):
        time = EPOCH + timedelta(microseconds=round(sample / rate_hz * 10**6))
        cells = [
            "" if value != value else f"{(value - chain.zero) / chain.per_unit:.10g}"  # NaN
            for value, chain in zip(scan, chains.values(), strict=True)
        ]
        yield ",".join([f"{time:%Y-%m-%dT%H:%M:%S.%f}Z", *cells])
