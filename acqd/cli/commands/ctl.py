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
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON on a terminal too.")] = False,
) -> None:
    """Send a command to a station, and print the reply as JSON.

    Commands: site, start, stop, pause, resume, status, settings, band, channel, processing,
    estimate, selftest, autogain, calibrate, note, runs, files, fetch, spectra, impedance.
    On a terminal, selftest and autogain print a short table.

    Example: `acqd ctl base channel name=ex conditioner.gain=50`.
    """
    import json
    import sys

    from acqd.bus.settings import BrokerSettings
    from acqd.client.ctl import control
    from acqd.client.replies import print_table
    from acqd.errors import AcqdError
    from acqd.lifetime import run_loop

    settings = BrokerSettings.at(broker)
    reply = run_loop(control(settings, station, command, arguments or [], timeout, to))
    if as_json or not (sys.stdout.isatty() and print_table(command, reply)):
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
    import contextlib

    from rich.console import Console

    from acqd.bus.settings import BrokerSettings
    from acqd.client import watch
    from acqd.lifetime import run_loop

    with contextlib.suppress(KeyboardInterrupt):
        run_loop(watch.watch(BrokerSettings.at(broker), stations or [], Console(), once=once))


def register(app: typer.Typer) -> None:
    app.command()(ctl)
    app.command()(watch)
