"""Runs whose index is lost or changed, and folders that go away while they are written."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from acqd.errors import AcqdError, InputError
from acqd.store import absence, files, index
from acqd.store.folder import StationFolder
from acqd.store.policy import Allowance, DiskPolicy
from acqd.store.reader import Run
from acqd.store.verify import repaired, verify
from tests.store.helpers import START, abandon, blocks, canonical, layout, new_run, stored, survey

DATA = survey(6000)[0]
BLOCKS = blocks(DATA, 400)


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def folder(tmp_path):
    with StationFolder(tmp_path / "data", "base") as folder:
        yield folder


@pytest.fixture
def writer(folder):
    """With three blocks in a raw file and one that waits, and a clock that the test moves."""
    writer = new_run(folder)
    writer._clock = Clock()
    store(writer, layout(), *BLOCKS[:4])
    yield writer
    abandon(writer)


def store(writer, *items):
    for item in items:
        writer.append(item)
        status = writer.flush()
    return status


def settled(writer):
    writer.flush()
    writer._clock.now_s += absence.SETTLING_S
    return writer.flush()


def holds(run, items):
    return canonical(run.recording()) == canonical([layout(), *items])


def gaps(writer):
    return [event["message"] for event in writer.news() if event["kind"] == "gap"]


def test_the_raw_folder_is_enough_to_rebuild_a_run(tmp_path):
    run = stored(tmp_path, "base", [layout(), *BLOCKS])
    site, manifest = run.site, (run.path / "run.json").read_text()
    for name in ("run.db", "run.json"):
        (run.path / name).unlink()
    with pytest.raises(InputError, match="verify --repair"):
        Run(run.path)
    assert repaired(run.path).faults == []
    assert holds(run, BLOCKS)
    assert (run.site, run.finished, (run.path / "run.json").read_text()) == (site, True, manifest)


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE marks SET data = replace(data, '1000', '1900')",
        "UPDATE records SET data = replace(data, 'hill', 'mill')",
        "UPDATE chunks SET length = length + 10 WHERE position = 0",
        "UPDATE chunks SET start = start + 1",
        "DELETE FROM records WHERE kind = 'site'",
    ],
)
def test_a_changed_digit_does_not_pass_and_is_put_right(tmp_path, change):
    run = stored(tmp_path, "base", [layout(), *BLOCKS[:4]])
    with closing(sqlite3.connect(run.path / "run.db")) as db, db:
        assert db.execute(change).rowcount
    assert "run.db is damaged" in verify(run.path).faults[0]
    if "marks" in change:
        with pytest.raises(AcqdError, match="lost or changed"):
            list(run.recording())
    assert repaired(run.path).faults == []
    assert holds(run, BLOCKS[:4])
    assert run.site.name == "hill"


def test_a_run_that_is_being_recorded_is_not_repaired(writer):
    assert "locked by another acqd" in repaired(writer.path).faults[0]


def test_a_lost_index_reuses_no_message_number(folder, writer):
    writer.keep_messages("spectra", {1: b"a", 2: b"b"})
    writer.close(finished=False)
    (writer.path / "run.db").unlink()
    resumed = folder.resume_run()
    resumed.close()
    assert resumed.last_message("spectra") == 2
    assert list(resumed.run.messages("spectra", 1, 2)) == []


def test_a_folder_that_is_put_back_is_used_again_and_the_gap_counted(folder, writer, tmp_path):
    copy = shutil.copytree(tmp_path / "data", tmp_path / "copy")
    store(writer, *BLOCKS[4:7])  # two are packed into a file that is about to go, and one waits
    shutil.rmtree(tmp_path / "data")
    status = store(writer, BLOCKS[7])
    assert (status.stored_until, status.stored_until_s) == ({}, None)
    assert "gone" in status.error
    shutil.copytree(copy, tmp_path / "data")
    assert settled(writer).stored_until == {"main": BLOCKS[7].stop}
    assert gaps(writer) == [
        "no samples are stored for 800.0 s: their files were damaged or replaced"
    ]
    with pytest.raises(AcqdError, match="locked"):
        StationFolder(tmp_path / "data", "base")
    store(writer, BLOCKS[8])
    writer.close()
    assert holds(writer.run, [*BLOCKS[:4], *BLOCKS[6:9]])
    assert verify(writer.path).faults == []


def test_a_disk_that_was_away_loses_nothing(writer, tmp_path):
    away = (tmp_path / "data").rename(tmp_path / "away")
    assert store(writer, *BLOCKS[4:8]).error
    away.rename(tmp_path / "data")
    assert settled(writer).error is None
    writer.close()
    assert gaps(writer) == []
    assert holds(writer.run, BLOCKS[:8])
    assert verify(writer.path).faults == []


def test_a_folder_that_stays_away_is_made_anew(folder, writer, tmp_path):
    shutil.rmtree(tmp_path / "data")
    assert store(writer, BLOCKS[4]).error
    writer._clock.now_s += absence.ABSENCE_S + 1
    assert writer.flush().error is None
    assert "1200.0 s" in gaps(writer)[0]
    writer.close(finished=False)
    resumed = folder.resume_run()
    resumed.close()
    assert holds(resumed.run, BLOCKS[3:5])
    assert (resumed.run.site.name, verify(resumed.path).faults) == ("hill", [])


@pytest.mark.parametrize("sync_s", [2, 300])
def test_no_sample_waits_as_long_as_the_sync_interval(writer, sync_s):
    writer.policy, syncs = DiskPolicy(sync_s=sync_s), set()
    for tick, block in enumerate(blocks(DATA[:, 1600:2500], 1, START + 1600)):
        writer.append(block)
        for half in (0, 0.5):
            writer._clock.now_s = tick + half
            writer.flush_when_due()
        syncs.add(writer.status.stored_until["main"])
        assert block.stop - writer.status.stored_until["main"] < sync_s
    assert len(syncs) == 900 / sync_s + 1


def test_a_large_checkpoint_is_saved_as_seldom_as_its_size_demands(tmp_path):
    (checkpoint := tmp_path / "checkpoint").write_bytes(bytes(5_000_000))
    allowance = Allowance(DiskPolicy(), 0, 0)
    assert allowance.permits(10, 0)
    allowance.spend([checkpoint])
    assert not allowance.permits(3600, 3600 * 20)
    assert allowance.permits(3600, 3600 * 20_000)
    assert allowance.permits(86_400, 86_400 * 20)


def test_an_open_run_of_version_1_is_migrated_with_its_waiting_samples(folder):
    original = Run(Path(__file__).parent / "data/run-v1")
    path = shutil.copytree(original.path, folder.path / original.name)
    block = blocks(DATA[:, :10], 10, 1_797_757_208, "low")[0]
    with closing(sqlite3.connect(path / "run.db")) as db, db:
        last = index.chunk_at(db, "low", 2**62)
        row = (
            "low",
            2225,
            last.layout,
            block.start,
            10,
            5,
            "<i4",
            None,
            0,
            0,
            block.data.tobytes(),
        )
        db.execute("INSERT INTO chunks VALUES (?,?,?,?,?,?,?,?,?,?,?)", row)
        db.execute("DELETE FROM records WHERE kind = 'finished'")
    expected = canonical(Run(path).history())
    resumed = folder.resume_run()
    resumed.close()
    assert resumed.news() == []
    assert json.loads((path / "run.json").read_text())["version"] == 2
    assert (
        (path / "raw/000001.mseed")
        .read_bytes()
        .startswith((original.path / "raw/000001.mseed").read_bytes())
    )
    (path / "run.db").unlink()
    assert folder.resume_run() is None  # it is rebuilt, and proves to be finished
    assert verify(path).faults == []
    assert canonical(Run(path).history()) == expected


def test_pending_rows_move_into_the_index_before_they_grow_many(writer, monkeypatch):
    monkeypatch.setattr(files, "COMMIT_LINES", 3)
    store(writer, *BLOCKS[4:])
    assert len((writer.path / "run.pending").read_bytes().split(b"\n\n")) <= 3
    assert holds(writer.run, BLOCKS)
