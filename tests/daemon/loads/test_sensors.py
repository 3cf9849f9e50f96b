"""A plug, a charge and a power that cannot be true."""

import pytest

from adapters import Mode
from tests.daemon.loads.garage import CAR

WITH_CHARGE = {
    "target_percent": 80,
    "capacity_kwh": 45,
    "telemetry": CAR["telemetry"] | {"soc": {"topic": "car/soc", "unit": "%"}},
}


def need(car):
    return car["energy_kwh"], car["ready_by"][11:16]


@pytest.mark.parametrize("minutes", [1 / 3, 5 / 3])
def test_a_plug_that_flickers_keeps_the_session_and_the_request(make_garage, minutes):
    garage = make_garage()
    garage.ask("energy", 35)
    garage.ask("ready_by", "04:30")
    before, garage.plugged, told = garage.live(10), False, len(garage.commands)
    assert garage.live(minutes)["status"] == "unplugged"
    garage.plugged = True
    car = garage.live(1)
    assert (need(car), car["status"]) == ((35, "04:30"), "running")
    assert car["delivered_kwh"] > before["delivered_kwh"] > 0.5
    assert {command.mode for command in garage.commands[told:]} == {Mode.CHARGE}


def test_a_plug_that_is_in_for_a_moment_spends_no_request_and_is_no_visit(make_garage):
    garage = make_garage()
    garage.plugged = False
    garage.live(1)
    garage.ask("energy", 35)
    for garage.plugged, minutes in ((True, 1 / 3), (False, 5)):
        car = garage.live(minutes)
    assert (car["status"], car["energy_kwh"], car["short_kwh"]) == ("unplugged", 35, 0)


def test_what_is_asked_just_after_unplugging_is_for_the_next_session(make_garage):
    garage = make_garage()
    garage.ask("ready_by", "04:30")
    garage.live(5)
    garage.plugged = False
    garage.live(1 / 3)
    garage.ask("energy", 35)
    garage.live(5)
    garage.plugged = True
    assert need(garage.live(1)) == (35, "07:00")


def test_a_car_that_draws_power_is_plugged_in_whatever_its_plug_says(make_garage):
    garage = make_garage(car={"energy_kwh": 1})
    garage.says["car/plugged"] = "off"
    assert garage.live(3)["status"] in ("running", "waiting")
    assert garage.faults.active == {
        "load car sensor": "car's plug reads as out while it draws power"
    }
    garage.ask("ready_by", "22:30")
    car = garage.live(60)
    assert (car["status"], car["delivered_kwh"]) == ("done", pytest.approx(1, abs=0.1))
    garage.says = {}
    garage.live(1)
    assert garage.faults.active == {}


@pytest.mark.parametrize("false_percent", [0, 100, 80])
def test_a_charge_that_jumps_does_not_move_the_need(make_garage, false_percent):
    garage = make_garage(car=WITH_CHARGE)
    garage.says["car/soc"] = 50
    garage.live(1)
    garage.says["car/soc"] = false_percent
    car = garage.live(10)
    assert (car["energy_kwh"], car["soc_percent"]) == (pytest.approx(15, abs=0.1), None)
    assert f"reads {false_percent} % after 50 %" in garage.faults.active["load car sensor"]
    garage.says["car/soc"] = 51
    assert (garage.live(1)["soc_percent"], garage.faults.active) == (51, {})


def test_a_stale_charge_gives_way_to_a_lower_one_that_lasts(make_garage):
    garage = make_garage(car=WITH_CHARGE)
    garage.says["car/soc"] = 80
    assert garage.live(5)["status"] == "done"
    garage.says["car/soc"] = 30
    assert garage.live(1)["status"] == "done"
    assert garage.live(2)["energy_kwh"] == pytest.approx(25, abs=0.1)


def test_a_stale_charge_gives_way_to_a_higher_one_that_moves_on(make_garage):
    garage = make_garage(car=WITH_CHARGE)
    for garage.says["car/soc"], believed in ((20, 20), (70, None), (71, 71)):
        assert garage.live(3)["soc_percent"] == believed


def test_a_charge_that_rose_while_the_car_was_away_is_believed(make_garage):
    garage = make_garage(car=WITH_CHARGE)
    for garage.says["car/soc"], garage.plugged in ((20, True), (20, False), (75, True)):
        car = garage.live(5)
    assert (car["soc_percent"], garage.faults.active) == (75, {})


def test_a_power_that_the_home_does_not_show_is_not_counted_as_delivered(make_garage):
    garage = make_garage(car={"energy_kwh": 3})
    garage.takes_kw, garage.says["car/power"] = 0, 7.4
    car = garage.live(60)
    assert (car["status"], car["delivered_kwh"] < 0.3) == ("released", True)
    assert "reads 7.4 kW, and the whole home 1.0 kW" in garage.faults.active["load car sensor"]
    garage.takes_kw, garage.says = 7.4, {}
    assert (garage.live(1)["status"] in ("running", "waiting"), garage.faults.active) == (True, {})


def test_a_glitch_in_its_power_adds_no_energy(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    before_kwh, garage.says["car/power"] = garage.live(3)["delivered_kwh"], 40
    car = garage.live(2)
    assert (car["delivered_kwh"], car["status"]) == (before_kwh, "done")


def test_with_no_meter_a_home_sensor_that_misses_the_car_casts_no_doubt_on_it(make_garage):
    garage = make_garage(signals=("load", "soc"))
    garage.hidden = True
    garage.ask("now", "on")
    assert (garage.live(10)["limit_kw"], garage.faults.active) == (7.4, {})
