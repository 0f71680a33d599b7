"""Every window that two recordings share is paired, however their streams take turns."""

import heapq
import tracemalloc

import numpy as np
import pytest

from acqd.dsp.recording import PIECE, ClockFix, SampleBlock, pieces
from acqd.dsp.scheme import Fft, Harmonics
from acqd.estimate.engine import Engine, process
from tests.estimate.helpers import layout

FIELD = np.random.default_rng(0).standard_normal((3, 8 * PIECE))
NAMES = ("hx", "hy", "ex")
WIDEST = Fft(points=64, bands_per_octave=1)


def station(rates_hz, seconds, order, size, scheme):
    """Blocks take turns by their `start`, as from a run folder, or `stop`, as from files."""
    rate_hz = {str(rate): rate for rate in rates_hz}
    layouts = [layout(NAMES, r, stream=name, scheme=scheme) for name, r in rate_hz.items()]
    streams = (
        pieces(SampleBlock(0, FIELD[:, : seconds * r], name), size) for name, r in rate_hz.items()
    )
    blocks = heapq.merge(*streams, key=lambda block: getattr(block, order) / rate_hz[block.stream])
    return [*layouts, *blocks]


def windows(engine, referenced):
    archives = (each for each in engine.archives() if each.referenced == referenced)
    return {(each.stream, each.band): each.bin_windows.sum() for each in archives}


@pytest.mark.parametrize(
    ("rates_hz", "scheme", "orders", "sizes"),
    [
        ((48, 1), Harmonics(), ("start", "start"), (65536, 65536)),
        ((64, 1), Harmonics(), ("start", "stop"), (65536, 5000)),
        ((64, 1), Harmonics(), ("stop", "start"), (5000, PIECE)),
        ((48, 1), Harmonics(), ("stop", "stop"), (PIECE, PIECE)),
        ((48, 1), WIDEST, ("start", "start"), (PIECE, 100_000)),
        ((64,), WIDEST, ("start", "start"), (10**7, 100_000)),
    ],
)
def test_no_window_goes_unpaired(rates_hz, scheme, orders, sizes):
    local = station(rates_hz, 13_000, orders[0], sizes[0], scheme)
    remote = station(rates_hz, 16_000, orders[1], sizes[1], scheme)
    assert windows(process(local, remote), True) == windows(process(local), False)


@pytest.mark.parametrize("late_s", [-10_000, 10_000])
def test_a_clock_that_is_hours_out_loses_no_pair_once_it_is_fixed(late_s):
    head, remote = layout(NAMES, 64), SampleBlock(0, FIELD)
    start = -64 * late_s
    local = [head, ClockFix(start, late_s), SampleBlock(start, FIELD[:, : 3 * PIECE])]
    assert windows(process(local, [head, remote]), True) == windows(process(local), False)


def test_a_reference_is_not_read_far_beyond_the_local_recording():
    remote = iter(station((64,), 16_000, "start", 6400, Harmonics()))
    process(station((64,), 1000, "start", 6400, Harmonics()), remote)
    assert next(remote).start <= 64 * 1300


def test_paired_windows_are_not_held_for_long():
    def blocks():
        yield layout(NAMES, scheme=Harmonics(levels=4))
        for start in range(0, 32 * PIECE, PIECE):
            yield SampleBlock(start, FIELD[:, :PIECE])

    only_windows = [tracemalloc.Filter(True, "*/dsp/analyzer.py")]
    tracemalloc.start()
    try:
        held = [
            sum(
                trace.size
                for trace in tracemalloc.take_snapshot().filter_traces(only_windows).traces
            )
            for count, _ in enumerate(Engine(live=False).run(blocks(), blocks()))
            if count in (5, 30)
        ]
    finally:
        tracemalloc.stop()
    assert held[1] < 1.2 * held[0]
