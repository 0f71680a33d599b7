"""Cleaning along the whole path, from simulated boards to a subscriber and back from the disk."""

import math
import tomllib

import numpy as np
import pytest

from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.hal.simulation import load_simulation
from acqd.station.config.presets import presets
from acqd.station.config.settings import StationSettings
from acqd.station.service import running
from acqd.survey.reprocess import reprocess
from tests.bus.helpers import Listener, until
from tests.station.helpers import EPOCH_S, ctl, ended, misfit, recorded, site, station
from tests.station.reference.helpers import as_if_sent
from tests.station.test_modes import final_sounding
from tests.store.helpers import assert_same_sounding

FAST = {"fast": {"rate_hz": 512, "scheme": {"kind": "harmonics", "levels": 4}}}
FARM = {
    "mains": {"electric_mv_per_km": 1, "magnetic_nt": 0.01},
    "spikes": {"every_s": 5, "width_s": 0.001, "electric_mv_per_km": 20},
    "noise": {"magnetic": 0.05, "electric": 0.05},
}
JOBS = [{"bands": ["fast"], "start": EPOCH_S + 10, "duration_s": 45}]


async def test_the_noisy_site_with_the_broadband_preset(tmp_path, mosquitto):
    noisy, tables = load_simulation("noisy"), tomllib.loads(presets()["broadband"].read_text())
    tables["broker"]["url"] = mosquitto.url
    tables["jobs"][0]["duration_s"] = 600
    tables["storage"] = {"warn_free_mb": 0, "reserve_mb": 0}
    with (
        Listener(mosquitto.port) as listener,
        noisy.serve(port=0, speed=math.inf, epoch_s=EPOCH_S) as address,
    ):
        tables["devices"]["boards"]["address"] = address
        settings = StationSettings.model_validate(tables, context={"folder": tmp_path})
        async with running(settings, lambda: True) as daemon:
            sounding = await final_sounding(listener, daemon)
    off = abs(misfit(sounding, noisy) - 1).max(axis=1)
    good = np.array(sounding.quality) == "good"
    assert not (good & (off > 0.1) & (off > 4 * sounding.relative_error)).any()
    around_mains = sounding.period_s < 1 / 40
    assert around_mains.sum() == 4
    assert off[around_mains].max() < 0.1
    # The preset's cautious gains leave E at a count or two, and the fence is in the middle bands.
    solved = np.isfinite(off) & (sounding.period_s < 3)
    assert solved.sum() >= 16
    assert (off < 0.03 + 3 * sounding.relative_error)[solved].all()
    assert off[solved].max() < 0.1
    assert any("50" in note for note in sounding.notes)
    assert any("local source" in warning for warning in sounding.warnings)


async def test_live_replay_and_reprocess_clean_alike_to_the_last_window(tmp_path, mosquitto, acqd):
    async with station(tmp_path, "a", site(tmp_path, **FARM), mosquitto.url, FAST, jobs=JOBS) as a:
        run = await ended(a)
        status = await ctl(a, "status")
    live = run.sounding()
    assert (status["notes"], status["repaired"]) == (list(live.notes), live.repaired)
    assert any("50" in note for note in live.notes)
    assert 0 < live.repaired["ex"] < 0.05
    assert_same_sounding(live, reprocess(run)[0])
    assert_same_sounding(live, process(run.recording()).sounding())

    cleaned = acqd("reprocess", run.path, "--min-quality", "good").stdout
    assert all(words in cleaned for words in (live.notes[0], "% of ex", "left out"))
    acqd("export", run.path, "--to", samples := tmp_path / "a.mseed")
    for command in (("reprocess", run.path), ("replay", samples, "--out", tmp_path / "raw")):
        raw = acqd(*command, "--no-remove-mains", "--no-repair").stdout
        assert not any(words in raw for words in (live.notes[0], "repaired"))


@pytest.mark.parametrize("remove_mains", [True, False])
async def test_a_reference_cleans_by_its_own_file_and_sends_its_last_windows(
    tmp_path, mosquitto, remove_mains
):
    here, there = site(tmp_path, seed=1, **FARM), site(tmp_path, seed=2, **FARM)
    both = {"jobs": JOBS, "processing": {"remove_mains": remove_mains}}
    sends, uses = {"send": True, "interval_s": 0.1}, {"station": "far"}
    async with station(tmp_path, "far", there, mosquitto.url, FAST, reference=sends, **both) as far:
        remote = await ended(far)
        async with station(tmp_path, "a", here, mosquitto.url, FAST, reference=uses, **both) as a:
            run = await ended(a)
    assert bool(remote.sounding().notes) == remove_mains
    assert run.sounding().referenced.all()
    assert_same_sounding(run.sounding(), reprocess(run)[0])
    offline = as_if_sent(run.recording(), remote.recording(), run.processing)
    assert_same_sounding(run.sounding(), offline)


async def test_cleaning_is_switched_during_a_run_that_outlasts_a_restart(tmp_path, mosquitto):
    farm = site(tmp_path, **FARM)

    def boot(number):
        serve = {"speed": math.inf, "epoch_s": EPOCH_S + 1e5 * number}
        return station(tmp_path, "a", farm, mosquitto.url, FAST, serve=serve, finish=bool(number))

    async with boot(0) as a:
        await recorded(a, 20)
        assert "take no level" in await ctl(a, "processing level=2 repair=false", ok=False)
        assert not (await ctl(a, "processing repair=false remove_mains=false"))["repair"]
        await recorded(a, 10)
        assert (await ctl(a, "processing remove_mains=null"))["remove_mains"]
        await recorded(a, 10)
    async with boot(1) as a:
        await until(lambda: a.recorder.latest.until_s > EPOCH_S + 1e5 + 10)
    run = a.recorder.latest.writer.run
    assert (run.processing, len(run.spans())) == (Processing(repair=False), 2)
    assert_same_sounding(run.sounding(), reprocess(run)[0])
