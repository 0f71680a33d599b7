"""`acqd reprocess`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from acqd.cli import edits
from acqd.cli.console import MinQuality


def reprocess(
    context: typer.Context,
    run: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="A run folder, or several of one site.")
    ],
    remote: edits.Remote = None,
    single_site: edits.SingleSite = False,
    estimator: edits.Estimator = None,
    smooth: edits.Smooth = None,
    remove_mains: edits.RemoveMains = None,
    repair: edits.Repair = None,
    min_quality: MinQuality = None,
    scheme: edits.Scheme = None,
    invert: edits.Invert = None,
    dipole: edits.Dipole = None,
    azimuth: edits.Azimuth = None,
    clock_ahead: edits.ClockAhead = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Instead of a new RUN/reprocessed/N.")
    ] = None,
    swap: edits.Swap = None,
    response: edits.Response = None,
    assumed: edits.Assumed = None,
    mask: edits.Mask = None,
    mask_periods: edits.MaskPeriods = None,
) -> None:
    """Process runs again from their raw samples, as a trial. `acqd edit` makes options last."""
    from acqd.cli.console import print_sounding, progress_bar
    from acqd.cli.csamt import print_csamt
    from acqd.store.csamt import load_csamt
    from acqd.store.edits import EditedRun
    from acqd.survey import reprocess as job
    from acqd.survey.occupation import Occupation
    from acqd.survey.processing import remotes_at

    runs = list({each.folder.resolve(): each for each in map(EditedRun, run)}.values())
    trial = edits.edit_from(context.params, Occupation(runs).site)
    with progress_bar("Reprocessing") as show:
        sounding, folder = job.reprocess(
            runs,
            [each for path in remote or () for each in remotes_at(path)],
            single_site=single_site,
            trial=trial,
            min_quality=min_quality,
            out=out,
            progress=show,
        )
    if controlled := load_csamt(folder):
        print_csamt(controlled)
        print(f"Wrote csamt.json and its CSV files in {folder}")
    if len(sounding):
        print_sounding(sounding)
        print(f"Wrote sounding.csv, sounding.edi and sounding.xml in {folder}")
    if flags := list(edits.flags(context.params)):
        print("This was a trial, which export, plot and report do not see. To make it last:")
        for each in runs:
            print(f"  {shlex.join(['acqd', 'edit', str(each.folder), *flags])}")
    if runs[1:]:
        print("Each run keeps its own sounding. `acqd survey` stacks the runs of every site.")


def register(app: typer.Typer) -> None:
    app.command()(reprocess)
