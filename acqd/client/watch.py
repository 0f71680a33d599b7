"""Stations in a terminal: health, and the sounding as it converges."""

import asyncio
import math
import time
from dataclasses import dataclass
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from acqd.analysis.descriptions import printable
from acqd.analysis.verdicts import cleaning
from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Event
from acqd.bus.outbox import Packet
from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError

MOST_STATIONS = 200
PLAIN_INTERVAL_S = 10.0
"""Between the pictures that go to a file or a pipe."""

_STYLES = {
    **dict.fromkeys(("acquiring", "good"), "green"),
    **dict.fromkeys(("fault", "offline", "poor"), "red"),
    **dict.fromkeys(("paused", "fair"), "yellow"),
}


@dataclass
class _Seen:
    status: Status | None = None
    heard_s: float = 0.0
    impedance: Impedance | None = None
    event: Event | None = None


class View:
    """Shows the sounding of the first of `stations`, or of the only station that there is."""

    def __init__(self, bus: Connection, stations: list[str]) -> None:
        self._bus, self._chosen = bus, stations
        self._seen = {name: _Seen() for name in stations}
        for leaf in (topics.STATUS, topics.IMPEDANCE, topics.EVENTS):
            for pattern in [topics.topic(name, leaf) for name in stations] or [topics.of_all(leaf)]:
                bus.subscribe(pattern, self.receive)

    def receive(self, packet: Packet) -> None:
        name, leaf = topics.split(packet.topic)
        if not packet.payload or (name not in self._seen and len(self._seen) >= MOST_STATIONS):
            return
        seen = self._seen.setdefault(name, _Seen())
        if leaf == topics.STATUS:
            seen.status, seen.heard_s = Status.decode(packet.payload), time.monotonic()
        elif leaf == topics.IMPEDANCE:
            seen.impedance = Impedance.decode(packet.payload)
        else:
            seen.event = Event.decode(packet.payload)

    async def show(self, console: Console, lines_above: int = 0) -> None:
        """Until it is cancelled."""
        while not console.is_terminal:
            await asyncio.sleep(1)
            console.print(self.render(), "")
            await asyncio.sleep(PLAIN_INTERVAL_S - 1)
        with Live(console=console, auto_refresh=False, transient=True) as live:
            while True:
                live.update(self.render(console.height - 1 - lines_above), refresh=True)
                await asyncio.sleep(0.5)

    def render(self, height: int = 1000) -> RenderableType:
        lines = [_text(self._bus.error, "red")] if self._bus.error else []
        names = self._chosen or sorted(self._seen)
        for name in names:
            lines += _health(name, self._seen[name], time.monotonic())
        if not names:
            return Group(*lines, Text("No station has been heard yet."))
        seen = self._seen[names[0]]
        if not (seen.impedance and seen.impedance.periods) or (len(names) > 1 and not self._chosen):
            return Group(*lines)
        footer = [_text(agreement(seen.impedance), "bold")] if seen.impedance.truth else []
        rows = max(height - len(lines) - len(footer) - 4, 4)
        return Group(*lines, "", sounding_table(seen.impedance, rows), *footer)


async def watch(
    broker: BrokerSettings, stations: list[str], console: Console, *, once: bool = False
) -> None:
    async with Connection(broker) as bus:
        view = View(bus, stations)
        if not once:
            await view.show(console)
        await bus.attempted()
        if bus.error:
            raise AcqdError(bus.error)
        await asyncio.sleep(1)  # MQTT does not say when the last retained message has come
        console.print(view.render())


def _health(name: str, seen: _Seen, now_s: float) -> list[Text]:
    if (status := seen.status) is None:
        return [_text(f"{name}: not heard yet")]
    facts = [f"{stream} at {rate:g} Hz" for stream, rate in status.rates_hz.items()]
    if status.run:
        facts.append(f"{duration(status.recorded_s)} recorded")
    if status.job and status.job.of > 1:
        facts.append(f"job {status.job.number} of {status.job.of}")
    if status.state == "waiting" and status.job and status.job.start:
        facts.append(f"starts at {status.job.start:%H:%M:%S} UTC")
    if status.state == "paused":
        facts.append(f"{duration(status.backlog_s)} not yet processed")
    if status.clock:
        facts.append(f"clock {status.clock.quality}")
    head = _text(f"{name}: ", "bold") + _text(status.state, _STYLES.get(status.state, ""))
    lines = [head + _text("".join(f", {fact}" for fact in facts))]
    if status.is_stale(age_s := now_s - seen.heard_s):
        lines.append(_text(f"  STALE: nothing has been heard for {duration(age_s)}", "red"))
    progress = [status.reference.summary] if status.reference else []
    if (target := status.target) and target.remaining_s is not None:
        reached = f"{target.periods_reached} of {target.periods} periods"
        more = f", {duration(target.remaining_s)} to go" if target.remaining_s else ""
        progress.append(f"Z known to {100 * target.error:g} % at {reached}{more}")
    if progress:
        lines.append(_text(f"  {'; '.join(progress)}"))
    if done := cleaning(status.repaired, status.notes):
        lines.append(_text(f"  {'; '.join(done)}"))
    lines += [_text(f"  ! {warning}", "yellow") for warning in status.warnings[:6]]
    if seen.event and seen.event.kind != "run":
        lines.append(_text(f"  {seen.event.time:%H:%M:%S} {seen.event.message}", "dim"))
    return lines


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
    title = _text(f"{impedance.station}, run {impedance.run}: {impedance.estimator}, {how}", "bold")
    table = Table(title=title, title_justify="left", box=None, pad_edge=False, padding=(0, 0, 0, 2))
    for heading, source, _, _ in columns:
        table.add_column(heading, justify="right", style="cyan" if source is truth else "")
    table.add_column("quality")
    for row in rows[:: math.ceil(len(rows) / most_rows) or 1]:
        values = [(found.get(row["period_s"], {}).get(key), f) for _, found, key, f in columns]
        verdict = row["quality"] or ""
        mark = " alone" if impedance.reference and not row["referenced"] else ""
        mark += f": {row['reason']}" if row["reason"] else ""
        cells = ("-" if value is None else _number(value, form) for value, form in values)
        table.add_row(*cells, _text(verdict + mark, _STYLES.get(verdict, "")))
    return table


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


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _text(words: str, style: str = "") -> Text:
    """Text from the network must not steer the terminal."""
    return Text(printable(words[:300]), style)
