"""`acqd web`."""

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
) -> None:
    """Serve a live, read-only page of every station on a broker."""
    import asyncio

    from acqd.bus.settings import BrokerSettings
    from acqd.lifetime import prepare_process
    from acqd.web.server import serve

    prepare_process()
    asyncio.run(serve(BrokerSettings.at(broker), host, http_port))


def register(app: typer.Typer) -> None:
    app.command()(web)
