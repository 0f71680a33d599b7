"""The driver for growing files through the daemon and Mosquitto, and behind the real rsync."""

import subprocess
import time

import numpy as np

from tests.bus.helpers import wait_until
from tests.drivers import earth
from tests.drivers.stored import NAMES, assert_earth, field, stored
from tests.drivers.test_follow import append_atss, append_lemi, lemi
from tests.station.helpers import Process, events, runs_of


def test_the_daemon_publishes_the_earth_across_restarts_of_the_logger_and_itself(tool, tmp_path):
    start_s, spectra = round(time.time()) - 9000, earth.spectra(1, 20)[1]
    spectra[3:] *= 100  # µV across 100 m
    (folder := tmp_path / "incoming").mkdir()
    device = {"address": str(folder), "backlog_s": 10_000, "poll_s": 0.05, "reorder_s": 0.2}
    device["stored_lengths_m"] = {"ex": 1, "ey": 1}
    channels = {name: {"length_m": 100} if name[0] == "e" else {} for name in NAMES}
    with (
        field(tool, tmp_path) as site,
        lemi(earth.signal(spectra, 1, 7, start_s, steps=32)) as unit,
    ):
        file = site.station("follow", "site1", device, channels=channels)
        append_lemi(folder / "first.TXT", unit, range(start_s, start_s + 2700))
        with Process(tmp_path, "run", file) as daemon:
            wait_until(lambda: site.windows("site1") > 150)  # one for every 16 s
            append_lemi(folder / "second.TXT", unit, range(start_s + 3000, start_s + 6000))
            wait_until(lambda: site.windows("site1") > 320)
            daemon.end(15)
        append_lemi(folder / "second.TXT", unit, range(start_s + 6000, start_s + 9000))
        with Process(tmp_path, "run", file) as daemon:
            wait_until(lambda: site.windows("site1") > 510)
            assert_earth(site.sounding("site1"))
            daemon.end()
    (recorded,) = runs_of(file.parent, "site1")
    assert (stored(recorded)[0] - start_s).tolist() == [*range(2700), *range(3000, 9000)]
    assert [gap["samples"] for gap in events(recorded, "gap") if "samples" in gap] == [300]


def test_a_folder_that_rsync_fills_is_the_reference_of_another(tool, tmp_path):
    start_s, data = round(time.time()) - 9000, np.fft.irfft(earth.spectra(1, 20)[1])
    card, copy, local = (tmp_path / name for name in ("card", "copy", "local"))
    append_atss(local, start_s, data)
    device = {"backlog_s": 10_000, "poll_s": 0.05}
    with field(tool, tmp_path) as site:
        remote = site.station(
            "follow",
            "remote",
            device | {"address": str(copy)},
            channels={"hx": {}, "hy": {}},
            reference={"send": True, "interval_s": 0.2},
        )
        base = site.station(
            "follow", "base", device | {"address": str(local)}, reference={"station": "remote"}
        )
        with Process(tmp_path, "run", remote) as there, Process(tmp_path, "run", base) as here:
            wait_until(lambda: "No such file" in there.log.read_text())
            for part in np.array_split(data[:2], 40, axis=1):
                append_atss(card, start_s, part, NAMES[:2])
                subprocess.run([tool("rsync"), "-a", f"{card}/", copy], check=True)
            wait_until(lambda: site.windows("base") and site.sounding("base").referenced[:6].all())
            assert_earth(site.sounding("base"))
            (recorded,) = runs_of(remote.parent, "remote")
            wait_until(lambda: sum(s.stop - s.start for s in recorded.spans()) == earth.SAMPLES)
            here.end()
            there.end()
    numbers, values = stored(recorded)
    assert (numbers - start_s).tolist() == list(range(earth.SAMPLES))
    assert np.array_equal(values, data[:2])
