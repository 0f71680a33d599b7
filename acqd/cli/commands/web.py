"""`acqd web`."""

from pathlib import Path
from typing import Annotated

import typer


def web(
    broker: Annotated[str, typer.Option(metavar="URL")] = "mqtt://127.0.0.1:1883",
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="0.0.0.0 lets anyone on the network look.")
    ] = "127.0.0.1",
    http_port: Annotated[
        int | None, typer.Option(metavar="N", help="By default 8080, or any free one.")
    ] = None,
    control: Annotated[
        bool,
        typer.Option("--control", help="Let the page send commands and mark bad stretches."),
    ] = False,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Let the page browse the runs under it.")
    ] = None,
) -> None:
    """Serve a live page of every station on a broker."""
    from acqd.bus.settings import BrokerSettings
    from acqd.errors import InputError
    from acqd.lifetime import prepare_process, run_loop
    from acqd.web.server import serve

    if data and not data.is_dir():
        raise InputError(f"--data {data}: there is no such folder")
    prepare_process()
    run_loop(serve(BrokerSettings.at(broker), host, http_port, control=control, data=data))


def register(app: typer.Typer) -> None:
    app.command()(web)
