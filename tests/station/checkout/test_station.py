"""Gains, self test and calibration in a daemon, over a real broker."""

import asyncio
import json
import re
import tomllib

import numpy as np
import pytest

from acqd.bus import commands
from acqd.bus.jobs import Job
from acqd.dsp.recording import Layout
from acqd.errors import AcqdError
from acqd.station.checkout.calibration import Calibration
from acqd.station.config.settings import CheckoutSettings, StationSettings
from acqd.station.service import running
from tests.bus.helpers import until, wait_until
from tests.paths import ROOT
from tests.station.helpers import (
    Process,
    ended,
    events,
    misfit,
    runs_of,
    site,
    station,
    station_file,
    tables_for,
)

MID = {"mid": {"rate_hz": 16}}


def without_gains(tables):
    for channel in tables["channels"].values():
        channel.pop("conditioner")
    return tables | {"bands": {k: {"rate_hz": b["rate_hz"]} for k, b in tables["bands"].items()}}


def layouts(run):
    return [item for item in run.recording() if isinstance(item, Layout)]


def test_a_crews_morning(tmp_path, mosquitto, acqd):
    """By `acqd ctl`; then a restarted daemon sets its gains itself, and uses the calibration."""
    inputs = {
        "ex": {"self_potential_mv": 35, "gain_error": 0.06, "contact_ohms": 2500},
        "hx": {"knee_error": -0.07},
    }
    # Under a sky that wanders or drifts, the peaks would depend on when each command arrives.
    simulation = site(tmp_path, inputs=inputs, sky={"variability": 0, "slope": 0.9})

    def ctl(*words):
        return json.loads(acqd("ctl", "--broker", mosquitto.url, "crew", *words).stdout)["result"]

    with simulation.serve(speed=200) as address:
        tables = without_gains(tables_for("crew", simulation, address, mosquitto.url, MID))
        with Process(tmp_path, "run", station_file(tmp_path, tables)) as daemon:
            wait_until(lambda: any(run.spans() for run in runs_of(tmp_path, "crew")))
            gains, calibration, test = ctl("autogain"), ctl("calibrate"), ctl("selftest")
            daemon.end()
    assert gains["channels"]["ex"]["buck_out_mv"] == pytest.approx(35, abs=1)
    assert gains["warnings"] == []
    found = {d["channel"]: (d["percent"], d["degrees"]) for d in calibration["deviations"]}
    assert found["ex"] == pytest.approx((6, 0), abs=0.1)
    assert found["hy"] == pytest.approx((0, 0), abs=0.1)
    assert found["hx"][0] == pytest.approx(100 * (np.sqrt(2 / (1 + 0.93**-8)) - 1), abs=0.1)
    assert (test["verdict"], test["summary"]) == ("ok", "the self test found no fault")
    assert test["channels"][3]["contact_ohms"] == 2500
    assert all(
        0.005 < channel["peak"] < 0.6 for channel in test["channels"] if channel["name"] != "hz"
    )
    (first,) = runs_of(tmp_path, "crew")
    assert first.latest("selftest") == test
    causes = [gap["message"].partition(", for ")[2] for gap in events(first, "gap")]
    assert causes[:2] == ["automatic gain", "calibration"]

    async def second_run():
        with simulation.serve(speed=200) as address:
            tables["devices"]["boards"]["address"] = address
            more = {"checkout": {"autogain": True}, "autostart": False}
            settings = StationSettings.model_validate(tables | more, context={"folder": tmp_path})
            async with running(settings, lambda: True) as daemon:
                await daemon.recorder.start((Job(bands=("mid",), duration_s=600),))
                assert daemon.status.state == "testing"
                return await ended(daemon)

    run = asyncio.run(second_run())
    assert len(layouts(run)) == 1
    assert [span.stop - span.start for span in run.spans()] == [600 * 16]
    assert run.latest("selftest") == test
    assert Calibration.model_validate(run.latest("calibration")).curves
    assert events(run, "gap") == events(run, "warning") == []
    sounding = run.sounding()
    ratios = misfit(sounding.take(sounding.period_s < 1.5), simulation)
    assert np.abs(np.median(ratios.real, axis=0) + 1j * np.median(ratios.imag, 0) - 1).max() < 0.01


def test_a_run_names_its_faults_and_outlasts_a_drifting_electrode(tmp_path, mosquitto):
    inputs = {"hy": {"reversed": True}, "ey": {"drift_mv_per_hour": 12}}
    simulation = site(tmp_path, inputs=inputs, clock={"drift_ppm": -60})
    (tmp_path / "data/drifter").mkdir(parents=True)
    (tmp_path / "data/drifter/calibration.json").write_text('{"version": 2}')

    async def record():
        with simulation.serve(speed=1000) as address:
            tables = tables_for("drifter", simulation, address, mosquitto.url, MID)
            tables["channels"]["ey"]["conditioner"]["gain"] = 1000
            tables["bands"]["mid"]["gains"]["ey"] = 2  # ±5 mV
            settings = StationSettings.model_validate(tables, context={"folder": tmp_path})
            async with running(settings, lambda: True) as daemon:
                run, wanted = (
                    daemon.recorder.session.writer.run,
                    {"polarity", "drift", "clock", "calibration"},
                )
                await until(lambda: wanted <= {e.get("check") for e in events(run, "warning")})
                await until(lambda: events(run, "rerange") and events(run, "gap"))
                warnings = "\n".join(daemon.status.status().warnings)
                await daemon.checkout.execute(commands.Calibrate(clear=True))
                assert "calibration.json" not in "\n".join(daemon.status.status().warnings)
                return run, warnings

    run, warnings = asyncio.run(record())
    for words in ("ex or hy is reversed", "60.0 ppm slow", "newer acqd"):
        assert words in warnings
    assert float(re.search(r"ey drifts by (\S+) mV", warnings)[1]) == pytest.approx(12, rel=0.2)
    assert (tmp_path / "data/drifter/calibration.unreadable").read_text() == '{"version": 2}'
    change = events(run, "rerange")[0]
    assert (change["channel"], change["buck_out_mv"] > 0) == ("ey", True)
    assert run.latest("state")["channels"]["ey"]["conditioner"]["buck_out_mv"] > 0
    assert len(layouts(run)) > 1  # and no window spans a layout
    assert "re-ranging" in events(run, "gap")[0]["message"]


def test_a_measurement_can_be_refused_or_cut_short(tmp_path, mosquitto):
    async def scenario():
        more = {"serve": {"speed": 1}, "checkout": {"selftest": True}}
        async with station(tmp_path, "hasty", site(tmp_path), mosquitto.url, MID, **more) as daemon:
            before = dict(daemon.acquisition.instrument.channels)
            await until(lambda: "checkout" in daemon.acquisition.instrument.bands)
            with pytest.raises(AcqdError, match="waiting for its gains or self test"):
                await daemon.checkout.execute(commands.AutoGain())
            daemon.recorder.stop("it was stopped")
            await until(lambda: daemon.status.state == "idle")
            await until(lambda: "mid" in daemon.acquisition.instrument.bands)
            assert daemon.acquisition.instrument.channels == before
            assert daemon.recorder.latest.writer.run.latest("selftest") is None
            with pytest.raises(AcqdError, match="no band 'high', only mid"):
                await daemon.checkout.execute(commands.RunSelfTest(bands="high"))

    asyncio.run(scenario())


def test_the_manual_has_every_command_and_key():
    page = (ROOT / "docs/guides/self-test.md").read_text()
    measuring = {k: c for k, c in commands.COMMANDS.items() if issubclass(c, commands.Measure)}
    assert set(re.findall(r"acqd ctl site1 (\w+)", page)) == set(measuring)
    assert CheckoutSettings(
        **tomllib.loads(page.split("```toml")[1].split("```")[0])["checkout"]
    ).autogain
    for model in (CheckoutSettings, *measuring.values()):
        assert [key for key in model.model_fields if f"| `{key}` |" not in page] == []
