import os
import signal
import socket
import subprocess
import sys
import tomllib
from datetime import datetime

import pytest

from acqd.hal import InputError, load_simulation
from acqd.station.config.settings import StationSettings
from tests.drivers.mt_boards.helpers import simulation


def test_read_prints_millivolts_from_boards_that_simulate_serves(acqd, tmp_path):
    inputs = {"ex": {"length_m": 80, "self_potential_mv": 12}, "ey": {"self_potential_mv": -7}}
    simulation(tmp_path, sky={"amplitude_nt": 1e-9}, inputs=inputs)
    command = [sys.executable, "-m", "acqd", "simulate", tmp_path / "scenario.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            options = ["--samples", 5, "--rate", 50, "--gain", 100, "--option", "baud=115200"]
            header, *rows = acqd("read", "mt_boards", address, *options).stdout.splitlines()
        finally:
            server.send_signal(signal.SIGINT)
        tables = tomllib.loads(server.stdout.read())
    assert server.returncode == 0
    station = StationSettings.model_validate(tables)
    assert (station.devices["boards"].address, station.channels["ex"].length_m) == (address, 80)
    assert header == "time,hx_mV,hy_mV,hz_mV,ex_mV,ey_mV"
    cells = [row.split(",") for row in rows]
    times = [datetime.fromisoformat(row[0]) for row in cells]
    assert (len(rows), (times[-1] - times[0]).total_seconds()) == (5, 0.08)
    assert [float(cell) for cell in cells[-1][1:]] == pytest.approx([0, 0, 0, 12, -7], abs=0.005)


def test_drivers_lists_roles_and_survives_a_broken_plug_in(acqd, tmp_path):
    info = tmp_path / "broken-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[acqd.drivers]\nbent = no_such_module:Driver\n")
    listed = acqd("drivers", env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout
    assert "mt_boards (converter, filter, conditioner)" in listed
    assert "bent (broken)" in listed
    assert "no_such_module" in listed


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["read", "nonesuch", "x"], 2, "mt_boards"),
        (["read", "sr560", "/dev/absent"], 2, "sr560 is a filter and gives no samples"),
        (["read", "mt_boards", "/dev/absent"], 1, "/dev/absent: No such file"),
        (["read", "mt_boards", "/dev/absent", "--option", "bod=1"], 2, "bod: unknown key"),
    ],
)
def test_mistakes_get_a_sentence(acqd, arguments, status, message):
    assert message in acqd(*arguments, status=status).stderr


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(InputError, match=f"port {port}"),
            load_simulation("base").serve(port=port),
        ):
            pass
