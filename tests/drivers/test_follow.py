"""The driver for growing files, against folders that are filled a few bytes at a time."""

import json
import os
import shutil
import zipfile
from contextlib import contextmanager
from datetime import UTC, datetime
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from acqd.formats.series.dataloggers.records import read_records
from acqd.formats.series.files import read_sources
from acqd.formats.series.source import Hints
from acqd.hal import BandSetup, ChannelSettings, InputError, Layout, Response, SampleBlock
from acqd.hal.conformance import Bench, check_driver
from firmware_sim.devices.lemi424 import Lemi424
from tests.drivers.helpers import NOW, fields, said
from tests.drivers.seedlink_server import Logger
from tests.drivers.stored import CODES, LEVELS, NAMES, gaps, ramp
from tests.formats.dataloggers import writers
from tests.formats.helpers import START, Read
from tests.formats.test_series import write_iaga
from tests.formats.test_stationxml import channel_xml


def follow(world, folder, channels=NAMES, rate_hz=None, **options):
    device = {"driver": "follow", "address": str(folder), "wait_s": 60} | options
    tables = channels if isinstance(channels, dict) else {name: {} for name in channels}
    instrument = world.instrument({"logger": device}, tables)
    instrument.start({"main": BandSetup(rate_hz=rate_hz)})
    return instrument


def append_atss(folder, start_s, data, names=NAMES, rate="1Hz", **header):
    folder.mkdir(exist_ok=True, parents=True)
    for name, values in zip(names, data, strict=True):
        path = folder / f"084_ADU-08e_C000_T{name.title()}_{rate}.atss"
        if not path.exists():
            began = datetime.fromtimestamp(start_s, UTC).isoformat()
            described = {"datetime": began, "units": "mV/km" if name[0] == "e" else "nT"}
            path.with_suffix(".json").write_text(json.dumps(described | header))
        with path.open("ab") as file:
            file.write(np.asarray(values, "<f8").tobytes())


def write_ramp(folder, start_s, seconds, rows=range(5), **header):
    data = ramp(start_s + np.arange(seconds))[list(rows)]
    append_atss(folder, start_s, data, [NAMES[row] for row in rows], **header)


def append_lemi(path, unit, seconds):
    with path.open("ab") as file:
        file.write(b"".join(map(unit.frame, seconds)))


@contextmanager
def lemi(signal):
    unit = Lemi424(signal)
    try:
        yield unit
    finally:
        unit.port.close()


def real_lemi(folder, request):
    reference_data = request.getfixturevalue("reference_data")
    with zipfile.ZipFile(reference_data / "loggers/lemi424/lemi_test_data.zip") as archive:
        archive.extract("202010010000.TXT", folder)


def miniseed(folder, _):
    def noise(times):
        return np.random.default_rng(int(times[0])).normal(0, 1e4, (5, len(times)))

    logger = Logger(noise, lambda: START + 1200, CODES, (100, 120, 150, 200, 300), back_s=1200)
    logger.tick()
    for record in logger.ring:
        with (folder / f"{record.stream}.{record.start_s // 600:.0f}.mseed").open("ab") as file:
            file.write(record.content)
    (folder / "MT01.xml").write_text(
        '<FDSNStationXML><Network code="XX"><Station code="MT01">'
        f"{''.join(map(channel_xml, NAMES))}</Station></Network></FDSNStationXML>"
    )


def iaga(folder, _):
    data = np.random.default_rng(1).normal([[20_000], [1800], [47_000]], 30, (3, 60))
    write_iaga(folder / "bou.sec", "HDZF", data, 1)


FORMATS = {
    "atss": lambda folder, _: writers.atss(folder),
    "phoenix": lambda folder, _: writers.phoenix_continuous(folder),
    "lemi": real_lemi,
    "miniseed": miniseed,
    "iaga": iaga,
}


def test_it_conforms(world, tmp_path):
    @contextmanager
    def serve():
        folder, begun_s, written = tmp_path / str(world.now), int(world.utc()) - 1, 0

        def tick():
            nonlocal written
            if count := int((world.utc() - begun_s) * 2) - written:
                append_atss(folder, begun_s, np.outer(LEVELS, np.ones(count)), rate="2Hz")
                written += count

        world.lines.append(logger := SimpleNamespace(tick=tick))
        tick()
        try:
            yield str(folder)
        finally:
            world.lines.remove(logger)

    assert len(check_driver("follow", Bench(serve=serve, levels=LEVELS, clock=world))) == 8


@pytest.mark.parametrize("by_rsync", [False, True])
@pytest.mark.parametrize("kind", FORMATS)
def test_files_cut_anywhere_give_what_their_replay_gives(
    world, request, monkeypatch, tmp_path, kind, by_rsync
):
    whole, folder, random = tmp_path / "whole", tmp_path / "growing", np.random.default_rng(5)
    whole.mkdir()
    FORMATS[kind](whole, request)
    replay = Read(whole)
    rate_hz = replay.layouts[0].rate_hz
    monkeypatch.setattr("tests.drivers.helpers.NOW", int(replay.numbers[-1] / rate_hz))
    shutil.copytree(whole, folder)
    series = [p for p in folder.rglob("*.*") if p.suffix not in (".json", ".xml")]
    turns = {}  # a logger fills one file of each channel at a time
    for path in sorted(series):
        channel = path.parent.name if kind == "phoenix" else path.name.partition(".")[0]
        turns.setdefault(channel, []).append([path, path.read_bytes(), 0])
        path.unlink()
    instrument, found = follow(world, folder, list(replay.channels), backlog_s=2000), []
    while waiting := [files for files in turns.values() if files]:
        for files in waiting:
            path, content, size = files[0]
            files[0][2] = cut = size + int(random.integers(1, len(content) // 3))
            if by_rsync:
                (partial := path.with_name(f".{path.name}.Xq3")).write_bytes(content[:cut])
                partial.replace(path)
            else:
                with path.open("ab") as file:
                    file.write(content[size:cut])
            if cut >= len(content):
                files.pop(0)
        found += world.run(instrument, 1.5)
    found += world.run(instrument, 15)
    blocks = [event for event in found if isinstance(event, SampleBlock)]
    assert [n for b in blocks for n in range(b.start, b.stop)] == replay.numbers.tolist()
    assert np.array_equal(np.hstack([block.data for block in blocks]), replay.data)
    hertz = float(rate_hz) / np.array([5, 50])
    for channel in [event for event in found if isinstance(event, Layout)][-1].channels:
        theirs = replay.channels[channel.name]
        np.testing.assert_allclose(channel.response(hertz), theirs.response(hertz), rtol=1e-9)
        assert channel.bearing_deg == theirs.bearing_deg
        assert channel.response.nominal == theirs.response.nominal
    expected = ["stored_lengths_m", "columns=CHANNEL=E3"] if kind == "lemi" else []
    assert [text.split()[-1] for text in said(found)] == expected


@pytest.mark.parametrize(
    "pattern", ["atss/*", "phoenix-mtu5c/*[0n]", "miniseed/BP03*", "iaga2002/BOU*.sec"]
)
def test_real_files_give_their_readers_samples(
    world, reference_data, monkeypatch, tmp_path, pattern
):
    for path in (reference_data / "loggers").glob(pattern):
        if path.suffix != ".bin":
            shutil.copy(path, tmp_path)
    sources = read_sources([str(tmp_path)], Hints(warn=lambda _: None))
    monkeypatch.setattr("tests.drivers.helpers.NOW", int(sources[0].start_s) + 10**5)
    device = {"driver": "follow", "address": str(tmp_path), "backlog_s": 2 * 10**5}
    instrument = world.instrument({"f": device | {"counts_per_nt": 1, "counts_per_mv": 1}}, {})
    names = [input.name for input in instrument.inputs()]
    sensors = dict.fromkeys(names, Response())
    instrument.change(dict.fromkeys(names, ChannelSettings()), sensors=sensors)
    instrument.start({"main": BandSetup()})
    blocks = [event for event in world.run(instrument, 12) if isinstance(event, SampleBlock)]
    assert blocks[0].start == round(sources[0].start_s * sources[0].rate_hz)
    for name, values in zip(names, np.hstack([block.data for block in blocks]), strict=True):
        theirs = [
            block.data[row]
            for source in sources
            for row, channel in enumerate(source.channels)
            for block in (source.blocks() if channel.name == name else ())
        ]
        assert np.array_equal(values, np.concatenate(theirs))


@pytest.mark.parametrize("kind", ["lemi", "iaga"])
def test_lines_that_come_a_byte_at_a_time(world, tmp_path, monkeypatch, kind):
    monkeypatch.setattr("tests.drivers.helpers.NOW", START + 100)
    data = 12_345.67 + np.arange(7)[:, None] + np.arange(6)
    if kind == "iaga":
        text = write_iaga(path := tmp_path / "bou.sec", "XYZF", data[:3], 1).read_bytes()
        text = text.replace(b"  88888.00", b"").replace(b"BOUF", b"")  # so that Z ends the line
    else:
        with lemi(lambda t: data[:, t - START]) as unit:
            unit.filters, unit.has_gps, path = False, False, tmp_path / "day.TXT"
            text = b"".join(map(unit.frame, range(START, START + 6)))
    names, instrument, found = NAMES[: 3 if kind == "iaga" else 5], None, []
    for size in range(len(text) - 130, len(text) + 1):
        path.write_bytes(text[:size])
        instrument = instrument or follow(world, tmp_path, names, poll_s=0.01)
        found += world.run(instrument, 0.03)
    np.testing.assert_allclose(fields(found)[1], data[: len(names)], rtol=1e-12)


def test_half_a_sample_does_not_shift_those_written_during_the_reading(tmp_path):
    content = np.arange(4.0).tobytes()
    (path := tmp_path / "growing").write_bytes(content[:12])
    records = read_records(path, 0, np.dtype("<f8"), 100)
    assert next(records).tolist() == [0]
    with path.open("ab") as file:
        file.write(content[12:])
    assert list(records) == []


def test_a_folder_that_goes_away_loses_nothing_but_what_the_logger_lost(world, tmp_path):
    folder, away = tmp_path / "card", tmp_path / "away"
    write_ramp(folder / "run_001", NOW - 500, 300)
    found = world.run(instrument := follow(world, folder, backlog_s=450), 2)
    folder.rename(away)
    found += world.run(instrument, 5)
    write_ramp(away / "run_001", NOW - 200, 100)
    write_ramp(away / "run_002", NOW - 63, 50)
    away.rename(folder)
    found += world.run(instrument, 20)
    assert "No such file or directory" in said(found, "fault")[0]
    assert (gaps(found), fields(found)[0][[0, -1]].tolist()) == ([37], [NOW - 450, NOW - 14])


def test_a_copy_that_stalls_between_two_channels_loses_nothing(world, tmp_path):
    write_ramp(tmp_path, NOW - 900, 100)
    found = world.run(instrument := follow(world, tmp_path), 2)
    write_ramp(tmp_path, NOW - 800, 800, [0, 1])
    found += world.run(instrument, 140)
    write_ramp(tmp_path, NOW - 800, 800, [2, 3, 4])
    found += world.run(instrument, 15)
    assert "has no samples of hz, ex, ey after" in said(found, "fault")[0]
    assert (gaps(found), len(fields(found)[0])) == ([], 900)


def test_a_long_backlog_stays_in_its_files_until_it_is_needed(world, tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.follow.driver.AHEAD", 1000)
    for hour in range(1, 30):
        write_ramp(tmp_path / f"run_{hour:03}", NOW - 3600 * hour, 3600, [0, 1])
    instrument = follow(world, tmp_path, NAMES[:2], backlog_s=10**6)
    found = instrument.read(0.001)
    shutil.rmtree(tmp_path / "run_002")
    found += world.run(instrument, 8)
    assert (gaps(found), len(fields(found)[0])) == ([3600], 28 * 3600)


def test_a_log_that_is_rotated_by_renaming(world, tmp_path):
    with lemi(lambda t: [*ramp([t])[:, 0], 0, 0]) as unit:
        unit.filters, current = False, tmp_path / "current.txt"
        append_lemi(current, unit, range(NOW - 90, NOW - 60))
        tables = {name: {"length_m": 50} if name[0] == "e" else {} for name in NAMES}
        instrument = follow(world, tmp_path, tables, stored_lengths_m="ex=50,ey=50")
        found = world.run(instrument, 2)
        append_lemi(current, unit, range(NOW - 60, NOW - 30))
        current.rename(tmp_path / "earlier.txt")
        append_lemi(current, unit, range(NOW - 30, NOW))
    found += world.run(instrument, 12)
    assert (gaps(found), len(fields(found)[0]), said(found)) == ([], 90, [])


def test_a_day_file_that_is_filled_in_as_the_day_goes_on(world, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.drivers.helpers.NOW", START + 100)
    data, found, instrument = np.full((3, 2000), 99999.0), [], None
    for known in (40, 70, 100):
        data[:, :known] = 1000 + np.arange(known) + [[0], [1], [2]]
        os.utime(write_iaga(tmp_path / "bou.sec", "XYZF", data, 1), (known, known))
        instrument = instrument or follow(world, tmp_path, NAMES[:3])
        found += world.run(instrument, 4)
    assert (fields(found)[1].tolist(), said(found)) == (data[:, :100].tolist(), [])


def test_a_new_run_of_the_logger_brings_its_own_settings(world, tmp_path):
    write_ramp(tmp_path / "run_001", NOW - 100, 50, [0, 1])
    append_atss(
        tmp_path / "run_002",
        NOW - 40,
        ramp(range(NOW - 40, NOW))[:2] / 1000,
        NAMES[:2],
        units="uT",
    )
    found = world.run(follow(world, tmp_path, NAMES[:2]), 7)
    assert (gaps(found), len(fields(found)[0]), said(found, "fault")) == ([10], 90, [])


def test_two_stations_in_one_folder_are_refused_until_one_goes(world, tmp_path):
    write_ramp(tmp_path / "site2", NOW - 300, 300)
    append_atss(tmp_path / "site1", NOW - 300, np.ones((5, 300)))
    found = world.run(instrument := follow(world, tmp_path), 5)
    assert "hold different samples for the same time" in said(found, "fault")[0]
    shutil.rmtree(tmp_path / "site1")
    found += world.run(instrument, 15)
    assert (gaps(found), len(fields(found)[0])) == ([], 300)


def test_what_is_amiss_is_said_once(world, tmp_path):
    write_ramp(tmp_path / "run_001", NOW - 100, 50, latitude=10, longitude=20)
    write_ramp(tmp_path / "run_002", NOW - 40, 20, latitude=10.1, longitude=20)
    write_ramp(tmp_path / "run_003", NOW - 10, 10, [0])
    next((tmp_path / "run_003").glob("*.json")).unlink()
    write_ramp(tmp_path / ".stversions", NOW - 10, 10)
    found = world.run(follow(world, tmp_path), 30)
    moved, undescribed = said(found)
    assert ("was recorded 111" in moved, "is not beside it" in undescribed) == (True, True)
    assert fields(found)[0][-1] == NOW - 21


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("XX.MT01..LFN.D.2026.264", b"x", "give a pattern in the option files"),
        ("table.txt", b"hx hy\n1 2\n3 4\n", "neither LEMI text nor IAGA-2002"),
        ("084_V01_C00_R000_TEx_BL_128H.ats", bytes(2048), "Metronix .ats, but only"),
    ],
)
def test_a_folder_that_cannot_be_followed(world, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    assert words in said(world.run(follow(world, tmp_path), 1), "fault")[0]


def test_mistakes_in_the_settings(world, tmp_path):
    write_ramp(tmp_path, NOW - 5000, 50)
    write_ramp(tmp_path, NOW - 5000, 50, rate="2s")
    with pytest.raises(InputError, match=r"at 0.5 Hz and 1 Hz; set rate_hz"):
        follow(world, tmp_path)
    with pytest.raises(InputError, match="is no folder"):
        follow(world, "rsync://logger/data")
    assert "raise backlog_s" in said(world.run(follow(world, tmp_path, files="*1Hz*"), 1))[0]
    instrument = world.instrument(
        {"logger": {"driver": "follow", "address": str(tmp_path)}}, {"hx": {}}
    )
    instrument.resume(Fraction(NOW - 4960))
    instrument.start({"main": BandSetup(rate_hz=1)})
    assert fields(world.run(instrument, 1))[0].tolist() == list(range(NOW - 4960, NOW - 4950))
