"""Soundings as tables for a terminal."""

import math
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from acqd.analysis.descriptions import printable
from acqd.bus.csamt import Csamt
from acqd.bus.impedance import Impedance
from acqd.csamt.sounding import Point

STYLES = {
    **dict.fromkeys(("acquiring", "good", "ok"), "green"),
    **dict.fromkeys(("fault", "offline", "poor"), "red"),
    **dict.fromkeys(("paused", "fair", "warning"), "yellow"),
}


def sounding_table(impedance: Impedance, most_rows: int) -> Table:
    """Without electrodes, the tipper takes the place of resistivity and phase."""
    rows = [period.model_dump() for period in impedance.periods]
    alone = {p["period_s"]: p for p in (q.model_dump() for q in impedance.single_site or ())}
    truth = {p["period_s"]: p for p in (q.model_dump() for q in impedance.truth or ())}
    own = {row["period_s"]: row | {"error": _rho_error(row)} for row in rows}
    columns = [
        ("single-site\nρxy", alone, "rho_xy", ".4g"),
        ("ρxy\nΩ·m", own, "rho_xy", ".4g"),
        ("±", own, "error", ".1%"),
        ("true\nρxy", truth, "rho_xy", ".4g"),
        ("φxy\n°", own, "phase_xy", ".1f"),
        ("true\nφxy", truth, "phase_xy", ".1f"),
        ("ρyx\nΩ·m", own, "rho_yx", ".4g"),
        ("φyx\n°", own, "phase_yx", ".1f"),
    ]
    if all(row["rho_xy"] is None and row["rho_yx"] is None for row in rows):
        columns = [(key, own, key, ".3f") for key in ("tzx_re", "tzx_im", "tzy_re", "tzy_im")]
    columns = [("period\ns", own, "period_s", ".4g"), *(c for c in columns if c[1])]
    how = f"reference {impedance.reference}" if impedance.reference else "single-site"
    title = text(f"{impedance.station}, run {impedance.run}: {impedance.estimator}, {how}", "bold")
    table = plain_table(title)
    for heading, source, _, _ in columns:
        table.add_column(heading, justify="right", style="cyan" if source is truth else "")
    table.add_column("quality")
    for row in rows[:: math.ceil(len(rows) / most_rows) or 1]:
        values = [(found.get(row["period_s"], {}).get(key), f) for _, found, key, f in columns]
        verdict = row["quality"] or ""
        mark = " alone" if impedance.reference and not row["referenced"] else ""
        mark += f": {row['reason']}" if row["reason"] else ""
        cells = ("-" if value is None else _number(value, form) for value, form in values)
        table.add_row(*cells, text(verdict + mark, STYLES.get(verdict, "")))
    return table


def csamt_table(csamt: Csamt, most_rows: int) -> RenderableType:
    """From the highest frequency down. A `?` marks a correction that is not unique."""
    title = text(
        f"{csamt.station}, run {csamt.run}: {csamt.survey} CSAMT, {csamt.steps} steps heard", "bold"
    )
    curves = {c.component: {p.frequency_hz: p for p in c.points} for c in csamt.curves}
    if not (frequencies := sorted({f for points in curves.values() for f in points}, reverse=True)):
        return title
    table = plain_table(title)
    table.add_column("frequency\nHz", justify="right")
    for mode in curves:
        for heading in (f"ρ{mode}\nΩ·m", "±", f"φ{mode}\n°", "corr.\nΩ·m"):
            table.add_column(heading, justify="right")
    table.add_column("zone")
    for frequency in frequencies[:: math.ceil(len(frequencies) / most_rows)]:
        points = [curve.get(frequency) for curve in curves.values()]
        cells = (cell for point in points for cell in _csamt_cells(point))
        zone = next((point.zone for point in points if point and point.zone), "")
        table.add_row(_number(frequency, ".4g"), *cells, zone)
    return table


def _csamt_cells(point: Point | None) -> list[str]:
    if point is None or point.rho_cagniard <= 0:
        return ["-"] * 4
    corrected = point.rho_corrected
    return [
        _number(point.rho_cagniard, ".4g"),
        f"{point.rho_cagniard_err / point.rho_cagniard:.1%}",
        f"{point.phase_deg:.1f}",
        "-" if corrected is None else _number(corrected, ".4g") + ("" if point.unique else "?"),
    ]


def plain_table(title: Text | None = None) -> Table:
    return Table(title=title, title_justify="left", box=None, pad_edge=False, padding=(0, 0, 0, 2))


def agreement(impedance: Impedance) -> str:
    """How a simulated station's sounding compares with the truth."""

    def near(found: dict[str, Any], true: dict[str, Any], mode: str) -> bool:
        rho, phase = f"rho_{mode}", f"phase_{mode}"
        if found[rho] is None:
            return False
        return bool(abs(found[rho] / true[rho] - 1) <= 0.1 and abs(found[phase] - true[phase]) <= 3)

    pairs = zip(impedance.periods, impedance.truth or (), strict=False)
    count = sum(all(near(dict(a), dict(b), mode) for mode in ("xy", "yx")) for a, b in pairs)
    return f"{count} of {len(impedance.periods)} periods lie within 10 % and 3° of the truth."


def _rho_error(row: dict[str, Any]) -> float | None:
    """Half the variance of a complex value lies along it, and ρ goes with its square."""
    size = math.hypot(row["zxy_re"] or 0, row["zxy_im"] or 0)
    return math.sqrt(2) * row["zxy_err"] / size if size and row["zxy_err"] else None


def _number(value: float, form: str) -> str:
    return f"{value:.0f}" if form == ".4g" and 1e3 <= abs(value) < 1e7 else format(value, form)


def text(words: str, style: str = "") -> Text:
    """Text from the network must not steer the terminal."""
    return Text(printable(words[:300]), style)
