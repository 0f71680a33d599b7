"""Many simulated stations share one reference, one Mosquitto and one collector.

    python -m benchmarks.fleet [--stations 50]

The stations are the daemon's own code, all in this process. The broker is killed and restarted
once while they record. Exits with 1 unless the collector holds every spectra message, and every
station has paired as many windows as offline processing of the two run folders does.
"""

import argparse
import asyncio
import contextlib
import resource
import shutil
import sqlite3
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from acqd.estimate.engine import process
from acqd.formats.soundings import read_sounding
from acqd.hal.settings import BandSetup
from acqd.hal.simulation import load_simulation
from acqd.station.daemon import Station
from acqd.station.jobs import Job
from acqd.station.service import prepare_process, running
from acqd.station.settings import StationSettings
from acqd.store.reader import Run
from tests.bus.helpers import Mosquitto

BAND = BandSetup(rate_hz=1)
SPEED = 20
OUTAGE_S = 5
CATCH_UP_S = 120


async def start(
    stack: contextlib.AsyncExitStack, name: str, epoch_s: float, **tables: object
) -> Station:
    simulation = load_simulation("remote" if name == "remote" else "base")
    address = stack.enter_context(simulation.serve(port=0, speed=SPEED, epoch_s=epoch_s))
    channels = simulation.channels(BAND)
    settings = StationSettings.model_validate(
        {
            "name": name,
            "devices": {"boards": {"driver": simulation.driver, "address": address}},
            "channels": {key: channel.model_dump() for key, channel in channels.items()},
            "bands": {"main": BAND},
            "publish": {"status_s": 5, "impedance_s": 20, "monitor": False},
            **tables,
        }
    )
    return await stack.enter_async_context(running(settings, finish=lambda: True))


def missing(out: Path, runs: list[Run]) -> int:
    """Spectra messages that are on a station's disk but not, byte for byte, in the collector's."""
    with contextlib.closing(sqlite3.connect(out / "spectra.sqlite")) as db:
        held = set(db.execute("SELECT station, run, number, payload FROM spectra"))
    return sum(
        (run.station, run.name, number, payload.decode()) not in held
        for run in runs
        for number, payload in run.messages("spectra", 1, 1 << 40)
    )


async def survey(broker: Mosquitto, folder: Path, count: int, seconds: float) -> list[Run]:
    """Returns the reference's run, then the stations'."""
    epoch_s = time.time()
    common = {"data_dir": folder / "data", "broker": {"url": broker.url}}
    user = {"reference": {"station": "remote"}, "autostart": False, **common}
    async with contextlib.AsyncExitStack() as stack:
        remote = await start(stack, "remote", epoch_s, reference={"send": True}, **common)
        stations = [await start(stack, f"site{n:02}", epoch_s, **user) for n in range(count)]
        begin_s = time.time() + 3 + count / 4
        begin = datetime.fromtimestamp(epoch_s + SPEED * (begin_s - epoch_s), UTC)
        job = Job(bands=("main",), start=begin, duration_s=SPEED * seconds)
        await asyncio.gather(*(station.start((job,)) for station in stations))
        await asyncio.sleep(begin_s + seconds / 3 - time.time())
        broker.stop()
        await asyncio.sleep(OUTAGE_S)
        broker.start()
        for station in stations:
            await station.run_ended.wait()
        remote.stop("the survey is over")
        await remote.stopped()
        runs = [Run(s.latest.writer.path) for s in (remote, *stations) if s.latest]
        for _ in range(CATCH_UP_S // 3):
            await asyncio.sleep(3)
            if not missing(folder / "collected", runs):
                break
        return runs


async def main(count: int, seconds: float, folder: Path) -> bool:
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with Mosquitto(program, folder) as broker:
        out = folder / "collected"
        with (folder / "log").open("w") as log:
            prepare_process(log)
            collect = "-m", "acqd", "collect", "--broker", broker.url, "--out", out
            collector = await asyncio.create_subprocess_exec(sys.executable, *collect, stderr=log)
            try:
                remote, *runs = await survey(broker, folder, count, seconds)
            finally:
                collector.terminate()
                await collector.wait()
        own_s, others = time.process_time(), resource.getrusage(resource.RUSAGE_CHILDREN)
        # Every station records the same stretch of the same Earth, so one comparison serves all.
        offline = process(runs[0].recording(), remote.recording()).sounding()
        complete = current = 0
        for run in runs:
            live = run.sounding()
            assert live is not None
            complete += live.referenced.any() and np.array_equal(live.windows, offline.windows)
            edi = read_sounding(out / f"{run.station}.edi")[0]
            current += edi.z.shape == live.z.shape and np.allclose(edi.z, live.z, 1e-4, 0, True)
        lost = missing(out, [remote, *runs])
        messages = sum(run.message_range("spectra")[1] or 0 for run in (remote, *runs))
    print(f"{count} stations, {seconds * SPEED:g} s at {BAND.rate_hz:g} Hz, {SPEED} × real time")
    print(f"spectra messages missing at the collector: {lost} of {messages}")
    print(f"stations with every window paired:         {complete}")
    print(f"stations whose EDI file is current:        {current}")
    print(f"CPU of stations and simulators:            {own_s:.1f} s")
    print(f"CPU of collector and broker:               {others.ru_utime + others.ru_stime:.1f} s")
    return not lost and complete == current == count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=45, help="of wall time, recording")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="fleet-"))
    print(f"working in {folder}, which is kept if the check fails")
    if not asyncio.run(main(arguments.stations, arguments.seconds, folder)):
        sys.exit(1)
    shutil.rmtree(folder)
