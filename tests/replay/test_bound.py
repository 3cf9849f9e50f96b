from itertools import product

import numpy as np
import pytest

from controller.config import load_config
from controller.forecast.series import Series
from controller.recordings.recording import read_recording
from controller.replay.bound import perfect_foresight
from controller.replay.scenario import Scenario
from tests.support import SHARED, at, house, make_scenario, needs_shared

RULES = [
    {"price_per_kw": 0.4},
    {"tiers": [{"up_to_kw": 2, "price_per_kw": 0.9}, {"price_per_kw": 0.1}]},
    {"steps": [{"up_to_kw": 2.5, "price": 0.2}, {"price": 1.5}], "floor_kw": 1},
    {"price_per_kw": 0.7, "ratchet": {"percent": 100}},
]


@pytest.mark.parametrize("seed", range(12))
def test_no_schedule_beats_the_bound_and_the_best_comes_close(seed):
    """Four hours across a month's end, with negative prices and dear export."""
    random = np.random.default_rng(seed)
    values = np.full((4, 4), [0, 0, np.nan, np.nan])
    values[:, 0] = random.integers(0, 4, 4)
    rule = {"interval_minutes": 60, **RULES[seed % 4]}
    scenario = make_scenario(
        Series(at("2025-06-30T22:00"), 3600, values),
        spot=random.uniform(-0.5, 0.5, 4),
        battery={
            "capacity_kwh": 2,
            "charge_efficiency": 1,
            "discharge_efficiency": 1,
            "allow_export": True,
        },
        tariff={"demand": [rule], "spot": {"import_factor": 1, "export_factor": -1}},
    )
    least = min(
        scenario.bill(scenario.load_kw + np.diff([1, *stored_kwh])).total
        for stored_kwh in product(np.arange(0, 2.1, 0.5), repeat=4)
    )
    assert scenario.bill(perfect_foresight(scenario).grid_kw).total == pytest.approx(
        least, abs=0.06
    )
    assert scenario.bill(perfect_foresight(scenario).grid_kw).total <= least + 1e-4


@needs_shared
@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("solarhome", 10.61),
        ("srp-e27", 273.55),
        ("srp-e16", 240.44),
        ("aps-r3", 1076.54),
        ("flanders", 608.67),
        ("ausgrid", 1149.78),
        ("time-of-use", 588.93),
    ],
)
def test_the_bounds_of_the_public_scenarios(name, bound):
    config = load_config(SHARED / "scenarios" / f"{name}.toml")
    scenario = Scenario.of(config, read_recording(config.simulation.data, config.site.zone))
    assert scenario.bill(perfect_foresight(scenario).grid_kw).total == pytest.approx(
        bound, abs=0.01
    )


@pytest.mark.parametrize("leak", [0, 0.01])
def test_the_reserve_binds_even_if_the_battery_starts_below_it(leak):
    battery = {"reserve_percent": 100, "self_discharge_per_hour": leak}
    scenario = make_scenario(house(days=6), battery=battery)
    unaided = scenario.bill(scenario.load_kw - scenario.solar_kw).total
    assert scenario.bill(perfect_foresight(scenario).grid_kw).total == pytest.approx(unaided)
