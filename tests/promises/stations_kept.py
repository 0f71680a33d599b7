"""Old and new processes share a run folder, a broker and a collector's folder."""

import contextlib
import json
import math
import sqlite3
import urllib.request

import numpy as np
import pytest
from pymseed import MS3TraceList

from acqd import Run, process, read_sounding
from tests.bus.helpers import DEADLINE_S, Listener, free_port, wait_until
from tests.station.helpers import EPOCH_S, events, misfit, runs_of, site, station_file, tables_for

# Installing the first release takes as long as the network does.
pytestmark = pytest.mark.timeout(func_only=True)

BANDS = {"mid": {"rate_hz": 64, "scheme": {"kind": "harmonics", "levels": 2}}}
PRINT_SAMPLES = """
import acqd, json, sys
blocks = [b for b in acqd.Run(sys.argv[1]).recording() if isinstance(b, acqd.SampleBlock)]
print(json.dumps([[b.start + n, *row] for b in blocks for n, row in enumerate(b.data.T.tolist())]))
"""
PRINT_ROUTES = """
from acqd.web.routes import application
print(*(each.canonical for each in application(None, None, local=True).router.resources()))
"""


@pytest.fixture
def listener(mosquitto):
    with Listener(mosquitto.port) as listener:
        yield listener


@pytest.fixture
def earth(tmp_path):
    return site(tmp_path)


@pytest.fixture
def hill(tmp_path, earth, mosquitto):
    """The file of a station whose boards are running."""
    with earth.serve(speed=20) as address:
        yield station_file(tmp_path, tables_for("hill", earth, address, mosquitto.url, BANDS))


def stored_until(status):
    return ((status.get("storage") or {}).get("stored_until") or {}).get("mid", 0)


def record(listener, seconds):
    """Waits until the run is longer by this much, and stored. Gives the status that says so."""
    listener.messages.clear()
    goal = stored_until(listener.wait("mt/hill/status", stored_until)) + seconds * 64
    return listener.wait("mt/hill/status", lambda status: stored_until(status) >= goal)


def samples(release, run):
    """A row for each sample: its number, and the codes of all channels."""
    return np.array(json.loads(release.python("-c", PRINT_SAMPLES, run.path)))


def assert_true(sounding, earth):
    assert len(sounding) >= 4
    assert np.abs(misfit(sounding, earth) - 1).max() < 0.05


def test_a_run_that_the_old_release_left_open_goes_on(old, new, hill, earth, listener, tmp_path):
    with old.start("run", hill):
        last = record(listener, 100)
    # Leaving the block has killed it with SIGKILL.
    listener.wait("mt/hill/status", lambda status: status["state"] == "offline")
    (run,) = runs_of(tmp_path, "hill")
    before = samples(old, run)
    assert not run.finished
    assert before[-1, 0] + 1 >= stored_until(last)

    with new.start("run", hill) as station:
        listener.wait("mt/hill/status", lambda status: stored_until(status) > before[-1, 0] + 1)
        assert record(listener, 50)["run"] == last["run"]
        station.end()
    (run,) = runs_of(tmp_path, "hill")
    after = samples(new, run)
    assert run.finished
    assert len(events(run, "gap")) == len(run.spans()) - 1 >= 1
    assert len(after) > len(before)
    np.testing.assert_array_equal(after[: len(before)], before)
    assert_true(run.sounding(), earth)

    assert f"{run.path}: ok" in new.acqd("verify", run.path)
    new.acqd("reprocess", run.path, "--out", tmp_path / "again")
    new.acqd("export", run.path, "--to", tmp_path / "hill.edi")
    for path in (tmp_path / "again/sounding.edi", tmp_path / "hill.edi"):
        assert_true(read_sounding(path)[0], earth)
    # The live result holds what both releases recorded.
    again, _ = read_sounding(tmp_path / "again/sounding.csv")
    np.testing.assert_array_equal(run.sounding().windows, again.windows)
    new.acqd("export", run.path, "--to", tmp_path / "hill.mseed")
    assert_same_codes(tmp_path / "hill.mseed", after[:, 1:].T)


def assert_same_codes(miniseed, channels):
    traces = MS3TraceList.from_file(str(miniseed), unpack_data=True)
    exported = [np.concatenate([part.np_datasamples for part in trace]) for trace in traces]
    assert sorted(codes.tolist() for codes in exported) == sorted(channels.tolist())


@pytest.mark.parametrize("new_one", ["base", "remote"])
def test_old_and_new_stations_pair(old, new, new_one, mosquitto, listener, tmp_path):
    noisy = site(tmp_path, seed=1, noise={"magnetic": 0.5})
    quiet = site(tmp_path, seed=2, noise={"magnetic": 0.02})

    @contextlib.contextmanager
    def station(name, earth, reference, *flags):
        bands, jobs = {"mid": {"rate_hz": 8}}, [{"bands": ["mid"], "duration_s": 3000}]
        with earth.serve(speed=math.inf, epoch_s=EPOCH_S) as address:
            tables = tables_for(name, earth, address, mosquitto.url, bands, jobs=jobs)
            file = station_file(tmp_path, tables | {"reference": reference})
            with (new if name == new_one else old).start("run", file, *flags) as daemon:
                yield daemon

    with station("remote", quiet, {"send": True, "interval_s": 0.1}) as remote:
        wait_until(lambda: any(run.finished for run in runs_of(tmp_path, "remote")))
        with station("base", noisy, {"station": "remote"}, "--once") as base:
            base.wait()
        remote.end()
    (run,) = runs_of(tmp_path, "base")
    sounding = run.sounding()
    short = sounding.take(sounding.period_s < 3)
    assert len(short) >= 4
    assert short.referenced.all()
    assert np.abs(misfit(short, noisy)).mean() == pytest.approx(1, abs=0.04)
    alone = process(run.recording()).sounding()
    assert np.abs(misfit(alone.take(alone.period_s < 3), noisy)).mean() < 0.9


def test_the_old_ctl_commands_a_new_station(old, new, hill, mosquitto, listener, tmp_path):
    def ctl(*words):
        reply = old.acqd("ctl", "hill", *words, "--broker", mosquitto.url, "--timeout", DEADLINE_S)
        return json.loads(reply)["result"]

    with new.start("run", hill) as station:
        name = record(listener, 20)["run"]
        assert ctl("status").items() >= {"state": "acquiring", "run": name}.items()
        ctl("processing", "estimator=mean")
        assert ctl("settings")["processing"]["estimator"] == "mean"
        ctl("note", "text=Ey passes a fence")
        ctl("stop")
        (run,) = runs_of(tmp_path, "hill")
        wait_until(lambda: Run(run.path).finished)
        ctl("fetch", f"run={name}", "--to", tmp_path / "fetched")
        station.end()
    (copy,) = (Run(path.parent) for path in tmp_path.glob("fetched/**/run.json"))
    assert "Ey passes a fence" in copy.site.notes
    assert f"{copy.path}: ok" in new.acqd("verify", copy.path)
    assert copy.spans() == run.spans()


def collected(folder):
    if not (folder / "hill.edi").exists():
        return {}
    with contextlib.closing(sqlite3.connect(folder / "spectra.sqlite", DEADLINE_S)) as db:
        return dict(db.execute("SELECT number, payload FROM spectra"))


def test_a_new_collector_takes_over_an_old_folder(old, new, hill, mosquitto, listener, tmp_path):
    folder = tmp_path / "collected"
    collect = "collect", "--broker", mosquitto.url, "--out", folder
    with new.start("run", hill) as station:
        with old.start(*collect) as collector:
            wait_until(lambda: collected(folder))
            collector.end()
        before, edi = collected(folder), (folder / "hill.edi").read_bytes()
        missed = listener.wait("mt/hill/status", lambda s: s.get("spectra", 0) > max(before))
        with new.start(*collect) as collector:
            wait_until(lambda: set(collected(folder)) >= set(range(1, missed["spectra"] + 1)))
            wait_until(lambda: (folder / "hill.edi").read_bytes() != edi)
            collector.end()
        station.end()
    assert collected(folder).items() > before.items()


def test_the_old_routes_answer(old, new, mosquitto, listener):
    port, direct = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def answers(route):
        with contextlib.suppress(OSError), direct.open(f"http://127.0.0.1:{port}{route}") as reply:
            return reply.read()

    listener.publish("mt/hill/status", {"station": "hill", "state": "idle"}, retain=True)
    routes = old.python("-c", PRINT_ROUTES).replace("/static", "/static/index.html").split()
    assert routes
    with new.start("web", "--broker", mosquitto.url, "--http-port", port):
        wait_until(lambda: b"hill" in (answers("/api/stations") or b""))
        assert [route for route in routes if not answers(route.format(name="hill"))] == []
