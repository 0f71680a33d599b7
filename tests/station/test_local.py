"""From `acqd init` to a recording station, with nothing else installed."""

import json
import re
import urllib.request

import pytest

from acqd.errors import InputError
from acqd.station.config.calibrations import find
from acqd.station.config.presets import presets, write_preset
from acqd.station.config.station_file import load_settings
from tests.bus.helpers import free_port, wait_until
from tests.station.helpers import Process, runs_of, site


@pytest.mark.parametrize("preset", presets())
def test_a_preset_takes_a_name(tmp_path, preset):
    text = write_preset(preset, tmp_path, "1st.hill").read_text("utf-8")
    assert load_settings(tmp_path).name == "1st.hill"
    assert not re.search(r"(mt/|ctl )(site1|remote)", text)


@pytest.mark.parametrize(
    ("serial", "found"),
    [("712", "MFS06e0712.TXT"), ("0713", "lemi_713.rsp"), ("mtc-1", "MTC-1 2024.csv")],
)
def test_calibrations_are_found_by_serial_number(tmp_path, serial, found):
    others = ["MFS06e1712.TXT", "lemi_713.pdf", "._lemi_713.rsp", "MTC-10.csv", "a_9.rsp", "9.rsp"]
    for name in ("MFS06e0712.TXT", "lemi_713.rsp", "MTC-1 2024.csv", *others):
        (tmp_path / name).touch()
    assert find(tmp_path, serial).name == found
    for unclear, why in (("9", "choose one"), ("6", "no file"), ("12", "no file")):
        with pytest.raises(InputError, match=why):
            find(tmp_path, unclear)


def test_one_command_brings_the_broker_and_the_page(acqd, tmp_path):
    port, http_port = free_port(), free_port()
    assert "cannot name a station" in acqd("init", tmp_path, "--name", "a b", status=2).stderr
    assert "without a station.toml" in acqd("check", tmp_path, status=2).stderr
    acqd("init", tmp_path, "--preset", "simulated", "--name", "hill")
    assert "go with --local" in acqd("run", tmp_path, "--control", status=2).stderr
    file, ctl = tmp_path / "station.toml", ("ctl", "--broker", f"mqtt://127.0.0.1:{port}", "hill")
    with site(tmp_path).serve(port=0, speed=20) as address:
        text = re.sub(r'(?m)^address = ".*?"', f'address = "{address}"', file.read_text("utf-8"))
        file.write_text(text.replace("127.0.0.1:1883", f"127.0.0.1:{port}"), "utf-8")
        with Process(tmp_path, "run", tmp_path, "--local", "--http-port", http_port) as daemon:
            wait_until(lambda: " begins in " in daemon.log.read_text())
            with urllib.request.urlopen(f"http://127.0.0.1:{http_port}/") as page:
                assert b"<title>" in page.read()
            assert json.loads(acqd(*ctl, "site", "name=L1-02").stdout)["result"]["named"]
            assert f"http://127.0.0.1:{http_port}/" in daemon.end()
    (run,) = runs_of(tmp_path, "hill")
    assert (run.site.name, run.finished) == ("L1-02", True)
