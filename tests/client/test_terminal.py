"""What `ctl` and `watch` show on a terminal."""

import io
import json
import os
import pty
import re
import subprocess
import sys

from rich.console import Console

from acqd.bus.connection import Connection
from acqd.bus.csamt import Csamt
from acqd.bus.messages import Reply
from acqd.bus.outbox import Packet
from acqd.client.replies import print_table
from acqd.client.watch import View
from tests.bus.helpers import wait_until
from tests.csamt.helpers import half_space_sounding
from tests.station.helpers import Process, site, station_file, tables_for


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    command, plain = [sys.executable, "-m", "acqd", *arguments], {"TERM": "dumb", "COLUMNS": "80"}
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(theirs, "wb") as terminal:
        subprocess.run(command, stdout=terminal, env=os.environ | plain, check=True)
        os.write(theirs, b"\0")
        shown = b""
        while not shown.endswith(b"\0"):
            shown += screen.read(4096)
    return shown.decode()


def test_a_terminal_gets_a_table_and_a_pipe_json(tmp_path, mosquitto, acqd):
    simulation = site(tmp_path, inputs={"ey": {"contact_ohms": 40_000}})
    ctl = "ctl", "--broker", mosquitto.url, "a"
    with simulation.serve(speed=200) as address:
        bands = {"mid": {"rate_hz": 16}}
        tables = tables_for("a", simulation, address, mosquitto.url, bands, autostart=False)
        with Process(tmp_path, "run", station_file(tmp_path, tables)):
            wait_until(lambda: acqd(*ctl, "status", "--timeout", 60))
            gains, test = on_a_terminal(*ctl, "autogain"), on_a_terminal(*ctl, "selftest")
            piped = json.loads(acqd(*ctl, "selftest").stdout)
    assert re.search(r"^ex +×\d+ +×\d+ +\S+ mV", gains, re.MULTILINE)
    assert re.search(r"^ey +warning .* (39|40|41)\S* kΩ", test, re.MULTILINE)
    assert "warning: " in test
    assert len(test.splitlines()) < 20
    assert piped["result"]["verdict"] == "warning"


def test_a_reply_of_an_unknown_shape_is_left_to_json(capsys):
    assert not print_table("selftest", Reply(id=1, ok=True, result={"channels": [{}]}))
    assert capsys.readouterr().out == ""


def test_watch_shows_a_controlled_source_curve_within_the_screen(mosquitto):
    view, console = View(Connection(mosquitto.settings), []), Console(file=io.StringIO(), width=80)
    sounding = dict(half_space_sounding()) | {"warnings": ["the current is low"]}
    view.receive(Packet("mt/a/csamt", Csamt(station="a", run="r", **sounding).encode(), True))
    console.print(view.render(24))
    shown = console.file.getvalue()
    assert len(shown.splitlines()) <= 24
    assert re.search(r"^ *\d+ +100 +1.4% +45.0 +100 .* far", shown, re.MULTILINE)
    assert "…" not in shown
    assert all(words in shown for words in ("near", "! the current is low"))
