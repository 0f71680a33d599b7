"""A site's whole procedure, from a phone-sized page."""

import re

import pytest
from playwright.sync_api import expect

from acqd.store.edits import EditedRun
from tests.station.helpers import Process, runs_of, site, station_file, tables_for
from tests.web.browser import PHONE, opened

NAME = "L1-02 <b>Ås</b>"


def test_a_site_from_its_name_to_leaving_and_a_mark_afterwards(tool, tmp_path, mosquitto):
    inputs = {"ey": {"contact_ohms": 40_000}}
    simulation = site(tmp_path, inputs=inputs, sky={"variability": 0, "slope": 0.9})
    page_options = "--broker", mosquitto.url, "--http-port", 0, "--control", "--data", tmp_path
    with simulation.serve(speed=200) as address:
        bands = {"mid": {"rate_hz": 16}}
        tables = tables_for("crew", simulation, address, mosquitto.url, bands, autostart=False)
        with (
            Process(tmp_path, "run", station_file(tmp_path, tables)) as daemon,
            Process(tmp_path, "web", *page_options) as web,
            opened(tool, web, PHONE) as page,
        ):
            page.on("dialog", lambda dialog: dialog.accept())
            record_a_site(page)
            (stored,) = runs_of(tmp_path, "crew")
            move_on(page)
            daemon.end()
            mark_a_stretch(page, stored)
    assert (stored.site.name, stored.site.latitude_deg) == (NAME, 40.77)
    assert [run.site.notes for run in runs_of(tmp_path, "crew")] == ["", "Ey passes a fence"]


def press(page, button, step=None, outcome=None, **fields):
    for name, value in fields.items():
        page.locator(f"input[name={name}]").fill(value)
    page.get_by_role("button", name=button, exact=True).tap()
    if step:
        expect(page.locator(f"[data-step={step}] output")).to_contain_text(outcome)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def swipe(page, chart, shares):
    chart.scroll_into_view_if_needed()
    box, device = chart.bounding_box(), page.context.new_cdp_session(page)
    for share in shares:
        finger = {"x": box["x"] + share * box["width"], "y": box["y"] + 20}
        kind = "touchStart" if share == shares[0] else "touchMove"
        device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def record_a_site(page):
    headline = page.locator("#headline")
    expect(headline).to_contain_text("Not recording")
    expect(headline).to_have_class(re.compile("bad"))
    expect(page.locator("nav a")).to_have_class("bad")

    page.get_by_text("New site").tap()
    press(page, "Set site", "site", "is not a number", name=NAME, latitude_deg="40°46'")
    place = {"latitude_deg": "40,77", "longitude_deg": "-111.85"}
    press(page, "Set site", "site", f"The site is {NAME}", ex="100.5", **place)
    expect(page.locator("#site")).to_contain_text(f"{NAME}40.77000° N, 111.85000° W")
    expect(page.locator("#layout")).to_contain_text("exdipole0°100.5 m")

    press(page, "Set gains", "autogain", "gains are set")
    press(page, "Self test", "selftest", "ey")
    expect(page.locator("#selftest")).to_contain_text(re.compile("to inspect.*ey.*kΩ"))

    press(page, "Start", "start", "needs its longest period", percent="3")
    press(page, "Start", "start", "has begun", longest_period_s="10")
    expect(headline).to_contain_text("You can leaveThe target of 3 % error up to 10 s is reached")


def move_on(page):
    headline = page.locator("#headline")
    page.get_by_text("New site").tap()
    press(page, "Set site", "site", "The site is L1-03", name="L1-03")
    expect(headline).to_contain_text("Not recording")
    expect(page.locator("#site")).to_contain_text("L1-03no position")
    expect(page.locator("#selftest")).to_be_empty()
    press(page, "Start", "start", "has begun", percent="", longest_period_s="")
    expect(headline).to_contain_text("RecordingNo target is set")
    press(page, "Add note", "note", "is stored", text="Ey passes a fence")
    press(page, "Stop", "stop", "has ended")
    expect(headline).to_contain_text("Not recording")


def mark_a_stretch(page, stored):
    page.get_by_role("link", name="Stored runs").tap()
    key = page.locator("#runs option", has_text=NAME).get_attribute("value")
    page.locator("#runs").select_option(key)
    expect(page.locator("#sounding")).to_contain_text(stored.name)
    swipe(page, page.locator("#series .u-over").first, (0.25, 0.3, 0.4, 0.5))
    expect(page.locator("#series .chosen").first).to_be_visible()
    # Chromium takes a tap that follows a swipe at once as the end of a fling, and drops it.
    page.get_by_role("button", name="Mark as bad").click()
    expect(page.locator("#sounding")).to_contain_text("before")
    edited, whole = EditedRun(stored.path), stored.site
    shares = [(time - whole.start) / (whole.end - whole.start) for time in edited.masks[0]]
    assert shares == pytest.approx([0.25, 0.5], abs=0.02)
    assert edited.sounding().windows[0] < 0.8 * stored.sounding().windows[0]
    press(page, "Undo")
    expect(page.locator("#edits")).to_be_hidden()
    assert not EditedRun(stored.path).masks
