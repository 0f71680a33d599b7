"""`acqd verify`."""

from pathlib import Path
from typing import Annotated

import typer


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    repair: Annotated[
        bool, typer.Option("--repair", help="Rebuild what is damaged from the copies in the run.")
    ] = False,
) -> None:
    """Check every run folder at or under DIR. Exits with 1 if any is damaged."""
    from acqd.errors import AcqdError
    from acqd.store import verify as checks

    runs, damaged = checks.find_runs(folder), 0
    for report in map(checks.verify, runs):
        if repair and report.faults:
            report = checks.repaired(report.path)
        damaged += bool(report.faults)
        print(f"{report.path}: {'DAMAGED' if report.faults else 'ok'}")
        for line in (*report.facts, *(f"fault: {fault}" for fault in report.faults)):
            print(f"  {line}", flush=True)
    if damaged:
        raise AcqdError(f"damage in {damaged} of {len(runs)} runs")


def register(app: typer.Typer) -> None:
    app.command()(verify)
