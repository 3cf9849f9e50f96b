# ruff: noqa: F811  (the imported fixture is also an argument)
import csv
import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from tests.browser import PHONE, browser, opened, overflows  # noqa: F401
from tests.support import house, write_config, write_recording


@pytest.fixture
def site(tmp_path):
    """A recording with a column of its own for the car."""
    path = write_recording(tmp_path / "home.csv", house("2025-06-28", days=2, step_s=3600))
    header, *rows = path.read_text().splitlines()
    rows = [f"{row},{7 * (hour in (18, 19))}" for hour, row in enumerate(rows)]
    path.write_text("\n".join([f"{header},wallbox_kw", *rows]))
    flexible = [{"name": "car", "max_kw": 7}]
    return write_config(tmp_path / "site.toml", flexible=flexible, simulation={"data": "home.csv"})


def run(*arguments):
    words = [*map(str, arguments), "--column", "car=wallbox_kw", "--json"]
    return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)


def test_the_trace_and_the_report_show_the_car_and_the_assumption(site, browser):
    trace, report = site.with_name("trace.csv"), site.with_name("report.html")
    summary = run("simulate", site, "--trace", trace, "--report", report)
    assert summary["flexible"]["car"]["ready"] == 1
    drawn_kw = [float(row["car_kw"]) for row in csv.DictReader(trace.read_text().splitlines())]
    assert sum(drawn_kw[21:31]) == pytest.approx(14)  # after the demand window
    with opened(browser, report.as_uri(), PHONE) as page:
        page.wait_for_selector("#flows .trace", state="attached")
        assert "car" in page.evaluate("flows.data.map((trace) => trace.name)")
        assert page.inner_text(".card.load").startswith("1 of 1")
        assert "includes choosing the hours of car" in page.inner_text(".lead")
        assert "assumed to have had until 07:00" in page.inner_text("#basis")
        assert not overflows(page)


def test_compare_bills_the_car_as_simulate_does(site):
    simulated = run("simulate", site)
    compared = run("compare", site, "--battery", "10", "--jobs", "1")
    assert [each["bill"] for each in compared["results"]] == pytest.approx(
        [simulated["bill"]["total"], simulated["yardsticks"]["none"]["total"]]
    )
