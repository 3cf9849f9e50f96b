from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.config.flexible import Flexible
from controller.errors import InputError
from controller.planning.loads.needs import EnergyNeed
from controller.recordings.hints import DateOrder, Hints, IntervalEdge
from controller.recordings.recording import read_recording
from controller.recordings.session_column import split_hints, take_sessions
from controller.recordings.sessions import on_rows, read_sessions
from tests.recordings.files import Home
from tests.support import at

UTC, CAR = ZoneInfo("UTC"), Flexible(name="car", max_kw=7)
HEADER, GOOD = "plug_in,ready_by,energy_kwh\n", "2025-06-01T18:00,2025-06-02T07:00,20\n"


def read(tmp_path, text):
    (tmp_path / "car.csv").write_text(text)
    return read_sessions(tmp_path / "car.csv", UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "row 1: no column plug_in"),
        (HEADER + GOOD + "2025-06-02T06:00,2025-06-02T09:00,1", "row 3: .* of row 2, .* overlap"),
        (HEADER + "2025-06-02T06:00,2025-06-02T05:00,1", "row 2: ready_by is not after plug_in"),
        (HEADER + GOOD + "soon,2025-06-03T05:00,1", "row 3: plug_in should be a time .*'soon'"),
        (HEADER + GOOD.replace(",20\n", ",nan"), "row 2: energy_kwh should be a number"),
        (HEADER + GOOD.replace(",20\n", ",-1"), "row 2: energy_kwh should be a number"),
        (HEADER + GOOD.replace(",20\n", ",2,5"), "row 2: has 4 cells"),
        pytest.param(HEADER + "x" * 200_000, "row 2: field larger", id="long"),
    ],
)
def test_a_bad_row_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"car.csv: {cause}"):
        read(tmp_path, text)


def test_a_session_gets_the_rows_that_begin_in_it_and_what_fits(tmp_path):
    sessions = read(tmp_path, HEADER + "2025-06-02T10:15,2025-06-02T12:30,50\n" + GOOD)
    needs, notes = on_rows(sessions, CAR, at("2025-06-02T08:00") + 3600 * np.arange(9), 3600)
    assert needs == (
        EnergyNeed(at("2025-06-01T18:00"), at("2025-06-02T07:00"), 20),
        EnergyNeed(at("2025-06-02T11:00"), at("2025-06-02T13:00"), 14),
    )
    assert [note[:52] for note in notes] == ["car.csv, row 2: car needs 50 kWh, but can take only "]


@pytest.mark.parametrize("inside", [True, False])
def test_a_column_becomes_sessions_and_leaves_the_load(tmp_path, inside):
    car_kw = {10: 3.0, 19: 7.0, 20: 4.0}
    rows = (
        f"2025-06-01T{h:02}:00Z,{1 + inside * car_kw.get(h, 0)},{1000 * car_kw.get(h, 0)},50\n"
        for h in range(24)
    )
    (tmp_path / "home.csv").write_text("timestamp,load_kw,Wallbox (W),Mains (Hz)\n" + "".join(rows))
    hints, columns = split_hints(Hints(("car=Wallbox",)), [CAR])
    whole = read_recording(tmp_path / "home.csv", UTC, hints)
    recording, sessions = take_sessions(whole, CAR, columns["car"], UTC)
    assert recording.home.values[:, 0] == pytest.approx(np.ones(24))
    assert [session.need for session in sessions] == [
        EnergyNeed(at("2025-06-01T10:00"), at("2025-06-01T11:00"), 3),
        EnergyNeed(at("2025-06-01T19:00"), at("2025-06-02T07:00"), 11),
    ]
    assert ("a part of" if inside else "apart from") in recording.origin.notes[-1]
    assert "Not used: Mains (Hz)." in recording.origin.notes


def test_the_column_is_read_with_the_answers_that_the_home_was_read_with(tmp_path):
    rows = (f"01/06/2025 {h:02}:00,1,{3000 * (h == 10)}\n" for h in range(24))
    (tmp_path / "home.csv").write_text("timestamp,load_kw,Wallbox (W)\n" + "".join(rows))
    hints = Hints(("ignore=Wallbox",), dates=DateOrder.DAY_FIRST, stamps=IntervalEdge.END)
    whole = read_recording(tmp_path / "home.csv", UTC, hints)
    _, [session] = take_sessions(whole, CAR, "Wallbox", UTC)
    assert session.need == EnergyNeed(at("2025-06-01T09:00"), at("2025-06-01T10:00"), 3)


def test_a_column_that_the_owner_left_out_is_not_asked_about_again(tmp_path):
    home, path = Home(zone=UTC), tmp_path / "home.csv"
    flows = home.bought, home.sold, 0.25 * (np.arange(48) == 12), home.solar
    path.write_text(home.table("time,Import (kW),Export (kW),Wallbox (kW),Shed (kW)", *flows))
    whole = read_recording(path, UTC, Hints(("ignore=Wallbox", "ignore=Shed")))
    _, [session] = take_sessions(whole, CAR, "Wallbox", UTC)
    assert session.need == EnergyNeed(at("2025-05-13T12:00"), at("2025-05-13T13:00"), 0.25)


@pytest.mark.parametrize(("separator", "energy"), [(";", "24,5"), ("\t", "24.5"), (",", '"24,5"')])
def test_a_spreadsheets_sessions_are_read(tmp_path, separator, energy):
    rows = ("Plug in", "Ready-by", "Energy (kWh)"), ("2025-06-01 18:00", "2025-06-02 07:00", energy)
    (path := tmp_path / "car.csv").write_text("\r\n".join(map(separator.join, rows)), "utf-8-sig")
    [session] = read_sessions(path, UTC)
    assert session.need == EnergyNeed(at("2025-06-01T18:00"), at("2025-06-02T07:00"), 24.5)
