import json
import re
import shlex

import pytest

from tests.recordings.files import Home
from tests.support import peakhold


@pytest.fixture
def parts(tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    first.write_text("time,[b]mains\n04/03/2025 00:30,1000\n04/03/2025 01:00,-500\n")
    second.write_text("time,[b]mains\n04/03/2025 02:00,2000\n")
    return first, second


FLAGS = ["--timezone", "Europe/Oslo", "--column", "grid=mains", "--unit", "Wh"]
FLAGS += ["--dates", "day-first", "--stamps", "end", "--energy", "interval", "--decimal", "point"]


def test_json_has_the_span_the_step_the_gaps_and_only_the_totals_that_the_files_give(parts):
    found = json.loads(peakhold("inspect", *parts, *FLAGS, "--json").stdout)
    assert (found["start"], found["end"], found["step_minutes"]) == (
        "2025-03-04T00:00:00+01:00",
        "2025-03-04T02:00:00+01:00",
        30,
    )
    totals = {name: kwh for name, kwh in found.items() if name.endswith("_kwh")}
    assert totals == {"import_kwh": 3, "export_kwh": 0.5}
    assert found["gaps"] == [
        {"start": "2025-03-04T01:00:00+01:00", "end": "2025-03-04T01:30:00+01:00"}
    ]


def test_the_text_shows_the_same_and_warns_of_coarse_rows(parts):
    shown = peakhold("inspect", *parts, *FLAGS).stdout
    for words in ("3.0 kWh", "01:00 to 2025-03-04 01:30", "[b]mains", "peaks are understated"):
        assert words in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--column load=NAME"),
        (["--timezone", "Europe/Olso"], "did you mean 'Europe/Oslo'"),
        (["--column", "lod=mains"], "did you mean 'load'"),
        (["--column", "load=fridge"], "'fridge' is not a column; there are '[b]mains'"),
        (["--unit", "amps"], "expected one of W, kW"),
    ],
)
def test_bad_input_exits_2(parts, flags, message):
    done = peakhold("inspect", parts[0], "--json", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_name_that_the_locale_cannot_show_is_no_crash(tmp_path):
    path = tmp_path / "home.csv"
    path.write_text("time,load_kw,Küche\n2025-01-01 00:00,1,1\n2025-01-01 01:00,1,1\n", "utf-8")
    assert "Not used: K?che" in peakhold("inspect", path, PYTHONIOENCODING="ascii").stdout


def test_it_shows_the_total_the_peak_and_the_day_of_what_a_replay_will_use(tmp_path):
    home = Home()
    (tmp_path / "home.csv").write_text(home.table("time,Grid (kW),PV (kW)", home.net, home.solar))
    command = "inspect", tmp_path, "--timezone", "Europe/Berlin"
    used = json.loads(peakhold(*command, "--json").stdout)["used"]
    assert used["load"]["kwh"] == pytest.approx(home.load.sum())
    assert used["load"]["peak_at"] == home.times[home.load.argmax()].isoformat()
    assert used["solar"]["day_kw"] == pytest.approx(home.solar[:24])
    shown = peakhold(*command, PYTHONIOENCODING="utf-8").stdout
    assert "·······▃▄▆▇███▇▆▄▃······" in shown
    assert f"{home.load.max():.2f} kW" in shown


def test_the_flags_in_a_refusal_can_be_pasted(tmp_path):
    home, path = Home(), tmp_path / "home.csv"
    path.write_text(home.table("time,Import (kW),It's out (kW)", home.bought, home.sold))
    advice = re.search("Export to the grid: (.*)", peakhold("inspect", path).stderr)[1]
    found = json.loads(peakhold("inspect", path, "--json", *shlex.split(advice)).stdout)
    assert found["export_kwh"] == pytest.approx(home.sold.sum())
