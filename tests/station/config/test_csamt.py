import tomllib

import pytest
import tomli_w

from acqd.errors import InputError
from acqd.station.config.presets import presets
from acqd.station.config.settings import StationSettings
from acqd.station.config.station_file import load_settings

WIRE = {"kind": "hed", "offset_m": 5000, "bearing_deg": 90, "azimuth_deg": 0}


def load(folder, **csamt):
    """The preset with other `[csamt]` keys."""
    tables = tomllib.loads(presets()["csamt"].read_text("utf-8"))
    tables["csamt"] = {k: v for k, v in (tables["csamt"] | csamt).items() if v is not None}
    (folder / "station.toml").write_text(tomli_w.dumps(tables))
    return load_settings(folder / "station.toml")


@pytest.mark.parametrize("delay_s", [0, 7, 590])
def test_the_job_has_a_fast_enough_band_running_in_every_step(delay_s, tmp_path):
    settings = load(tmp_path, delay_s=delay_s)
    (job,), midnight_s = settings.jobs, 20_000 * 86400
    steps = list(settings.csamt.schedule().steps(midnight_s + delay_s, midnight_s + delay_s + 600))
    assert [step.frequency_hz for step in steps] == [2.0**n for n in range(12, -4, -1)]
    assert steps[0].start_s == midnight_s + delay_s
    for step in steps:
        bands = {job.band_at(time_s) for time_s in (step.start_s, step.stop_s - 0.01)}
        assert bands == {"high" if step.frequency_hz > 10 else "low"}
    assert StationSettings.model_validate(settings.model_dump(mode="json")) == settings


def test_the_default_schedule_is_the_presets(tmp_path):
    default = load(tmp_path, frequencies_hz=None, dwell_s=None)
    assert default.csamt.schedule() == load(tmp_path).csamt.schedule()


def test_another_geometry_is_another_run(tmp_path):
    near, far = (load(tmp_path, sources=[WIRE | {"offset_m": m}]) for m in (4000, 5000))
    assert near.fingerprint != far.fingerprint


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sources": None}, "the source's geometry is missing"),
        ({"sources": [{"kind": "vmd", "bearing_deg": 0}]}, r"sources\[1\].offset_m: is missing"),
        ({"sources": [{"kind": "hed", "offset_m": 9, "bearing_deg": 0}]}, "needs azimuth_deg"),
        ({"sources": [WIRE | {"ofset_m": 1}]}, "did you mean offset_m"),
        ({"sources": [WIRE | {"azimuth_deg": 90}]}, "ex and hy lie on a null of a wire"),
        ({"sources": [WIRE, WIRE], "cycle_s": None}, "the same polarisation"),
        ({"sources": [WIRE, WIRE | {"azimuth_deg": 90}], "cycle_s": None}, "ex, ey, hx and hy"),
        ({"cycle_s": 500}, "the steps take 584 s"),
        ({"dwell_s": 30}, "0.5 Hz needs a dwell_s of at least 49"),
        ({"dwell_s": [8, 8]}, "one for each of 16"),
        ({"frequencies_hz": [8, 8], "dwell_s": 8}, "8 Hz twice"),
        ({"frequencies_hz": [150, 8], "dwell_s": 8}, "150 Hz cannot be told from the mains"),
        ({"frequencies_hz": [8192, 8], "dwell_s": 8}, "needs a band of at least 32768 Hz"),
        ({"bands": ["mid"]}, "no band 'mid'"),
        ({"transmitter": {"driver": "mt_boards", "address": "x"}}, "not one for a transmitter"),
        ({"transmitter": {"driver": "mt_transmitter", "address": "x"}}, "current_a"),
    ],
)
def test_a_wrong_table_is_explained(keys, message, tmp_path):
    with pytest.raises(InputError, match=f"(?s)station.toml.*csamt.*{message}"):
        load(tmp_path, **keys)
