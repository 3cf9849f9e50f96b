from math import nan

import numpy as np
import pytest

from controller.control.metering.demand_meter import DemandMeter
from controller.control.metering.history import COLUMNS, Rows
from controller.control.metering.peak_history import corrected, corrected_day, meter_key, peaks_on
from controller.tariff.demand import Peaks
from tests.support import EVENING, TOPS, at, make_tariff


@pytest.mark.parametrize("seed", range(20))
def test_rows_of_mixed_lengths_average_as_their_minutes_do(seed):
    random = np.random.default_rng(seed)
    lengths = random.choice([1, 5, 15, 60], 40)
    starts = np.sort(random.integers(-60, 660, 40))
    values = np.where(random.random((40, len(COLUMNS))) < 0.2, nan, random.random((40, 1)))
    step = int(random.choice([1, 12, 30]))
    found = Rows(60 * starts, 60 * lengths, values).on_steps(0, 36000, 60 * step, ["load_kw"])
    for index, (mean,) in enumerate(found.values):
        minutes = [
            value
            for start, length, value in zip(starts, lengths, values[:, 0], strict=True)
            for minute in range(start, start + length)
            if minute // step == index and not np.isnan(value)
        ]
        expected = np.mean(minutes) if len(minutes) >= step / 2 else nan
        assert mean == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("seed", range(9))
def test_daily_peaks_restore_the_meter_and_can_be_corrected_to_any_figure(seed):
    random, daily_kw = np.random.default_rng(seed), {}
    rule = {
        **EVENING,
        **TOPS[seed % 4],
        "ratchet": {"percent": 60, "periods": 2},
    }
    tariff = make_tariff(demand=[rule], billing_day=17)
    charge, calendar, start_s = tariff.charges[0], tariff.calendar, at("2025-01-05")
    meter = DemandMeter(charge, calendar, start_s)
    meter.on_peak = lambda day, kw: daily_kw.update({day: max(kw, daily_kw.get(day, 0))})
    for hour in range(0, int(random.integers(80, 120)) * 24, 6):
        meter.record(start_s + 3600 * hour, start_s + 3600 * (hour + 6), random.uniform(0, 8))
    assert peaks_on(meter.day, daily_kw, charge, calendar) == meter.peaks
    for peaks in (meter.peaks, Peaks()):
        for kw in (0.0, 3.0, 20.0):
            days_kw = corrected(kw, meter.day, peaks, charge, calendar)
            assert charge.demand_kw(Peaks(days_kw)) == pytest.approx(kw)


@pytest.mark.parametrize(("resumed", "floor_kw"), [("02", 8), ("03", 8), ("04", 0), ("12", 0)])
@pytest.mark.parametrize("gap_is_recorded", [False, True])
def test_the_meter_and_the_ledger_count_a_ratchet_by_the_calendar(
    resumed, floor_kw, gap_is_recorded
):
    tariff = make_tariff(demand=[{**EVENING, "ratchet": {"percent": 100, "periods": 2}}])
    (charge,), calendar, daily_kw = tariff.charges, tariff.calendar, {}
    start_s, resumed_s = at("2025-01-20T17:00"), at(f"2025-{resumed}-20T17:00")
    meter = DemandMeter(charge, calendar, start_s)
    meter.on_peak = daily_kw.__setitem__
    meter.record(start_s, start_s + 1800, 8.0)
    if gap_is_recorded:
        meter.record(start_s + 1800, resumed_s, nan)
    meter.record(resumed_s, resumed_s + 1800, 1.0)
    assert charge.floor_kw(meter.peaks) == floor_kw
    assert charge.floor_kw(peaks_on(meter.day, daily_kw, charge, calendar)) == floor_kw


def test_a_clock_set_back_within_an_interval_makes_no_false_peak():
    tariff, start_s = make_tariff(), at("2025-06-02T17:00")
    meter = DemandMeter(tariff.charges[0], tariff.calendar, start_s)
    meter.record(start_s, start_s + 1500, 2.0)
    meter.record(start_s + 300, start_s + 1800, 2.0)
    assert meter.charge.demand_kw(meter.peaks) == 2


def test_correcting_one_day_lowers_all_its_intervals_and_the_runners_up_step_in():
    tariff = make_tariff(demand=[{**EVENING, "top_intervals": 2}])
    (charge,), calendar, start_s = tariff.charges, tariff.calendar, at("2025-06-02T17:00")
    meter = DemandMeter(charge, calendar, start_s)
    for half_hours, kw in {0: 90, 1: 80, 48: 3, 49: 5, 50: 1}.items():
        meter.record(start_s + 1800 * half_hours, start_s + 1800 * (half_hours + 1), kw)
    buckets_kw = meter.peaks.buckets_kw
    assert sorted(buckets_kw.values()) == [3, 5, 80, 90]
    assert (
        charge.demand_kw(Peaks(buckets_kw | corrected_day(2, meter.day - 1, buckets_kw, charge)))
        == 4
    )


def test_a_charge_keeps_its_key_through_a_dated_change():
    def key(**rules):
        tariff = make_tariff(**rules)
        return meter_key(tariff.charges[0], tariff.calendar)

    for demand in ([], [{**EVENING, "price_per_kw": 20}]):
        assert key(change=[{"start": "2025-06-10", "demand": demand}]) == key()
    assert key(demand=[{**EVENING, "top_intervals": 3}]) != key()
