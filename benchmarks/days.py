"""Memory, open files and disk writes of a station and its reference over accelerated days.

    python -m benchmarks.days [--days 7] [--rate 1]

Each daemon is a process of its own, with a real Mosquitto, and its boards run as fast as they are
read. Syncs go by the computer's clock, so `benchmarks.writes` gives the writes of a real day.
Exits with 1 if a sample is lost, a run is damaged or the sounding lacks its reference.
"""

import argparse
import contextlib
import math
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from acqd.store.verify import verify
from tests.bus.helpers import Listener, Mosquitto
from tests.station.helpers import EPOCH_S, Process, runs_of, site, station_file, tables_for

DAY_S = 86_400
ROLES = {"remote": {"send": True}, "base": {"station": "remote"}}


def follow(daemons: dict[str, Process], listener: Listener, days: int) -> None:
    """Prints a line for each station and day, until both runs have ended."""
    done, peak_mb, idle = dict.fromkeys(daemons, 0), dict.fromkeys(daemons, 0.0), set()
    while len(idle) < len(daemons):
        time.sleep(0.2)
        for name, daemon in daemons.items():
            assert daemon.popen.poll() is None, daemon.log.read_text()
            process = psutil.Process(daemon.popen.pid)
            peak_mb[name] = max(peak_mb[name], process.memory_info().rss / 1e6)
            for status in listener.json(f"mt/{name}/status")[-1:]:
                processed_s = status.get("recorded_s", 0) - status.get("backlog_s", 0)
                if (day := int((processed_s + 60) // DAY_S)) > done[name]:
                    written_mb = process.io_counters().write_bytes / 1e6
                    print(
                        f"{name}, day {day}: at most {peak_mb[name]:.0f} MB of memory, "
                        f"{process.num_fds()} open files, {written_mb:.0f} MB written so far",
                        flush=True,
                    )
                    done[name], peak_mb[name] = day, 0.0
                if status["state"] == "idle" and done[name] == days:
                    idle.add(name)


def run(folder: Path, options: Any) -> bool:
    """Returns whether all went well."""
    bands = {"low": {"rate_hz": options.rate}}
    jobs = [{"bands": ["low"], "duration_s": options.days * DAY_S}]
    with contextlib.ExitStack() as stack:
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        broker = stack.enter_context(Mosquitto(program, folder))
        listener, daemons = stack.enter_context(Listener(broker.port, "mt/+/status")), {}
        for seed, (name, role) in enumerate(ROLES.items(), 1):
            earth = site(folder, seed=seed, noise={"magnetic": 0.1})
            address = stack.enter_context(earth.serve(speed=math.inf, epoch_s=EPOCH_S))
            more = {"jobs": jobs, "reference": role, "publish": {"status_s": 0.5}}
            tables = tables_for(name, earth, address, broker.url, bands, **more)
            daemons[name] = stack.enter_context(
                Process(folder, "run", station_file(folder, tables))
            )
        follow(daemons, listener, options.days)
        for daemon in daemons.values():
            daemon.end()
    (remote,), (base,) = (runs_of(folder, name) for name in ROLES)
    gaps = sum(len(each.spans()) - 1 for each in (remote, base))
    faults = [fault for each in (remote, base) for fault in verify(each.path).faults]
    referenced = base.sounding().referenced
    print(
        f"{gaps} gaps, faults {faults}, {referenced.sum()} of {len(referenced)} periods referenced"
    )
    return not (gaps or faults) and referenced.any()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--rate", type=int, default=1)
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not run(Path(name), parser.parse_args()))
