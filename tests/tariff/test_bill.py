import numpy as np
import pytest

from controller.config import load_config
from controller.config.loading import preset_names
from controller.tariff.bill import compute_bill
from controller.tariff.tariff import Tariff
from tests.support import at, make_tariff


def bill(tariff, imports, start="2025-06-01", end="2025-07-01", row_s=1800, spot=0.0):
    """Bill a span in which the grid is idle but for the given rows."""
    zone = tariff.calendar.zone.key
    times_s = np.arange(at(start, zone), at(end, zone), row_s)
    grid_kw = np.zeros(len(times_s))
    for local, kw in imports.items():
        grid_kw[(at(local, zone) - times_s[0]) // row_s] = kw
    return compute_bill(tariff, times_s, row_s, grid_kw, np.full(len(times_s), spot))


def charged(**keys):
    return {"demand": [{"interval_minutes": 30, **keys}]}


DAYS = {"2025-06-02T17:00": 6, "2025-06-02T18:00": 5, "2025-06-03T03:00": 4, "2025-06-07T17:00": 2}
TIERS = [{"up_to_kw": 3, "price_per_kw": 10}, {"price_per_kw": 20}]
STEPS = [{"up_to_kw": 4, "price": 100}, {"up_to_kw": 6, "price": 150}, {"price": 300}]


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"price_per_kw": 10}, 60),
        ({"price_per_kw": 10, "interval_minutes": 60}, 30),
        ({"price_per_kw": 10, "interval_minutes": 15}, 60),
        ({"price_per_kw": 10, "hours": ["22:00-06:00"]}, 40),
        ({"price_per_kw": 10, "hours": ["17:30-24:00"]}, 50),
        ({"price_per_kw": 10, "days": "weekends"}, 20),
        ({"price_per_kw": 10, "months": [7], "floor_kw": 3}, 0),
        ({"price_per_kw": 10, "floor_kw": 7}, 70),
        ({"price_per_kw": 0.5, "per": "day"}, 90),
        ({"price_per_kw": 10, "top_days": 3}, 40),
        ({"price_per_kw": 10, "top_intervals": 3}, 50),
        ({"price_per_kw": 10, "top_intervals": 5}, 34),
        ({"price_per_kw": 10, "top_intervals": 2, "interval_minutes": 15}, 60),
        ({"price_per_kw": 21, "top_days": "all", "days": "weekdays"}, 10),
        ({"price_per_kw": 10, "weights": [{"hours": ["17:00-18:00"], "weight": 0.5}]}, 50),
        ({"tiers": TIERS}, 90),
        ({"steps": STEPS}, 150),
        ({"steps": STEPS, "top_days": 3}, 100),
        ({"steps": STEPS, "floor_kw": 6.1}, 300),
    ],
)
def test_each_kind_of_demand_charge(keys, cost):
    assert bill(make_tariff(**charged(**keys)), DAYS).demand == pytest.approx(cost)


def test_charges_add_up_and_are_itemised():
    night = {"name": "night", "hours": ["00:00-06:00"], "interval_minutes": 30, "price_per_kw": 1}
    tariff = make_tariff(demand=[{"interval_minutes": 30, "price_per_kw": 10}, night])
    (june,) = bill(tariff, DAYS).periods
    assert [(item.name, item.cost) for item in june.charges] == [("demand 1", 60), ("night", 4)]


def test_export_does_not_offset_import_within_an_interval():
    tariff = make_tariff(**charged(price_per_kw=10, interval_minutes=60))
    assert bill(tariff, {"2025-06-02T17:00": 6, "2025-06-02T17:30": -6}).demand == 30


def test_the_first_matching_price_wins_and_spot_is_added():
    energy = [
        {"hours": ["17:00-18:00"], "import_price": 0.5},
        {"import_price": 0.1, "export_price": 0.04},
    ]
    tariff = make_tariff(energy=energy, demand=[], spot={"import_factor": 2, "export_factor": 1})
    rows = {"2025-06-02T17:00": 2, "2025-06-02T18:00": 2, "2025-06-02T12:00": -4}
    (june,) = bill(tariff, rows, spot=-0.1).periods
    assert (june.import_kwh, june.export_kwh) == (2, 2)
    assert june.import_cost == pytest.approx(0.3 - 0.1)
    assert june.export_credit == pytest.approx(2 * -0.06)


def test_a_ratchet_lasts_for_its_periods():
    tariff = make_tariff(**charged(price_per_kw=1, ratchet={"percent": 50, "periods": 2}))
    periods = bill(tariff, {"2025-06-02T17:00": 8, "2025-08-02T17:00": 1}, end="2025-10-01").periods
    assert [period.demand for period in periods] == [8, 4, 4, 0.5]


@pytest.mark.parametrize("billing_day", [1, 31])
@pytest.mark.parametrize(("missing", "billed_kw"), [(0, 8), (1, 8), (2, 1), (12, 1)])
def test_periods_with_no_data_use_up_a_ratchets_term(billing_day, missing, billed_kw):
    rule = charged(price_per_kw=1, ratchet={"percent": 100, "periods": 2})
    tariff = make_tariff(**rule, billing_day=billing_day)
    years, month = divmod(11 + missing + 1, 12)
    times_s = np.array([at("2025-12-15"), at(f"{2025 + years}-{month + 1:02}-15")])
    periods = compute_bill(tariff, times_s, 1800, np.array([8.0, 1.0]), np.zeros(2)).periods
    assert [period.charges[0].billed_kw for period in periods] == [8, billed_kw]


@pytest.mark.parametrize(
    ("months_follow", "cost"), [("bill", 6 * 30), ("calendar", 6 * 16 / 3 + 2 * 14)]
)
def test_a_period_that_straddles_two_seasons(months_follow, cost):
    seasons = [
        {"months": [6], "interval_minutes": 30, "price_per_kw": 10},
        {"months": [7], "interval_minutes": 30, "price_per_kw": 30},
    ]
    tariff = make_tariff(demand=seasons, billing_day=15, months_follow=months_follow)
    rows = {"2025-06-20T17:00": 6, "2025-07-10T17:00": 2}
    assert bill(tariff, rows, "2025-06-15", "2025-07-15").demand == pytest.approx(cost)


def test_fixed_charges_are_for_the_days_covered():
    tariff = make_tariff(demand=[], fixed_per_month=30, fixed_per_day=0.5)
    assert bill(tariff, {}, end="2025-06-11").total == pytest.approx(15)


@pytest.mark.parametrize(
    ("keys", "kw", "totals"),
    [
        ({"minimum_bill": 31, "fixed_per_day": 0.5}, 10, [31, 10]),
        ({"minimum_bill": 31, "fixed_per_day": 0.5}, 200, [35, 10]),
        ({"minimum_bill_per_day": 2, "minimum_bill": 31}, 10, [60, 20]),
        ({"minimum_bill": 0}, -400, [0, 0]),
        ({}, -400, [-10, 0]),
        ({"change": [{"start": "2025-06-21", "minimum_bill_per_day": 1}]}, 10, [10, 10]),
    ],
)
def test_each_period_is_topped_up_to_the_minimum_for_its_days(keys, kw, totals):
    billed = bill(make_tariff(demand=[], **keys), {"2025-06-02T17:00": kw}, end="2025-07-11")
    assert [period.total for period in billed.periods] == pytest.approx(totals)
    assert billed.total == pytest.approx(sum(totals))


def test_a_change_of_prices_leaves_the_past_alone_and_shares_out_its_own_period():
    before = {"fixed_per_month": 31, **charged(price_per_kw=31, ratchet={"percent": 50})}
    after = {"fixed_per_month": 62, **charged(price_per_kw=93, ratchet={"percent": 50})}
    changes = [
        {"start": "2025-07-11", "energy": [{"import_price": 0.5}], **after},
        {"start": "2025-08-01", "fixed_per_day": 1},
    ]
    old, new = (make_tariff("Asia/Tokyo", **before, change=change) for change in ([], changes))
    rows = {"2025-06-02T17:00": 6, "2025-07-10T23:30": 4, "2025-07-11T00:00": 2}
    june, july, august = bill(new, rows, end="2025-09-01").periods
    assert june == bill(old, rows, end="2025-09-01").periods[0]
    assert (july.energy, july.fixed) == pytest.approx((2 * 0.2 + 0.5, 10 + 21 * 2))
    assert july.demand == pytest.approx(4 * (10 + 21 * 3))
    assert (august.demand, august.fixed) == pytest.approx((3 * 93, 62 + 31))


def test_a_new_window_is_a_new_charge_and_a_charge_can_end():
    evening = {"name": "peak", "hours": ["17:00-21:00"], "price_per_kw": 30}
    changes = [
        {"start": "2025-06-03", **charged(**evening | {"hours": ["00:00-06:00"]})},
        {"start": "2025-06-23", "demand": []},
    ]
    rows = DAYS | {"2025-06-02T03:00": 9, "2025-06-24T03:00": 9}
    tariff = make_tariff(**charged(**evening), change=changes)
    june, july = bill(tariff, rows, end="2025-08-01").periods
    costs = {item.name: item.cost for item in june.charges}
    assert costs == pytest.approx({"peak": 6 * 2, "peak from 2025-06-03": 4 * 20})
    assert july.charges == ()


def test_a_repeated_hour_is_two_intervals():
    tariff = make_tariff("Europe/Berlin", **charged(price_per_kw=1, interval_minutes=60))
    times_s = np.arange(at("2025-10-26T00:00"), at("2025-10-26T02:00"), 3600)
    assert compute_bill(tariff, times_s, 3600, np.array([3.0, 3.0]), np.zeros(2)).demand == 3


PRESET_COSTS = {
    "aps-r3": 4 * 19.585,
    "ausgrid": 8 * 0.35 * 31,
    "elvia": 200,
    "flanders": 10 * 4.5167,
    "paper": 8 * 0.2973 * 31,
    "srp-e16": 4 * 17.78 / 22,
    "srp-e27": 3 * 9.43 + 5 * 17.51,
}


@pytest.mark.parametrize("name", preset_names())
def test_each_preset_bills_a_july(tmp_path, name):
    (tmp_path / "site.toml").write_text(
        f"""
        site.timezone = "UTC"
        battery = {{ capacity_kwh = 5, max_charge_kw = 3, max_discharge_kw = 3 }}
        tariff = {{ preset = "{name}", energy = [{{ import_price = 0.1 }}] }}
        """
    )
    config = load_config(tmp_path / "site.toml")
    rows = {"2025-07-02T17:00": 8, "2025-07-04T03:00": 10}
    july = bill(Tariff(config.tariff, config.site.zone), rows, "2025-07-01", "2025-08-01")
    assert july.demand == pytest.approx(PRESET_COSTS[name])
