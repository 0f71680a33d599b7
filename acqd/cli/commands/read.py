import sys
from typing import Annotated

import typer


def read(
    driver: Annotated[str, typer.Argument(help="As listed by `acqd drivers`.")],
    address: Annotated[
        str, typer.Argument(help="A serial port, tcp://HOST:PORT or usb://VID:PID.")
    ],
    samples: Annotated[int, typer.Option(min=1, metavar="N", help="How many rows.")] = 10,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The device's usual rate by default.")
    ] = None,
    gain: Annotated[float, typer.Option(help="Of the conditioners, if the device has any.")] = 1,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="One of the driver's own options.")
    ] = None,
) -> None:
    """Print a device's samples as CSV: UTC time, then each input in physical units."""
    from acqd.errors import InputError
    from acqd.hal import BandSetup, ChannelSettings, Converter, DeviceSettings, Instrument, Notice
    from acqd.hal.monitor import csv_lines
    from acqd.hal.registry import describe_driver, load_driver
    from acqd.hal.settings import validated

    if not issubclass(load_driver(driver), Converter):
        roles, _ = describe_driver(driver)
        raise InputError(f"{driver} is a {roles} and gives no samples; read a converter")
    for text in option or ():
        if "=" not in text:
            raise InputError(f"write --option {text} as KEY=VALUE")
    options = dict(text.partition("=")[::2] for text in option or ())
    device = validated(DeviceSettings, options | {"driver": driver, "address": address})
    band = validated(BandSetup, {"rate_hz": rate, "settle_s": 0})
    channel = validated(ChannelSettings, {"conditioner": {"gain": gain}})
    with Instrument({driver: device}, {}) as instrument:
        for line in csv_lines(instrument, channel, band, samples):
            if isinstance(line, Notice):
                print(f"acqd: {line.message}", file=sys.stderr)
            else:
                print(line, flush=True)


def register(app: typer.Typer) -> None:
    app.command()(read)
