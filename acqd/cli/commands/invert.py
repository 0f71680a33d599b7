"""`acqd invert` and `acqd inversion-data`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from acqd.cli.commands.analyze import Files, Periods

Strike = Annotated[
    str | None, typer.Option(metavar="DEG", help="From north.  [default: what analyze finds]")
]
Floor = Annotated[
    str, typer.Option(metavar="PERCENT", help="The least error of each part of Z. 5 is 10 % in ρ.")
]
TipperFloor = Annotated[str, typer.Option(help="The least error of each part of the tipper.")]
Modes = Annotated[str | None, typer.Option(help="Any of te, tm and tipper.  [default: te,tm]")]
Keep3d = Annotated[bool, typer.Option("--keep-3d", help="Use the periods that are 3-D too.")]


def invert(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    strike: Strike = None,
    error_floor: Floor = "5",
    tipper_floor: TipperFloor = "0.02",
    modes: Modes = None,
    periods: Periods = None,
    keep_3d: Keep3d = False,
    static_shift: Annotated[bool, typer.Option("--static-shift", help="Solve for it.")] = False,
    topography: Annotated[
        bool, typer.Option("--topography", help="Join the sites' elevations.")
    ] = False,
    target: Annotated[str, typer.Option(metavar="MISFIT", help="RMS, in errors.")] = "1",
    steps: Annotated[int, typer.Option(min=1, max=200, help="At most.")] = 25,
    start: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier result.")] = None,
    alter: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM,TO,TOP,BOTTOM=OHM_M", help="Afterwards, test the fit with this block."
        ),
    ] = None,
) -> None:
    """Find the smoothest 2-D section that fits a profile of soundings."""
    from acqd.cli import modelling
    from acqd.cli.options import number
    from acqd.survey.modelling import Options

    options = Options(
        target=number("--target", target, 0.1, 100),
        static_shift=static_shift,
        topography=topography,
        start=start,
        alter=[modelling.block(text) for text in alter or ()],
        most_steps=steps,
    )
    line = modelling.read_line(files, periods, modes, strike, error_floor, tipper_floor, keep_3d)
    modelling.invert(line, out, options)


def inversion_data(
    files: Files,
    program: Annotated[
        Literal["modem-3d", "modem-2d", "occam2d", "mare2dem"], typer.Option("--for")
    ],
    to: Annotated[Path, typer.Option(metavar="FILE")],
    strike: Strike = None,
    error_floor: Floor = "5",
    tipper_floor: TipperFloor = "0.02",
    modes: Modes = None,
    periods: Periods = None,
    keep_3d: Keep3d = False,
) -> None:
    """Write soundings as the data file of another inversion program."""
    from acqd.cli import modelling
    from acqd.cli.analysis import read_profile
    from acqd.errors import InputError
    from acqd.formats.atomic import replacing
    from acqd.formats.models import modem, occam

    if program != "modem-3d":
        line = modelling.read_line(
            files, periods, modes, strike, error_floor, tipper_floor, keep_3d
        )
        writers = {
            "modem-2d": modem.modem_2d,
            "occam2d": occam.occam_2d,
            "mare2dem": occam.mare2dem,
        }
        text = writers[program](line)
        modelling.print_line(line, line.cautions)
    elif strike or modes:
        raise InputError("a 3-D inversion takes the whole tensor, and so no --strike or --modes")
    else:
        floors = modelling.floors(error_floor, tipper_floor)
        text = modem.modem_3d(read_profile(files, periods, None), *floors)
    with replacing(to) as draft:
        draft.write_text(text, encoding="ascii")
    print(f"Wrote {to}")


def register(app: typer.Typer) -> None:
    app.command()(invert)
    app.command()(inversion_data)
