"""Chromium on the page that a process announces."""

import contextlib
import re

from playwright.sync_api import expect, sync_playwright

from tests.bus.helpers import DEADLINE_S, wait_until

LAPTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
HURRY = "{ const wait = setTimeout; setTimeout = (call, ms) => wait(call, ms / 5); }"


@contextlib.contextmanager
def opened(tool, process, screen=LAPTOP):
    """The page may raise no error, and ask no other server."""
    url = wait_until(lambda: re.search(r"http://\S+", process.log.read_text()))[0]
    expect.set_options(timeout=1000 * DEADLINE_S)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"))
        page, faults = browser.new_page(**screen), []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
        page.add_init_script(HURRY)
        page.goto(url)
        yield page
        browser.close()
    assert not faults
