"""`acqd model`, `acqd thin-sheet` and `acqd melt`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def model(file: Annotated[Path, typer.Argument(metavar="MODEL.toml")], out: Out) -> None:
    """Work out the soundings along a profile over a 2-D or 3-D model, as one EDI file a site."""
    from acqd.cli.console import print_warnings, progress_bar
    from acqd.survey.modelling import write_model

    with progress_bar("Modelling") as progress:
        count, warnings = write_model(file, out, progress)
    print_warnings(warnings)
    print(f"Wrote {count} EDI files in {out}")


def thin_sheet(
    file: Annotated[Path, typer.Argument(metavar="MAP.csv", help="Conductance or elevation.")],
    period: Annotated[str, typer.Option(metavar="SECONDS")],
    out: Out,
    sites: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Soundings to compare with.")
    ] = None,
    layers: Annotated[str, typer.Option(help="Below the sheet: Ω·m:metres, top down.")] = "100",
    land: Annotated[str, typer.Option(metavar="SIEMENS", help="With a map of elevation.")] = "100",
) -> None:
    """Work out the induction arrows that seas and sediments cause."""
    from acqd.cli import modelling

    modelling.thin_sheet(file, period, out, sites or [], layers, land)


def melt(
    resistivity: Annotated[str, typer.Argument(metavar="OHM_M", help="As the section shows it.")],
    law: Annotated[Literal["rhyolite", "obsidian", "basalt"] | None, typer.Option()] = None,
    celsius: Annotated[str | None, typer.Option(metavar="DEG", help="Of the melt.")] = None,
    gpa: Annotated[str | None, typer.Option(help="The pressure.  [default: 0.2]")] = None,
    water: Annotated[
        str | None, typer.Option(metavar="PERCENT", help="By weight, in the melt.")
    ] = None,
    fluid: Annotated[
        str | None, typer.Option(metavar="OHM_M", help="Of the melt or brine, in place of --law.")
    ] = None,
    rock: Annotated[str, typer.Option(metavar="OHM_M", help="Of the dry rock.")] = "1000",
    exponent: Annotated[str, typer.Option(help="Of Archie's law.")] = "2",
) -> None:
    """Turn a resistivity into a range of melt fraction."""
    from acqd.cli import modelling

    conductivity, source = modelling.melt_of(law, celsius, gpa, water, fluid)
    modelling.print_melt(resistivity, conductivity, source, rock, exponent)


def register(app: typer.Typer) -> None:
    for command in (model, thin_sheet, melt):
        app.command()(command)
