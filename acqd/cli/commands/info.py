"""`acqd info`."""

from typing import Annotated

import typer


def info(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="PATH...", help="Time series, run folders, soundings or calibration tables."
        ),
    ],
    rate: Annotated[
        str | None, typer.Option(metavar="HZ", help="Sampling rate of files that do not tell it.")
    ] = None,
    columns: Annotated[
        str, typer.Option(metavar="NAMES", help="Names the channels, as for acqd replay.")
    ] = "",
) -> None:
    """Show what acqd understands of any input, without processing it.

    For time series these are the channels, units, rates, times, gaps and calibration.
    """
    from acqd.cli import options
    from acqd.cli.console import print_warnings
    from acqd.errors import InputError
    from acqd.formats.series.source import Hints
    from acqd.survey.info.inputs import describe

    rate_hz, faults = None if rate is None else options.rate(rate), []
    for path in paths:
        warnings: list[str] = []
        names = columns.split(",") if columns else ()
        try:
            for found in describe(
                path, Hints(rate_hz=rate_hz, columns=names, warn=warnings.append)
            ):
                print(f"{found.path}: {found.kind}", *found.lines, sep="\n  ", flush=True)
        except InputError as error:
            faults.append(str(error))
        print_warnings(dict.fromkeys(warnings))
    if faults:
        raise InputError("\n".join(faults))


def register(app: typer.Typer) -> None:
    app.command()(info)
