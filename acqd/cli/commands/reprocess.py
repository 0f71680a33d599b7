import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from acqd.errors import InputError


class Estimator(StrEnum):
    robust = "robust"
    bins = "bins"
    best = "best"
    mean = "mean"


def reprocess(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    remote: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Use this run's Hx and Hy as the reference.")
    ] = None,
    single_site: Annotated[bool, typer.Option("--single-site", help="Use no reference.")] = False,
    estimator: Annotated[Estimator | None, typer.Option(help="Instead of the run's own.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Instead of a new RUN/reprocessed/N.")
    ] = None,
) -> None:
    """Process a run again from its raw samples. Its live result stays as it is."""
    from acqd.store import reprocess as job
    from acqd.store.reader import Run

    if remote and single_site:
        raise InputError("give either --remote or --single-site, not both")
    local, reference = Run(run), Run(remote) if remote else None
    length, hidden = sum(local.end.samples.values()), not sys.stderr.isatty()
    with typer.progressbar(length=length, file=sys.stderr, hidden=hidden) as bar:
        sounding, folder = job.reprocess(
            local,
            reference,
            out=out,
            estimator=estimator.value if estimator else None,
            single_site=single_site,
            progress=bar.update,
        )
    for warning in sounding.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    how = f"{sounding.referenced.sum()} referenced to {sounding.reference}"
    print(
        f"{len(sounding)} periods, {sounding.period_s[0]:.3g} to {sounding.period_s[-1]:.3g} s, "
        f"{how if sounding.reference else 'single-site'}: {folder / 'sounding.edi'}"
    )


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
