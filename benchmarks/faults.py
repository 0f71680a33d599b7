"""Damage to every file of a station's folder, and kills, each followed by the real daemon.

    python -m benchmarks.faults [--faults 800] [--kills 200] [--seed 0]

Exits with 1 if the daemon does not record again, `verify` is wrong, or a sound sample is lost.
"""

import argparse
import asyncio
import itertools
import logging
import shutil
import sys
import tempfile
import traceback
from pathlib import Path

import structlog

from tests.bus.helpers import Mosquitto
from tests.station import test_kills
from tests.station.damage import Scene


async def faults(folder: Path, count: int, seed: int) -> int:
    """Returns how many trials failed."""
    scene, failed, seen = await Scene.record(folder), 0, 0
    for number, case in enumerate(itertools.islice(scene.cases(seed), count), 1):
        try:
            seen += await scene.try_out(folder / "trial", *case)
        except Exception:
            failed += 1
            print("FAILED:", *case, traceback.format_exc(limit=-2)[-900:], flush=True)
        shutil.rmtree(folder / "trial")
        if number % 10 == 0 or number == count:
            print(f"{number} faults: {failed} failed; verify named {seen}", flush=True)
    return failed


def kills(folder: Path, count: int) -> None:
    """In rounds of fifty, each with a run of its own. Raises at the first failure."""
    for done in range(0, count, test_kills.KILLS):
        (place := folder / f"kills-{done}").mkdir()
        with Mosquitto(shutil.which("mosquitto") or "/usr/sbin/mosquitto", place) as broker:
            test_kills.test_fifty_kills_lose_no_sample_that_the_status_called_stored(place, broker)
        print(f"{done + test_kills.KILLS} kills: none failed", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=800)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    with tempfile.TemporaryDirectory() as name:
        failed = options.faults and asyncio.run(faults(Path(name), options.faults, options.seed))
        kills(Path(name), options.kills)
    sys.exit(bool(failed))
