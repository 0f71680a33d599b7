import os
from datetime import UTC, datetime

import pytest

from acqd.errors import AcqdError, InputError
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.store.folder import StationFolder
from acqd.store.reader import Run
from acqd.store.verify import verify
from tests.store.helpers import blocks, canonical, layout, new_run, survey

ALWAYS = {"run.json", "run.db", "raw/000001.journal"}


@pytest.fixture
def folder(tmp_path):
    with StationFolder(tmp_path / "data", "base") as folder:
        yield folder


def test_the_lock_keeps_out_a_second_daemon(tmp_path):
    with StationFolder(tmp_path, "base"), StationFolder(tmp_path, "remote"):
        for _ in range(2):
            with pytest.raises(AcqdError, match=f"locked by another acqd .process {os.getpid()}"):
                StationFolder(tmp_path, "base")
    StationFolder(tmp_path, "base").close()


def test_only_the_newest_run_is_resumed_and_only_if_unfinished(folder):
    assert folder.resume_run() is None
    for year in (2030, 2030, 2020):  # the clock steps back
        now = datetime(year, 1, 2, tzinfo=UTC)
        folder.create_run(Site(name="hill"), {}, Processing(), now).close(finished=False)
    writer = folder.resume_run()
    writer.close()
    assert folder.resume_run() is None
    assert [(run["run"], run["finished"]) for run in folder.runs()] == [
        ("20200102T000000Z", True),
        ("20300102T000000Z", False),
        ("20300102T000000Z-2", False),
    ]


def test_a_ruined_run_does_not_keep_the_station_from_recording(folder):
    writer = new_run(folder)
    writer.close(finished=False)
    for name in ("run.db", "raw/000001.journal"):
        (writer.path / name).write_bytes(b"junk" * 2000)
    with pytest.raises(AcqdError, match="cannot resume"):
        folder.resume_run()
    new_run(folder).close()
    assert ["error" in run for run in folder.runs()] == [True, False]


def test_a_live_run_can_be_fetched_in_pieces_while_it_grows(folder, tmp_path):
    writer, pieces = new_run(folder), blocks(survey(40_000)[0], 700)
    items = [layout(), *pieces[:3]]
    for item in items:
        writer.append(item)
        writer.save_results(Engine().sounding())
    later, copy = iter(pieces[3:]), tmp_path / "copy"
    (copy / "raw").mkdir(parents=True)
    files = folder.files(writer.name)
    assert set(files) == {*ALWAYS, "run.pending", "raw/000001.mseed", "sounding.npz"}
    for name, size in files.items():
        with (copy / name).open("wb") as file:
            for offset in range(0, size, 3000):
                file.write(folder.read(writer.name, name, offset, min(3000, size - offset)))
                writer.append(next(later))
                writer.save_results(Engine(reference="x" * offset).sounding("mean"))
    writer.close()
    assert verify(copy).faults == []
    assert canonical(Run(copy).recording()) == canonical(items)


def test_names_cannot_leave_the_run(folder, tmp_path):
    writer = new_run(folder)
    writer.close()
    (secret := tmp_path / "secret").write_text("x")
    (writer.path / "link").symlink_to(secret)
    (writer.path / "door").symlink_to(tmp_path)
    assert set(folder.files(writer.name)) == ALWAYS
    names = ["../../../secret", str(secret), "link", "door/secret", "../.lock", "raw", "", "a\0"]
    for name in [*names, "run.json\n", "raw/../run.json", "x" * 5000]:
        with pytest.raises(InputError, match="has no file"):
            folder.read(writer.name, name, 0, 10)
    for run in ["..", ".", "", "../base", str(writer.path), "a\0", "absent", "x" * 5000]:
        with pytest.raises(InputError):
            folder.files(run)
    for offset, size in [(-1, 1), (0, 0), (0, 2**30), (2**70, 1)]:
        with pytest.raises(InputError, match="offset"):
            folder.read(writer.name, "run.json", offset, size)
    with pytest.raises(InputError):
        StationFolder(tmp_path, "../elsewhere")
