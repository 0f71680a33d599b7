import numpy as np
from playwright.sync_api import sync_playwright

from acqd.plots.campaign.document import write_page
from tests.survey.campaign.helpers import LENGTH, fields, record, reference, surveyed

MARKUP = "<img src=x onerror=alert(1)> & </h3>"


def test_the_page_needs_no_network_and_fits_a_phone(tmp_path, tool):
    reference(data := tmp_path / "data", km=300, length=2 * LENGTH)
    record(data, MARKUP, 1)
    noisy = fields(first=LENGTH)
    noisy[3:] += 60 * np.random.default_rng(2).normal(size=(2, LENGTH))
    record(data, "noisy", 2, LENGTH, data=noisy)
    write_page(surveyed(tmp_path)[0], path := tmp_path / "out/index.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"))
        page, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert requests == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert MARKUP in page.locator("article h3 > span:first-child").all_inner_texts()
        assert page.locator("#repeat .entry > a").all_inner_texts() == ["noisy"]
        assert "base lies off the map, about 300 km to the north" in page.inner_text("#map")
        assert page.locator("#overlaps a").count() == 3
        page.locator("#map path.repeat").click()
        assert page.locator("article:target .facts a").get_attribute("href") == "noisy.edi"
        browser.close()
