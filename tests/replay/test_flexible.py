from dataclasses import replace

import numpy as np
import pytest

from controller.forecast.series import LOAD, SOLAR
from controller.planning.loads.needs import EnergyNeed
from controller.replay.bound import perfect_foresight
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.study import study
from tests.support import at, house, make_scenario

CAR = {"name": "car", "max_kw": 7.0, "min_kw": 1.4}
ALL_HOURS = {"interval_minutes": 60, "price_per_kw": 10}
NIGHTS = [{"hours": ["00:00-06:00"], "import_price": 0.1}, {"import_price": 0.3}]
TINY = {"capacity_kwh": 0.01, "max_charge_kw": 0.01, "max_discharge_kw": 0.01}


def need(plugged, hours, kwh):
    plugged_s = at(f"2025-06-{plugged}:00")
    return EnergyNeed(plugged_s, plugged_s + hours * 3600, kwh)


def steady(sun_kw=0.0):
    """A home that draws 1 kW, with sun from 10:00 to 14:00."""
    home = house("2025-06-10", days=21, step_s=3600)
    home.values[:, LOAD] = 1.0
    home.values[:, SOLAR] = sun_kw * np.isin(home.times_s // 3600 % 24, range(10, 14))
    return home


def case(home, *needs, others=None, **changes):
    flexible = [CAR, *({"name": name, "max_kw": 2, "min_kw": 2} for name in others or {})]
    scenario = make_scenario(home, "2025-06-28", flexible=flexible, **changes)
    return replace(scenario, sessions={"car": needs, **(others or {})})


def test_a_later_session_changes_no_earlier_decision():
    home, first = house("2025-06-10", days=21, step_s=3600), need("28T18", 13, 30)
    rules = {"energy": NIGHTS, "demand": [ALL_HOURS]}
    one, other = (
        replay(case(home, first, later, tariff=rules))
        for later in (need("29T17", 3, 21), need("29T20", 30, 8))
    )
    cut = 24 + 17
    for a, b in ((one.battery_kw, other.battery_kw), (one.loads_kw["car"], other.loads_kw["car"])):
        assert a[:cut].tolist() == b[:cut].tolist()
        assert a[cut:].tolist() != b[cut:].tolist()


@pytest.mark.parametrize(("price_per_kw", "peak_kw"), [(10, 3.0), (0.01, 5.0)])
def test_a_higher_peak_is_weighed_against_cheap_hours(price_per_kw, peak_kw):
    rules = {"energy": NIGHTS, "demand": [{**ALL_HOURS, "price_per_kw": price_per_kw}]}
    scenario = case(steady(), need("29T18", 12, 24), tariff=rules, battery=TINY)
    assert perfect_foresight(scenario).grid_kw.max() == pytest.approx(peak_kw, abs=0.02)
    assert replay(scenario).grid_kw.max() == pytest.approx(peak_kw, abs=0.35)
    assert replay(scenario, PolicyName.NONE).loads_kw["car"][42:47].tolist() == [7, 7, 7, 3, 0]


def test_it_keeps_under_the_edge_of_a_stepped_fee():
    steps = [{"up_to_kw": 2, "price": 10}, {"up_to_kw": 4, "price": 20}, {"price": 60}]
    rules = {"energy": NIGHTS, "demand": [{"interval_minutes": 60, "steps": steps}]}
    trace = replay(case(steady(), need("29T18", 12, 30), tariff=rules, battery=TINY))
    assert 3.9 < trace.grid_kw.max() <= 4


def test_spare_sun_goes_to_the_car():
    scenario = case(steady(5.0), need("28T18", 36, 12), tariff={"demand": []}, battery=TINY)
    trace = replay(scenario)
    assert trace.loads_kw["car"][24 + 10 : 24 + 14].sum() == pytest.approx(12, abs=0.1)


def test_the_battery_is_kept_for_a_car_that_tends_to_come_in_a_hurry():
    dear = [{"hours": ["06:00-18:00"], "import_price": 0.3}, {"import_price": 0.2}]
    rules = {"energy": dear, "demand": [ALL_HOURS]}
    past = [need(f"{day}T18", 2, 14) for day in range(14, 28, 2)]
    wary, naive = (replay(case(steady(), *seen, tariff=rules)) for seen in (past, []))
    assert wary.stored_kwh[17] > naive.stored_kwh[17] + 3


def test_several_loads_share_the_import_limit_and_all_are_ready():
    heater = {"heater": (need("28T20", 10, 8), need("29T20", 10, 8))}
    scenario = case(
        house("2025-06-10", days=21, step_s=3600),
        need("28T18", 14, 30),
        others=heater,
        site={"import_limit_kw": 5},
        tariff={"energy": NIGHTS, "demand": []},
    )
    result = study(scenario, PolicyName.PEAKHOLD, bound=True)
    assert result.trace.grid_kw.max() <= 5 + 1e-6
    assert [(load.ready, load.sessions) for load in result.loads.values()] == [(1, 1), (2, 2)]
    assert 0.7 < result.share(PolicyName.PEAKHOLD) <= 1


def test_the_fuse_outranks_a_deadline_and_the_shortfall_is_told():
    scenario = case(steady(), need("29T18", 4, 20), site={"import_limit_kw": 4}, battery=TINY)
    result = study(scenario, PolicyName.PEAKHOLD)
    assert result.trace.grid_kw.max() <= 4 + 1e-6
    assert result.loads["car"].short_kwh == pytest.approx(8, abs=0.05)
    assert any("car was not ready in 1 of 1" in note for note in result.notes)


def test_a_session_that_outlasts_the_schedule_is_ready():
    scenario = case(steady(), need("28T01", 70, 60), tariff={"energy": NIGHTS, "demand": []})
    drawn_kw = replay(scenario).loads_kw["car"]
    assert drawn_kw[np.arange(72) % 24 < 6].sum() == pytest.approx(60, abs=0.01)
