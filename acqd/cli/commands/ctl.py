"""`acqd ctl` and `acqd watch`."""

from pathlib import Path
from typing import Annotated

import typer

Broker = Annotated[str, typer.Option(metavar="URL", envvar="ACQD_BROKER")]
LOCAL = "mqtt://127.0.0.1:1883"


def ctl(
    station: Annotated[str, typer.Argument(metavar="STATION")],
    command: Annotated[str, typer.Argument(metavar="COMMAND")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None,
    broker: Broker = LOCAL,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0.1, max=86400, help="By default 30, or as needed."),
    ] = None,
    to: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With `fetch run=RUN`: copy the whole run.")
    ] = None,
) -> None:
    """Send a command to a station, and print the reply as JSON.

    Commands: start, stop, pause, resume, status, settings, band, channel, processing, estimate,
    selftest, autogain, calibrate, note, runs, files, fetch, spectra, impedance.

    Example: `acqd ctl base channel name=ex conditioner.gain=50`.
    """
    import asyncio
    import json

    from acqd.bus.settings import BrokerSettings
    from acqd.client.ctl import control
    from acqd.errors import AcqdError

    settings = BrokerSettings.at(broker)
    reply = asyncio.run(control(settings, station, command, arguments or [], timeout, to))
    print(json.dumps(json.loads(reply.encode()), indent=2))
    if not reply.ok:
        raise AcqdError(reply.error)


def watch(
    stations: Annotated[
        list[str] | None, typer.Argument(metavar="[STATION]...", help="By default, all.")
    ] = None,
    broker: Broker = LOCAL,
    once: Annotated[bool, typer.Option("--once", help="Print one picture, and exit.")] = False,
) -> None:
    """Show the health of stations, and the first one's sounding, live."""
    import asyncio
    import contextlib

    from rich.console import Console

    from acqd.bus.settings import BrokerSettings
    from acqd.client import watch

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(watch.watch(BrokerSettings.at(broker), stations or [], Console(), once=once))


def register(app: typer.Typer) -> None:
    app.command()(ctl)
    app.command()(watch)
