"""`acqd reprocess`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from acqd.cli.console import MinQuality


def reprocess(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    remote: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Use this run's Hx and Hy as the reference.")
    ] = None,
    single_site: Annotated[bool, typer.Option("--single-site", help="Use no reference.")] = False,
    estimator: Annotated[
        Literal["robust", "bins", "best", "mean"] | None,
        typer.Option(help="Instead of the run's own."),
    ] = None,
    smooth: Annotated[
        bool | None, typer.Option(help="Whether a noisy period may borrow from its neighbours.")
    ] = None,
    remove_mains: Annotated[
        bool | None, typer.Option(help="Whether mains lines are found and subtracted.")
    ] = None,
    repair: Annotated[
        bool | None, typer.Option(help="Whether spikes, steps, pulses and short gaps are repaired.")
    ] = None,
    min_quality: MinQuality = None,
    scheme: Annotated[
        str | None, typer.Option(metavar="KIND", help="Instead of the run's own; see `replay`.")
    ] = None,
    invert: Annotated[
        str, typer.Option(metavar="NAMES", help="Channels that were reversed, as ex,ey.")
    ] = "",
    dipole: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL=METRES", help="A dipole's true length.")
    ] = None,
    azimuth: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL=DEG", help="A sensor's true bearing from the x axis."),
    ] = None,
    clock_ahead: Annotated[
        str, typer.Option(metavar="SECONDS", help="How far this clock led the reference's.")
    ] = "0",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Instead of a new RUN/reprocessed/N.")
    ] = None,
) -> None:
    """Process a run again from its raw samples. Its live result stays as it is."""
    from acqd.cli import options
    from acqd.cli.console import print_sounding, progress_bar
    from acqd.cli.csamt import print_csamt
    from acqd.formats.series.names import channel_name
    from acqd.store.csamt import load_csamt
    from acqd.store.reader import Run
    from acqd.survey import reprocess as job
    from acqd.survey.corrections import Corrections

    corrections = Corrections(
        invert={channel_name(label) for label in invert.split(",") if label},
        dipoles_m=options.numbers_by_channel("--dipole", dipole, 0.01, 1e6),
        azimuths_deg=options.numbers_by_channel("--azimuth", azimuth, -360, 360),
        clock_ahead_s=options.number("--clock-ahead", clock_ahead, -4e9, 4e9),
    )
    with progress_bar("Reprocessing") as show:
        sounding, folder = job.reprocess(
            Run(run),
            Run(remote) if remote else None,
            single_site=single_site,
            estimator=estimator,
            smooth=smooth,
            remove_mains=remove_mains,
            repair=repair,
            min_quality=min_quality,
            scheme=options.scheme(scheme) if scheme else None,
            corrections=corrections,
            out=out,
            progress=show,
        )
    if controlled := load_csamt(folder):
        print_csamt(controlled)
        print(f"Wrote csamt.json and its CSV files in {folder}")
    if len(sounding):
        print_sounding(sounding)
        print(f"Wrote sounding.csv, sounding.edi and sounding.xml in {folder}")


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
