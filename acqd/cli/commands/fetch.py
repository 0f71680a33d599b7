"""`acqd fetch`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from acqd.errors import InputError


def fetch(
    hapi: Annotated[
        str, typer.Option(metavar="URL", help="The service's address, which ends in /hapi.")
    ],
    dataset: Annotated[str, typer.Option(metavar="ID", help="As wic/best-avail/PT1S/xyzf.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Gets the samples, as IAGA-2002.")],
    run: Annotated[
        list[Path] | None, typer.Argument(metavar="[RUN]...", help="Runs whose times to fetch.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Instead of runs, in UTC.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Goes with --start.")] = None,
) -> None:
    """Fetch an observatory's field from a HAPI service, as a file for --remote."""
    from acqd.cli import options
    from acqd.cli.console import progress_bar
    from acqd.survey.observatory import fetch as job

    if run and not (start or end):
        times = job.times_of(run)
    elif start and end and not run:
        times = options.time(start), options.time(end, "--end")
    else:
        raise InputError("give either one or more runs, or both --start and --end")
    with progress_bar("Fetching") as show:
        fetched = job.fetch(hapi, dataset, times, out, show)
    print(f"Wrote {fetched.samples} samples of {dataset} in {out}")
    for warning in fetched.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for each in run or ():
        print(f"  {shlex.join(['acqd', 'reprocess', str(each), '--remote', str(out)])}")


def register(app: typer.Typer) -> None:
    app.command()(fetch)
