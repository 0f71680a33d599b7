"""Each command, sent as `acqd ctl` sends it, to a station on simulated boards."""

import asyncio

import numpy as np
import pytest

from acqd.client.ctl import arguments_from, control
from acqd.errors import AcqdError, InputError
from acqd.estimate.engine import process
from acqd.store.reader import Run
from acqd.store.verify import verify
from tests.bus.helpers import Listener, until
from tests.station.helpers import (
    ctl,
    ended,
    events,
    misfit,
    recorded,
    rms,
    site,
    sounding_of,
    station,
)

BANDS = {"mid": {"rate_hz": 16}, "low": {"rate_hz": 4}}


@pytest.fixture
def earth(tmp_path):
    return site(tmp_path, noise={"electric": 0.05})


@pytest.fixture
async def hill(tmp_path, mosquitto, earth):
    options = {"serve": {"speed": 400}, "autostart": False}
    async with station(tmp_path, "hill", earth, mosquitto.url, BANDS, **options) as daemon:
        yield daemon


def assert_as_if_offline(run):
    np.testing.assert_allclose(run.sounding().z, process(run.history()).sounding().z, rtol=1e-4)


async def test_a_run_from_start_to_its_copy_in_the_office(hill, tmp_path, mosquitto):
    assert (await ctl(hill, "status"))["state"] == "idle"
    name = (await ctl(hill, "start"))["run"]
    assert "stop it first" in await ctl(hill, "start", ok=False)
    await recorded(hill, 100)
    await ctl(hill, "note text=1,5")

    assert (await ctl(hill, "pause"))["state"] == "paused"
    await hill.engine.worker.call(lambda: None)
    before = await ctl(hill, "status")
    goal_s = before["storage"]["stored_until_s"] + 200
    await until(lambda: hill.recorder.session.writer.status.stored_until_s > goal_s)
    during = await ctl(hill, "status")
    assert during["spectra"] == before["spectra"]
    assert during["backlog_s"] > 100
    assert (await ctl(hill, "resume"))["state"] == "acquiring"
    await until(lambda: hill.recorder.session.writer.last_message("spectra") > before["spectra"])

    assert await ctl(hill, "stop") == {"state": "idle", "run": name}
    run = await ended(hill)
    assert len(run.spans()) == 1
    assert run.site.notes == "1,5"
    assert_as_if_offline(run)

    (listed,) = (await ctl(hill, "runs"))["runs"]
    assert (listed["run"], listed["finished"]) == (name, True)
    saved = sounding_of(await ctl(hill, f"impedance run={name}"))
    np.testing.assert_allclose(saved.z, run.sounding().z, rtol=1e-6)
    with Listener(mosquitto.port, "mt/hill/spectra/again") as listener:
        assert (await ctl(hill, f"spectra run={name} first=2 last=3"))["sent"] == [2, 3]
        await until(lambda: len(listener.messages) == 2)
    assert listener.payloads("#") == [payload for _, payload in run.messages("spectra", 2, 3)]

    files = (await ctl(hill, f"files run={name}"))["files"]
    copy, raw = tmp_path / "office" / name, "raw/000001.mseed"
    (copy / "raw").mkdir(parents=True)
    (copy / raw).write_bytes((run.path / raw).read_bytes()[:1000])
    fetched = await ctl(hill, f"fetch run={name}", to=copy.parent)
    assert fetched["bytes"] == sum(files.values()) - 1000
    assert all((copy / file).read_bytes() == (run.path / file).read_bytes() for file in files)
    assert verify(copy).faults == []


async def test_settings_change_during_a_run_and_the_sounding_stays_true(hill, earth, tmp_path):
    name = (await ctl(hill, "start bands=mid"))["run"]
    await recorded(hill, 200)
    before = await ctl(hill, "settings")
    gain = before["channels"]["ex"]["conditioner"]["gain"] / 10
    await ctl(hill, f"channel name=ex conditioner.gain={gain}")
    await ctl(hill, "band name=mid gains.hy=2 knee_hz=3")
    await ctl(hill, "processing level=1 set_windows=16")
    await ctl(hill, "processing level=2 e_max=1e-9")
    await recorded(hill, 400)
    await ctl(hill, "band name=low")
    await recorded(hill, 100)

    after = await ctl(hill, "settings")
    assert after["band"] == "low"
    assert after["channels"]["ex"]["conditioner"]["gain"] == gain
    assert after["channels"]["ex"]["length_m"] == before["channels"]["ex"]["length_m"]
    assert after["bands"]["mid"]["gains"] == before["bands"]["mid"]["gains"] | {"hy": 2}
    await ctl(hill, f"fetch run={name}", to=tmp_path / "early")
    assert Run(tmp_path / "early" / name).spans()
    await ctl(hill, "stop")
    run, status = await ended(hill), await ctl(hill, "status")
    assert {span.stream for span in run.spans()} == {"mid", "low"}
    assert len(events(run, "settings")) == 5
    kept = {(level["stream"], level["level"]): level["kept_share"] for level in status["levels"]}
    assert kept["mid", 1] == 1
    assert kept["mid", 2] < 0.9
    assert run.processing.level_set_windows == {1: 16}
    assert rms(misfit(run.sounding(), earth)[:4] - 1) < 0.02
    assert_as_if_offline(run)

    counts = {}
    for words in ("estimator=mean", "estimator=best", "bins=8,9", "bins=0"):
        estimate = await ctl(hill, f"estimate {words}")
        found = [row["windows"] for row in estimate["periods"][:1] if row["rho_xy"]]
        counts[words] = sum(found)
        assert estimate["estimator"] == ("bins" if "bins" in words else words[10:])
    assert counts["estimator=mean"] >= counts["bins=8,9"] > counts["estimator=best"] > 0
    assert counts["bins=0"] == 0


REFUSED = {
    "pause": "send `start` first",
    "note text=rain": "send `start` first",
    "estimate": "nothing has been recorded",
    "strat": "did you mean start?",
    "start duration=5": "did you mean duration_s?",
    "start duration_s=-1": "duration_s: should be greater than 0",
    "start bands=high": "no band 'high', only mid, low",
    "start bands=mid+low": "each needs its own `path`",
    "start end=2001-01-01T00:00:00Z": "has passed",
    "start end=2090-01-01T00:00:00": "needs a time zone",
    "band name=mid knee_hz=12": "would alias",
    "band name=low rate_hz=900000 switch=false": "takes a knee_hz",
    "band name=mid gains.ez=2": "not a channel",
    "band name=mid scheme.points=64": "needs a `kind`",
    "band name=mid scheme.kind=fft scheme.points=100": "64, 128, 256 or 512",
    "channel name=ez invert=true": "no channel 'ez'",
    "channel name=ex conditioner.gain=7": "gain",
    "channel name=ex filter.gain=10": "band name=mid gains.ex=10",
    "channel name=ex azimuth_deg=90": "ex",
    "processing set_windows=2": "between 4 and 16384",
    "processing e_min=2 e_max=1": "e_min < e_max",
    "estimate bins=10": "less than or equal to 9",
    "files run=../../etc": "run",
    "files run=nope": "has no run nope",
    "impedance run=nope": "has no run nope",
    "fetch run=nope file=../.lock": "has no run nope",
}


async def test_a_wrong_command_names_its_fault_and_changes_nothing(hill):
    before = await ctl(hill, "settings")
    errors = {line: await ctl(hill, line, ok=False) for line in REFUSED}
    assert {line: e for line, e in errors.items() if REFUSED[line] not in e} == {}
    assert not any("internal" in error for error in errors.values())
    assert await ctl(hill, "settings") == before
    newest_s = hill.streams.newest_s or 0
    await until(lambda: (hill.streams.newest_s or 0) > newest_s)
    assert hill.status.state == "idle"


async def test_an_absent_station_is_not_waited_for(mosquitto, monkeypatch):
    with Listener(mosquitto.port) as listener:
        offline = {"station": "hill", "state": "offline"}
        await asyncio.to_thread(listener.publish, "mt/hill/status", offline, retain=True)
        with pytest.raises(AcqdError, match="hill is offline"):
            await control(mosquitto.settings, "hill", "selftest", [])
        monkeypatch.setattr("acqd.client.ctl.PRESENCE_S", 0.1)
        with pytest.raises(AcqdError, match="knows no station hil "):
            await control(mosquitto.settings, "hil", "stop", [])
    assert listener.payloads("mt/+/cmd") == []


def test_words_become_arguments():
    words = ["a.b=1", "a.c=true", "bands=mid,low", "text=1, or 2", "e_max=null", "x=nan", "r=1e3"]
    assert arguments_from(words) == {
        "a": {"b": 1, "c": True},
        "bands": ["mid", "low"],
        "text": "1, or 2",
        "e_max": None,
        "x": "nan",
        "r": 1000,
    }
    for wrong in (["rain"], ["=1"], ["a=1", "a=2"], ["a=1", "a.b=2"]):
        with pytest.raises(InputError):
            arguments_from(wrong)
