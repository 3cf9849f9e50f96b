"""Lost readings, fuses, cars that misbehave, and keeping the car out of the home's load."""

import tomllib
from math import isnan

import numpy as np
import pytest

from adapters import Mode
from adapters.inverter import VolatileMemory
from controller.daemon.check.watching import check_up
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.wiring import Wiring
from controller.errors import InputError
from tests.adapters.rigs.hass import Hass
from tests.adapters.test_manual import blocks
from tests.daemon.loads.garage import CAR, car_config
from tests.support import wait_for

ONE_PHASE = CAR["telemetry"] | {"currents": [{"topic": "home/l1", "unit": "A"}]}


@pytest.mark.parametrize("lost", [("home/load", "home/grid"), ("car/power",)])
def test_lost_readings_leave_it_at_its_safe_power(make_garage, lost):
    garage = make_garage()
    assert garage.ask("now", "on")["limit_kw"] == 7.4
    garage.says = dict.fromkeys(lost)
    car = garage.live(3)
    assert (car["status"], car["limit_kw"], garage.car_kw) == ("released", 2.3, 2.3)
    assert any("no fresh reading" in fault for fault in garage.faults.active.values())
    garage.says = {}
    assert (garage.live(2)["limit_kw"], garage.faults.active) == (7.4, {})


@pytest.mark.parametrize("status", ["running", "full", "released"])
def test_it_is_stopped_while_the_grid_is_down(make_garage, status):
    garage = make_garage()
    garage.ask("now", "on")
    if status == "full":
        garage.live(1)
        garage.takes_kw = 0
    elif status == "released":  # a charger's meter may well go down with the grid
        garage.says["car/power"] = None
    assert garage.live(7)["status"] == status
    garage.daemon._wiring.telemetry.outage = True
    assert (garage.live(1)["reason"], garage.commands[-1].mode) == ("the grid is down", Mode.HOLD)


def test_an_outage_does_not_hide_that_it_will_be_late(make_garage):
    garage = make_garage("2025-07-02T06:00")
    garage.daemon._wiring.telemetry.outage = True
    car = garage.live(2)
    assert (car["on_time"], car["short_kwh"]) == (False, pytest.approx(2.8, abs=0.1))


def test_a_dry_run_commands_nothing(make_garage):
    garage = make_garage(control={"dry_run": True, "interval_s": 20})
    garage.ask("now", "on")
    car = garage.live(10)
    garage.close()
    assert (car["status"], car["limit_kw"], garage.commands) == ("running", 7.4, [])


def test_it_keeps_a_phase_within_its_fuse(make_garage):
    garage = make_garage(car={"fuse_a": 25, "telemetry": ONE_PHASE})
    garage.ask("now", "on")
    assert garage.live(2)["limit_kw"] == pytest.approx(5.75 - 1, abs=0.01)
    garage.home_kw = 3.0
    assert garage.live(1 / 3)["limit_kw"] == pytest.approx(5.75 - 3, abs=0.01)
    garage.home_kw = 5.0
    assert garage.live(1 / 3)["limit_kw"] == 0
    garage.home_kw, garage.says = 1.0, {"home/l1": None}
    assert garage.live(20)["limit_kw"] == 2.3
    assert garage.faults.active["load car telemetry"] == "no fresh reading of car's current 1"


def test_a_car_that_ignores_its_limit_is_reported_until_it_obeys(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    garage.forced_kw = 7.0
    assert garage.live(1)["status"] == "done"
    assert garage.live(2)["status"] == "unruly"
    assert garage.daemon.session.controller.loads["car"].condition.ignores_limit
    assert garage.faults.active == {"load car limit": "car ignores its limit, and draws 7.0 kW"}
    garage.forced_kw = None
    assert (garage.live(3)["status"], garage.faults.active) == ("done", {})


def test_a_car_that_is_full_early_is_planned_without_until_it_draws_again(make_garage):
    garage = make_garage("2025-07-02T05:30")
    garage.live(10)
    garage.takes_kw, controlled = 0.0, garage.daemon.session.controller.loads["car"]
    car = garage.live(7)
    assert (car["status"], car["on_time"], controlled.need) == ("full", True, None)
    garage.takes_kw = 7.4
    assert (garage.live(1)["energy_kwh"], controlled.need.energy_kwh) == (10, 10)
    assert controlled.delivered_kwh > 0.2


@pytest.mark.parametrize("in_load", [True, False])
def test_its_power_is_kept_out_of_the_homes_load_and_history(make_garage, in_load):
    garage = make_garage(car={"in_load": in_load}, signals=("load", "soc"))
    garage.hidden = not in_load
    garage.ask("now", "on")
    garage.live(30)
    assert (garage.state["load_kw"], garage.car_kw) == (pytest.approx(1, abs=0.01), 7.4)
    garage.says["car/power"] = None
    garage.live(30)
    history = garage.store_manager.store.history()
    assert history.column("load_kw")[:2] == pytest.approx(1, abs=0.02)
    assert np.isnan(history.column("load_kw")[2:]).tolist() == [True, True]


def test_a_slow_power_sensor_does_not_make_the_homes_load_jump(make_garage):
    garage = make_garage(car={"energy_kwh": 0})
    garage.live(2)
    garage.says["car/power"] = 0
    garage.daemon.receive("peakhold/loads/car/now/set", b"on", False)
    garage.live(2 / 3)
    assert (garage.car_kw, garage.state["load_kw"]) == (7.4, pytest.approx(1, abs=0.01))
    garage.says = {}
    garage.live(1 / 3)
    garage.home_kw = 3.0
    garage.live(1 / 3)
    assert garage.state["load_kw"] == pytest.approx(3, abs=0.01)


def test_a_route_can_supply_every_signal(broker):
    hass, step = Hass(), {"entity": "switch.charging", "value": "on"}
    for name, state in {"kw": (4100, "W"), "soc": (40, "%"), "a": (9, "A"), "b": (12, "A")}.items():
        hass.set(f"sensor.{name}", *state)
    hass.set("switch.charging", "off")
    hass.set("binary_sensor.plug", "on")
    signals = {"power": "sensor.kw", "soc": "sensor.soc", "plugged": "binary_sensor.plug"}
    signals["currents"] = ["sensor.a", "sensor.b"]
    options = {"signals": signals, "charge": [step], "hold": [step | {"value": "off"}]}
    car = {"adapter": "home-assistant", "options": options, "telemetry": None, "fuse_a": 25}
    config = car_config(broker, car, home_assistant=vars(hass.login))

    def checked():
        found = check_up(config, 0.5)
        return not isnan(found.signals["car power"].value) and found

    with hass.serving():
        found = wait_for(checked, "the car's power")
    values = [found.signals[f"car {name}"].value for name in ("power", "soc", "current")]
    assert (values, hass.calls) == ([4.1, 40, 12], [])
    assert "car is plugged in" in found.diagnosis.notes


STEP = {"topic": "wallbox/set", "payload": "$power"}


@pytest.mark.parametrize(
    ("car", "cause"),
    [
        (
            dict.fromkeys(("energy_kwh", "ready_by", "telemetry")),
            r"flexible\[1\]: to run, car needs ready_by; energy_kwh or target_percent; its power",
        ),
        ({"fuse_a": 25}, "the phases' currents for fuse_a"),
        ({"target_percent": 80, "capacity_kwh": 60}, "its charge for target_percent"),
        ({"options": {"charge": [STEP]}}, r"flexible\[1\].options: hold needs at least one step"),
        ({"options": {"charge": [STEP], "hold": [STEP]}}, r"unit is required for \$power"),
        ({"options": {"discharge": [STEP]}}, r"options.discharge: unknown key"),
        ({"adapter": "evcc"}, r"flexible\[1\].options.host: is required"),
    ],
)
def test_what_a_run_lacks_is_named(car, cause):
    with pytest.raises(InputError, match=cause):
        Wiring(car_config(car=car), WallClock(), VolatileMemory(), Faults())


@pytest.mark.parametrize(
    ("car", "cause"),
    [
        ({"safe_kw": 1}, "must be 0, or from min_kw to max_kw"),
        ({"target_percent": 80}, "needs capacity_kwh"),
        ({"telemetry": ONE_PHASE}, "needs fuse_a"),
        ({"ready_by": "7"}, "expected a time like"),
        ({"ready_by": [1]}, "expected a time like"),
        ({"ready_by": {"monday": "07:00"}}, "did you mean 'mon'"),
    ],
)
def test_a_wrong_key_is_named(car, cause):
    with pytest.raises(ValueError, match=cause):
        car_config(car=car)


RECIPES = blocks("guides/car.md", "toml")


@pytest.mark.parametrize("recipe", range(len(RECIPES)))
def test_every_recipe_in_the_manual_builds(recipe):
    (spec,) = tomllib.loads(RECIPES[recipe].replace("evcc.local", "127.0.0.1"))["flexible"]
    login = {"url": "http://127.0.0.1:1", "token": "sesame-token"}
    config = car_config(car=dict.fromkeys(CAR) | spec, home_assistant=login)
    (charger,) = Wiring(config, WallClock(), VolatileMemory(), Faults()).chargers
    assert charger.sensors.has_plug == (spec["name"] == "car")


def test_a_secret_in_its_options_is_found():
    assert list(car_config(car={"options": {"token": "sesame"}}).secrets()) == ["sesame"]


@pytest.mark.parametrize("heater_kw", [2, 3])
def test_a_car_and_a_heater_share_a_fuse_and_both_are_ready(make_garage, heater_kw):
    power = {"topic": "heater/power", "unit": "kW"}
    heater = {"name": "water", "max_kw": heater_kw, "min_kw": heater_kw, "safe_kw": 0, "fuse_a": 25}
    heater |= {"energy_kwh": 1, "ready_by": "06:00"}
    heater |= {"telemetry": {"power": power, "currents": ONE_PHASE["currents"]}}
    car = {"fuse_a": 25, "energy_kwh": 5, "telemetry": ONE_PHASE}
    garage, most_kw = make_garage("2025-07-02T05:00", car=car, heater=heater), 0.0
    for _ in range(3 * 119):
        garage.live(1 / 3)
        most_kw = max(most_kw, garage.home_kw + garage.limit_kw + garage.heater_kw)
        if garage.state["time"].startswith("2025-07-02T05:59"):
            assert garage.state["loads"][1]["delivered_kwh"] == pytest.approx(1, abs=0.1)
    assert garage.state["loads"][0]["delivered_kwh"] == pytest.approx(5, abs=0.2)
    assert most_kw <= 25 * 0.23 + 0.01
