"""`acqd run`, and `init` and `check` for its station file."""

from pathlib import Path
from typing import Annotated

import typer

StationFile = Annotated[
    Path, typer.Argument(metavar="STATION.toml", help="Or the folder that holds it.")
]


def run(
    file: StationFile,
    once: Annotated[bool, typer.Option("--once", help="Exit when the run has ended.")] = False,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log JSON lines.")] = False,
    local: Annotated[
        bool, typer.Option("--local", help="Bring a broker and the live page along.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Of that broker. By default the file's.")
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of that page. By default 8080, or any free one."),
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="0.0.0.0 opens that page to a phone.")
    ] = None,
    control: Annotated[
        bool, typer.Option("--control", help="Let that page send commands.")
    ] = False,
) -> None:
    """Acquire, store, process and publish, as the station file says.

    Ctrl-C ends the run. After SIGTERM, a crash or a power cut, the next start resumes it.
    """
    import asyncio
    from functools import partial

    from acqd.errors import InputError
    from acqd.lifetime import prepare_process
    from acqd.station.config.station_file import load_settings, station_file
    from acqd.station.service import serve, serve_locally

    if not local and (control or (port, http_port, host) != (None, None, None)):
        raise InputError("--port, --http-port, --host and --control go with --local")
    settings = load_settings(file := station_file(file))
    prepare_process(json=log_json)
    if not local:
        asyncio.run(serve(settings, once=once, file=file))
        return

    from acqd.web.server import live_page

    page = partial(
        live_page, host=host or "127.0.0.1", port=http_port, control=control, data=settings.data_dir
    )
    say = partial(print, flush=True)
    asyncio.run(serve_locally(settings, port, page, say, once=once, file=file))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="An unknown name lists them all.")
    ] = "broadband",
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The station's. Each needs one of its own."),
    ] = None,
) -> None:
    """Write a commented DIR/station.toml."""
    from acqd.station.config.presets import write_preset

    file = write_preset(preset, folder, name)
    print(f"Wrote {file}. Edit it, then:\n  acqd check {folder}\n  acqd run {folder} --local")
    if name is None:
        print("It has the preset's name. Two stations need two names: use --name, or edit `name`.")


def check(
    file: StationFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try every band on the hardware.")
    ] = False,
) -> None:
    """Report all the faults of a station file."""
    from acqd.station.config.station_file import (
        load_settings,
        make_instrument,
        station_file,
        summary,
    )
    from acqd.station.recording.acquisition import try_bands

    settings = load_settings(file := station_file(file))
    if connect:
        with make_instrument(settings) as instrument:
            used = [band for job in settings.jobs for band in job.bands]
            try_bands(instrument, settings.bands, dict.fromkeys([*settings.bands, *used]))
    print(f"{file} is sound{', and the hardware takes it' if connect else ''}.")
    print(summary(settings))


def register(app: typer.Typer) -> None:
    for command in (run, init, check):
        app.command()(command)
