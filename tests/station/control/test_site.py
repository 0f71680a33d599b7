"""The next site: by command, by an edited file and by GPS, with the slips that crews make."""

import contextlib
import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from acqd.station.clock.keeper import Timekeeper
from acqd.station.clock.position import Position
from acqd.station.config.station_file import load_settings
from acqd.station.recording import processor, whereabouts
from acqd.station.service import running
from acqd.store.trial import is_trial
from tests.bus.helpers import until
from tests.station.helpers import (
    EPOCH_S,
    ctl,
    from_time,
    recorded,
    runs_of,
    site,
    station,
    station_file,
    tables_for,
)

BANDS = {"mid": {"rate_hz": 16}}
FIRST = {"name": "L1-01", "latitude_deg": 40.76, "longitude_deg": -111.85, "notes": "wet"}


@pytest.fixture
def hill(tmp_path, mosquitto, monkeypatch):
    def started(after_s=0, speed=30, **more):
        serve = from_time(monkeypatch, EPOCH_S + after_s, speed)
        return station(tmp_path, "hill", site(tmp_path), mosquitto.url, BANDS, serve=serve, **more)

    return started


@contextlib.asynccontextmanager
async def from_a_file(folder, url, **more):
    earth = site(folder)
    with earth.serve(speed=100) as address:
        tables = tables_for("hill", earth, address, url, BANDS, **more)
        file = station_file(folder, tables)
        async with running(load_settings(file), lambda: True, file=file) as daemon:
            await until(lambda: daemon.bus.connected)
            yield daemon, tables


def warned(daemon, words):
    return [text for text in daemon.status.status().warnings if words in text]


async def test_a_new_site_keeps_the_survey_and_nothing_of_the_place(tmp_path, hill):
    async with hill(site=FIRST | {"project": "Basin"}, finish=False) as daemon:
        await recorded(daemon, 5)
        await ctl(daemon, "site operator=Smith,J.")
        assert "send `stop` first" in await ctl(daemon, "site name=L1-02", ok=False)
        await ctl(daemon, "stop")
        assert "both" in await ctl(daemon, "site name=L1-02 latitude_deg=40.77", ok=False)
        await ctl(daemon, "site name=L1-02")
        assert (await ctl(daemon, "start"))["site"] == "L1-02"
        await recorded(daemon, 5)
    async with hill(300, site=FIRST | {"project": "Basin"}) as daemon:
        shown = (await ctl(daemon, "status"))["site"]
    first, second = (run.site for run in runs_of(tmp_path, "hill"))
    assert (first.name, first.latitude_deg, first.operator) == ("L1-01", 40.76, "Smith,J.")
    assert (second.name, second.latitude_deg, second.notes) == ("L1-02", None, "")
    assert (second.operator, second.project, shown["name"]) == ("Smith,J.", "Basin", "L1-02")
    assert not any(is_trial(run.path) for run in runs_of(tmp_path, "hill"))


async def test_start_sees_the_edited_file_and_keeps_the_gains(tmp_path, mosquitto):
    async with from_a_file(tmp_path, mosquitto.url, site=FIRST) as (daemon, tables):
        await ctl(daemon, "channel name=ex conditioner.gain=10")
        await ctl(daemon, "stop")
        tables["site"] = FIRST | {"name": "L1-02", "latitude_deg": 91}
        station_file(tmp_path, tables)
        assert "site.latitude_deg" in await ctl(daemon, "start", ok=False)
        station_file(tmp_path, tables | {"site": FIRST, "name": "hill", "data_dir": "other"})
        assert "restart the daemon" in await ctl(daemon, "start", ok=False)
        tables["site"] = FIRST | {"name": "L1-02"}
        tables["channels"]["ex"]["length_m"] = 80
        station_file(tmp_path, tables | {"export_mth5": True})
        await ctl(daemon, "start")
        await recorded(daemon, 5)
        assert warned(daemon, "the very position of the last site, L1-01")
        assert warned(daemon, "`export_mth5` takes effect at a restart")
    run = runs_of(tmp_path, "hill")[1]
    ex = run.settings["channels"]["ex"]
    assert (run.site.name, ex["length_m"], ex["conditioner"]["gain"]) == ("L1-02", 80, 10)
    assert {channel.name: channel.length_m for channel in run.channels}["ex"] == 80


async def test_a_swapped_coil_gets_its_own_calibration(tmp_path, mosquitto, hill):
    (tmp_path / "coils").mkdir()
    for serial, gain in ((712, 100), (713, 200)):
        (tmp_path / f"coils/coil_{serial}.csv").write_text(
            f"1e-4,{gain},0\n1,{gain},0\n1e3,{gain},0\n"
        )
    async with hill(calibrations="coils", finish=False) as daemon:
        await ctl(daemon, "channel name=hx serial=712")
        await recorded(daemon, 5)
        assert "no file" in await ctl(daemon, "channel name=hx serial=71", ok=False)
        await ctl(daemon, "channel name=hx serial=713")
    async with hill(300, calibrations="coils") as daemon:
        await recorded(daemon, 5)
        shown = {each["name"]: each for each in (await ctl(daemon, "status"))["layout"]}
    (run,) = runs_of(tmp_path, "hill")
    layouts = [item for item in run.recording() if hasattr(item, "channels")]
    gains = {c.serial: abs(c.response([1.0])[0]) for x in layouts for c in x.channels if c.serial}
    assert gains["713"] == pytest.approx(2 * gains["712"])
    assert (shown["hx"]["calibration"], shown["hy"]["serial"]) == ("coil_713.csv", None)
    assert {c.name: c.serial for c in run.channels}["hx"] == "713"


async def test_the_run_that_began_by_itself_under_the_last_name_is_a_trial(tmp_path, hill):
    async with hill(site=FIRST) as daemon:
        await recorded(daemon, 5)
    memory = tmp_path / "data/hill/.memory.json"
    content = json.loads(memory.read_text())
    content["last_run"]["ended_s"] -= 7200
    memory.write_text(json.dumps(content))
    async with hill(7200, site=FIRST) as daemon:
        await recorded(daemon, 5)
        assert warned(daemon, "was also recorded as L1-01")
        for line in ("stop", "site name=L1-02", "start"):
            await ctl(daemon, line)
        assert not warned(daemon, "L1-01")
    marks = [(run.site.name, is_trial(run.path)) for run in runs_of(tmp_path, "hill")]
    assert marks == [("L1-01", False), ("L1-01", True), ("L1-02", False)]


async def test_a_long_break_is_doubted_until_the_site_is_confirmed(tmp_path, hill):
    for after_s, doubted in ((0, False), (700, False), (20_000, True), (20_600, True)):
        async with hill(after_s, site=FIRST, finish=False) as daemon:
            await recorded(daemon, 5)
            assert bool(warned(daemon, "mixes two sites")) == doubted
            if after_s == 20_600:
                (text,) = warned(daemon, "a break of 5 hours")
                await ctl(daemon, "site name=L1-01")
                assert not warned(daemon, "mixes")
    (run,) = runs_of(tmp_path, "hill")
    split = datetime.fromisoformat(text.split("--split ")[1].strip("`")).astimezone(UTC)
    assert run.spans()[1].times[1] <= split <= run.spans()[2].times[0]
    assert text in run.site.notes
    assert run.site.latitude_deg == 40.76


async def test_gps_gives_the_position_and_shows_a_move(tmp_path, hill, monkeypatch):
    gps = SimpleNamespace(at=Position(40.76, -111.85, 1450))
    monkeypatch.setattr(Timekeeper, "position", property(lambda _: gps.at))
    monkeypatch.setattr(whereabouts, "STEADY_S", 0)
    async with hill(site={"name": "L1-01"}) as daemon:
        await until(lambda: daemon.status.status().site.position_from == "gps")
        gps.at = Position(40.7601, -111.85)
        await recorded(daemon, 30)
        assert not warned(daemon, "GPS")
        gps.at = Position(40.77, -111.85)
        await until(lambda: warned(daemon, "moved by 1.1 km"))
        await ctl(daemon, "stop")
        await ctl(daemon, "site name=L1-02 latitude_deg=40.77 longitude_deg=111.85")
        assert warned(daemon, "longitude_deg=-111.85000")
    (run,) = runs_of(tmp_path, "hill")
    assert (run.site.latitude_deg, run.site.elevation_m) == (40.76, 1450)


async def test_a_run_that_the_file_ends_gets_its_sounding(tmp_path, hill, monkeypatch):
    with monkeypatch.context() as crash:
        crash.setattr(processor.Processor, "_save", lambda _: None)
        async with hill(speed=300, site=FIRST, finish=False) as daemon:
            await recorded(daemon, 300)
    assert runs_of(tmp_path, "hill")[0].sounding() is None
    async with hill(36_000, site={"name": "L1-02"}) as daemon:
        await recorded(daemon, 5)
    old, new = runs_of(tmp_path, "hill")
    assert (old.finished, len(old.sounding()) > 5, new.site.name) == (True, True, "L1-02")
    assert 'SITENAME="L1-01"' in (old.path / "sounding.edi").read_text()


async def test_twins_both_record_and_obey_only_their_instance(tmp_path, mosquitto, hill):
    (other := tmp_path / "other").mkdir()
    twin = station(other, "hill", site(other), mosquitto.url, BANDS, serve={"speed": 20})
    async with hill(speed=20) as one:
        async with twin as two:
            await until(lambda: all(warned(each, "also named hill") for each in (one, two)))
            assert "nothing was done" in await ctl(one, "stop", ok=False)
            assert [each.status.state for each in (one, two)] == ["acquiring"] * 2
            await ctl(one, f"stop instance={two.publisher.instance}")
            assert [each.status.state for each in (one, two)] == ["acquiring", "idle"]
        await until(lambda: not warned(one, "also named"))
        await ctl(one, "stop")
    async with hill() as again:
        assert again.publisher.instance == one.publisher.instance
        assert not warned(again, "also named")
