from pathlib import Path
from typing import Annotated

import typer


def collect(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep the files.")],
    broker: Annotated[str, typer.Option(metavar="URL")] = "mqtt://127.0.0.1:1883",
    station: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Follow only this one. May be repeated."),
    ] = None,
    section: Annotated[
        str | None,
        typer.Option(metavar="SITES", help="Keep a 2-D section of these current: 'L1-*', or '*'."),
    ] = None,
) -> None:
    """Follow stations, keeping their spectra and current EDI files.

    Whatever was missed, also while the collector was off, is asked for again.
    """
    from acqd.bus.settings import BrokerSettings
    from acqd.collector import service
    from acqd.lifetime import prepare_process, run_loop

    wanted = None
    if section is not None:
        from acqd.cli.modelling import wanted_section

        wanted = wanted_section(section)
    prepare_process()
    run_loop(service.collect(BrokerSettings.at(broker), out, station or (), wanted))


def register(app: typer.Typer) -> None:
    app.command()(collect)
