import numpy as np
import pytest

from controller.forecast.intra_step import IntraStepModel

STEP_S, BATTERY_KW = 900, 2.5


def kettles(days=10, kw=5.0):
    """By the minute: 0.5 kW, and a three-minute spike about every two hours."""
    starts = np.random.default_rng(0).random(days * 1440) < 1 / 120
    return 0.5 + kw * (np.convolve(starts, np.ones(3))[: len(starts)] > 0)


def lived(net_kw, tick_s=60):
    model = IntraStepModel(STEP_S, tick_s, BATTERY_KW)
    for start_s in range(0, 60 * len(net_kw), tick_s):
        model.record(start_s - start_s % STEP_S, start_s, start_s + tick_s, net_kw[start_s // 60])
    return model


def test_a_spike_is_expected_to_pass_and_to_come_again():
    model = lived(np.r_[kettles(), np.full(30, 0.5)])
    assert model.ahead(5.5, 600).mean_kw < 2
    chance, _, forced_kw = model.ahead(0.5, 600).table.T
    assert chance.sum() == pytest.approx(1)
    assert chance[forced_kw > 0].sum() == pytest.approx(10 / 120, abs=0.03)


def test_a_load_that_stays_is_expected_to():
    hours_on = np.repeat(np.random.default_rng(0).random(240) < 0.3, 60)
    model = lived(np.r_[0.5 + 5 * hours_on, np.full(30, 0.5)])
    assert model.ahead(5.5, 600).mean_kw > 5


def test_only_a_spike_beyond_the_batterys_power_is_expected_to_force_import():
    tables = (lived(kettles(kw=kw)).ahead(0.5, 600).table for kw in (1.5, 5.0))
    small_kw, large_kw = (chance @ forced_kw for chance, _, forced_kw in map(np.transpose, tables))
    assert small_kw < 0.1 * large_kw


@pytest.mark.parametrize("tick_s", [5, 60])
def test_history_teaches_what_living_it_would(tick_s):
    net_kw, taught = kettles(days=1)[:1425], IntraStepModel(STEP_S, tick_s, BATTERY_KW)
    taught.fit_history(net_kw, 60)
    live = lived(np.r_[net_kw, 0.5], tick_s)
    np.testing.assert_allclose(taught.tables, live.tables, rtol=0.03, atol=1e-6)


def test_a_gap_teaches_nothing():
    model = IntraStepModel(STEP_S, 60, BATTERY_KW)
    model.fit_history(np.where(np.arange(1500) % 2, np.nan, 9.0), 60)
    assert not model.tables.any()
