import numpy as np
import pytest

from controller.control.metering.history import COLUMNS, Rows
from controller.daemon.publishing.bill_projection import GridRows, projected_energy
from controller.daemon.publishing.billing import BillCalculator
from controller.tariff.demand import Peaks
from tests.support import at, make_tariff, tiered

START_S = at("2025-06-01T00:00")
DAY = START_S // 86400


def reckon(days, daily_kw, earlier_kw=(), limit_kw=None, rules=None, **columns):
    """Steady rows from the first of June, reckoned at their end."""
    tariff, starts_s = make_tariff(**rules or {}), START_S + 900 * np.arange(96 * days)
    values = np.tile([columns.get(name, np.nan) for name in COLUMNS], (len(starts_s), 1))
    rows = Rows(starts_s, np.full(len(starts_s), 900), values)
    peaks = Peaks({DAY + day: kw for day, kw in enumerate(daily_kw)}, earlier_kw)
    calculator = BillCalculator(tariff, rows, 900, START_S + 86400 * days, limit_kw)
    return calculator.money({tariff.charges[0]: peaks}, None)


def test_a_steady_home_is_projected_to_its_true_bill():
    money = reckon(3, [1, 1, 1], grid_kw=1, battery_kw=-2, rules={"fixed_per_month": 30})
    assert money.so_far.total == pytest.approx(72 * 0.2 + 15 + 4)
    assert money.savings == pytest.approx(144 * 0.2 + 30)
    assert (money.projected, money.recorded_share) == pytest.approx((720 * 0.2 + 15 + 30, 1))


def test_tiers_the_minimum_and_a_coming_price_are_in_the_bill_and_its_projection():
    rules = {"energy": [tiered(0.2, 600, 0.5)]}
    money = reckon(3, [0], grid_kw=1, rules=rules)
    assert money.so_far.total == pytest.approx(60 * 0.2 + 12 * 0.5)
    assert money.projected == pytest.approx(600 * 0.2 + 120 * 0.5)
    money = reckon(3, [0], grid_kw=1, battery_kw=-1, rules={"minimum_bill": 210})
    assert (money.so_far.total, money.projected) == pytest.approx((4 * 7, 210))
    assert money.savings == pytest.approx(144 * 0.2 + 15 - 28)
    change = [{"start": "2025-06-21", "energy": [{"import_price": 1}], "fixed_per_day": 2}]
    money = reckon(3, [0], grid_kw=1, rules={"change": change})
    assert (money.so_far.total, money.projected) == pytest.approx((14.4, 96 + 240 + 20))


def test_the_projection_keeps_each_hour_and_kind_of_day_to_its_own_price():
    dear = {"days": "weekdays", "hours": ["17:00-18:00"], "import_price": 1}
    tariff = make_tariff(energy=[dear, {"import_price": 0.1}])
    times_s = START_S + 3600 * np.arange(72)  # from a Sunday, on which alone 17:00 draws anything
    flows = GridRows(times_s, 3600, (times_s == START_S + 17 * 3600) * 2.0, np.zeros((2, 72)))
    period = tariff.calendar.period(DAY)
    assert projected_energy(tariff, period, flows, flows) == pytest.approx(9 * 2 * 0.1)


def test_the_projection_leans_on_the_last_period_while_this_one_is_young():
    assert reckon(3, [1] * 3, (3,), grid_kw=1).projected == pytest.approx(144 + 15 * 2.8)


@pytest.mark.parametrize(("metered_kw", "unaided_kw"), [(9, 9), (2, 3), (0.5, 2.5)])
def test_a_corrected_peak_is_not_laid_to_the_battery(metered_kw, unaided_kw):
    money = reckon(1, [metered_kw], grid_kw=1, battery_kw=-2)
    assert (money.so_far.demand, money.without_battery.demand) == (15 * metered_kw, 15 * unaided_kw)


def test_a_battery_that_raises_the_peak_shows_a_loss():
    assert reckon(1, [3], grid_kw=3, battery_kw=2).savings == pytest.approx(-48 * 0.2 - 30)


def test_with_no_battery_the_export_limit_would_have_curtailed():
    assert reckon(1, [0], limit_kw=1, grid_kw=-1, battery_kw=2).savings == 0


def test_an_unknown_spot_price_or_an_empty_record_gives_no_nan():
    spot = {"spot": {"import_factor": 1}}
    assert reckon(1, [0], grid_kw=1, rules=spot).so_far.energy == pytest.approx(4.8)
    assert reckon(1, [0], grid_kw=1, spot_price=0.1, rules=spot).so_far.energy == pytest.approx(7.2)
    empty = reckon(2, [4], load_kw=1)
    assert (empty.so_far.total, empty.savings, empty.projected) == (60, 0, None)


def test_the_money_is_right_across_a_kill_a_gap_and_a_new_period(running):
    tariff = {"fixed_per_day": 1}
    with running("2025-07-30T17:00", killed=True, tariff=tariff) as (live, _):
        live(30, grid=500)
    with running("2025-07-31T17:00", tariff=tariff) as (live, _):
        snapshot = live(61, grid=1000)
    money, (demand,) = snapshot.money, snapshot.demand
    assert (demand.window_open, demand.interval_end_s) == (True, at("2025-07-31T18:30"))
    assert money.so_far.total == pytest.approx(1.25 * 0.2 + 15 * 1 + 31)
    assert money.without_battery.total == pytest.approx(3 * 0.2 + 15 * 2 + 31)
    assert money.savings == pytest.approx(15.35)
    assert money.projected > money.so_far.total
    with running("2025-08-01T09:00", tariff=tariff) as (live, _):
        snapshot = live(1)
    assert (snapshot.money.so_far.total, snapshot.money.savings) == (1, 0)
    assert not snapshot.demand[0].window_open
