"""Speed and memory of a referenced replay of 7 × 2 million samples on one core, beside the peers'.

    python -m benchmarks.replay [--peers PEER_PYTHON] [--rounds 5] [--noisy] [--profile]

--noisy takes the samples at 512 Hz, with mains at both stations and spikes in all channels.
The programs take turns, so that a machine whose speed wanders treats them alike.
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
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acqd.estimate.engine import process
from benchmarks import peers
from benchmarks.noise.mains import mains
from benchmarks.sites import NAMES, Maker, Site, tensor_error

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


def noisy() -> Site:
    """One sample in 10,000 is a spike of 50 times the usual change."""
    site, rng = mains(0, SAMPLES, 512, shared=True), np.random.default_rng(1)
    for rows in (site.local, site.remote):
        signs = rng.choice([-1, 0, 1], rows.shape, p=[5e-5, 1 - 1e-4, 5e-5])
        rows += 50 * signs * np.diff(rows).std(axis=1, keepdims=True)
    return site


def whole_process(*command: object) -> tuple[float, float, list[str]]:
    """Wall seconds, peak MB and the printed lines."""
    arguments = [sys.executable, "-c", _MEASURE, *map(str, command)]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    *lines, last = printed.splitlines()
    seconds, megabytes = map(float, last.split())
    return seconds, megabytes, lines


def replay(folder: Path, site: Site, times: int) -> tuple[float, float]:
    """Wall seconds and peak MB of `acqd replay` on the record, so many times over."""
    for name, data in (("local", site.local), ("remote", np.vstack([site.remote, site.local[2:]]))):
        np.save(folder / f"{name}.npy", np.tile(data.T.astype(np.float32, order="C"), (times, 1)))
    options = ["--rate", site.rate_hz, "--columns", ",".join(NAMES), "--out", folder / "out"]
    command = [*ACQD, "replay", folder / "local.npy", "--remote", folder / "remote.npy", *options]
    return whole_process(*command)[:2]


def own_row(folder: Path, site: Site) -> list[float]:
    began = time.process_time()
    sounding = process(*site.recordings()).sounding()
    processing_s = time.process_time() - began
    error = tensor_error(sounding.period_s * site.rate_hz, sounding.z / np.sqrt(site.rate_hz))
    return [processing_s, *replay(folder, site, 1), 100 * error]


def peer_row(folder: Path, site: Site, python: str, setup: str) -> list[float]:
    paths = [folder / "peer-local.npy", folder / "peer-remote.npy"]
    for path, data in zip(paths, (site.local, site.remote), strict=True):
        np.save(path, data.T)
    whole_s, megabytes, lines = whole_process(python, peers.__file__, setup, *paths)
    result = next(json.loads(line) for line in lines if line.startswith('{"period_s"'))
    z = np.array(result["re"]) + 1j * np.array(result["im"])
    error = tensor_error(np.array(result["period_s"]), z / np.sqrt(site.rate_hz))
    return [result["processing_s"], whole_s, megabytes, 100 * error]


def spread(values: Sequence[float]) -> str:
    return "{:.4g} ({:.4g} to {:.4g})".format(*np.percentile(values, [50, 0, 100]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="the Python that has aurora and razorback")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--noisy", action="store_true")
    parser.add_argument("--profile", action="store_true")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    site, rows = noisy() if options.noisy else Maker(0, SAMPLES).site(), defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for _ in range(options.rounds):
            rows["acqd"].append(own_row(folder, site))
            for setup in PEER_SETUPS if options.peers else ():
                rows[setup].append(peer_row(folder, site, options.peers, setup))
        print("| program | processing s | whole process s | peak MB | error % |")
        for program, rounds in rows.items():
            print("|", " | ".join([program, *map(spread, zip(*rounds, strict=True))]), "|")
        print("ten times as long: {:.2f} s, {:.0f} MB".format(*replay(folder, site, 10)))
    print(f"acqd --help: {spread([whole_process(*ACQD, '--help')[0] for _ in range(9)])} s")

    if options.profile:
        with cProfile.Profile() as profile:
            process(*site.recordings()).sounding()
        pstats.Stats(profile).sort_stats("cumtime").print_stats("acqd", 25)


if __name__ == "__main__":
    main()
