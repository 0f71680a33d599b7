"""Kills, torn writes, bit rot and full disks."""

import errno
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from acqd.dsp.recording import SampleBlock
from acqd.store import writer as writing
from acqd.store.folder import StationFolder
from acqd.store.reader import Run
from acqd.store.verify import find_runs, verify
from tests.paths import ROOT
from tests.store import crashing
from tests.store.helpers import START, abandon, blocks, canonical, layout, new_run, survey

DATA = survey(12_000)[0]
BLOCKS = blocks(DATA, 2000)


@pytest.fixture
def folder(tmp_path):
    with StationFolder(tmp_path, "base") as folder:
        yield folder


def written(folder, count):
    writer = new_run(folder)
    for item in (layout(), *BLOCKS[:count]):
        writer.append(item)
        writer.flush()
    return writer


def holds(run, items):
    return canonical(run.recording()) == canonical([layout(), *items])


def test_fifty_kills_lose_nothing_that_was_reported_stored(tmp_path):
    chance, reported = random.Random(0), []
    command = [sys.executable, "-m", "tests.store.crashing", tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as nursery:
        for life in range(1, 51):
            nursery.stdin.write("\n")
            pid = int(nursery.stdout.readline().split()[1])
            try:
                # Counting steps spreads the kills over start, repair, writing and closing.
                steps = chance.choice([0, 1, 3, 6, 11, 12, 12, 13])
                lines = [nursery.stdout.readline() for _ in range(steps)]
                time.sleep(chance.uniform(0, 0.015))
            finally:
                os.kill(pid, signal.SIGKILL)
            while (line := nursery.stdout.readline()).startswith("stored"):
                lines.append(line)
            assert line == f"dead {signal.SIGKILL.value}\n"
            reported += [(life, *line.split()[1:]) for line in lines]
            if lines:  # readable as the kill left it, before any repair
                _, name, _, fast, slow = reported[-1]
                run = Run(tmp_path / "base" / name)
                stops = {span.stream: span.stop for span in run.spans()}
                assert stops["fast"] >= int(fast)
                assert stops["slow"] >= int(slow)

    runs = {path.name: Run(path) for path in find_runs(tmp_path)}
    for run in runs.values():
        assert verify(run.path).faults == []
        for item in run.recording():
            if isinstance(item, SampleBlock):
                np.testing.assert_array_equal(item.data, crashing.signal(item.start, item.stop))
    spans = {name: run.spans() for name, run in runs.items()}
    messages = {name: dict(run.messages("spectra", 1, 10**9)) for name, run in runs.items()}
    assert len(reported) > 200
    for life, name, number, *stops in reported:
        assert messages[name][int(number)] == str(life).encode()
        for (stream, size), stop in zip(crashing.SIZES.items(), map(int, stops), strict=True):
            own = (span for span in spans[name] if span.stream == stream)
            assert any(span.start <= stop - size and stop <= span.stop for span in own)


def test_stored_until_counts_only_what_is_flushed(folder):
    writer = written(folder, 1)
    writer.append(BLOCKS[1])
    assert writer.status.stored_until == {"main": START + 2000}
    assert writer.status.stored_until_s == START + 2000
    abandon(writer)
    assert holds(writer.run, BLOCKS[:1])


@pytest.mark.parametrize(
    ("tear", "kept"),
    [
        (lambda raw: raw + raw[:700], 3),
        (lambda raw: raw + bytes(4096), 3),
        (lambda raw: raw[:-100], 2),
        (lambda raw: raw[:-100] + bytes(100), 2),
        (lambda raw: b"", 0),
    ],
    ids=["half a record", "zeros after", "cut short", "zeros within", "emptied"],
)
def test_a_torn_write_is_repaired_and_the_gap_recorded(folder, tear, kept):
    writer = written(folder, 3)
    abandon(writer)
    raw = writer.path / "raw" / "000001.mseed"
    raw.write_bytes(tear(raw.read_bytes()))

    writer = folder.resume_run()
    assert writer.status.stored_until.get("main", START) == START + 2000 * kept
    writer.append(BLOCKS[5])
    writer.close()
    assert holds(writer.run, [*BLOCKS[:kept], BLOCKS[5]])
    assert verify(writer.path).faults == []
    repair, *gap = writer.news()
    assert [record.data for record in writer.run.records("event")] == [repair, *gap]
    assert repair["lost_samples"] == 2000 * (3 - kept)
    if kept:
        assert f"{2000 * (5 - kept)}.0 s: the daemon was not running" in gap[0]["message"]


def test_samples_whose_sync_was_torn_are_found_again(folder, tmp_path):
    writer = written(folder, 3)
    copy = Path(shutil.copytree(folder.path, tmp_path / "copy" / "base"))
    writer.close()
    log = copy / writer.name / "run.pending"
    os.truncate(log, log.stat().st_size - 10)
    with StationFolder(copy.parent, "base") as other:
        writer = other.resume_run()
        writer.append(BLOCKS[4])
        writer.close()
    assert holds(writer.run, [*BLOCKS[:3], BLOCKS[4]])
    assert verify(writer.path).faults == []


@pytest.mark.parametrize("restart", [False, True])
def test_raw_files_may_be_carried_off_during_a_run_and_brought_back(folder, tmp_path, restart):
    writer = written(folder, 3)
    away = (writer.path / "raw").rename(tmp_path / "stick")
    if restart:
        abandon(writer)
        writer = folder.resume_run()
    writer.append(BLOCKS[3])
    assert writer.flush().error is None
    writer.close()
    (fault,) = verify(writer.path).faults
    assert "raw/000001.mseed cannot be read" in fault
    shutil.copytree(away, writer.path / "raw", dirs_exist_ok=True)
    assert holds(writer.run, BLOCKS[:4])
    assert verify(writer.path).faults == []


def test_a_passing_read_error_is_not_repaired_away(folder, monkeypatch):
    def failing(path, *arguments, opened=Path.open, **options):
        if path.suffix == ".mseed":
            raise OSError(errno.EIO, "Input/output error")
        return opened(path, *arguments, **options)

    abandon(written(folder, 3))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", failing)
        writer = folder.resume_run()
    writer.close()
    assert holds(writer.run, BLOCKS[:3])


def test_bit_rot_becomes_a_gap_and_is_named(folder):
    writer = written(folder, 3)
    writer.close()
    raw = writer.path / "raw" / "000001.mseed"
    content = bytearray(raw.read_bytes())
    content[len(content) // 2] ^= 1
    raw.write_bytes(content)
    assert holds(writer.run, [BLOCKS[0], BLOCKS[2]])
    (fault,) = verify(writer.path).faults
    assert "raw/000001.mseed" in fault
    assert "2000 samples from 2027-01-15 08:33:20 UTC" in fault


def test_a_filling_disk_warns_then_stops_samples_then_recovers(folder, monkeypatch):
    writer, usage = written(folder, 0), shutil.disk_usage(folder.path)
    states = []
    for number, free_mb in enumerate([5000, 1500, 150, 210, 300, 5000]):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, x=free_mb: usage._replace(free=x * 1e6))
        states.append(writer.flush().disk)
        writer.append(BLOCKS[number])
        writer.keep_messages("spectra", {number + 1: b"x"})
    writer.close()
    assert states == ["ok", "low", "full", "full", "low", "ok"]
    assert holds(writer.run, BLOCKS[:2] + BLOCKS[4:])
    news = writer.news()
    assert [event.get("disk", "gap") for event in news] == ["low", "full", "low", "gap", "ok"]
    assert news[3]["message"] == "no samples are stored for 4000.0 s: the disk was full"
    assert [number for number, _ in writer.run.messages("spectra", 1, 9)] == [3, 4, 5, 6]


@contextmanager
def files_limited_to(size):
    """Makes the kernel cut writes short, as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("limit", [30_000, 60_000, 75_000, 90_000])
def test_failing_writes_corrupt_nothing_and_are_made_good(folder, limit):
    writer = written(folder, 1)
    with files_limited_to(limit):
        for block in BLOCKS[1:]:
            writer.append(block)
            status = writer.flush()
    assert status.error
    assert holds(writer.run, BLOCKS[: (status.stored_until["main"] - START) // 2000])
    assert verify(writer.path).faults == []
    assert writer.flush().error is None
    writer.close()
    assert holds(writer.run, BLOCKS)
    assert verify(writer.path).faults == []
    assert [event["message"].split()[0] for event in writer.news()] == ["cannot", "writing"]


def test_a_stalled_disk_does_not_fill_the_memory(folder, monkeypatch):
    monkeypatch.setattr(writing, "QUEUE_BYTES", 70_000)
    writer = written(folder, 0)
    for block in BLOCKS[:5]:
        writer.append(block)
    writer.flush()
    writer.append(BLOCKS[5])
    writer.close()
    assert holds(writer.run, [*BLOCKS[:2], BLOCKS[5]])
    assert "did not keep up" in writer.news()[0]["message"]
