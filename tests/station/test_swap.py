"""The data folder of a station and its reference goes away and comes back under both daemons."""

import contextlib
import shutil
import time

import psutil
import pytest

from acqd.errors import AcqdError
from acqd.station.recording.instance import Instance
from acqd.station.recording.saved_state import SavedState
from acqd.station.reference import following
from acqd.station.reference.sides import LOG_FILE
from acqd.store import absence, index
from acqd.store.coefficients import reference_file
from acqd.store.folder import StationFolder
from acqd.store.verify import verify
from tests.bus.helpers import until
from tests.station.helpers import ctl, misfit, recorded, site, station

BANDS = {"mid": {"rate_hz": 16, "scheme": {"kind": "harmonics", "levels": 2}}}


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(absence, "SETTLING_S", 0.2)
    monkeypatch.setattr("acqd.station.recording.folder_watch.LOOK_S", 0.2)
    monkeypatch.setattr(following, "PATIENCE_S", 0.2)


@contextlib.asynccontextmanager
async def daemon(folder, url, name, seed, epoch_s, **role):
    more = {"serve": {"speed": 60, "epoch_s": epoch_s}, "reference": role | {"interval_s": 0.2}}
    async with station(folder, name, site(folder, seed=seed), url, BANDS, **more) as running:
        yield running


def held_open(folder):
    """What would keep a disk from being unmounted."""
    return [each for each in psutil.Process().open_files() if each.path.startswith(str(folder))]


async def paired(base, windows):
    def so_far():
        return base.engine.link.health.paired_windows or 0

    goal = await until(so_far) + windows
    await until(lambda: so_far() >= goal)


def copy_of(data, to):
    """Drafts come and go while it is made."""
    with contextlib.suppress(shutil.Error):
        shutil.copytree(data, to)
    return to


def first(path, query):
    with index.reading(path) as db:
        return db.execute(query).fetchone()[0]


@pytest.mark.parametrize("fate", ["an older copy", "the same disk", "nothing"])
async def test_a_referenced_pair_goes_on_in_what_comes_back(tmp_path, mosquitto, monkeypatch, fate):
    data, now_s = tmp_path / "data", time.time()
    async with (
        daemon(tmp_path, mosquitto.url, "far", 1, now_s, send=True) as far,
        daemon(tmp_path, mosquitto.url, "base", 2, now_s, station="far") as base,
    ):
        await paired(base, 10)
        copy = copy_of(data, tmp_path / "copy")
        await paired(base, 10)
        away = data.rename(tmp_path / "away")
        await until(lambda: base.status.state == far.status.state == "fault")
        await until(lambda: not held_open(away))
        await ctl(base, "site name=L1-02")
        await recorded(base, 20)
        assert not data.exists()
        if fate == "an older copy":
            shutil.rmtree(away)
            shutil.copytree(copy, data)
        elif fate == "the same disk":
            away.rename(data)
        else:
            monkeypatch.setattr(absence, "ABSENCE_S", 0)
        await until(lambda: base.status.state == far.status.state == "acquiring")
        back_s = base.recorder.session.until_s
        await until(lambda: (base.engine.link.received_until_s or 0) > back_s)
        await paired(base, 10)
        with pytest.raises(AcqdError, match="locked"):
            StationFolder(data, "far")
    run = base.recorder.latest.writer.run
    assert first(data / "far" / LOG_FILE, "SELECT max(end_s) FROM batches") > back_s
    assert first(reference_file(run.path, "far"), "SELECT until_s FROM progress") > back_s
    assert verify(run.path).faults == verify(far.recorder.latest.writer.path).faults == []
    assert run.sounding().referenced.all()
    assert abs(misfit(run.sounding(), site(tmp_path)) - 1).max() < 0.05
    assert SavedState(data / "base").site.site.name == run.site.name == "L1-02"
    assert Instance(data / "far").name == far.publisher.instance
    if fate == "the same disk":
        assert len(run.spans()) == 1


async def test_an_idle_reference_takes_up_its_folder_again(tmp_path, mosquitto):
    data = tmp_path / "data"
    async with daemon(tmp_path, mosquitto.url, "far", 1, time.time(), send=True) as far:
        await until(lambda: far.engine.link.health.sent_messages)
        await ctl(far, "stop")
        await far.recorder.stopped()
        copy = shutil.copytree(data, tmp_path / "copy", ignore=shutil.ignore_patterns(".memory*"))
        shutil.rmtree(data)
        await until(lambda: "disk error" in far.engine.link.health.summary)
        shutil.copytree(copy, data)
        await until(lambda: "disk error" not in far.engine.link.health.summary)
        await until(lambda: SavedState(data / "far").stopped_with)
        with pytest.raises(AcqdError, match="locked"):
            StationFolder(data, "far")
        sent = far.engine.link.health.sent_messages
        await ctl(far, "start")
        await until(lambda: far.engine.link.health.sent_messages > sent)
    assert first(data / "far" / LOG_FILE, "SELECT max(number) FROM batches") > sent
