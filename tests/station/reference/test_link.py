"""Whatever happens to the link or to either station, the sounding is the undisturbed one."""

import shutil
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import resample_poly

from acqd.bus import reference as wire
from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.dsp.response import Response
from acqd.dsp.scheme import Fft
from acqd.errors import InputError
from acqd.estimate.engine import process
from acqd.station.config.settings import ReferenceSettings
from acqd.station.reference.link import ReferenceLink
from acqd.station.reference.sides import LOG_FILE
from acqd.store import index
from acqd.store.edits import Edit
from acqd.store.folder import StationFolder
from acqd.store.verify import verify
from acqd.store.writer import DiskPolicy
from acqd.survey.reprocess import reprocess
from tests.station.reference.helpers import Network, Station, offline
from tests.store.helpers import COUNTS, START, assert_same_sounding, blocks, layout, survey

STEPS, STEP = 24, 500
LOCAL, REMOTE = survey(STEPS * STEP)
HERE, THERE = blocks(LOCAL, STEP), blocks(REMOTE, STEP)


class Field:
    def __init__(self, data, **sending):
        self.network, self.now_s = Network(), 0.0
        self.remote = Station(data, "remote", self.network.port(), send=True, **sending)
        self.base = Station(data, "base", self.network.port(), station="remote")
        self.remote.start(layout("hx hy"))
        self.base.start(layout())

    def tick(self):
        self.now_s += 2
        for station in (self.remote, self.base):
            station.poll(self.now_s)
            self.network.deliver()

    def record(self, start, stop, base=True, remote=True):
        for step in range(start, stop):
            if remote:
                self.remote.push(THERE[step])
            if base:
                self.base.push(HERE[step])
            self.tick()

    def settle(self):
        for _ in range(300):
            self.tick()
            if self.base.link.health.up_to_date:
                return self.base.engine.sounding()
        pytest.fail(str(self.base.link.health))

    def close(self):
        self.remote.close()
        self.base.close()


@pytest.fixture
def make_field(tmp_path):
    fields = []
    yield lambda **sending: fields.append(Field(tmp_path, **sending)) or fields[-1]
    for field in fields:
        field.close()


@pytest.fixture
def field(make_field):
    return make_field()


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    field = Field(tmp_path_factory.mktemp("calm"))
    field.record(0, STEPS)
    field.sounding = field.settle()
    field.close()
    return field


def test_the_reference_removes_the_bias(calm):
    def level(sounding):
        return np.median(sounding.rho[:6, [0, 1], [1, 0]]) / 100

    assert level(process([layout(), *HERE]).sounding()) < 0.6
    assert level(calm.sounding) == pytest.approx(1, abs=0.05)
    assert calm.sounding.reference == "remote"


def test_live_pairs_give_the_offline_sounding(calm):
    assert_same_sounding(calm.sounding, offline(HERE, THERE), rtol=1e-4)


def test_rounding_on_the_wire_costs_a_fraction_of_the_error_bar(calm):
    exact = process([layout(), *HERE], [layout("hx hy"), *THERE]).sounding()
    assert (abs(calm.sounding.z - exact.z) < 0.3 * exact.z_err).all()


def test_reprocessing_uses_what_was_received(calm):
    assert_same_sounding(reprocess(calm.base.run)[0], calm.sounding)
    assert verify(calm.base.run.path).faults == []


def test_it_is_single_site_until_pairs_exist(field, calm):
    field.network.up = False
    field.record(0, STEPS)
    sounding = field.base.engine.sounding()
    assert len(sounding) > 0
    assert not sounding.referenced.any()
    assert field.base.link.health.summary == "nothing heard from remote yet"
    assert sum("/ask/" in packet.topic for packet in field.network.sent) == 1
    field.network.up = True
    assert_same_sounding(field.settle(), calm.sounding)
    assert field.base.link.health.summary == "pairing with remote"


def test_a_stopped_reference_still_fills_an_outage(field, calm):
    field.record(0, 5)
    field.network.up = False
    field.record(5, 15)
    field.base.checkpoint()
    field.record(15, STEPS)
    field.remote.stop()
    for _ in range(20):
        field.tick()
    assert "silent" in field.base.link.health.summary
    field.network.up = True
    assert_same_sounding(field.settle(), calm.sounding)


@pytest.mark.parametrize("side", ["base", "remote"])
def test_after_a_reconnection_nobody_waits_for_a_heartbeat(make_field, side):
    field = make_field(interval_s=600)
    field.record(0, 2)
    field.remote.checkpoint()
    field.settle()
    field.network.up = False
    field.record(2, 4)
    field.remote.stop()
    field.tick()
    field.network.up = True
    getattr(field, side).port.sessions += 1
    for _ in range(6):
        field.tick()
    assert field.base.link.health.up_to_date


@pytest.mark.parametrize("seed", range(3))
def test_lost_repeated_and_reordered_messages(field, calm, seed):
    field.network.trouble = 0.35
    field.network.random.seed(seed)
    field.record(0, STEPS)
    assert_same_sounding(field.settle(), calm.sounding)
    assert field.base.link.health.lost_messages == 0


@pytest.mark.parametrize("cached", [True, False])
def test_crashes_of_both_stations_during_an_outage(field, calm, cached):
    field.record(0, 6)
    field.network.up = False
    field.record(6, 8)
    field.base.checkpoint()
    field.remote.checkpoint()
    field.record(8, 11)
    field.network.up = True
    field.record(11, 18)
    field.remote.push(THERE[18])  # not sent before the crash
    field.base.push(HERE[18])
    for station in (field.remote, field.base):
        if not cached:
            (station.writer.path / ".checkpoint").unlink()
        station.crash()
    field.record(19, STEPS)
    assert_same_sounding(field.settle(), calm.sounding)

    def windows_sent(field):
        live = [wire.decode(p.payload) for p in field.network.sent if p.topic.endswith("/live")]
        return sum(s.values.shape[1] for m in live for s in getattr(m, "series", ()))

    assert windows_sent(field) == windows_sent(calm)


def test_a_new_run_at_the_reference_during_an_outage(field):
    field.record(0, 4)
    field.network.up = False
    field.record(4, 10)
    field.remote.stop()
    field.record(10, 12, remote=False)
    field.remote.start(layout("hx hy"))
    field.record(12, STEPS)
    field.network.up = True
    assert_same_sounding(field.settle(), offline(HERE, THERE[:10] + THERE[12:]), rtol=1e-4)


def test_a_late_station_fetches_only_its_own_time(field):
    field.network.up = False
    field.record(0, 14, base=False)
    field.record(14, STEPS)
    field.network.up = True
    assert_same_sounding(field.settle(), offline(HERE[14:], THERE), rtol=1e-4)
    fetched = [wire.decode(p.payload) for p in field.network.sent if "/again/" in p.topic]
    ends = [max(s.end_s for s in m.series) for m in fetched if isinstance(m, wire.Batch)]
    assert min(ends) >= START + 14 * STEP


def test_a_late_reference(field):
    field.record(0, 10, remote=False)
    field.base.checkpoint()
    field.record(10, STEPS)
    assert_same_sounding(field.settle(), offline(HERE, THERE[10:]), rtol=1e-4)


def test_an_expired_resume_point_is_reported_and_passed(make_field, calm):
    field = make_field(keep_mb=0.006)
    field.record(0, 5)
    field.network.up = False
    field.record(5, 20)
    field.network.up = True
    field.record(20, STEPS)
    sounding = field.settle()
    assert 5 < field.base.link.health.lost_messages < 15
    assert 0.4 < sounding.windows[0] / calm.sounding.windows[0] < 0.8
    assert "no longer to be had" in field.base.writer.news()[0]["message"]


def test_a_reference_that_lost_its_log(field):
    field.record(0, 10)
    stray = field.network.sent[-1]
    field.remote.close()
    (field.remote.folder.path / LOG_FILE).write_bytes(b"not a database, " * 100)
    field.remote.port.handlers.clear()
    field.remote = Station(field.base.data, "remote", field.remote.port, send=True)
    field.remote.start(layout("hx hy"))
    field.record(11, 12, remote=False)
    for step in range(12, STEPS):
        field.network.flying.append(stray)
        field.record(step, step + 1)
    expected = offline(HERE[:10] + HERE[11:], THERE[:10] + THERE[12:])
    assert_same_sounding(field.settle(), expected, rtol=1e-4)
    assert [event["message"] for event in field.base.writer.news()] == [
        "the reference has begun a new log of messages"
    ]


def test_a_reference_whose_clock_was_far_ahead_recovers(field):
    field.remote.push(SampleBlock(START + 10**8, THERE[0].data))
    field.record(0, 1, remote=False)
    field.record(1, STEPS)
    assert_same_sounding(field.settle(), offline(HERE, THERE[1:]), rtol=1e-4)


def test_only_the_chosen_levels_are_sent(make_field):
    field = make_field(levels=[0, 1], shortest_period_s=5)
    field.record(0, STEPS)
    sounding = field.base.engine.sounding()
    assert sounding.period_s[sounding.referenced] == pytest.approx([16 / 3, 8, 32 / 3], rel=0.05)


def test_other_rates_sensors_and_schemes(field):
    """The reference samples twice as fast, through turned sensors of another gain."""
    scheme = Fft(levels=2)
    fast = resample_poly(REMOTE.astype(float), 2, 1, axis=1)
    turned = 7 * np.array([[0.8, 0.6], [-0.6, 0.8]]) @ fast
    azimuth = np.degrees(np.arctan2(0.6, 0.8))
    gain = Response(gain=7 * COUNTS)
    sensors = (Channel("hx", gain, azimuth), Channel("hy", gain, azimuth + 90))
    field.remote.push(Layout(Fraction(2), sensors, scheme=replace(scheme, levels=3)))
    field.base.push(layout(scheme=scheme))
    field.remote.push(SampleBlock(2 * START, turned))
    field.base.push(SampleBlock(START, LOCAL))
    for _ in range(20):
        field.tick()
    sounding = field.base.engine.sounding()
    assert sounding.referenced.all()
    assert np.median(sounding.rho[:, [0, 1], [1, 0]]) == pytest.approx(100, rel=0.05)
    assert np.abs(sounding.interstation[:, :2].mean(axis=0) - np.eye(2)).max() < 0.05


def test_a_time_offset_is_reported(field):
    field.base.push(SampleBlock(START, survey(STEPS * STEP, ahead_s=0.4)[0]))
    field.record(0, STEPS, base=False)
    field.base.link.review(field.settle())
    field.tick()
    assert field.base.link.health.time_offset_s == pytest.approx(0.4, abs=0.03)
    assert "s ahead of the reference's" in field.base.writer.news()[0]["message"]


@pytest.mark.parametrize("ahead_s", [7200, -20_000])
def test_a_clock_that_is_hours_off_is_reported_and_mended_afterwards(field, calm, ahead_s):
    for step in range(STEPS):
        field.base.push(replace(HERE[step], start=HERE[step].start + ahead_s))
        field.record(step, step + 1, base=False)
    field.base.link.review(field.base.engine.sounding())
    field.tick()
    assert field.base.link.health.time_offset_s == pytest.approx(ahead_s, abs=1)
    assert "--clock-ahead" in field.base.writer.news()[0]["message"]
    field.base.stop()
    assert "--clock-ahead" in " ".join(reprocess(field.base.run)[0].warnings)
    mended = reprocess(field.base.run, trial=Edit(clock_ahead_s=ahead_s))[0]
    np.testing.assert_allclose(mended.rho[:4, 0, 1], calm.sounding.rho[:4, 0, 1], rtol=0.02)


def test_used_local_coefficients_leave_the_disk_at_a_checkpoint(field):
    def local_bytes():
        with index.reading(field.base.writer.path / "reference-remote.db") as db:
            query = "SELECT total(length(data)) FROM coefficients WHERE stream = 'main'"
            return db.execute(query).fetchone()[0]

    field.record(0, 8)
    field.settle()
    assert local_bytes() > 10_000
    field.base.checkpoint()
    assert local_bytes() == 0


def test_a_reference_on_a_full_disk_keeps_sending_without_growing(field, monkeypatch):
    field.record(0, 6)
    usage = shutil.disk_usage(".")._replace(free=DiskPolicy().reserve_mb * 1e6 / 2)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        field.remote.writer.flush()
    field.record(6, 18)
    offer = field.remote.link._sender.offer()
    assert offer.newest == 18
    assert offer.oldest > 12
    assert field.settle().windows[0] > 0.9 * 18 * STEP / 16


def test_a_station_cannot_be_its_own_reference(tmp_path):
    with StationFolder(tmp_path, "base") as folder, pytest.raises(InputError, match="its own"):
        ReferenceLink(ReferenceSettings(station="base"), folder, Network().port())
