"""Station files: the presets, `acqd init` and `check`, and the two pages that describe them."""

import re
import shlex

import pytest

from acqd.bus.commands import COMMANDS, parse
from acqd.bus.site import SiteSettings
from acqd.client.ctl import arguments_from
from acqd.errors import InputError
from acqd.hal.settings import BandSetup, ChannelSettings
from acqd.station.config.presets import presets
from acqd.station.config.settings import StationSettings
from acqd.station.config.station_file import load_settings, make_instrument, summary
from acqd.station.recording.acquisition import try_bands
from tests.paths import ROOT
from tests.station.helpers import site

SETTINGS_PAGE = (ROOT / "docs/reference/station-settings.md").read_text()
CONTROL_PAGE = (ROOT / "docs/guides/control.md").read_text()
SMALLEST, JOBS = re.findall(r"```toml\n(.*?)```", SETTINGS_PAGE, re.DOTALL)


def load(folder, text, encoding="utf-8"):
    (folder / "station.toml").write_text(text, encoding)
    return load_settings(folder / "station.toml")


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("config/stations/*.toml")), ids=lambda path: path.stem
)
def test_every_preset_loads_and_the_boards_take_its_bands(file, tmp_path):
    settings = load_settings(file)
    assert presets()[file.stem].samefile(file)
    assert f"`{file.stem}`" in SETTINGS_PAGE
    assert settings.name in summary(settings)
    if [device.driver for device in settings.devices.values()] == ["mt_boards"]:
        with site(tmp_path).serve(port=0) as address:
            text = file.read_text().replace(settings.devices["boards"].address, address, 1)
            with make_instrument(load(tmp_path, text)) as instrument:
                try_bands(instrument, settings.bands, [*settings.jobs[0].bands, *settings.bands])


@pytest.mark.parametrize("name", ["audio", "broadband", "high", "low", "mid", "simulated"])
def test_the_lines_that_a_preset_offers_work_when_uncommented(name, tmp_path):
    (tmp_path / "password").write_text("secret")
    (tmp_path / "coil-1.csv").write_text("frequency_hz,amplitude,phase_deg\n1,1,90\n10,10,80\n")
    settings = load(tmp_path, re.sub(r"(?m)^# (\w+ = )", r"\1", presets()[name].read_text()))
    assert settings.reference.station == "remote"
    assert settings.checkout.autogain


def test_init_then_check(acqd, tmp_path):
    file = tmp_path / "new" / "station.toml"
    acqd("init", file.parent, "--preset", "low")
    assert "ex (100 m)" in acqd("check", file).stdout
    file.write_text(file.read_text().replace("length_m", "lenght_m"))
    assert "exists already" in acqd("init", file.parent, status=2).stderr
    assert "did you mean length_m?" in acqd("check", file, status=2).stderr
    assert "broadband" in acqd("init", tmp_path, "--preset", "nope", status=2).stderr


def test_all_faults_are_reported_at_once_and_no_password(tmp_path):
    text = SMALLEST.replace("= 20, length_m = 100 }\ney", "= 7, length_m = 100 }\ney") + (
        "Hz = {}\n"
        "[site]\nlatitude_deg = 95\nautostart = false\n"
        '[broker]\nurl = "mqtt://me:hunter2@host"\npassword = "hunter2"\n'
        "[bands]\nmid = { rate_hz = 10, knee_hz = 8 }\n"
        '[[jobs]]\nbands = ["low"]\n'
        '[[jobs]]\nbands = "mid"\nend = 2027-03-01T06:00:00\n'
        '[reference]\nstation = "site1"\n'
    )
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    head, *faults = str(caught.value).split("\n  ")
    assert head.endswith("station.toml has 11 faults:")
    assert "hunter2" not in str(caught.value)
    assert {fault.partition(":")[0] for fault in faults} == {
        *("channels.ex", "channels.Hz", "site.latitude_deg", "site.autostart", "broker.url"),
        *("broker.password", "bands.mid", "jobs[1]", "jobs[2].bands", "jobs[2].end"),
        "reference.station",
    }


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("notes = “wet”", "straight quotes"),
        ("latitude_deg = 40,76", "with a point"),
        ("elevation_m =\xa012", "no-break space"),
        ("name = North", "in quotes"),
        ('notes = "C:\\Users"', "single quotes"),
    ],
)
def test_a_slip_in_the_syntax_gets_its_line_and_a_hint(tmp_path, line, hint):
    with pytest.raises(InputError, match=f"line 2.*{hint}"):
        load(tmp_path, f"[site]\n{line}\n")


@pytest.mark.parametrize("text", ["", "a = [1,\n", "a = '''\n\x0c\n", "a = " + "[" * 5000])
def test_a_file_that_ends_too_soon_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"station\.toml"):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_means_the_same(tmp_path, encoding):
    text = SMALLEST + JOBS + '[site]\nname = "Gießen"\n'
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == load(tmp_path, text)


def test_a_code_page_is_not_guessed_where_it_matters(tmp_path):
    assert load(tmp_path, SMALLEST + "# 12° to the east\n", "cp1252").name == "site1"
    with pytest.raises(InputError, match="line 13: save the file as UTF-8"):
        load(tmp_path, SMALLEST + '[site]\nname = "Тула"\n', "cp1251")


def test_the_page_has_every_setting_in_its_section():
    schema = StationSettings.model_json_schema()
    sections = dict(re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", SETTINGS_PAGE))

    def keys(node):
        name = node.get("$ref", "").rpartition("/")[2] if isinstance(node, dict) else ""
        if name == "Stepped":  # `[csamt]` makes this scheme
            return set()
        if name:
            return {*schema["$defs"][name]["properties"], *keys(schema["$defs"][name])}
        parts = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
        return {key for part in parts for key in keys(part)}

    for name, node in schema["properties"].items():
        found = [text for title, text in sections.items() if re.match(rf"`\[+{name}\b", title)]
        text = found[0] if keys(node) else sections["Above the first table"]
        text += (ROOT / "docs/guides/csamt.md").read_text() if name == "csamt" else ""
        assert [key for key in keys(node) or [name] if f"`{key}`" not in text] == [], name


def test_the_page_has_every_command_and_its_examples_are_valid():
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \|(.*?)\|.*\|$", CONTROL_PAGE))
    linked = {"band": BandSetup.model_fields, "channel": ChannelSettings.model_fields}
    linked["site"] = SiteSettings.model_fields
    for name, model in COMMANDS.items():
        named = {*re.findall(r"`(\w+)`", rows[name]), *linked.get(name, ())}
        assert named == set(model.model_fields), name
    examples = re.findall(r"(?m)^acqd ctl \w+ (.*)", CONTROL_PAGE)
    assert len(examples) > 5
    for command, *words in map(shlex.split, examples):
        parse(command, arguments_from(words))
