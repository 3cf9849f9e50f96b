from itertools import product

import numpy as np
import pytest

from controller.config import load_config
from controller.forecast.series import Series
from controller.recordings.recording import read_recording
from controller.replay.bound import perfect_foresight
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario
from tests.support import SHARED, at, house, make_scenario, needs_shared, tiered

RULES = [
    {"price_per_kw": 0.4},
    {"tiers": [{"up_to_kw": 2, "price_per_kw": 0.9}, {"price_per_kw": 0.1}]},
    {"steps": [{"up_to_kw": 2.5, "price": 0.2}, {"price": 1.5}], "floor_kw": 1},
    {"price_per_kw": 0.7, "ratchet": {"percent": 100}},
    {"price_per_kw": 0.9, "top_intervals": 2},
]


def drawn_tariff(random, kwh):
    """Tiers that rise or fall by time of use, around a day's kWh, with a minimum and a change."""

    def rule(**more):
        low, middle, high = random.uniform(0.05, 0.6, 3)
        edge_kwh = kwh * int(random.integers(1, 3)) / 2
        return tiered(low, edge_kwh, middle, edge_kwh + kwh / 2, high, export_price=0.1, **more)

    demand = {"interval_minutes": 60, "top_intervals": 2, "price_per_kw": 0.1}
    return {
        "energy": [rule(hours=["17:00-22:00"]), rule()],
        "tiers_per": str(random.choice(["day", "mean day"])),
        "tiers_net": bool(random.integers(2)),
        "minimum_bill_per_day": kwh * random.uniform(0, 0.5),
        "fixed_per_day": 0.2,
        "demand": [demand],
        "change": [
            {"start": "2025-07-02", "energy": [rule()], "demand": [demand | {"price_per_kw": 2}]}
        ],
    }


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_is_the_least_bill_under_tiers_and_a_minimum(seed):
    random = np.random.default_rng(seed)
    values = np.full((4, 4), [0, 0, np.nan, np.nan])
    values[:, 0] = random.integers(0, 4, 4)
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "allow_export": True}
    scenario = make_scenario(
        Series(at("2025-06-30T21:00"), 3600, values),
        battery={"capacity_kwh": 2, **lossless},
        tariff=drawn_tariff(random, 2),
    )
    least = min(
        scenario.bill(scenario.load_kw + np.diff([1, *stored_kwh])).total
        for stored_kwh in product(range(3), repeat=4)
    )
    best_kw = perfect_foresight(scenario).grid_kw
    assert scenario.bill(best_kw).total <= least + 1e-4
    assert np.abs((best_kw - scenario.load_kw).cumsum()).max() <= 1 + 1e-6  # the battery can do it


@pytest.mark.parametrize(("periods", "march_kw"), [(1, 1), (2, 3)])
def test_a_ratchet_lapses_across_a_month_with_no_data(periods, march_kw):
    """Under January's ratchet it pays to import March's 3 kW, and without it to shave them."""
    values = np.full((24 * 30, 4), np.nan)
    values[:2, :2], values[-8:, :2] = [20, 0], [0, 0]
    values[-1, 0] = 3
    rule = {"interval_minutes": 60, "price_per_kw": 10}
    scenario = make_scenario(
        Series(at("2025-01-31T20:00"), 3600, values),
        battery={"max_discharge_kw": 2, "charge_efficiency": 0.5},
        simulation={"initial_soc_percent": 0},
        tariff={"demand": [rule | {"ratchet": {"percent": 100, "periods": periods}}]},
    )
    march = scenario.bill(perfect_foresight(scenario).grid_kw).periods[-1]
    assert march.charges[0].demand_kw == pytest.approx(march_kw)


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_beats_the_bound_under_any_tiers(seed):
    home = house("2025-06-20", days=13, step_s=3600, seed=seed)
    tariff = drawn_tariff(np.random.default_rng(seed), 8)
    scenario = make_scenario(home, "2025-06-30", tariff=tariff)
    best = scenario.bill(perfect_foresight(scenario).grid_kw).total
    assert best <= min(scenario.bill(replay(scenario, p).grid_kw).total for p in PolicyName) + 1e-4


@pytest.mark.parametrize("seed", range(15))
def test_no_schedule_beats_the_bound_and_the_best_comes_close(seed):
    """Four hours across a month's end, with negative prices and dear export."""
    random = np.random.default_rng(seed)
    values = np.full((4, 4), [0, 0, np.nan, np.nan])
    values[:, 0] = random.integers(0, 4, 4)
    rule = {"interval_minutes": 60, **RULES[seed % 5]}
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
