"""Cars, chargers and batteries that do not do as they are told, under a plan."""

from math import inf

import numpy as np
import pytest

from tests.daemon.loads.driveway import STEPS, THREE_PHASE, night_rate
from tests.daemon.loads.garage import CAR

ALL_DAY = {"demand": [{"interval_minutes": 30, "price_per_kw": 15, "floor_kw": 3}]}
FUSED = {
    "fuse_a": 35,
    "telemetry": CAR["telemetry"] | {"currents": [{"topic": "home/l1", "unit": "A"}]},
}
HEATER = {
    "name": "water",
    "max_kw": 3,
    "min_kw": 3,
    "safe_kw": 0,
    "energy_kwh": 6,
    "ready_by": "07:00",
}
HEATER |= {"telemetry": {"power": {"topic": "heater/power", "unit": "kW"}}}
SLOW = {"control": {"interval_s": 60}}


def test_a_charger_that_restarts_is_stopped_again_within_a_tick_or_two_and_stays_so(make_driveway):
    home = make_driveway("2025-07-01T18:00", tariff=night_rate("00:00-06:00"))
    home.live(10)
    for _ in range(2):
        assert home.car_kw == 0
        given_kwh, home.box = home.given_kwh, {"box/amp": 32, "box/on": 1}
        home.live(15)
        assert 0 < home.given_kwh - given_kwh < 0.1
    assert home.faults.active == {}


@pytest.mark.parametrize("box", [{"box/on": 0}, {"box/amp": 6}], ids=["off", "low"])
def test_a_charger_that_restarts_off_or_low_is_told_again_and_the_car_is_not_full(
    make_driveway, box
):
    home = make_driveway()
    home.ask("now", "on")
    home.live(5)
    home.box |= box
    car = home.live(1)
    assert (car["status"], home.car_kw) == ("running", pytest.approx(7.36))


def test_a_car_that_was_deaf_keeps_the_limit_that_it_broke_and_is_soon_steered_again(make_driveway):
    home = make_driveway("2025-07-01T18:00", tariff=night_rate("00:00-06:00"))
    home.live(10)
    home.forced_kw = 1.4
    car = home.live(30)
    assert (car["status"], car["limit_kw"]) == ("unruly", 0)
    home.forced_kw = None
    assert (home.live(1)["status"], home.faults.active) == ("waiting", {})


def test_a_car_that_never_wakes_is_a_fault_and_is_offered_power_until_it_does(make_driveway):
    home = make_driveway(tariff=night_rate("22:00-23:00"), car={"energy_kwh": 5})
    home.takes_kw = 0
    car = home.live(90)
    assert (car["status"], car["on_time"], car["energy_kwh"]) == ("asleep", False, 5)
    assert "has not started" in home.faults.active["load car asleep"]
    assert home.limit_kw > 0
    assert 2 <= sum(topic + payload == "box/on0" for _, topic, payload in home.writes) <= 7
    home.takes_kw = inf
    assert (home.live(2)["on_time"], home.faults.active) == (True, {})


def test_a_car_that_sleeps_through_a_pause_is_not_full_but_one_that_stops_itself_is(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    for key, takes_kw in (("on", inf), ("off", inf), ("on", 0)):
        garage.takes_kw = takes_kw
        garage.ask("now", key)
        car = garage.live(7)
    assert car["status"] in ("asleep", "done")
    assert "load car asleep" in garage.faults.active
    for garage.takes_kw in (inf, 0):
        car = garage.live(7)
    assert (car["status"], garage.faults.active) == ("full", {})


def test_a_full_car_is_still_full_after_a_restart_and_a_warm_tank_is_never_asleep(make_garage):
    garage = make_garage()
    garage.ask("now", "on")
    garage.live(3)
    garage.takes_kw = 0
    garage.live(10)
    with garage.stopped():
        pass
    assert (garage.live(10)["status"], garage.faults.active) == ("full", {})
    garage.config = garage.config.model_copy(update={"flexible": (tank(garage),)})
    with garage.stopped():
        pass
    garage.daemon.receive("peakhold/loads/tank/now/set", b"on", False)
    assert (garage.live(10)["status"], garage.faults.active) == ("full", {})


def tank(garage):
    (spec,) = garage.config.flexible
    telemetry = spec.telemetry.model_copy(update={"plugged": None})
    return spec.model_copy(update={"name": "tank", "telemetry": telemetry})


@pytest.mark.parametrize(
    ("car", "gain", "takes_kw"),
    [
        (THREE_PHASE, 1 / 3, inf),
        (THREE_PHASE | FUSED | {"fuse_a": 25}, 1 / 3, inf),
        ({}, 1, 3.6),
        ({}, 0.6, inf),
        ({}, 0.92, inf),
    ],
    ids=[
        "one phase",
        "one phase under a fuse",
        "its own charger",
        "a wrong scale",
        "a little less",
    ],
)
def test_a_slow_car_is_ready_though_the_cheap_hours_come_last(make_driveway, car, gain, takes_kw):
    home = make_driveway(
        car=car | {"energy_kwh": 22}, tariff=night_rate("04:00-07:00"), soc=0, **SLOW
    )
    home.gain, home.takes_kw = gain, takes_kw
    home.until("04:00")
    in_dear_kwh, most_kw = home.given_kwh, min(gain * home.config.flexible[0].max_kw, takes_kw)
    home.until("07:00")
    assert home.given_kwh == pytest.approx(22, abs=0.3)
    assert in_dear_kwh < 22 - 2.5 * most_kw
    assert home.starts <= 4


def test_a_car_that_has_shown_its_power_needs_no_trial_and_a_faster_one_is_soon_believed(
    make_driveway,
):
    home = make_driveway(
        car=THREE_PHASE | {"energy_kwh": 4}, tariff=night_rate("04:00-07:00"), **SLOW
    )
    home.gain = 1 / 3
    home.ask("now", "on")
    home.live(60)
    home.plugged = False
    home.live(5)
    with home.stopped():
        home.plugged = True
    home.live(3)
    controlled = home.daemon.session.controller.loads["car"]
    assert (controlled.max_kw, home.car_kw) == (pytest.approx(3.68, abs=0.05), 0)
    home.gain = 1
    home.ask("now", "on")
    home.live(2)
    assert controlled.max_kw == 11


def test_a_taper_is_allowed_for_from_the_second_night(make_driveway):
    home = make_driveway(
        "2025-07-02T03:30", car={"energy_kwh": 10}, tariff=night_rate("06:00-07:00"), **SLOW
    )
    home.taper = lambda given_kwh: np.interp(given_kwh, [7, 10], [7.4, 1.0])
    home.until("07:00")
    first_kwh = home.given_kwh
    home.live(40)
    home.plugged = False
    home.live(5)
    with home.stopped():
        home.clock.time_s += 19.75 * 3600
        home.plugged, home.given_kwh = True, 0.0
    home.until("07:00")
    assert first_kwh < 9.8 < home.given_kwh


def test_the_others_make_room_for_a_car_that_ignores_its_limit(make_driveway):
    battery = {"capacity_kwh": 1, "max_charge_kw": 0.5, "max_discharge_kw": 0.5}
    home = make_driveway(
        heater=HEATER, site={"import_limit_kw": 9}, battery=battery, car={"energy_kwh": 0}
    )
    home.daemon.receive("peakhold/loads/water/now/set", b"on", False)
    home.live(5)
    assert home.heater_kw == 3
    home.forced_kw = 7.0
    home.live(2 / 3)
    assert (home.heater_kw, home.grid_kw <= 9) == (0, True)


def test_the_battery_makes_room_under_a_phases_fuse_for_such_a_car(make_driveway):
    home = make_driveway(car=FUSED | {"energy_kwh": 0})
    home.daemon.receive("peakhold/mode/set", b"fill", False)
    home.live(3)
    assert home.battery_kw == 5
    home.forced_kw = 6.0
    home.live(1)
    assert home.grid_kw == pytest.approx(35 * 0.23, abs=0.05)


@pytest.mark.parametrize("stuck_kw", [0.0, 3.0])
def test_the_car_makes_room_under_the_import_limit_for_a_battery_that_fails(
    make_driveway, stuck_kw
):
    home = make_driveway(site={"import_limit_kw": 6}, soc=60)
    home.ask("now", "on")
    home.live(3)
    assert home.battery_kw < -2
    home.stuck_kw = stuck_kw
    home.live(1)
    grids_kw = [(home.live(1 / 3), home.grid_kw)[1] for _ in range(90)]
    assert np.mean(np.array(grids_kw) > 6.05) < 0.1
    assert home.car_kw > 1


def test_the_car_makes_room_under_the_peak_for_a_battery_that_stops(make_driveway):
    home = make_driveway(car={"energy_kwh": 20}, tariff=ALL_DAY, soc=90)
    home.live(60)
    home.stuck_kw, home.home_kw = 0.0, 2.0
    home.live(90)
    assert home.peak_kw() < 3.3


@pytest.mark.parametrize("seed", range(3))
def test_a_night_under_a_cap_takes_few_starts_and_stays_within_the_write_budget(
    make_driveway, seed
):
    random, car = np.random.default_rng(seed), THREE_PHASE | {"energy_kwh": 12}
    home = make_driveway(
        car=car | {"options": STEPS | {"writes_per_day": 40}}, tariff=ALL_DAY, **SLOW
    )
    for _ in range(9 * 20):
        home.home_kw = random.uniform(0.5, 1.2) + 2 * (random.random() < 0.05)
        home.live(3)
        assert "load car command" not in home.faults.active
    assert (home.given_kwh, home.peak_kw()) == pytest.approx((12, 3), abs=0.25)
    assert home.starts <= 5


def test_a_charger_that_keeps_restarting_is_stopped_at_once_each_time(make_driveway):
    home = make_driveway("2025-07-01T18:00", tariff=night_rate("00:00-06:00"))
    for _ in range(5):
        home.live(4)
        home.box = {"box/amp": 32, "box/on": 1}
        home.live(1)
        assert home.car_kw == 0


def test_a_charger_that_was_dead_for_a_while_is_told_again_though_the_car_seemed_full(
    make_driveway,
):
    home = make_driveway(**SLOW)
    home.ask("now", "on")
    home.live(5)
    for _ in range(12):
        home.box["box/on"] = 0
        car = home.live(1)
    assert car["status"] == "full"
    home.box["box/on"] = 0
    assert home.live(30)["status"] == "running"


def test_a_car_that_draws_only_as_it_connects_is_asleep(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    garage.takes_kw = 0
    garage.ask("now", "on")
    for garage.takes_kw, minutes in ((inf, 1 / 3), (0, 6)):
        car = garage.live(minutes)
    assert car["status"] == "asleep"


def test_a_car_that_powers_only_its_electronics_is_asleep(make_garage):
    garage = make_garage()
    garage.takes_kw = 0.25
    garage.ask("now", "on")
    assert garage.live(7)["status"] == "asleep"


def test_a_sleeping_car_is_not_made_full_by_a_jump_in_its_charge(make_garage):
    telemetry = CAR["telemetry"] | {"soc": {"topic": "car/soc", "unit": "%"}}
    garage = make_garage(car={"capacity_kwh": 60, "target_percent": 80, "telemetry": telemetry})
    garage.takes_kw, garage.says["car/soc"] = 0, 60
    garage.ask("now", "on")
    assert garage.live(7)["status"] == "asleep"
    garage.says["car/soc"] = 100
    assert garage.live(5)["status"] == "asleep"
