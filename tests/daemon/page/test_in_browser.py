"""The page in headless Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from adapters import Command, Mode
from controller.control.devices.protocol import Decision
from controller.daemon.commands import ControlState
from controller.planning.requests import BatteryRequest
from tests.browser import DESKTOP, PHONE, browser, is_dark, line_colour, opened, overflows  # noqa: F401
from tests.daemon.page.served import MARKUP, NOW_S, outlook, serving, snapshot, stale

HURRY = "() => { const wait = setTimeout; setTimeout = (then, ms) => wait(then, ms / 10); }"
CUT_OFF = "[...document.querySelectorAll('.scroll')].some((e) => e.scrollWidth > e.clientWidth)"


def traces(page):
    page.wait_for_selector("#chart .trace", state="attached")
    return page.evaluate("Object.fromEntries(chart.data.map((trace) => [trace.name, trace]))")


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_it_fits_in_light_and_dark_and_markup_stays_text(browser, width):  # noqa: F811
    now = snapshot(
        MARKUP,
        faults={"feed": MARKUP + "x" * 300},
        decision=Decision(Command(Mode.HOLD, 0.0, NOW_S, MARKUP)),
        learning=True,
        dry_run=True,
    )
    with serving(now, MARKUP) as served, opened(browser, served.page.url, width) as page:
        light = traces(page)
        assert light["Grid"]["y"] == pytest.approx(now.outlook.grid_kw, abs=0.006)
        assert light["Range"]["y"] == pytest.approx(now.outlook.net_high_kw, abs=0.006)
        assert page.evaluate("chart.labels[0]") == "Tue 17:30"
        assert (is_dark(page), overflows(page), page.evaluate(CUT_OFF)) == (False, False, False)
        assert page.inner_text("#tariff") == MARKUP
        for place in (".why", "#now .notice.bad", ".charge h3"):
            assert MARKUP in page.inner_text(place)
        assert page.locator("img").count() == 0

        light_line = line_colour(page, "Grid")
        page.emulate_media(color_scheme="dark")
        assert line_colour(page, "Grid") != light_line
        assert (is_dark(page), overflows(page)) == (True, False)
        page.locator("#chart").hover(position={"x": width // 2, "y": 100})
        assert "Range" in page.text_content("#chart .tooltip")


def test_a_later_reserve_is_announced_and_drawn(browser):  # noqa: F811
    storm = BatteryRequest(start_s=NOW_S + 3000, end_s=NOW_S + 6600, reserve_percent=80)
    planned = replace(outlook(), reserve_kwh=8.0 * np.isin(np.arange(96), (2, 3)))
    now = snapshot(outlook=planned, controls=ControlState(scheduled=(storm,)))
    with serving(now) as served, opened(browser, served.page.url, PHONE) as page:
        assert traces(page)["Reserve"]["y"][:5] == [0, 0, 80, 80, 0]
        assert "80 % from Tue 8 Jul, 18:30 until Tue 8 Jul, 19:30" in page.inner_text("#now")


def test_it_follows_the_daemon_without_a_reload(browser):  # noqa: F811
    with serving(None) as served, opened(browser, served.page.url, PHONE, "dark") as page:

        def refresh(now, awaited):
            served.now = now
            page.wait_for_selector(awaited)

        page.evaluate(HURRY)
        assert page.inner_text("h1") == "Peakhold is starting"
        refresh(snapshot(), "#chart svg")
        assert "discharging" in page.inner_text("h1")
        refresh(snapshot(outlook=outlook(NOW_S + 1200, 48)), "text=The coming 24 hours")
        assert page.evaluate("chart.labels[0]") == "Tue 18:00"
        refresh(stale(), "text=There is no plan yet")
        assert not page.is_visible("#chart")
        assert (overflows(page), page.evaluate(CUT_OFF)) == (False, False)


def test_it_says_when_the_daemon_stops_answering_and_recovers(browser):  # noqa: F811
    # Not `opened`, which would fail on the refused connection.
    with browser.new_context() as tab:
        page = tab.new_page()
        page.set_default_timeout(120_000)
        with serving(stale()) as served:
            page.goto(url := served.page.url)
            page.evaluate(HURRY)
            assert not page.is_visible("#silence")
        page.wait_for_selector("#silence")
        with serving(snapshot(), port=int(url.strip("/").rpartition(":")[2])):
            page.wait_for_selector("#silence", state="hidden")
            assert "discharging" in page.inner_text("h1")
