"""`acqd replay`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from acqd.cli.console import MinQuality
from acqd.errors import InputError


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def replay(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="One station's files, or their folder.")
    ],
    out: Annotated[Path, _option("DIR", "Gets sounding.csv and sounding.edi.")],
    rate: Annotated[
        str | None, _option("HZ", "Sampling rate of files without time stamps, as 2 or 1/60.")
    ] = None,
    columns: Annotated[
        str,
        _option(
            "NAMES",
            "Each column in turn, as hx,hy,-,ex,ey; or in any format by label, as ex=E3,ey=E4.",
        ),
    ] = "",
    invert: Annotated[str, _option("NAMES", "Channels of reversed polarity, as ex,ey.")] = "",
    response: Annotated[
        list[str] | None, _option("CHANNEL=FILE", "A calibration table; several multiply.")
    ] = None,
    gain: Annotated[
        list[str] | None,
        _option("CHANNEL=X", "Recorded values per nT or mV/km, or per table unit."),
    ] = None,
    dipole: Annotated[
        list[str] | None, _option("CHANNEL=METRES", "Dipole length, for E recorded as a voltage.")
    ] = None,
    azimuth: Annotated[
        list[str] | None, _option("CHANNEL=DEG", "A sensor's bearing from the station's x axis.")
    ] = None,
    remote: Annotated[
        list[str] | None, _option("FILE", "The reference station's file or folder; repeatable.")
    ] = None,
    start: Annotated[
        str | None, _option("TIME", "UTC time of the first sample of files without a date.")
    ] = None,
    estimator: Annotated[
        Literal["robust", "bins", "best", "mean"], typer.Option(help="How windows are combined.")
    ] = "robust",
    smooth: Annotated[
        bool, typer.Option(help="Let a noisy period of the robust estimate borrow from neighbours.")
    ] = True,
    remove_mains: Annotated[
        bool, typer.Option(help="Find mains lines and their harmonics, and subtract them.")
    ] = True,
    repair: Annotated[
        bool, typer.Option(help="Repair spikes, steps, fence pulses and short gaps.")
    ] = True,
    min_quality: MinQuality = None,
    scheme: Annotated[
        str,
        _option(
            "KIND",
            "harmonics[:POINTS] (the default), fft[:POINTS[:MAINS_HZ]] or heterodyne:HZ,HZ[:Q].",
        ),
    ] = "harmonics",
    name: Annotated[str | None, _option("TEXT", "The site's name.")] = None,
    position: Annotated[
        str | None, _option("LAT,LON[,M]", "The site, in decimal degrees north and east.")
    ] = None,
    declination: Annotated[
        str | None, _option("DEG", "The station's x axis, clockwise from geographic north.")
    ] = None,
    broker: Annotated[
        str | None, _option("URL", "Also publish like a live station, to mqtt://HOST:PORT.")
    ] = None,
    speed: Annotated[
        str | None, _option("X", "Publish at X times real time instead of at once.")
    ] = None,
) -> None:
    """Process recorded files into a sounding.

    Reads the files of Phoenix, Zonge, Metronix, LEMI, NIMS and Earth Data loggers, and column
    text, .npy, miniSEED, MTH5 and IAGA-2002. `acqd info` shows what is understood of them.
    """
    from acqd.analysis.verdicts import at_least
    from acqd.cli import options
    from acqd.cli.console import print_sounding, progress_bar
    from acqd.estimate.settings import Processing
    from acqd.formats.atomic import make_folder
    from acqd.formats.series.names import channel_name
    from acqd.formats.series.setup import Setup
    from acqd.formats.soundings.files import write_sounding
    from acqd.survey.replay import Replay

    setup = Setup(
        rate_hz=None if rate is None else options.rate(rate),
        start=None if start is None else options.time(start),
        columns=columns.split(",") if columns else (),
        invert={channel_name(label) for label in invert.split(",") if label},
        responses=options.by_channel("--response", response),
        gains=options.numbers_by_channel("--gain", gain, 1e-20, 1e20),
        dipoles_m=options.numbers_by_channel("--dipole", dipole, 0.01, 1e6),
        azimuths_deg=options.numbers_by_channel("--azimuth", azimuth, -360, 360),
        scheme=options.scheme(scheme),
        site=options.site_fields(name, position, declination),
    )
    pace = None if speed is None else options.number("--speed", speed, 0.01, 1e9)
    if pace and not broker:
        raise InputError("--speed applies only with --broker")
    processing = Processing(
        estimator=estimator, smooth=smooth, remove_mains=remove_mains, repair=repair
    )
    job = Replay(files, remote or (), setup, processing, live=bool(broker))
    make_folder(out)
    with progress_bar("Replaying") as show:
        if broker:
            from acqd.bus.settings import BrokerSettings
            from acqd.client.replay_publisher import publish_replay
            from acqd.lifetime import run_loop

            run_loop(publish_replay(job, BrokerSettings.at(broker), pace, show))
        else:
            for _ in job.run():
                show(job.share_done)
    sounding = at_least(job.result(), min_quality) if min_quality else job.result()
    for file in ("sounding.csv", "sounding.edi"):
        write_sounding(out / file, sounding, job.site, job.local.channels)
    print_sounding(sounding)
    print(f"Wrote sounding.csv and sounding.edi in {out}")


def register(app: typer.Typer) -> None:
    app.command()(replay)
