"""`acqd run`, and `init` and `check` for its station file."""

from pathlib import Path
from typing import Annotated

import typer

StationFile = Annotated[Path, typer.Argument(metavar="STATION.toml")]


def run(
    file: StationFile,
    once: Annotated[bool, typer.Option("--once", help="Exit when the run has ended.")] = False,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log JSON lines.")] = False,
) -> None:
    """Acquire, store, process and publish, as the station file says.

    Ctrl-C ends the run. After SIGTERM, a crash or a power cut, the next start resumes it.
    """
    import asyncio

    from acqd.lifetime import prepare_process
    from acqd.station.config.station_file import load_settings
    from acqd.station.service import serve

    settings = load_settings(file)
    prepare_process(json=log_json)
    asyncio.run(serve(settings, once=once))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="An unknown name lists them all.")
    ] = "broadband",
) -> None:
    """Write a commented DIR/station.toml."""
    from acqd.station.config.presets import write_preset

    file = write_preset(preset, folder)
    print(f"Wrote {file}. Edit it, then:\n  acqd check {file}\n  acqd run {file}")


def check(
    file: StationFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try every band on the hardware.")
    ] = False,
) -> None:
    """Report all the faults of a station file."""
    from acqd.station.config.station_file import load_settings, make_instrument, summary
    from acqd.station.recording.acquisition import try_bands

    settings = load_settings(file)
    if connect:
        with make_instrument(settings) as instrument:
            used = [band for job in settings.jobs for band in job.bands]
            try_bands(instrument, settings.bands, dict.fromkeys([*settings.bands, *used]))
    print(f"{file} is sound{', and the hardware takes it' if connect else ''}.")
    print(summary(settings))


def register(app: typer.Typer) -> None:
    for command in (run, init, check):
        app.command()(command)
