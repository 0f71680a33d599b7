"""docs/reference/boards.md and docs/reference/simulator.md against the code."""

import tomllib

import numpy as np
import pytest

from acqd.hal import BandSetup, ChannelSettings, Layout, load_simulation
from firmware_sim import scenario
from tests.drivers.mt_boards.helpers import acquire, connected, notices
from tests.drivers.mt_boards.pages import examples, read_page, rows
from tests.drivers.mt_boards.test_sweep import CASES

BOARDS, SIMULATOR = read_page("reference/boards.md"), read_page("reference/simulator.md")
TABLES = {
    "earth": scenario.Earth,
    "sky": scenario.Sky,
    "noise": scenario.Noise,
    "mains": scenario.Mains,
    "fence": scenario.Fence,
    "pipeline": scenario.Pipeline,
    "railway": scenario.Railway,
    "spikes": scenario.Impulses,
    "local_source": scenario.LocalSource,
    "converter": scenario.Converter,
    "clock": scenario.TimeBase,
    "inputs": scenario.Input,
    "faults": scenario.Fault,
}


@pytest.mark.parametrize("table", TABLES)
def test_every_scenario_key_is_listed_with_its_default(table):
    listed = {key.strip("`"): default for key, default, _ in rows(SIMULATOR, f"`{table}`")}
    assert list(listed) == list(TABLES[table].model_fields)
    for key, field in TABLES[table].model_fields.items():
        if field.is_required() or field.default is None:
            assert "`" not in listed[key]
        else:
            shown = tomllib.loads(f"value = {listed[key].strip('`')}")["value"]
            assert shown == field.default or np.allclose(shown, field.default, rtol=0.01, atol=0)


def test_the_example_scenario_and_settings_run_together(tmp_path):
    (tmp_path / "site.toml").write_text(*examples(SIMULATOR, "toml"))
    station = tomllib.loads(*examples(BOARDS, "toml"))
    channels = {name: ChannelSettings(**table) for name, table in station["channels"].items()}
    with connected(load_simulation(tmp_path / "site.toml"), channels, seconds=60) as instrument:
        instrument.start({name: BandSetup(**band) for name, band in station["bands"].items()})
        assert not notices(acquire(instrument, 20, "low"))


def test_the_python_example_runs():
    names = {}
    exec(*examples(SIMULATOR, "python"), names)
    assert names["impedance"].shape == (3, 2, 2)
    assert isinstance(names["events"][0], Layout)


def test_the_page_counts_the_sweep_s_cases():
    assert f"in {len(CASES)} set-ups" in " ".join(BOARDS.split())
