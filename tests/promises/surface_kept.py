"""Whatever the first release offered to programs is still offered."""

import json
from pathlib import Path

import pytest

from acqd.station.config.settings import StationSettings
from tests.promises.releases import FIRST_COMMIT, git

# Installing the first release takes as long as the network does.
pytestmark = pytest.mark.timeout(func_only=True)

PAGES = ("python.md", "writing-a-driver.md", "analysis.md")
PARTS = ("python", "command line", "station file", "payloads", "topics", "entry points")


@pytest.fixture(scope="module")
def surfaces(old, new, tmp_path_factory):
    script, manual = Path(__file__).with_name("describe.py"), tmp_path_factory.mktemp("docs") / "md"
    manual.write_text(git("show", *(f"{FIRST_COMMIT}:docs/{page}" for page in PAGES)), "utf-8")
    before = old.python(script, "acqd.station.settings", manual)
    return json.loads(before), json.loads(new.python(script, StationSettings.__module__, manual))


@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_gone_and_nothing_more_is_required(surfaces, part):
    before, now = (set(surface[part]) for surface in surfaces)
    assert before
    assert sorted(each for each in before - now if " requires " not in each) == []
    demands = (each.partition(" requires ") for each in now - before)
    assert sorted((place, what) for place, _, what in demands if place in before) == []


def test_the_old_presets_pass_the_check(old, new):
    presets = sorted(old.package().glob("presets/*.toml"))
    assert presets
    for preset in presets:
        assert "is sound" in new.acqd("check", preset)
