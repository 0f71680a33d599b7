"""One unbroken cascade from 24 kS/s to beyond 10,000 s, over a known Earth without noise.

    python -m benchmarks.depth [--days 5.5]

Every sample of Hx, Hy, Ex and Ey goes through the engine, which takes most of an hour.
"""

import argparse
import pickle
import time
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import psutil

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Processing
from acqd.memory import keep_freed_memory
from benchmarks.sites import truth

RATE_HZ = 24_000
BLOCK = 1 << 17
LENGTH, RATIO = 1 << 20, 128
EDGES_HZ = (np.inf, 4.0, 4.0 / RATIO, 0.0)


def layers() -> Iterator[Reals]:
    """Days of samples are too many for one transform, so the field is the sum of three layers.

    Each repeats after `LENGTH` samples, and is `RATIO` times slower than the one before.
    """
    rng = np.random.default_rng(0)
    for layer in range(3):
        rate_hz = RATE_HZ / RATIO**layer
        frequency_hz = np.maximum(np.fft.rfftfreq(LENGTH), 0.5 / LENGTH) * rate_hz
        inside = (frequency_hz < EDGES_HZ[layer]) & (frequency_hz >= EDGES_HZ[layer + 1])
        h = np.fft.rfft(rng.standard_normal((2, LENGTH))) * inside * (rate_hz / frequency_hz) ** 0.5
        e = np.einsum("foi,if->of", truth(frequency_hz)[:, :2], h)
        series = np.fft.irfft(np.vstack([h, e]))
        yield np.hstack([series, series[:, :BLOCK]])


def field(tables: list[Reals], start: int, count: int) -> Reals:
    """The slower layers are interpolated, which filters E and H alike and so leaves Z alone."""
    own = tables[0][:, start % LENGTH :][:, :count]
    if len(tables) == 1:
        return own
    first, skip = divmod(start, RATIO)
    knots = field(tables[1:], first, (skip + count - 1) // RATIO + 2)
    ramp = np.arange(RATIO) / RATIO
    slow = np.stack([knots[:, :-1], knots[:, 1:]], axis=2) @ np.array([1 - ramp, ramp])
    return own + slow.reshape(len(own), -1)[:, skip : skip + count]


def recording(days: float) -> Iterator[Layout | SampleBlock]:
    tables = list(layers())
    yield Layout(Fraction(RATE_HZ), tuple(map(Channel, ("hx", "hy", "ex", "ey"))))
    for start in range(0, round(days * 86_400 * RATE_HZ), BLOCK):
        yield SampleBlock(start, field(tables, start, BLOCK))


def report(engine: Engine, seconds: float) -> None:
    sounding = engine.sounding()
    true = truth(1 / sounding.period_s)[:, :2]
    error = np.linalg.norm(sounding.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    resident_mb = psutil.Process().memory_info().rss / 1e6
    print(
        f"| {seconds:.0f} | {len(sounding)} | {sounding.period_s[0]:.3g} | "
        f"{sounding.period_s[-1]:.0f} | {100 * np.median(error):.3f} | {100 * error.max():.3f} | "
        f"{len(pickle.dumps(engine)) / 1e6:.1f} | {resident_mb:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=5.5)
    days = parser.parse_args().days
    # A field that repeats itself consists of lines, some of which would pass for mains.
    engine, due_s = Engine(Processing(remove_mains=False), live=False), days * 86_400 / 10**4
    print("| record s | periods | from s | to s | median error % | worst % | engine MB | all MB |")
    keep_freed_memory()
    for blocks, item in enumerate(recording(days)):
        engine.push(item)
        if (seconds := blocks * BLOCK / RATE_HZ) >= due_s * (1 - 1e-9):
            report(engine, seconds)
            due_s *= 10
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
