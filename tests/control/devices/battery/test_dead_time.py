"""A device that follows its commands late."""

from dataclasses import replace

import pytest

from adapters import Capabilities, Control, Mode
from controller.control.devices.battery.dead_time import DeadTime
from controller.control.devices.battery.late_import import LateImportModel
from controller.control.metering.demand_meter import DemandMeter
from controller.control.signals import Reading
from controller.replay.device import device_notes, on_configured_device
from controller.tariff.tariff import Tariff
from tests.control.devices.battery.test_dispatch import CAP_KW, CONFIG, START_S, live, load
from tests.support import at, house, make_config, make_scenario

LATE = Capabilities(lag_s=30)


def test_a_charge_ends_before_the_window_opens():
    early = {"soc": 15, "cap_kw": 1.0, "start_s": at("2025-06-02T15:58"), "config": make_config()}
    _, battery_kw, _ = live(load(1.0, seconds=180), LATE, **early)
    assert battery_kw[100:120].min() > 1
    assert battery_kw[140:].max() < 0.1


@pytest.mark.parametrize("device", [LATE, replace(LATE, control=Control.MODES, dwell_s=30)])
def test_the_mean_lands_on_the_cap(device):
    grid_kw, _, _ = live(load(4.0), device)
    assert 0.9 * CAP_KW < grid_kw.mean() <= CAP_KW


def test_commands_on_their_way_are_metered_ahead_and_nothing_is_stored():
    tariff, closed, now_s = Tariff(CONFIG.tariff, CONFIG.site.zone), [], START_S + 1780
    meter, lag = DemandMeter(tariff.charges[0], tariff.calendar, now_s), DeadTime(30, 10)
    meter.on_peak = lambda *interval: closed.append(interval)
    lag.sent(now_s - 40, Mode.CHARGE, 3)
    lag.sent(now_s - 20, Mode.DISCHARGE, -0.6)
    then, (ahead,) = lag.ahead(Reading(now_s, 1, 0, 50), [meter], lambda _, kw: kw)
    assert (then.time_s, then.soc_percent) == (now_s + 30, pytest.approx(50.05))
    assert list(ahead.peaks.buckets_kw.values()) == pytest.approx([(10 * 4 + 10 * 0.4) / 1800])
    assert ahead.interval_kw == pytest.approx(0.4)
    assert (closed, meter.interval_kw, meter.peaks.buckets_kw) == ([], 0, {})


def test_a_rise_that_the_tick_sees_is_still_missed():
    missed_kwh = []
    for device in (Capabilities(), LATE):
        misses = LateImportModel(30, device, 5)
        for net_kw in (1, 3, 3):
            misses.act_on(net_kw)
            missed = misses.expected
            misses.record(30, net_kw)
        missed_kwh.append(missed.kwh)
    assert missed_kwh == pytest.approx([0, 2 * (30 + 10 + 30) / 3600])


def test_a_replay_of_evcc_has_its_lag_and_says_so():
    scenario = on_configured_device(make_scenario(house(days=1), inverter={"adapter": "evcc"}))
    assert "follows each command 30 s late" in device_notes(scenario)[0]
