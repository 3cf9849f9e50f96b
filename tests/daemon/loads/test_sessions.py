"""What a load needs and by when, from the plug, the configuration and the owner."""

import shutil
import sqlite3
from contextlib import closing
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from adapters import Mode
from controller.daemon.commands.times import next_time_s
from controller.daemon.publishing.status_text import describe
from controller.daemon.store import Store, StoredSession
from tests.daemon.loads.garage import CAR, POWER, car_config
from tests.support import ROOT, at


def test_a_car_gets_its_energy_by_the_deadline_and_then_no_more(make_garage):
    garage = make_garage("2025-07-02T06:20", car={"energy_kwh": 3})
    car = garage.live(10)
    assert (car["ready_by"], car["on_time"]) == ("2025-07-02T07:00:00+00:00", True)
    car = garage.live(31)
    assert car["delivered_kwh"] == pytest.approx(3, abs=0.15)
    assert (car["status"], garage.commands[-1].mode) == ("done", Mode.HOLD)
    assert garage.faults.active == {}
    car = garage.ask("energy", 15)
    assert (car["ready_by"][:10], car["on_time"]) == ("2025-07-03", True)
    garage.plugged = False
    assert (garage.live(2)["status"], garage.commands[-1].mode) == ("unplugged", Mode.RELEASE)
    (past,) = garage.daemon.session.controller.loads["car"].past
    assert past.energy_kwh == pytest.approx(3, abs=0.2)


def test_an_impossible_deadline_is_said_at_once_and_an_early_leave_afterwards(make_garage):
    garage = make_garage("2025-07-02T06:00")
    car = garage.live(2)
    assert (car["on_time"], car["limit_kw"]) == (False, 7.4)
    assert car["short_kwh"] == pytest.approx(2.6, abs=0.2)
    assert "kWh short at its deadline" in garage.faults.active["load car deadline"]
    garage.plugged = False
    garage.live(2)
    assert "car is away: nothing is plugged in. It left 9.8 kWh short." in describe(
        garage.state | {"running": True}
    )
    assert garage.faults.active == {}


def test_a_session_and_its_wishes_outlive_a_restart_but_not_the_unplugging(make_garage):
    garage = make_garage()
    garage.ask("energy", 25)
    garage.ask("ready_by", "05:30")
    garage.ask("now", "ON")
    before = garage.live(20)
    with garage.stopped():
        garage.clock.time_s += 600
    car = garage.live(1)
    assert car["delivered_kwh"] == pytest.approx(before["delivered_kwh"], abs=0.15)
    assert before["delivered_kwh"] > 2
    assert (car["energy_kwh"], car["ready_by"][11:16], car["limit_kw"]) == (25, "05:30", 7.4)
    with garage.stopped():
        garage.plugged = False
    garage.live(2)
    garage.plugged = True
    car = garage.live(1)
    assert (car["energy_kwh"], car["ready_by"][11:16], car["at_once"]) == (10, "07:00", False)
    assert car["delivered_kwh"] < 0.1
    assert len(garage.daemon.session.controller.loads["car"].past) == 1


def test_a_car_that_was_unseen_past_its_deadline_begins_anew(make_garage):
    garage = make_garage()
    garage.ask("now", "on")
    garage.live(10)
    with garage.stopped():
        garage.clock.time_s += 86400
    car = garage.live(1)
    assert (car["ready_by"][:10], car["delivered_kwh"] < 0.1) == ("2025-07-03", True)


def test_charge_now_goes_on_past_the_need(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    assert garage.live(1)["status"] == "done"
    garage.ask("now", "on")
    car = garage.live(70)
    assert (car["limit_kw"], car["on_time"], car["delivered_kwh"] > 8) == (7.4, True, True)
    assert garage.ask("now", "off")["limit_kw"] == 0


def test_a_target_follows_the_cars_own_charge(make_garage):
    telemetry = CAR["telemetry"] | {"soc": {"topic": "car/soc", "unit": "%"}}
    garage = make_garage(car={"target_percent": 80, "capacity_kwh": 45, "telemetry": telemetry})
    assert garage.live(1)["energy_kwh"] == 10  # until the car has said
    garage.says["car/soc"] = 50
    assert garage.live(1)["energy_kwh"] == pytest.approx(15, abs=0.1)
    assert garage.ask("target", 60)["energy_kwh"] == pytest.approx(5, abs=0.1)
    garage.ask("now", "on")
    garage.live(1)
    garage.takes_kw = 0
    car = garage.live(6)
    assert (car["status"], car["short_kwh"]) == ("full", pytest.approx(4.8, abs=0.1))
    garage.says["car/soc"] = 60
    garage.live(1)
    assert garage.ask("now", "off")["status"] == "done"
    with garage.stopped():
        garage.says.clear()
    assert garage.live(1)["status"] == "done"


def test_a_heater_with_no_plug_has_a_need_each_day(make_garage):
    heater = {"max_kw": 2, "min_kw": 2, "safe_kw": None, "energy_kwh": 0.5}
    garage = make_garage("2025-07-02T06:40", car=heater | {"telemetry": {"power": POWER}})
    garage.ask("ready_by", "06:57")
    assert garage.live(18.5)["delivered_kwh"] == pytest.approx(0.5, abs=0.05)
    heater = garage.live(2)
    assert (heater["ready_by"][:10], heater["delivered_kwh"] < 0.1) == ("2025-07-03", True)
    assert {c.battery_kw for c in garage.commands} == {0, 2}


def test_a_wrong_or_retained_request_changes_nothing(make_garage):
    garage = make_garage()
    usual = garage.live(1)
    for key, payload, cause in [
        ("energy", "-1", "expected 0 to 1000"),
        ("energy", "nan", "expected 0 to 1000"),
        ("energy", "9" * 300, "over 256 bytes"),
        ("ready_by", "25:00", "a time like 07:00"),
        ("ready_by", "2025-06-30T07:00", "within 7 days"),
        ("ready_by", "9999-12-31T23:59", "within 7 days"),
        ("now", "<b>", "on or off"),
    ]:
        assert cause in garage.ask(key, payload)["refused"]
    car = garage.ask("now", "on", retained=True)
    assert all(car[key] == usual[key] for key in ("energy_kwh", "ready_by", "at_once"))
    car = garage.ask("ready_by", "2025-07-04T09:00+02:00")
    assert (car["ready_by"], car["refused"]) == ("2025-07-04T07:00:00+00:00", None)
    assert garage.ask("ready_by", "auto")["ready_by"] == usual["ready_by"]


def test_deadlines_go_by_the_weekday_and_the_sites_clock():
    days = {"fri": "06:00", "weekdays": "07:00", "sun": time(10)}
    times, oslo = car_config(car={"ready_by": days}).flexible[0].ready_by, "Europe/Oslo"
    for after, deadline in [
        ("2025-03-27T06:59", "2025-03-27T07:00"),
        ("2025-03-27T07:00", "2025-03-28T06:00"),
        ("2025-03-28T18:00", "2025-03-30T10:00"),  # over a Saturday, and a change of the clocks
    ]:
        assert next_time_s(times, at(after, oslo), ZoneInfo(oslo)) == at(deadline, oslo)


@pytest.mark.parametrize("old", sorted(ROOT.glob("tests/promises/*/peakhold.db")))
def test_a_released_store_gains_sessions_and_keeps_its_history(old, tmp_path):
    shutil.copyfile(old, tmp_path / "peakhold.db")
    with closing(sqlite3.connect(tmp_path / "peakhold.db")) as sql:
        (rows,) = sql.execute("SELECT count(*) FROM history").fetchone()
    stays = [StoredSession(day, day + 1, 10, 9, day + 1, day < 3) for day in (1, 2, 3)]
    with closing(Store(tmp_path)) as store:
        for stay in stays:
            store.put_session("car'; --", stay)
        store.commit()
    with closing(Store(tmp_path)) as store:
        assert (store.sessions("car'; --", 2), store.sessions("car'", 2)) == (stays[1:], [])
        assert len(store.history().start_s) == rows > 0
