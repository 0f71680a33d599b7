"""Speed and memory of a referenced replay of 7 × 2 million samples on one core, beside the peers'.

python -m benchmarks.replay [--peers PEER_PYTHON] [--profile]
"""

import argparse
import cProfile
import json
import os
import pstats
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from acqd.estimate.engine import process
from benchmarks import peers
from benchmarks.sites import NAMES, Maker, tensor_error

SAMPLES = 2_000_000
ACQD = (sys.executable, "-m", "acqd")
PEER_SETUPS = ("razorback-m-8-all", "razorback-m-8", "aurora-stock")
# A child inherits its parent's peak memory, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def whole_process(*command: object) -> tuple[float, float, list[str]]:
    """Wall seconds, peak MB and the printed lines."""
    arguments = [sys.executable, "-c", _MEASURE, *map(str, command)]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    *lines, last = printed.splitlines()
    seconds, megabytes = map(float, last.split())
    return seconds, megabytes, lines


def replay(folder: Path, local: np.ndarray, remote: np.ndarray, times: int) -> tuple[float, float]:
    """The record, so many times over, through `acqd replay`."""
    for name, data in (("local", local), ("remote", np.vstack([remote, local[2:]]))):
        np.save(folder / f"{name}.npy", np.tile(data.T.astype(np.float32, order="C"), (times, 1)))
    options = ["--rate", 1, "--columns", ",".join(NAMES), "--out", folder / "out"]
    command = [*ACQD, "replay", folder / "local.npy", "--remote", folder / "remote.npy", *options]
    return min(whole_process(*command)[:2] for _ in range(5 if times == 1 else 1))


def row(name: str, processing_s: float, whole_s: float, megabytes: float, error: float) -> None:
    print(f"| {name} | {processing_s:.2f} | {whole_s:.2f} | {megabytes:.0f} | {100 * error:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="the Python that has aurora and razorback")
    parser.add_argument("--profile", action="store_true")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    site, seconds = Maker(0, SAMPLES).site(), []
    for _ in range(5):
        began = time.process_time()
        sounding = process(*site.recordings()).sounding()
        seconds.append(time.process_time() - began)

    print("| program | processing s | whole process s | peak MB | error % |")
    with tempfile.TemporaryDirectory() as name:
        folder, error = Path(name), tensor_error(sounding.period_s, sounding.z)
        row("acqd", min(seconds), *replay(folder, site.local, site.remote, 1), error)
        paths = [folder / "peer-local.npy", folder / "peer-remote.npy"]
        for path, data in zip(paths, (site.local, site.remote), strict=True):
            np.save(path, data.T)
        for setup in PEER_SETUPS if options.peers else ():
            whole_s, megabytes, lines = whole_process(options.peers, peers.__file__, setup, *paths)
            result = next(json.loads(line) for line in lines if line.startswith('{"period_s"'))
            z = np.array(result["re"]) + 1j * np.array(result["im"])
            error = tensor_error(np.array(result["period_s"]), z)
            row(setup, result["processing_s"], whole_s, megabytes, error)
        longer = replay(folder, site.local, site.remote, 10)
        print("ten times as long: {:.2f} s, {:.0f} MB".format(*longer))
    print(f"acqd --help: {min(whole_process(*ACQD, '--help')[0] for _ in range(9)):.3f} s")

    if options.profile:
        with cProfile.Profile() as profile:
            process(*site.recordings()).sounding()
        pstats.Stats(profile).sort_stats("cumtime").print_stats("acqd", 25)


if __name__ == "__main__":
    main()
