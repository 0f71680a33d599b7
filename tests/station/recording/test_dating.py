"""A computer that starts in 1970. The boards' time stands for what it would have given them."""

import time
from types import SimpleNamespace

import pytest

from acqd.dsp.recording import ClockFix, Layout, SampleBlock
from acqd.station.recording import dating
from tests.station.helpers import EPOCH_S, ctl, ended, from_time, recorded, runs_of, site, station

BANDS = {"mid": {"rate_hz": 16}}
DAY = [{"bands": ["mid"], "duration_s": 86400}]


@pytest.fixture
def computer(tmp_path, mosquitto, monkeypatch):
    """With a clock and a boot that a test can set."""
    it = SimpleNamespace(now_s=100.0, boot=tmp_path / "boot_id")
    it.boot.write_text("first")
    monkeypatch.setattr(dating, "BOOT_ID", it.boot)
    monkeypatch.setattr(dating, "time", SimpleNamespace(time=lambda: it.now_s))

    def started(epoch_s, speed=100, finish=False, **more):
        more |= {"serve": from_time(monkeypatch, epoch_s, speed), "finish": finish}
        return station(tmp_path, "hill", site(tmp_path), mosquitto.url, BANDS, **more)

    it.started = started
    return it


def times_s(run):
    """Of each block's first sample, as processing takes them."""
    found, offset_s = [], 0.0
    for item in run.recording():
        if isinstance(item, Layout | ClockFix):
            offset_s = getattr(item, "offset_s", 0.0)
        if isinstance(item, SampleBlock):
            found.append(item.start / 16 + offset_s)
    return found


async def test_setting_the_clock_dates_the_whole_run_and_uses_up_no_job(computer):
    jobs = [{"bands": ["mid"], "start": EPOCH_S - 3600, "duration_s": 400}]
    async with computer.started(10**6, speed=200, jobs=jobs) as daemon:
        await recorded(daemon, 30)
        status = await ctl(daemon, "status")
        assert (status["state"], status["time_known"]) == ("acquiring", False)
        assert dating.UNKNOWN in status["warnings"]
        computer.now_s = EPOCH_S
        run = await ended(daemon)
        assert dating.BY_THE_COMPUTER in (await ctl(daemon, "status"))["warnings"]
    assert daemon.recorder.latest.recorded_s == pytest.approx(400, abs=1)
    assert EPOCH_S - 400 < min(times_s(run)) < EPOCH_S - 30
    assert run.site.start.timestamp() == pytest.approx(min(times_s(run)), abs=1)


async def test_a_restart_after_the_clock_is_set_goes_on_with_the_job(tmp_path, computer):
    async with computer.started(10**6, speed=1, jobs=DAY) as daemon:
        began_s = time.time()
        await recorded(daemon, 0.5)
    computer.now_s = time.time()
    async with computer.started(time.time(), speed=1, jobs=DAY) as daemon:
        await recorded(daemon, 0.5)
        status = daemon.status.status()
    assert (status.state, status.time_known) == ("acquiring", True)
    assert status.job.end.timestamp() == pytest.approx(time.time() + 86400, abs=30)
    assert not [text for text in status.warnings if "mixes" in text]
    assert status.gap_s < 60
    (run,) = runs_of(tmp_path, "hill")
    assert min(times_s(run)) == pytest.approx(began_s, abs=5)
    assert run.site.start.timestamp() == pytest.approx(began_s, abs=5)


async def test_another_boot_keeps_the_job_and_invents_no_date(tmp_path, computer):
    for boot, epoch_s in enumerate((10**6, 10**6, EPOCH_S, 10**6)):
        computer.boot.write_text(str(boot))
        computer.now_s = epoch_s
        async with computer.started(epoch_s, jobs=DAY) as daemon:
            await recorded(daemon, 20)
        left_s = daemon.recorder.latest.schedule.span[1] - daemon.streams.newest_s
        (run,) = runs_of(tmp_path, "hill")
        assert left_s + run.end.samples["mid"] / 16 == pytest.approx(86400, abs=1)
    assert run.site.start.year == 1970
    assert "stay undated" in run.site.notes
    assert "a break of unknown length" in run.site.notes
