"""`acqd reprocess`."""

from pathlib import Path
from typing import Annotated, Literal

import typer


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
    scheme: Annotated[
        str | None, typer.Option(metavar="KIND", help="Instead of the run's own; see `replay`.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Instead of a new RUN/reprocessed/N.")
    ] = None,
) -> None:
    """Process a run again from its raw samples. Its live result stays as it is."""
    from acqd.cli.report import print_sounding, progress_bar
    from acqd.formats.series import options
    from acqd.store import reprocess as job
    from acqd.store.reader import Run

    with progress_bar("Reprocessing") as show:
        sounding, folder = job.reprocess(
            Run(run),
            Run(remote) if remote else None,
            single_site=single_site,
            estimator=estimator,
            smooth=smooth,
            scheme=options.scheme(scheme) if scheme else None,
            out=out,
            progress=show,
        )
    print_sounding(sounding)
    print(f"Wrote sounding.csv, sounding.edi and sounding.xml in {folder}")


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
