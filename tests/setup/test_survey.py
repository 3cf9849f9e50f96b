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


FOUR_WAYS = {"from_grid": "a", "from_solar": "b", "to_home": "c", "to_grid": "d"}


@pytest.mark.parametrize(
    ("kind", "sensors", "terms"),
    [
        ("battery", {"from": "a", "to": "b"}, ["-sensor.a", "sensor.b"]),
        ("grid", {"from": "a", "to": "b"}, ["sensor.a", "-sensor.b"]),
        ("battery", {"inverted": "a"}, "sensor.a"),
        ("grid", {"inverted": "a"}, "-sensor.a"),
        ("battery", FOUR_WAYS, ["sensor.a", "sensor.b", "-sensor.c", "-sensor.d"]),
    ],
)
@pytest.mark.parametrize("derived", [{}, {"net": {}}], ids=["missing", "no unit"])
def test_without_the_dashboards_derived_sensor_its_sources_are_taken(kind, sensors, terms, derived):
    config = {f"stat_rate_{key}": f"sensor.{name}" for key, name in sensors.items()}
    sources = [{"type": kind, "stat_rate": "sensor.net", "power_config": config}]
    home = survey(HOME | dict.fromkeys("abcd", 1), sources, **derived)
    assert propose_battery(home).keys["signals"][kind] == terms


def test_a_dashboards_sensor_that_cannot_be_used_is_named():
    sources = [{"type": "grid", "power": [{"power_config": {"stat_rate_inverted": "sensor.a"}}]}]
    assert "names sensor.a for grid" in " ".join(propose_battery(survey(HOME, sources)).remarks)


@pytest.mark.parametrize(
    ("second", "capacities_kwh"), [({"entity_capacity": "sensor.size"}, [10, 0.001]), ({}, None)]
)
def test_the_dashboards_batteries_are_weighted_by_their_capacities(second, capacities_kwh):
    first = {"type": "battery", "stat_soc": "sensor.a", "capacity": 10}
    sources = [first, {"type": "battery", "stat_soc": "sensor.b", **second}]
    units = {"a": "%", "b": "%", "size": "Wh"}
    more = {name: {"unit_of_measurement": unit} for name, unit in units.items()}
    found = propose_battery(survey(HOME, sources, **more)).keys
    assert found["signals"]["soc"] == ["sensor.a", "sensor.b"]
    assert found.get("capacities_kwh") == capacities_kwh


def test_a_sensor_that_repeats_a_command_is_never_proposed():
    watts = {name: w for name, w in HOME.items() if name != "solax_battery_power"}
    found = propose_battery(survey(watts | {"solax_battery_setpoint": 1200}))
    assert "battery" not in found.keys["signals"]


def test_prices_are_taken_only_for_a_tariff_that_uses_them():
    home = survey(nordpool={"raw_today": []})
    assert propose_feeds(home, uses_spot=True).keys == {
        "entity_prices": {"entities": ["sensor.nordpool"]}
    }
    assert propose_feeds(home, uses_spot=False).keys == {}
    assert "Not found: spot prices" in propose_feeds(survey(), uses_spot=True).remarks[0]
