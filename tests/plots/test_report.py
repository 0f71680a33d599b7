import re
from dataclasses import replace
from html import unescape

from playwright.sync_api import sync_playwright

from acqd.estimate.sounding import REASONS
from acqd.plots.report.document import report_html, write_report
from acqd.store.csamt import save_csamt
from acqd.store.edits import EditedRun
from acqd.store.folder import StationFolder
from tests.csamt.helpers import half_space_sounding, loop
from tests.formats.test_verdicts import judged
from tests.paths import ROOT
from tests.plots.surveys import across, recorded
from tests.store.helpers import new_run

NAME = '</title><script>alert(1)</script> "Höhe" $7'
NOTES = '<img src="x" onerror="alert(2)"> &amp; fence'


def text_of(run):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", report_html(EditedRun(run.path)))).split())


def test_in_a_browser_it_needs_nothing_else_and_text_stays_text(tool, tmp_path):
    sounding = across([3], electrodes=False).sites[0].sounding
    run = EditedRun(recorded(tmp_path, sounding, NAME, NOTES).path)
    write_report(run, file := tmp_path / "report.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"))
        page, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
        assert page.inner_text("h1") == NAME
        assert page.inner_text("body").count(NOTES) == 2
        assert "2D by the arrows" in page.inner_text("body")
        assert page.locator("script").count() == 0
        shown = page.evaluate("[...document.images].map(i => i.naturalWidth > 0 && i.alt)")
        assert shown == ["Sounding", "Dimensionality", "Time series", "Spectrogram"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        browser.close()


def test_layout_settings_self_test_and_events(tmp_path):
    text = text_of(recorded(tmp_path))
    for expected in [
        "Position 0.50000° S, 24.00000° E",
        "There is no sounding.",
        "ex dipole 12.0° 100 m reversed ey 97.0° 60 m",
        "main 1 Hz 2027-01-15 08:00:00 2027-01-15 10:06:40 2 h 0 min 2",
        "ex warning 25000 Ω 41.5 mV 0.02 mV/km/√Hz at 1 Hz none 20%",
        "warning contact ex The contact is poor.",
        "clipping: 100, gap: 1",
        "… and 40 more",
        "gap 400 s are missing",
        'channels.ex sensor = "dipole", invert = true, filter.gain = 20',
        'jobs.1 bands = ["mid"]',
    ]:
        assert expected in text
    assert re.findall(r"spell (\d+)", text) == [*map(str, [*range(30), *range(70, 100)])]
    assert "hunter2" not in text


def test_reasons_remedies_and_cleaning(tmp_path):
    text = text_of(recorded(tmp_path, replace(judged(), notes=(NOTES,))))
    assert f"Mains 0.02 to 0.026 s. {REASONS['mains']}" in text
    assert f"Cleaning {NOTES} repaired 0.42 % of ex" in text
    assert "fair local source" in text


def test_the_field_guide_explains_every_reason():
    guide = (ROOT / "docs/guides/field-day.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `([a-z ]+)` \|", guide, re.MULTILINE)) == sorted(REASONS)


def test_a_run_that_has_only_begun(tmp_path):
    with StationFolder(tmp_path, "base") as folder:
        writer = new_run(folder)
        text = text_of(writer.run)
        writer.close()
    for expected in "not finished", "No channel", "No samples", "None was made":
        assert expected in text


def test_a_damaged_result_is_named_and_the_rest_is_reported(tmp_path):
    run = recorded(tmp_path)
    (run.path / "sounding.npz").write_bytes(b"torn")
    assert re.search("sounding.npz is damaged.*Self test", text_of(run))


def test_a_controlled_source_run(tmp_path):
    run = recorded(tmp_path)
    save_csamt(run.path, half_space_sounding((loop(1000),), 1000, [0.5, 1]))
    assert re.search(r"Corrected ρ.* 0\.5 4\.\d+e\+06 1000 ", text_of(run))
