# ruff: noqa: F811  (the imported fixture is also an argument)
import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.replay import bound
from controller.replay.names import PolicyName
from controller.replay.report import render_report
from controller.replay.study import study
from tests.browser import DESKTOP, PHONE, browser, is_dark, line_colour, opened, overflows  # noqa: F401
from tests.support import (
    EVENING,
    at,
    house,
    make_scenario,
    peakhold,
    tiered,
    write_config,
    write_recording,
)

MARKUP = "</script><img src=x onerror=alert(1)><b>Plan</b> {{ 7 * 7 }}"
ZONE = "Europe/Oslo"
WHOLE = [at("2025-10-24", ZONE), at("2025-11-02T23:00", ZONE)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A report across a change of month and of the clock, and what --json said of the same run."""
    folder = tmp_path_factory.mktemp("report")
    home = house("2025-10-24", days=10, step_s=3600, timezone=ZONE)
    header, *rows = write_recording(folder / "home.csv", home).read_text().splitlines(True)
    (folder / "home.csv").write_text(header + "".join(rows[:10]))
    (folder / "more.csv").write_text(header + "".join(rows[13:]))
    site = write_config(
        folder / "site.toml",
        site={"timezone": ZONE, "currency": "<i>kr"},
        tariff={"name": MARKUP, "demand": [{**EVENING, "name": MARKUP}]},
    )
    data = ["--data", folder / "home.csv", "--data", folder / "more.csv"]
    done = peakhold("simulate", site, *data, "--report", folder / "report.html", "--json")
    return (folder / "report.html").as_uri(), json.loads(done.stdout)


def drawn(page, chart):
    page.wait_for_selector(f"#{chart} .trace", state="attached")
    return {trace["name"]: trace for trace in page.evaluate(f"{chart}.data")}


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_it_fits_follows_the_scheme_and_keeps_markup_as_text(browser, made, width, scheme):
    url, summary = made
    with opened(browser, url, width, scheme) as page:
        assert all(drawn(page, chart) for chart in ("bills", "peaks", "flows"))
        for details in page.locator("summary").all():
            details.click()
        assert page.inner_text("h1").startswith(f"{summary['saving']:,.2f} <i>kr saved")
        assert page.inner_text("#tariff") == MARKUP
        assert page.locator("img, b").count() == 0
        assert not overflows(page)
        assert is_dark(page) == (scheme == "dark")


def test_it_shows_the_replays_own_figures_gaps_and_warnings(browser, made):
    url, summary = made
    with opened(browser, url) as page:
        bills, periods = drawn(page, "bills"), summary["bill"]["periods"]
        assert page.evaluate("bills.labels") == ["Oct 2025", "Nov 2025"]
        assert bills["Peakhold"]["y"] == [period["total"] for period in periods]
        labels = ("No battery", "Self-consumption", "Perfect foresight")
        for label, bill in zip(labels, summary["yardsticks"].values(), strict=True):
            assert sum(bills[label]["y"]) == pytest.approx(bill["total"])
        peaks_kw = [period["charges"][0]["demand_kw"] for period in periods]
        assert drawn(page, "peaks")["Peakhold"]["y"] == peaks_kw
        assert float(page.inner_text("#cycles strong").split()[0]) == pytest.approx(
            summary["cycles"], abs=0.5
        )
        assert page.locator("#gaps td").all_inner_texts() == ["24 Oct 2025 10:00", "3.00"]
        assert "peaks are understated" in page.inner_text("#basis")
        assert page.is_visible("#gaps")
        assert page.locator("#basis details").count() == 0


def test_long_lists_fold_away_until_they_are_asked_for(browser, tmp_path):
    home = house("2025-06-01", days=8, step_s=3600)
    header, *rows = write_recording(tmp_path / "whole.csv", home).read_text().splitlines(True)
    (days := tmp_path / "days").mkdir()
    for day in range(8):
        kept = [rows[24 * day + hour] for hour in range(24) if hour not in (3, 9, 15, 16)]
        (days / f"{day}.csv").write_text(header + "".join(kept))
    changes = [{"start": f"2025-06-0{day}", "fixed_per_day": day} for day in range(2, 8)]
    site = write_config(tmp_path / "site.toml", tariff={"change": changes})
    report = tmp_path / "report.html"
    peakhold("simulate", site, "--data", days, "--policy", "timer", "--report", report)
    lists = {
        "Read from 8 files": ("#files li", 8),
        "24 gaps, of 32.0 hours in all": ("#gaps tbody tr", 24),
        "The tariff changes 6 times": ("#changes li", 6),
    }
    with opened(browser, report.as_uri(), PHONE) as page:
        for summary, (selector, count) in lists.items():
            shown = page.locator(f"{selector}:visible")
            assert shown.count() == 0
            page.get_by_text(summary).click()
            assert shown.count() == count
        assert not overflows(page)


def test_the_link_to_many_notes_unfolds_them(browser, tmp_path):
    scenario = make_scenario(house(days=2))
    origin = replace(scenario.origin, notes=tuple(f"Note {number}." for number in range(12)))
    result = study(replace(scenario, origin=origin), PolicyName.TIMER, bound=True)
    (path := tmp_path / "report.html").write_text(render_report(result), "utf-8")
    with opened(browser, path.as_uri()) as page:
        assert not page.is_visible("#notes")
        page.get_by_role("link", name="notes on these figures").click()
        assert page.locator("#notes li:visible").all_inner_texts() == result.notes


def test_the_flows_balance_zoom_and_shade_the_window_on_the_local_clock(browser, made):
    with opened(browser, made[0]) as page:
        drawn(page, "flows")
        page.get_by_role("button", name="All").click()
        assert page.evaluate("flows.range") == WHOLE
        traces = drawn(page, "flows")
        edges_s = np.ravel(traces["Demand window"]["spans"]).tolist()
        clocks = {f"{datetime.fromtimestamp(edge_s, ZoneInfo(ZONE)):%H:%M}" for edge_s in edges_s}
        assert clocks == {"16:00", "21:00"}
        assert page.evaluate("flows.labels").count("26 Oct 2025, 02:00") == 2
        load, solar, battery, grid = (
            np.array(traces[name]["y"], float) for name in ("Load", "Solar", "Battery", "Grid")
        )
        assert np.flatnonzero(np.isnan(grid)).tolist() == [10, 11, 12]
        np.testing.assert_allclose(grid, load - solar + battery, atol=0.021)

        box = page.locator("#flows").bounding_box()
        page.mouse.move(box["x"] + 400, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 600, box["y"] + 100, steps=4)
        page.mouse.up()
        page.wait_for_function("() => flows.data[1].y.length < 60")
        assert at("2025-10-26", ZONE) < page.evaluate("flows.range[0]") < at("2025-10-28", ZONE)
        page.locator("#flows").dblclick()
        assert page.evaluate("flows.range") == WHOLE

        page.select_option("#peak", label="Nov 2025")
        assert page.evaluate("flows.range[1]") > at("2025-11-02", ZONE)
        light = line_colour(page, "Grid")
        page.emulate_media(color_scheme="dark")
        assert line_colour(page, "Grid") != light


def test_the_bars_are_to_scale_follow_the_width_and_show_their_values_on_hover(browser, made):
    with opened(browser, made[0]) as page:
        bills = drawn(page, "bills")
        heights = page.evaluate(
            "[...bills.querySelectorAll('.trace')].map((bars) => bars.getBBox().height)"
        )
        highest = np.array([np.ptp([0, *trace["y"]]) for trace in bills.values()])
        assert heights == pytest.approx(highest * heights[0] / highest[0], abs=0.3)
        page.set_viewport_size({"width": PHONE, "height": 900})
        page.wait_for_function("() => bills.firstChild.viewBox.baseVal.width == bills.clientWidth")
        page.locator("#bills").hover(position={"x": 250, "y": 100})
        assert page.inner_text("#bills .tooltip").splitlines() == [
            "Nov 2025",
            *(f"{name}: {trace['y'][1]:,.2f}" for name, trace in bills.items()),
        ]
        assert not overflows(page)


@pytest.mark.parametrize(
    ("first", "last", "texts"),
    [
        ("2025-10-25T17:00", "2025-10-26T13:00", ["18:00", "26 Oct", "06:00", "12:00"]),
        ("2025-10-25T05:00", "2025-10-25T19:00", ["25 Oct 06:00", "12:00", "18:00"]),
        ("2025-10-24T12:00", "2025-10-28T00:00", ["25 Oct", "26 Oct", "27 Oct", "28 Oct"]),
        ("2025-10-24T00:00", "2026-01-20T00:00", ["Nov 2025", "Dec 2025", "Jan 2026"]),
    ],
)
def test_the_time_axis_has_round_ticks_on_the_sites_clock(browser, made, first, last, texts):
    offsets_s = [[0, 7200], [at("2025-10-26T01:00"), 3600]]
    with opened(browser, made[0]) as page:
        ticks = page.evaluate(
            f"siteClock({offsets_s}).ticks({at(first, ZONE)}, {at(last, ZONE)}, 4)"
        )
    assert [text for _, text in ticks] == texts
    assert {datetime.fromtimestamp(time_s, ZoneInfo(ZONE)).hour % 6 for time_s, _ in ticks} == {0}


def test_a_bound_that_ran_out_of_time_says_so(monkeypatch):
    exact = bound.perfect_foresight
    scenario = make_scenario(house(days=2))
    assert "ran out of time" not in render_report(study(scenario, PolicyName.TIMER, bound=True))
    monkeypatch.setattr(bound, "perfect_foresight", lambda s: replace(exact(s), gap=1.5))
    result = study(scenario, PolicyName.TIMER, bound=True)
    assert result.summary()["bound_gap"] == 1.5
    assert "up to 1.50 lower" in render_report(result)


def test_cycles_are_the_energy_drawn_from_the_cells():
    result = study(make_scenario(house(days=3)), PolicyName.SELF_CONSUMPTION)
    falls_kwh = -np.diff(result.trace.stored_kwh, prepend=5).clip(max=0)
    assert result.cycles(result.policy) == pytest.approx(falls_kwh.sum() / 10)
    assert result.cycles(result.policy) > 0.5


@pytest.mark.parametrize("policy", [PolicyName.NONE, PolicyName.SELF_CONSUMPTION])
def test_a_yardstick_with_no_demand_charge_and_a_lost_month(browser, tmp_path, policy):
    home = house("2025-01-31", days=30, step_s=3600)
    home.values[24:-24] = np.nan
    result = study(make_scenario(home, tariff={"demand": []}), policy, bound=True)
    (path := tmp_path / "report.html").write_text(render_report(result), "utf-8")
    with opened(browser, path.as_uri()) as page:
        peaks = drawn(page, "peaks")["No battery"]
        assert page.evaluate("peaks.labels") == ["Jan 2025", "Mar 2025"]
        assert peaks["y"][1] == pytest.approx((home.values[-24:, 0] - home.values[-24:, 1]).max())
        assert drawn(page, "flows")["Demand window"]["spans"] == []


def test_the_minimum_tiers_and_a_change_are_shown():
    change = [{"start": "2025-06-03", "demand": [EVENING | {"price_per_kw": 1}]}]
    rules = {"energy": [tiered(0.1, 9, 0.2)], "minimum_bill": 900, "demand": [], "change": change}
    result = study(make_scenario(house(days=4), tariff=rules), PolicyName.TIMER, bound=True)
    page, bill = render_report(result), result.summary()["bill"]
    assert bill["total"] == pytest.approx(120)
    assert page.count(f"{bill['top_up']:,.2f}") == 2  # in the table, and in a note
    assert all(words in page for words in ("energy tiers", "changes on 3 Jun 2025", "Billed kW"))
