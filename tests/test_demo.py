"""`acqd demo`, as a newcomer runs it."""

import re
import socket

import pytest
from rich.console import Console

from acqd.demo import LEAD_S, Demo, run_demo
from acqd.errors import AcqdError, InputError
from acqd.formats.soundings.files import read_sounding
from tests.bus.helpers import Listener, free_port, wait_until
from tests.station.helpers import Process

EARLY_S = 1000
"""Simulated seconds. In 40 s at its usual speed the demo records eight times as much."""


def windows(sounding):
    """Of its shortest period, which gets four a second."""
    return max((row["windows"] for row in sounding["periods"]), default=0)


@pytest.mark.parametrize("rho", [1, 10_000])
def test_an_ordinary_client_soon_holds_a_true_sounding(tmp_path, rho):
    port, out = free_port(), tmp_path / "out"
    options = "--earth", rho, "--port", port, "--http-port", 0, "--out", out
    options += ("--speed", 20_000) if rho > 1 else ()  # more than any computer can process
    with Process(tmp_path, "demo", *options) as demo:
        wait_until(lambda: f"-p {port} -t mt/base/impedance" in demo.log.read_text())
        with (
            Listener(port, "mt/base/status") as listener,
            Listener(port, "+/base/impedance") as early,
        ):
            early.wait("mt/base/impedance")
            listener.wait("mt/base/status", lambda s: s["recorded_s"] - s["backlog_s"] > EARLY_S)
            assert max(s["backlog_s"] for s in listener.json("mt/base/status")) < 1.2 * LEAD_S
            # Soundings are spaced out, so the retained one may still be older than that status.
            early.wait("mt/base/impedance", lambda s: windows(s) > 3 * EARLY_S)
        with Listener(port, "mt/base/impedance") as latecomer:
            held = latecomer.wait(
                "+/+/impedance", lambda s: s["reference"] and len(s["periods"]) > 16
            )
        output = demo.end()
    assert latecomer.messages[0].retain
    assert {message.topic for message in latecomer.messages} == {"mt/base/impedance"}

    def true(row):
        ratios, phases = (row["rho_xy"], row["rho_yx"]), (row["phase_xy"], row["phase_yx"])
        return ratios == pytest.approx((rho, rho), 0.1) and phases == pytest.approx(
            (45, -135), abs=3
        )

    assert sum(map(true, held["periods"])) >= 12
    assert max(row["rho_xy"] for row in held["single_site"][:4]) < 0.95 * rho
    assert "clipped" not in str(held["warnings"])
    assert int(re.search(r"(\d+) of \d+ periods lie within", output.split("Ω·m")[-1])[1]) >= 12
    (edi,) = out.glob("base/*/sounding.edi")
    assert "Finishing the runs" in output
    assert f"The sounding is in {edi}" in output
    assert read_sounding(edi)[0].rho[0, 0, 1] == pytest.approx(rho, 0.03)


def test_it_ends_by_itself_after_its_duration(acqd, tmp_path):
    done = acqd("demo", "--duration", 1, "--port", 0, "--http-port", 0, "--out", tmp_path)
    assert "http://127.0.0.1:" in done.stdout


async def test_a_busy_port_and_a_wrong_earth_are_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(AcqdError, match=f"port {port} on 127.0.0.1 is in use: choose another"):
            await run_demo(Demo(port=port), Console())
    with pytest.raises(InputError, match="100:2000"):
        await run_demo(Demo(port=0, earth="100:"), Console())
