"""`acqd plot`."""

from pathlib import Path
from typing import Annotated

import typer

from acqd.cli.commands.analyze import ErrorFloor, Files, Periods

_KINDS = (
    "For each site: sounding, dimensionality, model. For a profile: pseudosections, ellipses, "
    "arrows, events, strike, map. For a run: series, spectrogram. Or all.  "
    "[default: a site's three, or a profile's six]"
)


def plot(
    files: Files,
    to: Annotated[
        Path, typer.Option("--to", "--out", "-o", metavar="FILE", help="A .png, .svg or .pdf.")
    ] = Path("plot.png"),
    kind: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help=_KINDS)] = None,
    periods: Periods = None,
    rotate: Annotated[
        str | None,
        typer.Option(metavar="DEG|strike", help="Turn x to this azimuth, or along the strike."),
    ] = None,
    event: Annotated[
        str | None,
        typer.Option(
            metavar="DEG", help="The hypothetical event's azimuth.  [default: the line's]"
        ),
    ] = None,
    error_floor: ErrorFloor = None,
    dpi: Annotated[int, typer.Option(min=30, max=1200, help="Of a PNG.")] = 150,
    between: Annotated[
        str | None, typer.Option(metavar="START/END", help="Of a series or spectrogram, in UTC.")
    ] = None,
) -> None:
    """Draw soundings, their dimensionality and models, a profile's sections, or samples."""
    from acqd.cli import plots
    from acqd.plots.page import check_target, save

    check_target(to)
    pages = plots.choose_pages(files, kind or [], periods, rotate, event, error_floor, between)
    save(pages, to, dpi)
    print(f"Wrote {to}: {', '.join(dict.fromkeys(page.title for page in pages))}")


def register(app: typer.Typer) -> None:
    app.command()(plot)
