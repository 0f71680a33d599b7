"""`acqd export`."""

from pathlib import Path
from typing import Annotated

import typer

from acqd.cli.console import MinQuality


def export(
    source: Annotated[
        Path,
        typer.Argument(metavar="RUN", help="A run folder, or a sounding's .edi, .xml or .csv."),
    ],
    to: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The sounding as .edi, .xml (EMTF) or .csv; the samples as .h5 (MTH5) or .mseed.",
        ),
    ],
    rotate: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="Turn x to this azimuth; 0 is geographic north."),
    ] = None,
    spectra: Annotated[bool, typer.Option("--spectra", help="Add cross-powers to an EDI.")] = False,
    min_quality: MinQuality = None,
    csamt: Annotated[
        bool, typer.Option("--csamt", help="The controlled source's sounding, if a run has both.")
    ] = False,
) -> None:
    """Write a run's sounding or samples in another program's format."""
    from acqd.cli.console import print_warnings, progress_bar
    from acqd.cli.options import number
    from acqd.survey import export as job

    azimuth_deg = None if rotate is None else number("--rotate", rotate, -360, 360)
    with progress_bar("Exporting") as show:
        warnings = job.export(
            source,
            to,
            azimuth_deg=azimuth_deg,
            spectra=spectra,
            min_quality=min_quality,
            csamt=csamt,
            progress=show,
        )
    print_warnings(warnings)
    print(f"Wrote {to}")


def register(app: typer.Typer) -> None:
    app.command()(export)
