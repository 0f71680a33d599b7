"""Sections in camp: of `acqd survey`, and through a broker and a collector to the live page."""

import json
from dataclasses import replace

import numpy as np
from playwright.sync_api import expect
from typer.testing import CliRunner

from acqd.bus.impedance import Impedance
from acqd.cli import build_app
from acqd.dsp.scheme import Harmonics
from tests.modelling.test_inversion import soundings
from tests.station.helpers import Process
from tests.survey.campaign.helpers import record
from tests.web.browser import PHONE, opened
from tests.web.test_page import send, status


def test_the_page_follows_the_section_as_sites_arrive(tool, mosquitto, tmp_path):
    def arrive(numbers, **changes):
        for k in numbers:
            sounding, site = soundings()[k]
            site = replace(site, **changes)
            name = site.name.lower()
            send(mosquitto, "status", status(station=name, state="offline"))
            send(mosquitto, "impedance", Impedance.of(sounding, station=name, run="r", site=site))

    out, broker = tmp_path / "survey", ("--broker", mosquitto.url)
    arrive([0, 1, 2])
    with (
        Process(tmp_path, "collect", *broker, "--out", out, "--section", "s*") as collector,
        Process(tmp_path, "web", *broker, "--http-port", 0) as web,
        opened(tool, web, PHONE) as page,
    ):
        shown = page.locator("#profile")
        expect(shown).to_contain_text("there is no section: ")
        arrive([7], name="far", latitude_deg=10)
        arrive([6], latitude_deg=None)
        arrive([3, 4])
        expect(shown).to_contain_text("from 5 sites, with a misfit of")
        expect(shown.locator(".problem").last).to_have_text(
            "Caution: S07 is left out, since it has no position."
        )
        page.wait_for_function("() => document.querySelector('#profile img').naturalWidth > 500")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        collector.end()
    assert json.loads((out / "section/fit.json").read_text())["misfit"] < 1.05


def test_a_section_appears_with_the_fourth_site_and_is_made_only_once(tmp_path):
    def survey(numbers):
        for k in numbers:
            how = {"first": 2000 * k, "length": 2000, "noise": 0.01, "scheme": Harmonics(levels=1)}
            record(tmp_path / "data", f"L{k}", km=5 * k, **how)
        words = ["survey", tmp_path / "data", "--out", tmp_path / "out", "--jobs", 1, "--section"]
        done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
        return done.output, (tmp_path / "out/index.html").read_text()

    said, page = survey([0, 1, 2])
    assert "there is no section: a section needs 4 to 200 sites, not 3" in said
    assert "There is no section: a section needs" in page

    said, page = survey([3])
    assert "The section has a misfit of" in said
    assert "The section and its cautions" in page
    folder = tmp_path / "out/section"
    assert len(json.loads((folder / "fit.json").read_text())["sites"]) == 4
    cells = np.genfromtxt(folder / "section.csv", delimiter=",", names=True)
    np.testing.assert_allclose(cells["resistivity"], 100, rtol=0.05)

    said, page = survey([])
    assert "misfit" not in said
    assert "The section and its cautions" in page
