"""What goes into a run folder comes out again."""

import json
import tempfile
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymseed import MS3TraceList

from acqd.dsp.recording import ClockFix, SampleBlock
from acqd.errors import AcqdError, InputError
from acqd.estimate.engine import process
from acqd.estimate.settings import Cutoffs, Processing
from acqd.estimate.sounding import Site
from acqd.formats.soundings.files import read_sounding
from acqd.store.folder import StationFolder
from acqd.store.reader import Run
from tests.store.helpers import START, blocks, canonical, layout, new_run, stored, survey

RATES = {"a": Fraction(1, 3), "b": Fraction(2_457_600, 49)}
CHANGED = Processing(
    estimator="bins", level_cutoffs={2: Cutoffs(e_max=9.5)}, level_set_windows={1: 16}
)


@pytest.fixture
def writer(tmp_path):
    with StationFolder(tmp_path, "base") as folder:
        writer = new_run(folder)
        yield writer
        writer.close()


@st.composite
def histories(draw):
    items = [layout("hx ey", rate, stream) for stream, rate in RATES.items()]
    ends = {stream: int(START * rate) + 1 for stream, rate in RATES.items()}
    random = np.random.default_rng(0)
    for _ in range(draw(st.integers(3, 12))):
        stream = draw(st.sampled_from("ab"))
        others = [ClockFix(ends[stream], 1e-4, 2e-6, stream), CHANGED, items["ab".index(stream)]]
        items += draw(st.lists(st.sampled_from(others), max_size=1))
        start = ends[stream] + draw(st.sampled_from([0, 0, 0, 17, -40]))
        shape = (2, draw(st.sampled_from([1, 30, 600, 1100])))
        data = random.normal(0, 900, shape).astype(draw(st.sampled_from(["i4", "i4", "f4"])))
        items.append(SampleBlock(start, data, stream))
        ends[stream] = items[-1].stop
    return items


@settings(max_examples=20)
@given(histories(), st.integers(1, 4), st.integers(0, 99))
def test_any_history_comes_back_from_any_position(items, flush_every, place):
    with tempfile.TemporaryDirectory() as data, StationFolder(Path(data), "base") as folder:
        writer, positions = new_run(folder), []
        for item in items:
            positions.append(writer.append(item))
            if len(positions) % flush_every == 0:
                writer.flush()
        writer.flush()
        live = canonical(writer.run.history())
        writer.close()
        assert live == canonical(writer.run.history()) == canonical([Processing(), *items])
        place %= len(items)
        assert canonical(writer.run.history(positions[place])) == canonical(items[place + 1 :])
        before = writer.run.history(until=positions[place])
        assert canonical(before) == canonical([Processing(), *items[: place + 1]])


@pytest.mark.parametrize(
    ("dtype", "values"),
    [
        ("i2", [-(2**15), 2**15 - 1]),
        (">i4", [-(2**31), 2**31 - 1, 0]),
        ("i4", [2**31 - 1, 2**31 - 2**29]),
        ("i4", [-(2**28), 2**28 - 1]),
        ("i4", [-(2**28), 2**28]),
        ("u4", [0, 2**32 - 1]),
        ("i8", [-(2**53), 2**53, 1]),
        ("f4", [np.nan, np.inf, 1e-42, -0.0]),
        ("f8", [np.nan, 48_000.123456789, 1e300]),
    ],
)
def test_extreme_values_survive(tmp_path, dtype, values):
    items = [layout("hx"), SampleBlock(-5, np.array([values * 3], dtype=dtype))]
    (_, block) = stored(tmp_path, "base", items).recording()
    assert block.start == -5
    assert block.data.dtype.name == np.dtype(dtype).name
    np.testing.assert_array_equal(block.data, items[1].data)


def test_other_software_sees_continuous_traces(tmp_path):
    data, start = survey(30_000)[0], 24_000 * START + 1
    run = stored(tmp_path, "base", [layout(rate_hz=24_000), *blocks(data, 9000, start)])
    with MS3TraceList.from_file(str(run.path / "raw/000001.mseed"), unpack_data=True) as traces:
        found = {trace.sourceid: list(trace) for trace in traces}
        for code, row in zip(("F_N", "F_E", "F_Z", "Q_N", "Q_E"), data, strict=True):
            (segment,) = found[f"FDSN:XX_BASE_MAIN_J_{code}"]
            assert (segment.starttime, segment.samprate) == (START * 10**9 + 41_667, 24_000)
            np.testing.assert_array_equal(segment.np_datasamples, row)


def test_slow_samples_flushed_one_by_one_stay_small(tmp_path):
    data = survey(1100)[1]
    run = stored(tmp_path, "base", [layout("hx hy"), *blocks(data, 1)])
    assert (run.path / "raw/000001.mseed").stat().st_size < 2.7 * data.size
    assert (run.path / "run.db").stat().st_size < 100_000
    np.testing.assert_array_equal(list(run.recording())[1].data, data)


def test_reading_takes_little_memory(tmp_path):
    data = np.zeros((2, 3_000_000), np.int32)
    run = stored(tmp_path, "base", [layout("hx hy"), *blocks(data, 50_000)])
    tracemalloc.start()
    count = sum(item.data.size for item in run.recording() if isinstance(item, SampleBlock))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == data.size
    assert peak < data.nbytes / 4


def test_a_reader_is_not_upset_when_waiting_samples_are_packed(writer):
    first, second, third = blocks(survey(1500)[0], 500)
    items = [layout(), first, ClockFix(second.start, 0.0), second]
    for item in items:
        writer.append(item)
        writer.flush()
    reading = writer.run.recording()
    seen = [next(reading), next(reading)]
    writer.append(third)
    writer.flush()
    assert (writer.path / "raw/000001.mseed").exists()
    assert canonical([*seen, *reading]) == canonical(items)


def test_site_notes_and_records(writer):
    writer.append(layout(rate_hz=4))
    writer.append(SampleBlock(4 * START, np.zeros((5, 10), np.int16)))
    writer.append(CHANGED)
    site = Site(name="Hügel", latitude_deg=-0.5, notes="dry")
    writer.set_site(site)
    writer.record("note", {"text": "cow near Ey"})
    writer.record("clock", {"error_s": np.float32(0.5), "drift": float("nan")})
    writer.flush()
    start, end = (datetime.fromtimestamp(s, UTC) for s in (START, START + 2.5))
    assert writer.run.site == replace(site, start=start, end=end, notes="dry\ncow near Ey")
    assert writer.run.latest("clock") == {"error_s": 0.5, "drift": None}
    assert writer.run.latest("selftest") is None
    assert writer.run.processing == CHANGED


def test_credentials_never_reach_the_folder(tmp_path):
    broker = {"url": "mqtts://me:hunter2@x@host:8883", "Password": "hunter2", "keepalive_s": 5}
    with StationFolder(tmp_path, "base") as folder:
        writer = new_run(folder, {"broker": broker, "more": [{"api_token": "hunter2"}]})
        writer.record("event", {"message": "cannot reach mqtt://me:hunter2@host"})
        writer.close()
    assert writer.run.settings["broker"] == {"url": "mqtts://host:8883", "keepalive_s": 5}
    assert not any(b"hunter2" in p.read_bytes() for p in tmp_path.rglob("*") if p.is_file())


def test_results_come_back_without_loss(writer):
    engine = process([layout(), SampleBlock(START, survey(3000)[0])])
    assert writer.run.sounding() is None
    sounding, archives = engine.sounding(), engine.archives()
    writer.save_results(sounding, archives)
    np.testing.assert_equal(vars(writer.run.sounding()), vars(sounding))
    np.testing.assert_equal([vars(a) for a in writer.run.archives()], [vars(a) for a in archives])
    edi, site = read_sounding(writer.path / "sounding.edi")
    np.testing.assert_allclose(edi.z, sounding.z, rtol=1e-4)
    assert site.name == "hill"


def test_messages_are_fetched_by_number(writer):
    writer.keep_messages("spectra", {n: bytes([n]) for n in range(1, 201)})
    assert writer.last_message("spectra") == 200
    assert writer.last_message("other") == 0
    expected = [(n, bytes([n])) for n in range(50, 201)]
    assert list(writer.run.messages("spectra", 50, 10**30)) == expected
    assert list(writer.run.messages("spectra", 10**30, 10**31)) == []
    assert writer.run.message_range("spectra") == (1, 200)
    assert writer.run.message_range("other") == (None, None)


def test_an_impossible_time_is_refused_before_it_can_block_the_queue(writer):
    writer.append(layout("hx"))
    with pytest.raises(AcqdError, match="check the clock"):
        writer.append(SampleBlock(2**40, np.zeros((1, 2000))))
    assert writer.flush().error is None


def test_what_is_not_a_run_is_explained(writer, tmp_path):
    with pytest.raises(InputError, match=f"did you mean .*{writer.name}"):
        Run(tmp_path)
    manifest = writer.path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 3}))
    with pytest.raises(InputError, match="needs a newer acqd"):
        Run(writer.path)
    manifest.write_text("[]")
    with pytest.raises(InputError, match="damaged"):
        Run(writer.path)


def test_the_sites_times_are_utc_though_the_computer_had_a_wrong_date(tmp_path):
    data = np.zeros((5, 10), np.int16)
    items = [layout(), SampleBlock(100, data), ClockFix(110, START - 99.8), SampleBlock(110, data)]
    site = stored(tmp_path, "wrong", items).site
    assert (site.start.timestamp(), site.end.timestamp()) == (START, START + 20)
    site = stored(tmp_path, "rebooted", [layout(), SampleBlock(START - 50, data), *items]).site
    assert (site.start.timestamp(), site.end.timestamp()) == (START - 50, START + 20)
