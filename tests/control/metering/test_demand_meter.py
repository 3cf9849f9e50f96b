from math import nan

import numpy as np
import pytest

from controller.control.metering.demand_meter import DemandMeter
from controller.control.metering.step_history import StepHistory
from controller.tariff.bill import compute_bill
from tests.support import EVENING, TOPS, at, make_tariff


def evening_meter(now):
    tariff = make_tariff()
    return DemandMeter(tariff.charges[0], tariff.calendar, at(now))


def test_a_kettle_is_averaged_over_its_interval():
    meter, start_s = evening_meter("2025-06-02T17:00"), at("2025-06-02T17:00")
    meter.record(start_s, start_s + 180, 3.0)
    meter.record(start_s + 180, start_s + 900, 0.5)
    assert meter.interval_kw == pytest.approx(1.0)
    assert meter.charge.demand_kw(meter.peaks) == 0
    meter.record(start_s + 900, start_s + 1800, -2.0)
    assert meter.charge.demand_kw(meter.peaks) == pytest.approx(0.5)


def test_unmetered_time_is_no_slack_to_spend_and_no_peak_to_trust():
    meter, start_s = evening_meter("2025-06-02T17:00"), at("2025-06-02T17:00")
    meter.record(start_s, start_s + 900, nan)
    assert meter.demand(start_s + 900, 5).per_kw == 1
    meter.record(start_s + 900, start_s + 1800, 4.0)
    assert meter.charge.demand_kw(meter.peaks) == 2


def test_the_peak_resets_with_the_period():
    meter = evening_meter("2025-06-30T17:00")
    meter.record(at("2025-06-30T17:00"), at("2025-06-30T23:59"), 4.0)
    assert meter.charge.demand_kw(meter.peaks) == 4
    meter.roll(at("2025-07-01"))
    assert (meter.charge.demand_kw(meter.peaks), meter.peaks.earlier_kw) == (0, (4,))


@pytest.mark.parametrize("seed", range(16))
def test_the_meter_agrees_with_the_bill(seed):
    random = np.random.default_rng(seed)
    rule = {
        **EVENING,
        "hours": [["00:00-00:00"], ["01:00-03:30", "16:15-21:00"]][seed % 2],
        "interval_minutes": int(random.choice([5, 15, 30, 60])),
        **TOPS[seed // 2 % 4],
        "weights": [{"hours": ["02:00-17:00"], "weight": 0.5}],
    }
    tariff = make_tariff("Australia/Adelaide", demand=[rule])
    row_s = int(random.choice([300, 900, 3600]))
    times_s = at("2025-04-02", "Australia/Adelaide") + np.arange(0, 7 * 86400, row_s)
    grid_kw = random.normal(1, 2, len(times_s))
    meter = DemandMeter(tariff.charges[0], tariff.calendar, times_s[0])
    for time_s, kw in zip(times_s.tolist(), grid_kw, strict=True):
        meter.record(time_s, time_s + row_s, kw)
    (april,) = compute_bill(tariff, times_s, row_s, grid_kw, np.zeros(len(times_s))).periods
    assert meter.charge.demand_kw(meter.peaks) == pytest.approx(april.charges[0].demand_kw)


def test_history_is_a_mean_over_time_and_a_gap_is_unknown():
    start_s = at("2025-06-01")
    recorder = StepHistory(make_tariff().calendar, 1800, 3, start_s)
    recorder.record(start_s, start_s + 600, (3.0, 0.0, nan, nan))
    recorder.record(start_s + 600, start_s + 2000, (0.0, 1.5, nan, nan))
    recorder.roll(start_s + 3600)
    np.testing.assert_equal(recorder.history.values[-2:, :2], [[1.0, 1.0], [nan, nan]])


def test_history_keeps_its_days_and_no_more():
    start_s = at("2025-06-01")
    recorder = StepHistory(make_tariff().calendar, 3600, 3, start_s)
    for hour in range(24 * 20):
        recorder.record(start_s + 3600 * hour, start_s + 3600 * (hour + 1), (hour, 0, 0, 0))
    assert recorder.history.values[-72:, 0].tolist() == list(range(24 * 17, 24 * 20))
    assert len(recorder.history.values) <= 24 * 5
