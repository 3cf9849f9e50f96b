"""What `init --home-assistant` proposes where no profile names the sensors."""

import pytest

from adapters.home_assistant.client import State
from controller.setup.survey import Survey, propose_battery, propose_feeds

HOME = {
    "solax_house_load": 2000,
    "solax_pv_power": 500,
    "solax_grid_power": -300,
    "solax_battery_power": 1200,
    "solax_grid_power_l1": -100,
    "solax_battery_max_power": 5000,
    "solar_forecast_power": 900,
}


def survey(watts=HOME, energy=None, **more):
    states = {f"sensor.{n}": State(str(w), {"unit_of_measurement": "W"}) for n, w in watts.items()}
    for name in ("solax_battery_soc", "phone_battery_level"):
        states[f"sensor.{name}"] = State("60", {"unit_of_measurement": "%"})
    states |= {f"sensor.{name}": State("1", attributes) for name, attributes in more.items()}
    sources = [{"type": "battery", "stat_energy_from": "sensor.solax_discharged"}]
    return Survey({}, states, {}, {"energy_sources": energy or sources}, False)


def test_sensors_are_found_by_name_and_their_signs_by_the_balance():
    found = propose_battery(survey())
    assert found.keys["signals"] == {
        "load": "sensor.solax_house_load",
        "solar": "sensor.solax_pv_power",
        "grid": "-sensor.solax_grid_power",
        "battery": "-sensor.solax_battery_power",
        "soc": "sensor.solax_battery_soc",
    }
    assert ["profile" in remark for remark in found.remarks] == [True]


def test_what_is_unclear_is_said_and_not_chosen():
    found = propose_battery(survey(HOME | {"solax_pv_power_2": 100, "solax_battery_power": 0}))
    assert "solar" not in found.keys["signals"]
    said = " ".join(found.remarks)
    assert (
        "a sensor for solar; it may be one of sensor.solax_pv_power, sensor.solax_pv_power_2"
        in said
    )
    assert "The sign of grid and battery is a guess" in said


@pytest.mark.parametrize(
    "grid", [{"stat_rate": "sensor.a"}, {"power": [{"stat_rate": "sensor.a"}]}]
)
def test_a_dashboard_that_names_its_power_sensors_is_believed(grid):
    sources = [{"type": "grid", **grid}, {"type": "battery", "stat_rate": "sensor.b"}]
    signals = propose_battery(survey(HOME | {"a": 1, "b": 2}, sources)).keys["signals"]
    assert (signals["grid"], signals["battery"]) == ("sensor.a", "-sensor.b")


def test_prices_are_taken_only_for_a_tariff_that_uses_them():
    home = survey(nordpool={"raw_today": []})
    assert propose_feeds(home, uses_spot=True).keys == {
        "entity_prices": {"entities": ["sensor.nordpool"]}
    }
    assert propose_feeds(home, uses_spot=False).keys == {}
    assert "Not found: spot prices" in propose_feeds(survey(), uses_spot=True).remarks[0]
