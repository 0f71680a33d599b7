"""Two simulated stations under one sky: `base`, with noisy coils, and its reference `remote`."""

import asyncio
import contextlib
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rich.console import Console

from acqd.bus.connection import Connection
from acqd.bus.embedded import embedded_broker
from acqd.bus.settings import BrokerSettings
from acqd.client.tables import agreement, sounding_table
from acqd.client.watch import View
from acqd.dsp.arrays import Reals
from acqd.errors import AcqdError, InputError
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import make_folder
from acqd.hal.settings import BandSetup
from acqd.hal.simulation import Simulation, load_simulation
from acqd.lifetime import Signals, first_of, prepare_process
from acqd.station.config.settings import StationSettings
from acqd.station.daemon import Station
from acqd.station.recording.publisher import Truth
from acqd.station.service import running

USUAL_PORT = 1883
BAND = BandSetup(rate_hz=64)
LONGEST_S = 2 * 86400
"""Of simulated time, so that a forgotten demo does not fill the disk."""
SET_WINDOWS = {level: 512 >> level for level in range(6)}
"""Sets of about two minutes at the top levels keep the spectra topic light at high speed."""
LEAD_S = 600.0
"""Simulated time waits rather than get further ahead of processing, which must catch up to end."""
PACE_S, PROGRESS_S = 0.1, 3.0

Page = Callable[[BrokerSettings], contextlib.AbstractAsyncContextManager[str]]
"""Serves the live page of a broker, and yields its address."""


@dataclass(frozen=True, kw_only=True)
class Demo:
    earth: str | None = None
    port: int | None = None
    broker: str | None = None
    speed: float = 200.0
    duration_s: float | None = None
    out: Path | None = None

    def __post_init__(self) -> None:
        if not 0 < self.speed <= 100_000:
            raise InputError(f"--speed must lie above 0 and up to 100000, not {self.speed}")
        if self.duration_s is not None and not 0 < self.duration_s < math.inf:
            raise InputError(f"--duration must be above 0 seconds, not {self.duration_s}")


async def run_demo(demo: Demo, console: Console, page: Page | None = None) -> None:
    began_s = time.monotonic()
    with Signals().handled() as signals:
        sites = {"remote": load_simulation("remote"), "base": load_simulation("base", demo.earth)}
        async with contextlib.AsyncExitStack() as stack:
            broker = await _broker(demo, stack)
            page_url = await stack.enter_async_context(page(broker)) if page else None
            out = demo.out or Path(tempfile.mkdtemp(prefix="acqd-demo-"))
            make_folder(out)
            prepare_process(stack.enter_context((out / "demo.log").open("a", encoding="utf-8")))
            bus = await stack.enter_async_context(Connection(broker))
            view = View(bus, ["base", "remote"])
            await bus.attempted()
            if bus.error:
                raise AcqdError(bus.error)
            epoch_s, stations = time.time(), {}
            pace = _Pace(epoch_s)
            ending = stack.enter_context(_Ending(console))
            for name, site in sites.items():
                boards = site.serve(speed=demo.speed, epoch_s=epoch_s, limit_s=lambda: pace.limit_s)
                address = stack.enter_context(boards)
                settings = _settings(name, site, address, broker, out, epoch_s)
                station = running(settings, lambda: signals.finish, truth_of(site))
                stations[name] = await stack.enter_async_context(station)
            signals.on_hurry += [each.recorder.hurry for each in stations.values()]
            lines = _introduction(demo, broker, out, page_url)
            console.print(*lines, sep="\n", markup=False, highlight=False, soft_wrap=True)
            pacing = asyncio.create_task(pace.follow(list(stations.values())))
            showing = asyncio.create_task(view.show(console, len(lines)))
            left_s = demo.duration_s and max(demo.duration_s - (time.monotonic() - began_s), 1)
            await first_of(signals.received, timeout_s=left_s)
            showing.cancel()
            pacing.cancel()
            await asyncio.wait([showing, pacing])
            ending.begin(list(stations.values()))
    _conclude(console, stations["base"])


class _Pace:
    """Slows the common sky to what the computer can process, though never below real time."""

    def __init__(self, epoch_s: float) -> None:
        self._epoch_s, self.limit_s = epoch_s, epoch_s + LEAD_S

    async def follow(self, stations: list[Station]) -> None:
        while True:
            await asyncio.sleep(PACE_S)
            # One that a user has paused or stopped is not waited for.
            busy = [each for each in stations if each.status.state == "acquiring"]
            reached_s = [self._processed_s(each) for each in busy]
            if len(busy) == len(stations):
                links = (each.engine.link for each in busy)
                reached_s += [link.received_until_s for link in links if link.received_until_s]
            newest_s = max(each.streams.newest_s or self._epoch_s for each in stations)
            self.limit_s = max(self.limit_s + PACE_S, min(reached_s, default=newest_s) + LEAD_S)

    def _processed_s(self, station: Station) -> float:
        session = station.recorder.session
        return (station.streams.newest_s or self._epoch_s) - (session.backlog_s if session else 0)


class _Ending(contextlib.AbstractContextManager["_Ending"]):
    """Says what the stations are doing between Ctrl-C and the result."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._task: asyncio.Task[None] | None = None

    def begin(self, stations: list[Station]) -> None:
        self._console.print("Finishing the runs. Ctrl-C again leaves at once.", highlight=False)
        self._task = asyncio.create_task(self._tell(stations))

    def __exit__(self, *_: object) -> None:
        if self._task:
            self._task.cancel()

    async def _tell(self, stations: list[Station]) -> None:
        while True:
            await asyncio.sleep(PROGRESS_S)
            sessions = filter(None, (each.recorder.session for each in stations))
            left_s = round(max((session.backlog_s for session in sessions), default=0))
            doing = f"{left_s} s of record still to process" if left_s else "making the soundings"
            self._console.print(f"  {doing}", highlight=False)


def truth_of(simulation: Simulation) -> Truth:
    def truth(period_s: Reals) -> Sounding:
        z, tipper = simulation.truth(period_s)
        return Sounding.of(period_s, z=z, tipper=tipper)

    return truth


async def _broker(demo: Demo, stack: contextlib.AsyncExitStack) -> BrokerSettings:
    if demo.broker:
        return BrokerSettings.at(demo.broker)
    if demo.port is None:
        with contextlib.suppress(AcqdError):
            return await stack.enter_async_context(embedded_broker(USUAL_PORT))
    return await stack.enter_async_context(embedded_broker(demo.port or 0))


def _settings(
    name: str, site: Simulation, address: str, broker: BrokerSettings, out: Path, epoch_s: float
) -> StationSettings:
    role: dict[str, Any] = {"station": "remote"} if name == "base" else {"send": True}
    # The start time also keeps a killed demo's run from being resumed under another Earth.
    job = {"bands": ["mid"], "start": datetime.fromtimestamp(epoch_s, UTC), "duration_s": LONGEST_S}
    return StationSettings.model_validate(
        {
            "name": name,
            "data_dir": out,
            "site": {"notes": "Simulated by acqd demo."},
            "broker": broker.model_dump(),
            "publish": {"status_s": 1, "impedance_s": 1},
            "storage": {"warn_free_mb": 500},
            "devices": {"boards": {"driver": site.driver, "address": address}},
            "channels": {n: channel.model_dump() for n, channel in site.channels(BAND).items()},
            "bands": {"mid": BAND},
            "jobs": [job],
            "processing": {"level_set_windows": SET_WINDOWS},
            "reference": role | {"interval_s": 0.5},
        }
    )


def _introduction(demo: Demo, broker: BrokerSettings, out: Path, page_url: str | None) -> list[str]:
    host, port = broker.address
    return [
        *([f"  live page  {page_url}"] if page_url else []),
        f"  stations   base, and its reference remote, at up to {demo.speed:g} times real time",
        f"  files      {out}",
        f"  subscribe  mosquitto_sub -h {host} -p {port} -t mt/base/impedance",
        f"  command    acqd ctl --broker {broker.url} base status",
        "",
    ]


def _conclude(console: Console, base: Station) -> None:
    assert base.recorder.latest
    writer, results = base.recorder.latest.writer, base.recorder.latest.results
    if results.sounding:
        impedance = base.publisher.impedance(writer.name, results.sounding, results.single_site)
        console.print(sounding_table(impedance, 40))
        last = (
            f"\n{agreement(impedance)}\nThe sounding is in {writer.path / 'sounding.edi'}\n"
            f"Next: acqd analyze {writer.path / 'sounding.edi'}"
        )
    else:
        last = f"The record in {writer.path} is too short for a sounding."
    console.print(last, markup=False, highlight=False, soft_wrap=True)
