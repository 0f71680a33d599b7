"""Many simulated stations share one reference, one Mosquitto and one collector.

    python -m benchmarks.fleet [--stations 50]

Each station is the daemon's own code in a process. The broker is killed and restarted
once while they record. Exits with 1 unless the collector holds every spectra message, and every
station's sounding is the one that offline processing of the two run folders gives.
"""

import argparse
import asyncio
import contextlib
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from multiprocessing import Pipe, Process
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pymseed  # noqa: F401  (imported once, before the fork)

from acqd.bus.jobs import Job
from acqd.estimate.sounding import Sounding
from acqd.formats.soundings.files import read_sounding
from acqd.hal.settings import BandSetup
from acqd.hal.simulation import load_simulation
from acqd.lifetime import prepare_process
from acqd.station.config.settings import StationSettings
from acqd.station.service import running
from acqd.store.reader import Run
from firmware_sim import server
from tests.bus.helpers import Mosquitto
from tests.station.reference.helpers import as_if_sent

BAND = BandSetup(rate_hz=1)
SPEED = 20
SIMULATOR_TICK_S = 0.5
"""At their usual tick the simulators would take most of the CPU."""
LEAD_S = 15
OUTAGE_S = 5
CATCH_UP_S = 120


async def record(name: str, common: dict, epoch_s: float, pipe: Connection) -> None:
    """Says when it is ready, records the job that it is sent, and stays until dismissed."""
    simulation = load_simulation("remote" if name == "remote" else "base")
    with simulation.serve(port=0, speed=SPEED, epoch_s=epoch_s) as address:
        tables = {
            "name": name,
            "autostart": False,
            "devices": {"boards": {"driver": simulation.driver, "address": address}},
            "channels": {key: c.model_dump() for key, c in simulation.channels(BAND).items()},
            "bands": {"main": BAND},
            "publish": {"status_s": 10, "impedance_s": 20, "monitor": False},
            "reference": {"send": True} if name == "remote" else {"station": "remote"},
        }
        async with running(StationSettings(**tables, **common), finish=lambda: True) as station:
            pipe.send("ready")
            session = await station.start((await asyncio.to_thread(pipe.recv),))
            await station.recorder.run_ended.wait()
            pipe.send(session.writer.path)
            await asyncio.to_thread(pipe.recv)


def station_process(log: Path, *arguments) -> None:
    os.nice(3)  # one collector has the work of all, and here no computer of its own
    server.TICK_S = SIMULATOR_TICK_S
    with log.open("a") as file:
        prepare_process(file)
        asyncio.run(record(*arguments))


def missing(out: Path, runs: list[Run]) -> int:
    """Spectra messages that are on a station's disk but not, byte for byte, in the collector's."""
    with contextlib.closing(sqlite3.connect(out / "spectra.sqlite")) as db:
        held = set(db.execute("SELECT station, run, number, payload FROM spectra"))
    return sum(
        (run.station, run.name, number, payload.decode()) not in held
        for run in runs
        for number, payload in run.messages("spectra", 1, 1 << 40)
    )


def same(a: Sounding, b: Sounding) -> bool:
    return a.z.shape == b.z.shape and np.allclose(a.z, b.z, 1e-3, 0, equal_nan=True)


def stale(out: Path, runs: list[Run]) -> int:
    """Stations whose EDI file at the collector is not their final sounding."""
    files = {out / f"{run.station}.edi": run.sounding() for run in runs}
    return sum(not (f.exists() and same(read_sounding(f)[0], final)) for f, final in files.items())


def survey(broker: Mosquitto, folder: Path, count: int, seconds: float) -> list[Run]:
    """Returns the reference's run, then the stations'."""
    epoch_s, names = time.time(), [f"site{n:02}" for n in range(count)]
    common = {"data_dir": folder / "data", "broker": {"url": broker.url}}
    pipes, processes = [], []
    for name in ("remote", *names):
        ours, theirs = Pipe()
        arguments = folder / "log", name, common, epoch_s, theirs
        processes.append(Process(target=station_process, args=arguments, daemon=True))
        processes[-1].start()
        theirs.close()
        pipes.append(ours)
    for pipe in pipes:
        pipe.recv()
    begin_s = time.time() + LEAD_S
    begin = datetime.fromtimestamp(epoch_s + SPEED * (begin_s - epoch_s), UTC)
    for pipe in pipes:
        pipe.send(Job(bands=("main",), start=begin, duration_s=SPEED * seconds))
    time.sleep(LEAD_S + seconds / 3)
    broker.stop()
    time.sleep(OUTAGE_S)
    broker.start()
    runs = [Run(pipe.recv()) for pipe in pipes]
    for _ in range(CATCH_UP_S // 3):
        time.sleep(3)
        if not missing(folder / "collected", runs) and not stale(folder / "collected", runs[1:]):
            break
    for pipe in pipes:
        pipe.send("dismissed")
    for process in processes:
        process.join()
    return runs


def main(count: int, seconds: float, folder: Path) -> bool:
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with Mosquitto(program, folder) as broker:
        out = folder / "collected"
        with (folder / "log").open("a") as log:
            collect = "-m", "acqd", "collect", "--broker", broker.url, "--out", out
            collector = subprocess.Popen([sys.executable, *collect], stderr=log)
            try:
                remote, *runs = survey(broker, folder, count, seconds)
            finally:
                collector.terminate()
                collector.wait()
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        complete, current = 0, count - stale(out, runs)
        for run in runs:
            live, offline = run.sounding(), as_if_sent(run.recording(), remote.recording())
            assert live is not None
            complete += live.referenced.any() and same(live, offline)
        lost = missing(out, [remote, *runs])
        messages = sum(run.message_range("spectra")[1] or 0 for run in (remote, *runs))
    print(f"{count} stations, {seconds * SPEED:g} s at {BAND.rate_hz:g} Hz, {SPEED} × real time")
    print(f"spectra messages missing at the collector: {lost} of {messages}")
    print(f"stations with the offline sounding:        {complete}")
    print(f"stations whose EDI file is current:        {current}")
    print(f"CPU of all processes:                      {used.ru_utime + used.ru_stime:.0f} s")
    return not lost and complete == current == count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=45, help="of wall time, recording")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="fleet-"))
    print(f"working in {folder}, which is kept if the check fails")
    if not main(arguments.stations, arguments.seconds, folder):
        sys.exit(1)
    shutil.rmtree(folder)
