import numpy as np
import pytest

from controller.planning.peak_cost import RemainingDemandCost, peak_state_kw
from controller.planning.tuning import Tuning
from controller.tariff.demand import Peaks
from tests.support import at, make_tariff

STEPS = [{"up_to_kw": 5, "price": 100}, {"up_to_kw": 10, "price": 200}, {"price": 400}]


def exposed(past_kw, earlier_kw=(), **rule):
    """A charge in June, after as many days as there are past peaks."""
    tariff = make_tariff(demand=[{"interval_minutes": 60, **rule}])
    first, _ = tariff.calendar.locate(at("2025-06-01"))
    peaks, today = Peaks(dict(enumerate(past_kw, first)), earlier_kw), first + len(past_kw)
    (charge,) = tariff.charges
    remaining = RemainingDemandCost(charge, tariff.calendar.period(first), peaks, today)
    return remaining, remaining.peak_cost(
        peak_state_kw(charge, peaks, today), 8, 13, 0.05, Tuning()
    )


@pytest.mark.parametrize(
    ("past_kw", "rule", "free_kw"),
    [
        ([2, 4, 3], {"price_per_kw": 9}, 4),
        ([2], {"price_per_kw": 9, "floor_kw": 2.5}, 2.5),
        ([8, 1, 2, 3], {"price_per_kw": 9, "top_days": 3}, 2),
        ([8, 1], {"price_per_kw": 9, "top_days": "all"}, 0),
        ([1], {"steps": STEPS}, 4.95),
        ([5.2], {"steps": STEPS}, 9.95),
        ([8, 1], {"steps": STEPS, "top_days": 3}, (3 * 4.95 - 8) / 2),
        ([2] * 29, {"steps": STEPS, "top_days": 3}, 3 * 4.95 - 4),
    ],
)
def test_the_demand_that_costs_nothing_more(past_kw, rule, free_kw):
    assert exposed(past_kw, **rule)[1].free_kw == pytest.approx(free_kw, abs=1e-4)


def test_a_mean_of_all_days_charges_each_its_share():
    remaining, _ = exposed([8, 1], price_per_kw=9, top_days="all")
    assert remaining.fees(np.array([0.0, 2.0])) == pytest.approx([0, 2 * 9 / 30])


def test_a_mean_of_the_top_intervals_is_free_up_to_the_lowest_of_them():
    tariff = make_tariff(demand=[{"interval_minutes": 60, "price_per_kw": 9, "top_intervals": 3}])
    (charge,), start_s = tariff.charges, at("2025-06-30")
    peaks = Peaks({start_s + 3600 * hour: kw for hour, kw in enumerate([8, 1, 2, 3])})
    today, _ = tariff.calendar.locate(start_s)
    assert peak_state_kw(charge, peaks, today) == 2
    remaining = RemainingDemandCost(charge, tariff.calendar.period(today), peaks, today)
    assert remaining.fees(np.array([2.0, 3.0, 4.0, 9.0])) == pytest.approx([0, 3, 9, 42])


def test_a_ratchet_gives_a_floor_and_prices_the_periods_to_come():
    ratchet = {"percent": 50, "periods": 2}
    remaining, peak_cost = exposed([1], (4.0, 4.0), price_per_kw=1, ratchet=ratchet)
    assert peak_cost.free_kw == pytest.approx(2)
    assert remaining.fees(np.array([2.0, 8.0, 10.0])) == pytest.approx([0, 6, 8 + 2 * 1])
