"""Headless Chromium, for the tests of pages. Import the `browser` fixture, and use `opened`."""

import shutil
from contextlib import contextmanager

import pytest

PHONE, DESKTOP = 375, 1280


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@contextmanager
def chromium():
    """It runs in the caller's network namespace."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (executable := next(found, None)):
        pytest.skip("there is no chromium on PATH; .ci/run installs it")
    with api.sync_playwright() as playwright:
        # No name resolves, so neither a page nor the browser itself can reach another machine.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        running = playwright.chromium.launch(executable_path=executable, args=[offline])
        yield running
        running.close()


@contextmanager
def opened(browser, url, width=DESKTOP, scheme="light"):
    """A loaded page. The test fails on a script error, or a request outside the page's origin."""
    origin = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
    faults = []
    with browser.new_context(viewport={"width": width, "height": 900}, color_scheme=scheme) as tab:
        page = tab.new_page()
        page.set_default_timeout(120_000)  # it only ends a hang
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(origin) or faults.append(sent.url))
        page.goto(url)
        yield page
    assert faults == []


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def is_dark(page):
    colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
    return max(map(int, colour.removeprefix("rgb(").removesuffix(")").split(","))) < 128


def line_colour(page, name):
    line = f"document.querySelector('.trace[data-name={name}] .line')"
    return page.evaluate(f"getComputedStyle({line}).stroke")
