"""A live reference serves other rates, and may be hours late. Time is injected."""

from fractions import Fraction

import numpy as np
import pytest

from acqd.bus import reference as wire
from acqd.dsp.scheme import Harmonics
from acqd.errors import InputError
from acqd.estimate.engine import process
from acqd.station.reference import sender
from acqd.station.reference.resampling import MOST_SERVED
from acqd.store import index
from acqd.survey.reprocess import reprocess
from tests.estimate.two_rates import deviations, fields, recorded
from tests.station.helpers import events
from tests.station.reference.helpers import Network, Station

STEPS, STEP_S = 16, 900
"""Four hours."""
PERIODS = Harmonics(shortest_period_s=3, longest_period_s=30)


def windows_paired(engine):
    return {key: stack.windows for key, stack in engine._paired.items()}


class Field:
    def __init__(self, data, here_hz=10, there_hz=1):
        self.network, self.now_s = Network(), 0.0
        local, remote = fields(STEPS * STEP_S, here_hz, there_hz, noise=0.3)
        self.here = recorded(local, here_hz, STEP_S * here_hz, scheme=PERIODS)
        self.there = recorded(remote, there_hz, STEP_S * there_hz, scheme=PERIODS)
        self.remote = Station(data, "remote", self.network.port(), send=True).start(self.there[0])
        self.base = Station(data, "base", self.network.port(), station="remote").start(self.here[0])

    def tick(self, times=1):
        for _ in range(times):
            self.now_s += 2
            for side in (self.remote, self.base):
                side.poll(self.now_s)
                self.network.deliver()

    def record(self, start, stop, late=0):
        for step in range(start, stop):
            if step < STEPS:
                self.base.push(self.here[1 + step])
            if step >= late:
                self.remote.push(self.there[1 + step - late])
                self.remote.writer.flush()
            self.tick(5)
            self.base.checkpoint()

    def finish(self):
        self.base.link.add(self.base.engine.flush().coefficients)
        self.remote.stop()
        self.tick(60)
        return self.base.engine.sounding()

    def assert_as_offline(self):
        live, engine = self.finish(), process(self.here, self.there)
        offline = engine.sounding()
        np.testing.assert_array_equal(live.referenced, live.period_s > 3.9)
        assert windows_paired(self.base.engine) == windows_paired(engine)
        assert (np.abs(live.z - offline.z) < 0.3 * offline.z_err).all()
        assert abs(deviations(live)[0].mean()) < 0.01
        return live

    @property
    def health(self):
        return self.base.link.health


@pytest.fixture
def make_field(tmp_path):
    made = []
    yield lambda *rates_hz: made.append(Field(tmp_path, *rates_hz)) or made[-1]
    for field in made:
        field.remote.close()
        field.base.close()


@pytest.mark.parametrize("rates_hz", [(10, 1), (1, 3), (4, 1)])
def test_a_reference_that_is_three_hours_late_loses_no_pair(make_field, rates_hz):
    field = make_field(*rates_hz)
    field.record(0, STEPS, late=12)
    assert field.health.summary == "pairing with remote, whose data are 3.0 h behind"
    assert field.health.behind_s == pytest.approx(3 * 3600, abs=300)
    field.base.link.review(field.base.engine.sounding())
    assert field.health.time_offset_s is None
    assert not field.health.up_to_date
    field.record(STEPS, STEPS + 12, late=12)
    live = field.assert_as_offline()
    assert field.health.summary == "pairing with remote"
    field.base.stop()
    assert not events(field.base.run, "reference")
    np.testing.assert_allclose(reprocess(field.base.run)[0].z, live.z, rtol=1e-4)


def test_a_station_that_is_first_heard_after_hours_gets_those_hours(make_field):
    field = make_field()
    field.network.up = False
    field.record(0, 12)
    field.network.up = True
    field.record(12, STEPS)
    field.assert_as_offline()


def test_crashes_and_a_bad_link_neither_lose_nor_repeat_a_window(make_field):
    field = make_field()
    field.network.trouble = 0.2
    field.record(0, 6)
    field.remote.crash()
    field.record(6, 10)
    field.base.crash()
    field.record(10, STEPS)
    field.network.trouble = 0
    field.assert_as_offline()
    with index.reading(field.remote.folder.path / "reference-log.db") as db:
        batches = [wire.decode(payload) for (payload,) in db.execute("SELECT payload FROM batches")]
    sent = [
        (series.band, series.first + n)
        for batch in batches
        for series in batch.series
        for n in range(series.values.shape[1])
    ]
    assert len(sent) == len(set(sent))


def test_it_serves_from_earlier_runs_and_after_it_has_stopped(make_field):
    field = make_field()
    field.network.up = False
    field.record(0, 8)
    field.remote.stop()
    field.remote.start(field.there[0])
    field.record(8, STEPS)
    field.there.insert(9, field.there[0])
    field.remote.stop()
    field.remote.stop, field.network.up = lambda: None, True
    field.assert_as_offline()


def test_a_station_that_begins_later_is_not_sent_all_that_came_before(make_field):
    field = make_field()
    for block in field.there[1:15]:
        field.remote.push(block)
    field.record(14, STEPS)
    assert field.finish().referenced.any()
    batches = (wire.decode(packet.payload) for packet in field.network.sent)
    series = (s for each in batches if isinstance(each, wire.Batch) for s in each.series)
    begins_s = min(s.first * s.band.hop_s for s in series if s.band.rate_hz.numerator == 5)
    assert 0 < field.there[15].start - begins_s < 5000


def test_a_reference_of_the_first_release_is_not_asked_and_the_remedy_is_named(
    make_field, monkeypatch
):
    offer = sender.Sender.offer
    monkeypatch.setattr(
        sender.Sender, "offer", lambda *a: wire.Offer(**vars(offer(*a)) | {"process": 0})
    )
    field = make_field()
    field.record(0, 3)
    assert "Hz there): upgrade its acqd" in field.health.summary
    assert not any(isinstance(wire.decode(p.payload), wire.Rates) for p in field.network.sent)


def test_too_many_rates_are_reported(make_field):
    field = make_field()
    for n in range(MOST_SERVED + 1):
        rates = wire.Rates(0, (Fraction(2 * n + 3),))
        field.base.port.publish(wire.ask_topic(f"s{n}", "remote"), rates.encode())
    field.tick(2)
    field.remote.writer.flush()
    assert "some go unserved" in events(field.remote.writer.run, "reference")[0]["message"]


@pytest.mark.parametrize("rates", [b"", b"0", b"1/0", b"-1", b"1e3", b"9" * 30, b"1," * 16 + b"1"])
def test_malformed_rates_are_refused(rates):
    sound = wire.Rates(5.0, (Fraction(1, 60), Fraction(150)))
    assert wire.decode(sound.encode()) == sound
    with pytest.raises(InputError, match="not a reference message"):
        wire.decode(sound.encode()[:14] + rates)
