"""Job lists, by themselves and in a station."""

from datetime import UTC, datetime

from acqd.bus.jobs import Job
from acqd.station.recording.schedule import Schedule
from tests.station.helpers import EPOCH_S, ended, events, site, station


def utc(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def test_stations_that_start_apart_agree_on_start_and_band():
    job = Job(bands=("a", "b", "c"), dwell_s=(10, 20, 30), grid_s=300, duration_s=100)
    assert job.span(6001) == job.span(6300) == (6300, 6400)
    assert [job.band_at(6300 + s) for s in (0, 9.9, 10, 29.9, 30, 59.9, 60)] == list("aabbcca")


def test_jobs_that_ended_while_the_station_was_off_are_passed_over():
    jobs = (
        Job(bands=("a",), duration_s=100),
        Job(bands=("b",), end=utc(1050)),
        Job(bands=("c",), grid_s=60, duration_s=500),
    )
    schedule = Schedule(jobs).at(1000).at(1300)
    assert (schedule.done, schedule.span, schedule.begun) == (2, (1140, 1640), True)
    assert schedule.at(1640).job is None


def test_setting_the_clock_does_not_use_up_a_duration():
    schedule = Schedule((Job(bands=("a",), duration_s=100),)).at(1000).shifted(1e9)
    assert schedule.at(1e9 + 1099).job
    assert not schedule.at(1e9 + 1100).job


def test_a_block_is_cut_at_the_ends_of_the_jobs_that_want_its_stream():
    jobs = [Job(bands=(band,), grid_s=10, duration_s=4) for band in ("a+b", "b", "a")]
    schedule = Schedule(tuple(jobs)).at(1)
    assert list(schedule.wanted("a", 1, 33)) == [(10, 14), (30, 33)]


async def test_a_job_list_starts_on_the_grid_and_ends_on_a_time_then_a_target(tmp_path, mosquitto):
    bands = {"fast": {"rate_hz": 32}, "slow": {"rate_hz": 8}}
    jobs = [
        {"bands": ["fast"], "start": utc(EPOCH_S + 101), "grid_s": 40, "duration_s": 50},
        {"bands": ["slow"], "target": {"error": 0.02, "longest_period_s": 4}},
    ]
    earth = site(tmp_path, noise={"electric": 0.3})
    async with station(tmp_path, "hill", earth, mosquitto.url, bands, jobs=jobs) as hill:
        run = await ended(hill)
        assert hill.status.state == "idle"
    fast, slow = run.spans()
    assert fast.start >= 32 * (EPOCH_S + 120)
    assert (fast.start % (32 * 40), fast.stop - fast.start) == (0, 32 * 50)
    assert slow.start / 8 >= fast.stop / 32
    reasons = [event["message"].partition(": ")[2] for event in events(run, "job")]
    assert reasons == ["its time is up", "the target error is reached"]
    sounding = run.sounding()
    errors = sounding.relative_error
    assert errors[(sounding.period_s >= 0.5) & (sounding.period_s <= 4)].max() < 0.022
    assert errors[sounding.period_s < 0.5].max() > 0.02  # the first job's, which held nothing up
    assert run.finished
