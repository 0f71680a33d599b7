"""`acqd csamt`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Data = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="A run folder, a CSV file of frequency_hz, z_re, z_im, z_err, or a station of a "
        "Zonge file, as LINE.avg#150.",
    ),
]
Kind = Annotated[
    Literal["vmd", "hed"] | None, typer.Option("--source", help="A loop or a grounded wire.")
]
Offset = Annotated[
    str | None, typer.Option(metavar="METRES", help="From the receiver to the source's middle.")
]
Angle = Annotated[
    str | None,
    typer.Option(
        metavar="DEG",
        help="Between a wire and the line to the receiver, whose dipole is parallel to the wire.  "
        "[default: 90, broadside]",
    ),
]
Length = Annotated[
    str | None, typer.Option(metavar="METRES", help="Of a wire.  [default: a point dipole]")
]
Json = Annotated[bool, typer.Option("--json", help="For programs.")]


def plan(
    resistivity: Annotated[str, typer.Option(metavar="OHM_M", help="The expected one.")],
    frequency: Annotated[
        str | None, typer.Option(metavar="HZ,...", help="[default: the octaves of 0.125 to 4096]")
    ] = None,
    source: Kind = "hed",
    offset: Offset = None,
    angle: Angle = None,
    as_json: Json = False,
) -> None:
    """Tell the offset that keeps each frequency in the far field.

    With --offset, also tell each frequency's zone there, and the critical frequency.
    """
    from acqd.cli import csamt

    csamt.plan(resistivity, frequency, csamt.Geometry(source, offset, angle, None), as_json)


def show(
    data: Data,
    source: Kind = None,
    offset: Offset = None,
    angle: Angle = None,
    length: Length = None,
    as_json: Json = False,
) -> None:
    """Show Cagniard, near-field and corrected resistivities.

    A run knows its geometry; --offset and --length then correct it.
    """
    from acqd.cli import csamt

    csamt.show(csamt.read(data, csamt.Geometry(source, offset, angle, length)), as_json)


def invert(
    data: Data,
    start: Annotated[
        str, typer.Option(metavar="LAYERS", help="The first guess, as 100:200,10:50,1000.")
    ],
    source: Kind = None,
    offset: Offset = None,
    angle: Angle = None,
    length: Length = None,
    component: Annotated[
        Literal["xy", "yx"] | None, typer.Option(help="Fit only this curve of a run.")
    ] = None,
    error_floor: Annotated[
        str, typer.Option(metavar="PERCENT", help="The least error of Z.")
    ] = "1",
    as_json: Json = False,
) -> None:
    """Fit layers with the source's full fields, and tell which parameters the data resolve.

    The first use takes about a minute more, while empymod compiles itself.
    """
    from acqd.cli import csamt

    sounding = csamt.read(data, csamt.Geometry(source, offset, angle, length))
    csamt.invert(sounding, start, component, error_floor, as_json)


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Controlled-source soundings: plan, show and invert.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    for command in (plan, show, invert):
        group.command()(command)
    app.add_typer(group, name="csamt")
