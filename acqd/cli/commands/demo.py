"""`acqd demo`."""

from pathlib import Path
from typing import Annotated

import typer

from acqd.errors import InputError


def demo(
    earth: Annotated[
        str | None,
        typer.Option(metavar="LAYERS", help="Ω·m and m, top down: 100, or 100:2000,10:5000,1000."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the built-in broker. By default 1883, or any free one."),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker: mqtt://HOST:PORT.")
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the live page. By default 8080, or any free one."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time, at most.")] = 200.0,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="By the wall clock.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default a new temporary folder.")
    ] = None,
) -> None:
    """Run two simulated stations, and watch the sounding converge on the true one."""
    if broker and port is not None:
        raise InputError("give either --port, for the built-in broker, or --broker")
    print("Starting two simulated stations. Ctrl-C ends the demo.", flush=True)

    import asyncio
    from functools import partial

    from rich.console import Console

    from acqd.demo import Demo, run_demo
    from acqd.web.server import live_page

    chosen = Demo(earth=earth, port=port, broker=broker, speed=speed, duration_s=duration, out=out)
    asyncio.run(run_demo(chosen, Console(), partial(live_page, port=http_port)))


def register(app: typer.Typer) -> None:
    app.command()(demo)
