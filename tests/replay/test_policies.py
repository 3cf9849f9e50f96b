"""Closed loops on a synthetic house: every kind of tariff, against the bound and the yardsticks."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.profiles import powerwall_modes
from controller.errors import InputError
from controller.forecast.series import LOAD, SOLAR, Series
from controller.replay.bound import perfect_foresight
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from tests.support import EVENING, house, make_scenario, tiered

HOME = house("2025-05-20", days=50, step_s=3600)
SPAN = "2025-06-25", "2025-07-07"
HOURLY = {**EVENING, "interval_minutes": 60}
ALL_DAY = {"interval_minutes": 60}
STEPS = [{"up_to_kw": 1.5, "price": 10}, {"up_to_kw": 3, "price": 30}, {"price": 70}]
DEAR_EVENING = [
    {"hours": ["16:00-21:00"], "import_price": 0.5, "export_price": 0.05},
    {"hours": ["00:00-06:00"], "import_price": 0.1, "export_price": 0.05},
    {"import_price": 0.3, "export_price": 0.05},
]
SPOT = np.random.default_rng(0).normal(0, 0.05, len(HOME.values)) - 0.3 * HOME.values[:, SOLAR] / 3


def charged(*charges, **more):
    return {"tariff": {"demand": list(charges), **more}}


SITES = {
    "linear": charged(HOURLY),
    "tiers": charged(
        {**ALL_DAY, "tiers": [{"up_to_kw": 1, "price_per_kw": 4}, {"price_per_kw": 20}]}
    ),
    "falling tiers": charged(
        {**ALL_DAY, "tiers": [{"up_to_kw": 2, "price_per_kw": 20}, {"price_per_kw": 9}]}
    ),
    "steps": charged({**ALL_DAY, "steps": STEPS, "top_days": 3}),
    "floor, per day": charged({**ALL_DAY, "price_per_kw": 0.5, "per": "day", "floor_kw": 2}),
    "top three": charged({**HOURLY, "top_days": 3}),
    "top three intervals": charged({**HOURLY, "top_intervals": 3}),
    "a dated change": charged(
        HOURLY,
        change=[
            {"start": "2025-06-28", "energy": DEAR_EVENING},
            {"start": "2025-07-03", "demand": [{**ALL_DAY, "price_per_kw": 15}]},
        ],
    ),
    "daily mean": charged({**HOURLY, "top_days": "all", "days": "weekdays"}),
    "weights": charged(
        {**ALL_DAY, "price_per_kw": 15, "weights": [{"hours": ["22:00-06:00"], "weight": 0.5}]}
    ),
    "ratchet": charged({**HOURLY, "ratchet": {"percent": 80}}),
    "two at once": charged(HOURLY, {**ALL_DAY, "price_per_kw": 6}),
    "seasons": charged({**HOURLY, "months": [6]}, {**HOURLY, "months": [7]}, billing_day=28),
    "short interval": charged({**EVENING, "interval_minutes": 5}),
    "time of use": charged(energy=DEAR_EVENING),
    # At the first tier's price it would pay to export the sun, and not to store it.
    "energy tiers": charged(energy=[tiered(0.1, 30, 0.5, export_price=0.12)]),
    "minimum bill": charged(energy=DEAR_EVENING, minimum_bill=70),
    "no grid charge": {**charged(HOURLY), "battery": {"allow_grid_charge": False}},
    "grid limits": {
        **charged(energy=DEAR_EVENING),
        "site": {"import_limit_kw": 2.5, "export_limit_kw": 0},
    },
    "negative spot": charged(energy=[{"import_price": 0.15}], spot={"import_factor": 1}),
    "dear export": {
        **charged(
            energy=[
                {"hours": ["18:00-20:00"], "import_price": 0.2, "export_price": 0.6},
                {"import_price": 0.2},
            ]
        ),
        "battery": {"allow_export": True, "reserve_percent": 20, "self_discharge_per_hour": 0.001},
    },
}


def bills(scenario, *policies):
    return [scenario.bill(replay(scenario, PolicyName(name)).grid_kw).total for name in policies]


@pytest.mark.parametrize("name", SITES)
def test_most_of_the_possible_saving_is_obtained_within_every_limit(name):
    scenario = make_scenario(HOME, *SPAN, SPOT, **SITES[name])
    trace, battery = replay(scenario), scenario.config.battery
    unaided, plain, timer = bills(scenario, "none", "self-consumption", "timer")
    ours, best = (scenario.bill(run.grid_kw).total for run in (trace, perfect_foresight(scenario)))
    assert best <= min(ours, plain, timer) + 1e-4
    assert (unaided - ours) / (unaided - best) > 0.7
    net_kw = scenario.load_kw - scenario.solar_kw
    assert battery.allow_export or (-trace.battery_kw <= net_kw.clip(0) + 1e-9).all()
    assert battery.allow_grid_charge or (trace.battery_kw <= (-net_kw).clip(0) + 1e-9).all()
    assert (
        trace.grid_kw <= np.maximum(scenario.config.site.import_limit_kw or 99, net_kw) + 1e-9
    ).all()


def test_room_is_kept_for_the_sun_that_a_hybrid_inverter_cannot_pass():
    sunny = {"simulation": {"solar_scale": 3}, "battery": {"ac_limit_kw": 4, "capacity_kwh": 12}}
    paid = charged(energy=[{"import_price": 0.2, "export_price": 0.12}])
    scenario = make_scenario(HOME, *SPAN, **paid, **sunny)
    ours, plain, unaided = (
        replay(scenario, PolicyName(n)) for n in ("peakhold", "self-consumption", "none")
    )
    best_kw = perfect_foresight(scenario).grid_kw
    for grid_kw in (ours.grid_kw, plain.grid_kw, unaided.grid_kw, best_kw):
        assert (scenario.load_kw - grid_kw).max() == pytest.approx(4)
    assert ours.curtailed_kw.sum() < 0.7 * plain.curtailed_kw.sum()
    best, *totals = (scenario.bill(kw).total for kw in (best_kw, ours.grid_kw, plain.grid_kw))
    assert best < totals[0] < totals[1]


def with_car(from_h, to_h):
    """On about a third of the days."""
    home, hour = replace(HOME, values=HOME.values.copy()), HOME.times_s % 86400 / 3600
    comes = np.repeat(np.random.default_rng(1).random(50) < 0.35, 24)
    home.values[:, LOAD] += 7.4 * comes * (from_h <= hour) * (hour < to_h)
    return home


def test_a_car_after_the_window_leaves_the_demand_charge_alone():
    scenarios = (make_scenario(home, *SPAN, **charged(HOURLY)) for home in (with_car(21, 24), HOME))
    with_it, without = (scenario.bill(replay(scenario).grid_kw).demand for scenario in scenarios)
    assert with_it < 1.1 * without


def car_scenario():
    """On a flat price and with no sun, so that nothing but the car is worth planning for."""
    site = {**charged({**ALL_DAY, "price_per_kw": 15}), "simulation": {"solar_scale": 0}}
    return make_scenario(with_car(1, 6), "2025-06-24", SPAN[1], **site)


def test_the_battery_lasts_through_a_car():
    scenario = car_scenario()
    unaided, ours = bills(scenario, "none", "peakhold")
    best = scenario.bill(perfect_foresight(scenario).grid_kw).total
    assert (unaided - ours) / (unaided - best) > 0.7


def test_a_demand_interval_longer_than_the_planning_step():
    home = house("2025-05-20", days=50, step_s=900)
    site = {**charged(HOURLY), "planning": {"step_minutes": 15}}
    scenario = make_scenario(home, "2025-06-25", "2025-07-01", **site)
    unaided, ours = bills(scenario, "none", "peakhold")
    assert (unaided - ours) / (
        unaided - scenario.bill(perfect_foresight(scenario).grid_kw).total
    ) > 0.7


def test_planning_for_uncertainty_beats_trusting_the_mean():
    ours, trusting = bills(car_scenario(), "peakhold", "deterministic")
    assert ours < 0.95 * trusting


def test_wear_that_exceeds_the_spread_keeps_the_battery_from_discharging():
    site = {**charged(energy=DEAR_EVENING), "battery": {"wear_cost_per_kwh": 0.6}}
    assert replay(make_scenario(HOME, *SPAN, **site)).battery_kw.min() == 0


@pytest.mark.parametrize("policy", list(PolicyName))
def test_no_decision_depends_on_later_data_or_on_the_end(policy):
    market = {"import_factor": 1, "published_at": "13:00"}
    site = charged(HOURLY, spot=market, energy=[tiered(0.2, 300, 0.4)])
    home = replace(HOME, values=HOME.values.copy())
    home.values[:, 2:] = np.random.default_rng(0).normal(30, 5, (len(home.values), 2))
    sun = home.values[:, SOLAR]

    def decisions(values, spot, sun, end):
        scenario = make_scenario(replace(home, values=values), "2025-06-28", end, spot, **site)
        scenario = replace(scenario, solar_forecast=Series(home.start_s, 3600, sun))
        return replay(scenario, policy).battery_kw

    def spoiled(values, row):
        return np.concatenate([values[:row], 3 * values[row:][::-1]])

    # Noon on 30 June. That day's prices and forecast are out, and the next day's are not.
    kept, noon = 2 * 24 + 12, 41 * 24 + 12
    original = decisions(home.values, SPOT, sun, "2025-07-03")
    altered = decisions(
        spoiled(home.values, noon), spoiled(SPOT, noon + 12), spoiled(sun, noon + 12), "2025-07-03"
    )
    assert altered[:kept].tolist() == original[:kept].tolist()
    assert policy is PolicyName.NONE or altered[kept:].tolist() != original[kept:].tolist()
    ended = decisions(home.values[: noon - 12], SPOT, sun, None)
    assert ended.tolist() == original[: kept - 12].tolist()


def test_an_export_price_of_its_own_is_billed_planned_for_and_not_seen_early():
    site = {**charged(spot={"export_factor": 1}), "battery": {"allow_export": True}}
    sold = np.where(HOME.times_s % 86400 == 23 * 3600, 0.8, 0.0)
    scenario = make_scenario(HOME, "2025-06-28", "2025-07-02", export_spot=sold, **site)
    grid_kw = replay(scenario).grid_kw
    assert (grid_kw[23::24] < -1).all()
    assert scenario.bill(-np.ones(96)).energy == pytest.approx(-96 * 0.05 - 4 * 0.8)
    best = scenario.bill(perfect_foresight(scenario).grid_kw).total
    assert best <= scenario.bill(grid_kw).total < bills(scenario, "self-consumption")[0] - 5

    # The prices of 1 July appear at 13:00 the day before.
    later = np.where(np.arange(len(sold)) >= 42 * 24, 3.0, sold)
    altered = make_scenario(HOME, "2025-06-28", "2025-07-02", export_spot=later, **site)
    assert np.flatnonzero(replay(altered).grid_kw != grid_kw)[0] in range(2 * 24 + 13, 3 * 24)
    sold[40 * 24] = np.nan
    with pytest.raises(InputError, match="needs an export_spot_price, missing on 2025-06-29"):
        make_scenario(HOME, "2025-06-28", export_spot=sold, **site)


def test_a_good_solar_forecast_lowers_the_bill_and_a_useless_one_does_no_harm():
    home, other = (house("2025-05-01", days=75, step_s=3600, seed=seed) for seed in (3, 4))
    site = {**charged(energy=DEAR_EVENING), "simulation": {"solar_scale": 1.5}}
    scenario = make_scenario(home, "2025-06-01", **site)
    without, good, useless = (
        bills(replace(scenario, solar_forecast=sun), "peakhold")[0]
        for sun in (None, *(Series(h.start_s, 3600, h.values[:, SOLAR]) for h in (home, other)))
    )
    assert good < 0.98 * without
    assert useless < 1.01 * without


def test_modes_alone_come_close_to_watt_control():
    scenario = make_scenario(HOME, "2025-06-25", "2025-07-01", **charged(HOURLY))
    unaided, watts = bills(scenario, "none", "peakhold")
    (modes,) = bills(replace(scenario, device=powerwall_modes(scenario.config.battery)), "peakhold")
    assert 0.93 < (unaided - modes) / (unaided - watts) < 1.03


def test_a_demand_interval_shorter_than_the_planning_step():
    home = house("2025-06-01", days=30, step_s=300)
    short = charged({**EVENING, "interval_minutes": 5})
    scenario = make_scenario(home, "2025-06-25", "2025-07-01", **short)
    assert scenario.step_s == 900
    unaided, ours = bills(scenario, "none", "peakhold")
    best = scenario.bill(perfect_foresight(scenario).grid_kw).total
    assert (unaided - ours) / (unaided - best) > 0.7
