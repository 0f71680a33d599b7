"""`acqd analyze`."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Run folders, .edi, .xml or .csv, or their folder."),
]
Periods = Annotated[
    str | None, typer.Option(metavar="MIN,MAX", help="Use only this band, in seconds.")
]
ErrorFloor = Annotated[
    str | None,
    typer.Option(metavar="PERCENT", help="The least error of Z in the fits.  [default: 2.5]"),
]


def analyze(
    files: Files,
    as_csv: Annotated[bool, typer.Option("--csv", help="One row a site and period.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Everything.")] = False,
    periods: Periods = None,
    event: Annotated[
        str | None, typer.Option(metavar="DEG", help="Add Hz for a unit field of this azimuth.")
    ] = None,
    error_floor: ErrorFloor = None,
) -> None:
    """Say what soundings mean: dimensionality, strike, arrows, depth and a 1-D model.

    Several sites are also taken together, as a profile.
    """
    from acqd.cli import analysis
    from acqd.cli.options import number
    from acqd.errors import InputError

    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")
    event_deg = None if event is None else number("--event", event, -360, 360)
    profile = analysis.read_profile(files, periods, error_floor)
    show = analysis.print_csv if as_csv else analysis.print_json if as_json else analysis.print_text
    show(profile, event_deg)


def register(app: typer.Typer) -> None:
    app.command()(analyze)
