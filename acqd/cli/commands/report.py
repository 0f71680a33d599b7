"""`acqd report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    to: Annotated[
        Path | None,
        typer.Option("--to", "--out", "-o", metavar="FILE", help="[default: STATION-RUN.html]"),
    ] = None,
) -> None:
    """Write a run's layout, settings, self test, events and plots as one HTML file."""
    from acqd.formats.site import identifier
    from acqd.plots.page import check_target
    from acqd.plots.report.document import write_report
    from acqd.store.edits import EditedRun
    from acqd.survey.corrections import up_to_date

    run = EditedRun(folder)
    part = f"-part{run.part}" if run.part > 1 else ""
    to = to or Path(f"{identifier(f'{run.station}-{run.name}{part}')}.html")
    check_target(to, (".html", ".htm"))
    write_report(up_to_date(run), to)
    print(f"Wrote {to}")


def register(app: typer.Typer) -> None:
    app.command()(report)
