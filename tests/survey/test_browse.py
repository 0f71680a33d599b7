"""Overviews of stored samples, against what was put in."""

import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

from acqd.dsp.recording import ClockFix, SampleBlock
from acqd.errors import InputError
from acqd.store import samples
from acqd.store.edits import Edit, EditedRun
from acqd.survey.browse import overviews
from acqd.survey.overview import Overview
from tests.store.helpers import COUNTS, START, blocks, layout, stored

SPIKE, SAMPLES = 30_000, 40_000


def counts():
    """White noise of 1 nT, with a spike in hx and a steady line at 0.2 Hz in hy."""
    field = np.random.default_rng(1).normal(size=(2, SAMPLES))
    field[0, SPIKE] = 300
    field[1] += 5 * np.sin(2 * np.pi * 0.2 * np.arange(SAMPLES))
    return np.round(COUNTS * field).astype(np.int32)


def run_of(folder, *marks):
    parts = blocks(counts(), 4000)
    return EditedRun(stored(folder, "a", [layout("hx hy"), *marks, parts[0], *parts[2:]]).path)


def spike_s(one):
    return one.times_s[np.nanargmax(one.high[0])] - START


def test_level_spike_line_and_gap_are_where_they_were_put(tmp_path):
    (one,) = overviews(run_of(tmp_path))
    assert (np.nanmax(one.high[0]), spike_s(one)) == (300, pytest.approx(SPIKE, abs=70))
    empty = one.times_s[np.isnan(one.low[0])] - START
    assert (empty[0], empty[-1]) == pytest.approx((4000, 8000), abs=70)
    # White noise of variance 1 at 1 Hz has a one-sided density of 2.
    density = np.average(np.nanmean(one.density[0, :80], axis=0), weights=np.diff(one.edges_hz))
    assert density == pytest.approx(2, rel=0.03)
    burst, line = one.excess_db[0].mean(axis=1), np.nanmedian(one.excess_db[1], axis=0)
    assert np.nanargmax(burst) in (89, 90)  # three quarters through 120 steps
    assert min(np.nanmax(burst), line.max()) > 20
    assert one.edges_hz[line.argmax()] < 0.2 < one.edges_hz[line.argmax() + 1]


def test_a_stretch_is_read_alone_and_with_what_a_mask_hides(tmp_path, monkeypatch):
    between_s = START + SPIKE - 100, START + SPIKE + 200
    mask = tuple(datetime.fromtimestamp(time_s, UTC) for time_s in between_s)
    run, read, load = run_of(tmp_path).trying(Edit(masks=[mask])), [], samples.load
    monkeypatch.setattr(samples, "load", lambda *given: read.append(given[1]) or load(*given))
    (one,) = overviews(run, between_s)
    assert spike_s(one) == pytest.approx(SPIKE, abs=1)
    assert min(chunk.start for chunk in read) >= START + 8000
    assert overviews(run, (START + 5000, START + 6000)) == []
    with pytest.raises(InputError, match="no stream 'other'"):
        overviews(run, stream="other")


def test_times_and_signs_are_the_corrected_ones(tmp_path):
    run = run_of(tmp_path, ClockFix(START, 7200.0))
    between_s = START + SPIKE + 3500, START + SPIKE + 7300
    assert spike_s(*overviews(run, between_s)) == pytest.approx(SPIKE + 7200, abs=7)
    (one,) = overviews(run.trying(Edit(clock_ahead_s=3600, invert=["hx"])), between_s)
    assert one.times_s[np.nanargmin(one.low[0])] - START == pytest.approx(SPIKE + 3600, abs=7)


def test_neither_the_result_nor_the_memory_depends_on_the_blocks():
    data = counts()
    one, other = (Overview(layout("hx hy"), START, START + SAMPLES) for _ in range(2))
    one.add(SampleBlock(START, data))
    for block in blocks(data, 77):
        other.add(block)
    np.testing.assert_array_equal(one.high, other.high)
    np.testing.assert_allclose(one.density, other.density)
    long = Overview(layout("hx hy"), START, START + 100 * SAMPLES)
    tracemalloc.start()
    for n in range(100):
        long.add(SampleBlock(START + n * SAMPLES, data))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * data.nbytes / 3
    assert np.isfinite(long.density).all()
