"""The SeedLink driver, against a server on loopback."""

import time
from contextlib import contextmanager

import numpy as np
import pytest

from acqd.hal import BandSetup, InputError, Layout, TimeMark
from acqd.hal.conformance import Bench, check_driver
from tests.drivers import earth
from tests.drivers.helpers import NOW, fields, said
from tests.drivers.seedlink_server import Logger, Server
from tests.drivers.stored import (
    CODES,
    LENGTHS,
    LEVELS,
    NAMES,
    gaps,
    ramp,
    serve_in,
)
from tests.formats.test_stationxml import RESPONSES, channel_xml

STATION = {"station": "XX.MT01", "codes": dict(zip(NAMES, CODES, strict=True))}
SCALES = {"counts_per_nt": 1, "counts_per_mv_km": 1}


@pytest.fixture(autouse=True)
def _long_steps(monkeypatch):
    monkeypatch.setattr("acqd.hal.instrument.POLL_S", 1)


def connect(
    world, versions=(3, 4), *, codes=CODES, rate_hz=1, scales=SCALES, channels=(), **options
):
    server = serve_in(world, Server(Logger(ramp, world.utc, codes, LENGTHS, back_s=400), versions))
    server.up()
    device = {"driver": "seedlink", "address": server.address, "backlog_s": 200, "wait_s": 100}
    tables = {name: {} for name in NAMES} | dict(channels)
    tables = {name: table for name, table in tables.items() if table is not None}
    instrument = world.instrument({"server": device | STATION | scales | options}, tables)
    return server, lambda: instrument.start({"main": BandSetup(rate_hz=rate_hz)}) or instrument


def layouts(found):
    return [event for event in found if isinstance(event, Layout)]


def inventory(folder, channels):
    (path := folder / "MT01.xml").write_text(
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">'
        f'<Station code="MT01">{"".join(channels)}</Station></Network></FDSNStationXML>'
    )
    return str(path)


@pytest.mark.parametrize(("versions", "records"), [((3,), 2), ((3, 4), 2), ((4,), 3)])
def test_an_outage_loses_and_repeats_nothing(world, versions, records):
    server, start = connect(world, versions)
    server.logger.version, server.piece = records, 700  # packets come in parts
    found = world.run(instrument := start(), 100)
    server.down()
    found += world.run(instrument, 400)
    del server.logger.ring[:20]  # the sequence numbers now mean other records
    server.up()
    found += world.run(instrument, 100)
    times = fields(found)[0]
    assert (gaps(found), said(found), times[0]) == ([], [], NOW - 200)
    assert times[-1] >= world.utc() - max(LENGTHS) - 3
    assert len(said(found, "reopened")) == 1
    assert ("SLPROTO 4.0" in server.commands) == (4 in versions)


@pytest.mark.parametrize("versions", [(3,), (4,)])
def test_a_link_that_falls_silent_is_opened_again(world, versions):
    server, start = connect(world, versions)
    found = world.run(instrument := start(), 50)
    server.logger.held = set(CODES)  # a server with no news still answers
    found += world.run(instrument, 130)
    assert (said(found, "fault"), server.commands.count("INFO ID")) == ([], 2)
    server.logger.held = set()
    found += world.run(instrument, 10)
    server.mute = True
    found += world.run(instrument, 125)
    server.mute = False
    found += world.run(instrument, 30)
    assert "has stopped answering" in said(found, "fault")[0]
    assert (gaps(found), said(found)) == ([], [])
    assert fields(found)[0][-1] >= world.utc() - max(LENGTHS) - 3


@pytest.mark.parametrize("cause", ["logger", "no start time"])
def test_what_the_server_cannot_give_is_a_gap_of_recorded_length(world, cause):
    server, start = connect(world, (3,))
    server.logger.lengths = dict.fromkeys(CODES, 20)
    server.takes_time = cause == "logger"
    found = world.run(instrument := start(), 50)
    server.down()
    if cause == "logger":
        server.logger.skip(100)
    found += world.run(instrument, 95)
    server.up()
    found += world.run(instrument, 70)
    assert gaps(found) == [100]
    assert any("refuses a start time" in text for text in said(found)) == (cause != "logger")


def test_a_channel_that_stops_holds_up_the_others_only_for_a_time(world):
    server, start = connect(world)
    found = world.run(instrument := start(), 10)
    server.logger.held = {"LFZ"}
    found += world.run(instrument, 250)
    server.logger.held = set()
    found += world.run(instrument, 200)
    assert gaps(found, [0, 1, 3, 4]) == []
    times, values = fields(found)
    there = np.isfinite(values[2])
    assert np.diff(there.astype(int))[np.diff(there).nonzero()].tolist() == [-1, 1]
    assert values[2, there].tolist() == ramp(times[there])[2].tolist()
    assert "there is no hz from" in said(found)[0]
    assert "hz came after the run had gone on" in said(found)[1]


def test_records_that_are_filled_in_later_are_waited_for(world):
    server, start = connect(world, reorder_s=150)
    found, logger = world.run(instrument := start(), 10), server.logger
    first = logger.next["LFN"]
    logger.next["LFN"] += 50
    found += world.run(instrument, 150)
    logger.put("LFN", first, ramp(first + np.arange(50))[0])
    found += world.run(instrument, 5)
    assert (gaps(found), said(found)) == ([], [])
    assert fields(found)[0][-1] > first + 50


def test_bad_records_cost_nothing_else(world):
    server, start = connect(world)
    found, logger = world.run(instrument := start(), 10), server.logger
    logger.put("LFN", NOW + 86_400, np.zeros(50))
    logger.put("LFE", NOW - 100, np.zeros(50))
    good = logger.ring[0]._replace(end_s=NOW)
    logger.ring.append(good._replace(content=good.content[:70] + bytes(442)))
    found += world.run(instrument, 200)
    assert gaps(found) == []
    assert fields(found)[0][-1] > NOW + 100
    words = "from the future", "other values for", "a damaged record"
    assert [any(each in text for text in said(found)) for each in words] == [True] * 3


def test_the_timing_quality_is_kept(world):
    server, start = connect(world)
    found = world.run(instrument := start(), 10)
    assert {(e.source, e.late_s) for e in found if isinstance(e, TimeMark)} == {("pps", 0)}
    server.logger.quality = 35
    found = world.run(instrument, 80)
    # Nor may the time of their arrival stand in: it is minutes late.
    assert not [e for e in world.run(instrument, 150) if isinstance(e, TimeMark)]
    server.logger.quality = 100
    found += world.run(instrument, 150)
    lost, back = said(found)
    assert ("not shown as locked" in lost, "of 35 %" in lost, "locked again" in back) == (True,) * 3
    assert isinstance(found[-1], TimeMark)


def test_samples_off_the_grid_are_a_delay(world):
    server, start = connect(world)
    server.logger.late_s = {"LFN": 0.25, "LQN": -0.5, "LQE": 0.5}
    server.logger.signal = lambda times: 1e6 * np.tile(np.cos(times - NOW), (5, 1))
    found = world.run(start(), 60)
    times, values = fields(found)
    responses = [channel.response(1 / (2 * np.pi)) for channel in layouts(found)[-1].channels]
    expected = np.outer(responses, 1e6 * np.exp(1j * (times - NOW))).real
    np.testing.assert_allclose(values, expected, atol=1)
    assert (said(found, "fault"), said(found, "gap")) == ([], [])


def test_stationxml_gives_responses_and_directions_by_epoch(world, tmp_path):
    change = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(NOW + 10))  # where a record begins
    channels = [channel_xml(name) for name in NAMES[1:]] + [
        channel_xml("hx", 1, f'startDate="2023-01-01T00:00:00" endDate="{change}"'),
        channel_xml("hx", 2, f'startDate="{change}"').replace("<Azimuth>0", "<Azimuth>12"),
    ]
    xml = {"stationxml": inventory(tmp_path, channels)}
    found = world.run(connect(world, scales=xml, channels={"ey": {"azimuth_deg": 80}})[1](), 150)
    *_, before, after = layouts(found)
    for layout, gain in ((before, 1), (after, 2)):
        for c in layout.channels:
            true = RESPONSES[c.name] * (gain if c.name == "hx" else 1)
            np.testing.assert_allclose(c.response([0.01, 0.2]), true([0.01, 0.2]), rtol=1e-9)
    assert [c.azimuth_deg for c in after.channels] == [12, 90, None, 0, 80]
    first = next(n for n, event in enumerate(found) if event is after)
    assert fields(found[first:])[0][0] == NOW + 10
    assert (said(found), said(found, "fault"), said(found, "gap")) == ([], [], [])


def test_counts_of_a_voltage_take_the_channels_sensor(world):
    tables = {name: {"sensitivity_mv_per_nt": 0.5} for name in NAMES[:3]}
    tables |= {name: {"length_m": 50} for name in NAMES[3:]}
    found = world.run(connect(world, scales={"counts_per_mv": 400}, channels=tables)[1](), 1)
    assert [c.response.gain for c in layouts(found)[0].channels] == [200, 200, 200, 20, 20]


@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        ({"station": "XX.MT10"}, "warning", "no LFN, LFE, LFZ, LQN, LQE of XX.MT10 yet"),
        ({"codes": ["R0.LFN", *CODES[1:]]}, "warning", "no LFN of XX.MT01 but R0.LFN"),
        ({"channels": {"ey": None}}, "warning", "the codes of ey"),
        ({"rate_hz": 10}, "fault", "is sampled at 1 Hz, not 10 Hz"),
        ({"versions": (3,), "version": 4}, "fault", "does not support SeedLink v4"),
    ],
)
def test_mistakes_that_only_the_server_shows(world, mistake, kind, words):
    assert words in said(world.run(connect(world, **mistake)[1](), 12), kind)[0]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"address": "rtserve.example:18000"}, "tcp://HOST:PORT"),
        ({"station": "MT01"}, "NETWORK.STATION"),
        ({"codes": "LFN,LFE"}, "name the channel of each"),
        ({"codes": "hx=LF?"}, "one channel's code"),
        ({"codes": "LFN=hx"}, "write each as"),
        ({"codes": "hx=LFN,hy=lfn"}, "LFN is given twice"),
        ({"counts_per_mv_km": None}, "ex comes in counts, without a response"),
        ({"stationxml": "absent.xml"}, "give its whole path"),
        ({"stationxml": earth.__file__}, "is not FDSN StationXML"),
    ],
)
def test_mistakes_that_need_no_server(world, mistake, words):
    device = {"driver": "seedlink", "address": "tcp://127.0.0.1:1"} | STATION | SCALES | mistake
    with pytest.raises(InputError, match=words):
        world.instrument({"server": device}, {})  # which connects to nothing


def test_a_stationxml_of_other_channels_or_dates_is_refused(world, tmp_path):
    with pytest.raises(InputError, match=r"not describe XX.MT01..LFE, only XX.MT01..LFN"):
        connect(world, stationxml=inventory(tmp_path, [channel_xml("hx")]))
    ended = 'startDate="2023-01-01T00:00:00" endDate="2024-01-01T00:00:00"'
    xml = inventory(tmp_path, [channel_xml(name, dates=ended) for name in NAMES])
    found = world.run(connect(world, stationxml=xml)[1](), 2)
    assert "no epoch covers 2026" in said(found, "fault")[0]


def test_a_scale_that_is_not_used_is_reported(world, tmp_path):
    xml = inventory(tmp_path, map(channel_xml, NAMES))
    assert "counts_per_nt is not used" in said(world.run(connect(world, stationxml=xml)[1](), 1))[0]


@pytest.mark.parametrize("version", [3, 4])
def test_it_conforms(world, version):
    def steady(times):
        return np.outer(LEVELS, np.ones(len(times))) * 10

    server = serve_in(world, Server(Logger(steady, world.utc, CODES, (3, 4, 5, 2, 7), 10)))

    @contextmanager
    def serve():
        server.up()
        try:
            yield server.address
        finally:
            server.down()

    options = STATION | {"counts_per_nt": 10, "counts_per_mv": 10, "version": version}
    bench = Bench(serve=serve, levels=LEVELS, rate_hz=10, options=options, clock=world)
    assert len(check_driver("seedlink", bench)) == 8
