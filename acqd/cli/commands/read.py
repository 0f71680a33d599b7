import sys
from contextlib import closing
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
    from acqd.hal.events import Notice
    from acqd.hal.readout import read_device, require_converter

    require_converter(driver)
    for text in option or ():
        if "=" not in text:
            raise InputError(f"write --option {text} as KEY=VALUE")
    options = dict(text.partition("=")[::2] for text in option or ())
    with closing(read_device(driver, address, options, rate, gain, samples)) as lines:
        for line in lines:
            if isinstance(line, Notice):
                print(f"acqd: {line.message}", file=sys.stderr)
            else:
                print(line, flush=True)


def register(app: typer.Typer) -> None:
    app.command()(read)
