"""What commands that end in a sounding show: progress, warnings and a short table."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from acqd.estimate.sounding import Sounding

_ROWS = 16

MinQuality = Annotated[
    Literal["good", "fair"] | None, typer.Option(help="Leave out the periods of a lower quality.")
]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Only a terminal gets a bar."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with typer.progressbar(length=1000, label=label, file=sys.stderr) as bar:
        yield lambda share: bar.update(round(1000 * share) - bar.pos)
        bar.update(1000 - bar.pos)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def print_sounding(sounding: "Sounding") -> None:
    """At most 16 periods; the tipper stands in where there is no impedance."""
    from acqd.analysis.verdicts import cleaning, periods_by_reason

    rows = sounding.rows()
    columns = {"rho_xy": ".4g", "phase_xy": ".1f", "rho_yx": ".4g", "phase_yx": ".1f"}
    if all(row[name] is None for row in rows for name in columns):
        columns = dict.fromkeys(("tzx_re", "tzx_im", "tzy_re", "tzy_im"), ".3f")
    columns = {"period_s": ".5g", **columns, "windows": "d", "quality": "s"}
    print(" ".join(f"{name:>10}" for name in columns), " reason")
    shown = rows[:: 1 + (len(rows) - 1) // _ROWS or 1]
    for row in shown:
        cells = ("-" if row[name] is None else format(row[name], f) for name, f in columns.items())
        print(f"{' '.join(f'{cell:>10}' for cell in cells)}  {row['reason']}".rstrip())
    count = f"{len(rows)} periods" + (f" ({len(shown)} shown)" if len(shown) < len(rows) else "")
    reference = f"reference {sounding.reference}" if sounding.reference else "single-site"
    print(f"{count}, {sounding.estimator} estimate, {reference}")
    for reason, periods in periods_by_reason(sounding).items():
        print(f"{reason}: {periods}")
    for note in cleaning(sounding.repaired, sounding.notes):
        print(note)
    print_warnings(sounding.warnings)
