"""`acqd survey` on 10 and on 100 sites: python -m benchmarks.survey [SITES ...]

Two rovers move along a line, and one reference records throughout.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from acqd.dsp.scheme import Harmonics
from tests.survey.campaign.helpers import fields, record, rho_of

SAMPLES = 20_000


def lay_out(folder: Path, sites: int) -> None:
    length = SAMPLES * -(-sites // 2)
    sky = np.random.default_rng(1).normal(size=(2, length))
    base = sky + 0.02 * np.random.default_rng(2).normal(size=sky.shape)
    record(folder, "base", 500, data=base, station="base", scheme=Harmonics())
    for k in range(sites):
        first = k // 2 * SAMPLES
        data = fields(10 + k, first, SAMPLES, seed=k, h=sky)
        record(folder, f"S{k}", k, first, data, station=f"rover{k % 2}", scheme=Harmonics())


def measure(folder: Path) -> None:
    """In a process of its own, so that its children are only those of one survey."""
    command = [sys.executable, "-m", "acqd", "survey", folder / "data", "--out", folder / "out"]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    wall_s, cpu_s = time.perf_counter() - began, used.ru_utime + used.ru_stime
    print(f"{wall_s:.1f} s, {cpu_s:.1f} s of CPU, largest process {used.ru_maxrss / 1024:.0f} MB")


def main(counts: list[int]) -> None:
    for sites in counts:
        with tempfile.TemporaryDirectory() as name:
            lay_out(Path(name) / "data", sites)
            for label in ("first", "again"):
                print(f"{sites} sites, {label}: ", end="", flush=True)
                subprocess.run([sys.executable, "-m", __spec__.name, "--in", name], check=True)
            errors = [rho_of(Path(name) / f"out/S{k}.edi") / (10 + k) - 1 for k in range(sites)]
            print(f"{sites} sites, worst median ρ: {100 * np.abs(errors).max():.1f} % off")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--in"]:
        measure(Path(sys.argv[2]))
    else:
        main(list(map(int, sys.argv[1:])) or [10, 100])
