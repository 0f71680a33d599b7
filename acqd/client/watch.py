"""Stations in a terminal: health, and the sounding as it converges."""

import asyncio
import time
from dataclasses import dataclass

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from acqd.analysis.verdicts import cleaning
from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.csamt import Csamt
from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Event
from acqd.bus.outbox import Packet
from acqd.bus.settings import BrokerSettings
from acqd.client.tables import STYLES, agreement, csamt_table, sounding_table, text
from acqd.errors import AcqdError

MOST_STATIONS = 200
PLAIN_INTERVAL_S = 10.0
"""Between the pictures that go to a file or a pipe."""


@dataclass
class _Seen:
    status: Status | None = None
    heard_s: float = 0.0
    impedance: Impedance | None = None
    csamt: Csamt | None = None
    event: Event | None = None


class View:
    """Shows the sounding of the first of `stations`, or of the only station that there is."""

    def __init__(self, bus: Connection, stations: list[str]) -> None:
        self._bus, self._chosen = bus, stations
        self._seen = {name: _Seen() for name in stations}
        for leaf in (topics.STATUS, topics.IMPEDANCE, topics.CSAMT, topics.EVENTS):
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
        elif leaf == topics.CSAMT:
            seen.csamt = Csamt.decode(packet.payload)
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
        lines = [text(self._bus.error, "red")] if self._bus.error else []
        names = self._chosen or sorted(self._seen)
        for name in names:
            lines += _health(name, self._seen[name], time.monotonic())
        if not names:
            return Group(*lines, Text("No station has been heard yet."))
        seen = self._seen[names[0]]
        if len(names) > 1 and not self._chosen:
            return Group(*lines)
        return Group(*lines, *_results(seen, height - len(lines)))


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


def _results(seen: _Seen, height: int) -> list[RenderableType]:
    """The natural-field sounding and the controlled-source one, which share the height."""
    natural = seen.impedance if seen.impedance and seen.impedance.periods else None
    csamt, run = seen.csamt, seen.status and seen.status.run
    if natural and csamt and natural.run != csamt.run:  # the broker retains an earlier run's
        natural, csamt = (None, csamt) if csamt.run == run else (natural, None)
    share = height // 2 if natural and csamt else height
    parts: list[RenderableType] = []
    if csamt:
        troubles = [*(problem.message for problem in csamt.problems), *csamt.warnings][:4]
        parts += ["", csamt_table(csamt, max(share - len(troubles) - 4, 4))]
        parts += [text(f"! {trouble}", "yellow") for trouble in troubles]
    if natural:
        footer = [text(agreement(natural), "bold")] if natural.truth else []
        parts += ["", sounding_table(natural, max(share - len(footer) - 4, 4)), *footer]
    return parts


def _health(name: str, seen: _Seen, now_s: float) -> list[Text]:
    if (status := seen.status) is None:
        return [text(f"{name}: not heard yet")]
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
    head = text(f"{name}: ", "bold") + text(status.state, STYLES.get(status.state, ""))
    lines = [head + text("".join(f", {fact}" for fact in facts))]
    if status.is_stale(age_s := now_s - seen.heard_s):
        lines.append(text(f"  STALE: nothing has been heard for {duration(age_s)}", "red"))
    progress = [status.reference.summary] if status.reference else []
    if (target := status.target) and target.remaining_s is not None:
        reached = f"{target.periods_reached} of {target.periods} periods"
        more = f", {duration(target.remaining_s)} to go" if target.remaining_s else ""
        progress.append(f"Z known to {100 * target.error:g} % at {reached}{more}")
    if progress:
        lines.append(text(f"  {'; '.join(progress)}"))
    if done := cleaning(status.repaired, status.notes):
        lines.append(text(f"  {'; '.join(done)}"))
    lines += [text(f"  ! {warning}", "yellow") for warning in status.warnings[:6]]
    if seen.event and seen.event.kind != "run":
        lines.append(text(f"  {seen.event.time:%H:%M:%S} {seen.event.message}", "dim"))
    return lines


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"
