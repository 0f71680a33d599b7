"""The real daemon, killed at random moments."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from acqd.bus.spectra import Spectra
from acqd.dsp.recording import SampleBlock
from acqd.estimate.engine import process
from acqd.store.verify import verify
from tests.bus.helpers import Listener, wait_until
from tests.station.helpers import events, misfit, runs_of, site, station_file, tables_for

KILLS = 50


@contextlib.contextmanager
def life(lives, file, end=signal.SIGKILL):
    print(file, file=lives.stdin, flush=True)
    pid = int(lives.stdout.readline())
    try:
        yield
    finally:
        os.kill(pid, end)
    assert int(lives.stdout.readline()) == (-end if end == signal.SIGKILL else 0)


def reported(listener):
    """For each status so far that says so, the number after the last sample stored."""
    storage = [status.get("storage") for status in listener.json("mt/hill/status")]
    return {each["stored_until"]["mid"] for each in storage if each and each["stored_until"]}


def stored(run):
    """Sample numbers, and the codes of all channels under them."""
    blocks = [item for item in run.recording() if isinstance(item, SampleBlock)]
    parts = [np.vstack([np.arange(block.start, block.stop), block.data]) for block in blocks]
    return np.hstack([np.zeros((6, 0), int), *parts])


def test_fifty_kills_lose_no_sample_that_the_status_called_stored(tmp_path, mosquitto):
    earth, chance, log = site(tmp_path), random.Random(4), tmp_path / "log"
    scheme = {"kind": "harmonics", "levels": 2}
    with (
        earth.serve(speed=20) as address,
        Listener(mosquitto.port, "mt/hill/#") as listener,
        log.open("w") as errors,
        subprocess.Popen(
            [sys.executable, Path(__file__).with_name("lives.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as lives,
    ):
        bands = {"mid": {"rate_hz": 64, "scheme": scheme}}
        publish = {"status_s": 0.1, "impedance_s": 0.1, "monitor": False}
        tables = tables_for("hill", earth, address, mosquitto.url, bands, publish=publish)
        file, known, promised, start_s = station_file(tmp_path, tables), np.zeros((6, 0)), {0}, 0.2

        def store_more():
            wait_until(lambda: max(reported(listener) | promised) > max(known[0], default=0) + 1)

        for number in range(KILLS):
            with life(lives, file):
                began_s = time.monotonic()
                if number % 2:
                    store_more()
                    start_s = time.monotonic() - began_s
                # Every other kill falls into the start, with its repair and its catching up.
                time.sleep(chance.uniform(0, 0.2 if number % 2 else start_s))
            published = listener.payloads("mt/hill/spectra/live")
            promised |= reported(listener)
            listener.messages[:] = [m for m in listener.messages if m.topic.endswith("/live")]
            for run in runs_of(tmp_path, "hill"):
                assert verify(run.path).faults == []
                before, known = known, stored(run)
                np.testing.assert_array_equal(known[:, : before.shape[1]], before)
            assert promised - {0} <= set(known[0] + 1)
        with life(lives, file, signal.SIGINT):
            store_more()

    (run,) = runs_of(tmp_path, "hill")
    assert run.finished
    assert "Traceback" not in log.read_text()
    assert len(events(run, "gap")) == len(run.spans()) - 1 >= KILLS // 2
    np.testing.assert_allclose(run.sounding().z, process(run.history()).sounding().z, rtol=1e-4)
    assert np.abs(misfit(run.sounding(), earth) - 1).max() < 0.05

    kept = dict(run.messages("spectra", 1, 10**6))
    assert published
    assert all(kept[Spectra.decode(payload).number] == payload for payload in published)
    bands = [sets for payload in kept.values() for sets in Spectra.decode(payload).bands]
    sets = [(each.band, window) for each in bands for window in each.last_window]
    archived = sum(int(archive.bin_sets[0].sum()) for archive in run.archives())
    assert len(sets) == len(set(sets)) == archived
