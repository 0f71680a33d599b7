"""The live page in Chromium, against the demo and against a real broker."""

import re
from dataclasses import replace
from datetime import timedelta

import pytest
from paho.mqtt import publish
from playwright.sync_api import expect

from acqd.bus.csamt import Csamt
from acqd.bus.health import Density, Envelope, Power, Status, Trace
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Event, now
from acqd.estimate.sounding import REASONS
from tests.bus.helpers import free_port, wait_until
from tests.csamt.helpers import half_space_sounding
from tests.formats.test_verdicts import judged
from tests.station.helpers import Process
from tests.web.browser import opened

MARKUP = '<img src="x" onerror="alert(1)"><script>alert(2)</script> &amp;'
BLUE_PIXELS = """section => {
  const canvas = document.querySelector(`${section} canvas`);
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((v, n) => n % 4 == 2 && v > 190 && data[n - 2] < 40).length;
}"""


def send(broker, leaf, message):
    topic = f"mt/{message.station}/{leaf}"
    publish.single(topic, message.encode(), 1, True, hostname="127.0.0.1", port=broker.port)


def status(**fields):
    usual = {"station": "a", "state": "acquiring", "time": now(), "interval_s": 600}
    return Status(**usual | fields)


def inked(page, section):
    return page.evaluate(BLUE_PIXELS, section) > 50


def test_the_demo_on_a_laptop_and_a_phone(tool, tmp_path):
    options = "--port", 0, "--http-port", 0, "--out", tmp_path / "out"
    with Process(tmp_path, "demo", *options) as demo, opened(tool, demo) as page:
        page.get_by_role("link", name="base").click()
        for section, words in {
            "#tiles": "acquiring.*Clock.*Clipping.*Gaps.*Disk.*Reference.*remote.*Time to 5 %",
            "#sounding": "ρxy.*true.*single-site.*with remote.*Phase xy.*ρyx",
            "#strip": "hx.*hy.*hz.*ex.*ey",
            "#tensor": "Dimension: 1D.*Strike:.*Φmax",
            "#tipper": "Tzx.*Tzy",
            "#power": "²/Hz",
            "#levels": r"Kept.*\d\s%",
        }.items():
            expect(page.locator(section)).to_contain_text(re.compile(words))
        assert all(inked(page, section) for section in ("#sounding", "#strip", "#tipper", "#power"))
        expect(page.locator("#banner")).to_be_hidden()
        page.set_viewport_size({"width": 360, "height": 740})
        wait_until(lambda: page.evaluate("document.querySelector('canvas').width") < 360)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        ticks = page.evaluate(
            """() => import("/static/chart.js").then(c => [[-0.9, 0.9], [50000.02, 50000.31]].map(
                 ends => c.labels(c.roundTicks(...ends, 2))))"""
        )
        assert ticks == [["-0.5", "0", "0.5"], ["50000.1", "50000.2", "50000.3"]]

        # |Z| = 5 with a complex error of 0.5: 10 % / √2 along Z, and as much across it.
        row = {"period_s": 1, "zyx_re": -3, "zyx_im": -4, "zyx_err": 0.5}
        rho, phase = page.evaluate(
            """row => import("/static/sounding.js").then(
                 s => [s.rhoPoint(row, "yx"), s.phasePoint(row, "yx")])""",
            row | {"rho_yx": 5, "phase_yx": -126.87},
        )
        assert (rho["low"], rho["high"]) == pytest.approx((4.341, 5.760), abs=1e-3)
        assert (phase["low"], phase["high"]) == pytest.approx((49.08, 57.18), abs=0.01)


def test_restarts_staleness_markup_and_a_controlled_source(tool, tmp_path, mosquitto):
    command = "web", "--broker", mosquitto.url, "--http-port", free_port()
    with Process(tmp_path, *command) as web, opened(tool, web) as page:
        banner, tiles = page.locator("#banner"), page.locator("#tiles")
        expect(banner).to_have_text("No station has been heard yet.")

        sounding = dict(half_space_sounding()) | {"warnings": [MARKUP]}
        envelope = {MARKUP: Envelope(unit=MARKUP, low=[0, None], high=[1])}
        density = {MARKUP: Density(unit=MARKUP, values=[0, None, 1e300])}
        origin = {"station": "a", "stream": MARKUP}
        send(mosquitto, "csamt", Csamt(station="a", run="r", **sounding))
        send(mosquitto, "trace", Trace(**origin, start_s=0, step_s=0, channels=envelope))
        send(mosquitto, "power", Power(**origin, end_s=0, frequency_hz=[0], channels=density))
        send(mosquitto, "events", Event(station="a", kind="note", message=MARKUP))
        send(mosquitto, "status", status(warnings=[MARKUP]))
        natural = replace(judged(), notes=(MARKUP,))
        send(mosquitto, "impedance", Impedance.of(natural, station="a", run="r"))
        for section in ("#warnings", "#events", "#csamt", "#strip", "#power", "#quality"):
            expect(page.locator(section)).to_contain_text(MARKUP)
        for words in ("poor0.02 to 0.026mains", REASONS["mains"], "repaired 0.42 % of ex"):
            expect(page.locator("#quality")).to_contain_text(words)
        assert page.locator("body img, body script").count() == 0
        expect(page.locator("#csamt")).to_contain_text(re.compile("ρxy.*Cagniard.*corrected"))
        assert inked(page, "#csamt")
        expect(banner).to_be_hidden()

        mosquitto.stop()
        expect(banner).to_contain_text("STALE · no connection to the broker")
        mosquitto.start()
        send(mosquitto, "status", status(state="offline", time=None))
        expect(banner).to_contain_text("The station is offline")
        send(mosquitto, "status", status(state="paused"))
        expect(tiles).to_contain_text("paused")
        expect(banner).to_be_hidden()

        web.end()
        expect(banner).to_contain_text("has lost its server")
        send(mosquitto, "status", status(time=now() - timedelta(hours=5)))
        with Process(tmp_path, *command):
            expect(banner).to_contain_text("Nothing has been heard from the station for 5.0 h")
            expect(tiles).to_contain_text("acquiring")
            expect(page.locator("#csamt")).to_be_hidden()
            # A station whose clock is wrong is not stale while it keeps talking.
            send(mosquitto, "status", status(time=now() - timedelta(hours=5)))
            expect(banner).to_be_hidden()
