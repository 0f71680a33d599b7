"""`acqd survey`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from acqd.errors import AcqdError

if TYPE_CHECKING:
    from acqd.survey.campaign.evening import Survey


def survey(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Holds runs or loggers' files, at any depth.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets SITE.edi, sites.csv and index.html.")
    ],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Instead of all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")
    ] = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(metavar="SITE", help="Choose references only among these; repeatable."),
    ] = None,
    shortest_run: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="Instead of a twentieth of the usual length."),
    ] = None,
    longest_period: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="A site that falls short of it needs repeating."),
    ] = None,
    section: Annotated[
        bool, typer.Option("--section", help="Keep a 2-D section of the sites current too.")
    ] = False,
) -> None:
    """Process a whole survey, each site with its best reference. Only what changed is redone."""
    from acqd.cli.options import number
    from acqd.survey.campaign.evening import process_survey
    from acqd.survey.campaign.workers import Workers

    shortest_s = None if shortest_run is None else number("--shortest-run", shortest_run, 0, 1e9)
    period_s = (
        None if longest_period is None else number("--longest-period", longest_period, 1e-6, 1e7)
    )
    with Workers(jobs, scheduler) as workers:
        done = process_survey(
            folder,
            out,
            workers,
            named_references=reference or (),
            shortest_s=shortest_s,
            longest_period_s=period_s,
            progress=_show,
        )
    _print(done)
    try:
        from acqd.plots.campaign.document import write_page
    except AcqdError as error:
        (out / "index.html").unlink(missing_ok=True)  # it would show an earlier result
        raise AcqdError(f"the EDI files and sites.csv are written, but no page: {error}") from None
    files, picture = [each for each in done.outcomes if each.sounding], None
    if section:
        from acqd.cli.modelling import keep_current

        picture = keep_current([out / f"{each.site.stem}.edi" for each in files], out / "section")
    write_page(done, out / "index.html", picture)
    unchanged = sum(each.unchanged for each in files)
    counted = f"{len(files)} EDI file{'s' * (len(files) != 1)}"
    counted += f" ({unchanged} unchanged)" if unchanged else ""
    print(f"{counted}, sites.csv and index.html are in {out}")
    if done.failures:
        raise AcqdError(f"no result for {', '.join(label for label, _ in done.failures)}")


def _show(stage: str, done: int, total: int, name: str) -> None:
    """A terminal gets one line a stage, and a log one for each site."""
    line = f"{stage}: {done} of {total}" + (f" ({name})" if name else "")
    if sys.stderr.isatty():
        print(f"\r{line[:79]:79}", end="\n" * (done == total), file=sys.stderr, flush=True)
    elif name:
        print(line, file=sys.stderr, flush=True)


def _print(done: "Survey") -> None:
    from acqd.analysis.descriptions import printable

    width = max([4, *(len(each.site.stem) for each in done.outcomes)])
    print(f"{'site':{width}}  {'status':9}  {'good':>8}  reference")
    for each in done.outcomes:
        good = (
            f"{each.sounding.quality.count('good')} of {len(each.sounding)}"
            if each.sounding
            else ""
        )
        used = ", ".join(each.references) or ("none" if each.sounding else "")
        print(f"{each.site.stem:{width}}  {each.status:9}  {good:>8}  {used}".rstrip())
        for advice in each.advice:
            print(f"    {printable(advice)}")
    for record in done.left_out:
        kind = "cannot read" if record.failed else "left out"
        print(printable(f"{kind} {record.label}: {record.why}"))


def register(app: typer.Typer) -> None:
    app.command()(survey)
