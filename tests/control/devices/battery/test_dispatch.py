"""Second by second through one demand interval, against the simulator."""

from itertools import pairwise, permutations

import numpy as np
import pytest

from adapters import Capabilities, Context, Mode
from adapters.profiles import powerwall_modes
from adapters.simulator import Response, Simulator
from controller.control.controller import Controller
from controller.control.signals import Reading, Sample
from controller.planning.planner import Planner
from controller.planning.requests import OwnerMode
from controller.tariff.tariff import Tariff
from tests.support import asking, at, house, make_config

START_S, CAP_KW = at("2025-06-30T19:30"), 2.0
SLOW = Response(delay_s=2, lag_s=3, ramp_kw_per_s=0.4)
# Wear makes the battery worth using for the peak alone.
CONFIG = make_config(battery={"wear_cost_per_kwh": 0.3, "reserve_percent": 10})


def live(
    load_kw,
    device=None,
    overrides=None,
    soc=90,
    cap_kw=CAP_KW,
    start_s=START_S,
    config=CONFIG,
    later=None,
    taught_kw=None,
):
    """Grid power, battery power and commands, on the month's last evening with its peak set."""
    tariff, before_s = Tariff(config.tariff, config.site.zone), start_s - 86400
    controller = Controller(
        config, tariff, now_s=before_s, step_s=1800, tick_s=5, capabilities=device
    )
    controller.record(Sample(before_s, before_s + 1800, 0.5, 0.0, cap_kw))
    controller.planning_inputs(start_s)
    controller.site_meter.home.adopt(house())
    if taught_kw is not None:
        controller.battery.intra_step.fit_history(taught_kw, 60)
    controller.set_requests(overrides or ())
    controller.policy = Planner(config, tariff).plan(controller.planning_inputs(start_s))
    simulator = Simulator(Context(battery=config.battery, initial_soc_percent=soc), SLOW, device)
    battery_kw, commands = np.empty(len(load_kw)), []
    for first in range(0, len(load_kw), 5):
        now_s, tick = start_s + first, slice(first, first + 5)
        if later and first >= len(load_kw) / 2:
            controller.set_requests(later)
        reading = Reading(now_s, load_kw[max(first - 1, 0)], 0.0, simulator.soc_percent)
        reading.writes_left = simulator.budget.left(now_s)
        commands.append(controller.decide(reading).command)
        simulator.send(commands[-1])
        for t in range(first, first + 5):
            battery_kw[t] = simulator.advance(
                start_s + t, start_s + t + 1, load_kw[t], 0.0
            ).battery_kw
        mean_kw = load_kw[tick].mean()
        controller.record(Sample(now_s, now_s + 5, mean_kw, 0.0, mean_kw + battery_kw[tick].mean()))
    return load_kw + battery_kw, battery_kw, commands


def load(base_kw, extra_kw=0.0, from_s=0, for_s=0, seconds=1800):
    second = np.arange(seconds)
    noise_kw = np.random.default_rng(0).uniform(0, 0.02, seconds)
    return base_kw + noise_kw + extra_kw * ((second >= from_s) & (second < from_s + for_s))


def writes(commands):
    """The second of each change of command."""
    states = [(c.mode, 0 if c.mode is Mode.SELF_CONSUME else c.battery_kw) for c in commands]
    return [5 * i for i, (a, b) in enumerate(pairwise([None, *states])) if a != b]


@pytest.mark.parametrize("from_s", [100, 900, 1600])
def test_a_kettle_is_not_chased(from_s):
    _, battery_kw, _ = live(load(0.5, 3.0, from_s, 150))
    assert battery_kw[60:].min() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "load_kw",
    [load(4.0), load(1.0, 5.0, 900, 900), load(3.0, 2.0, 1792, 8)],
    ids=["steady", "late oven", "last seconds"],
)
def test_the_mean_lands_on_the_cap(load_kw):
    grid_kw, _, _ = live(load_kw)
    assert 0.9 * CAP_KW < grid_kw.mean() <= CAP_KW


def test_a_load_beyond_the_batterys_power_is_met_in_time():
    grid_kw, _, _ = live(load(0.2, 7.5, 600, 1200))
    assert grid_kw.mean() <= CAP_KW


def test_the_allowance_is_spent_late_only_in_a_home_whose_spikes_pass_the_battery():
    minutes = np.arange(20 * 1440)
    spiky_kw, calm_kw = 3 + 6.0 * (minutes % 197 < 5), np.full(len(minutes), 3.0)
    ends_in_spike_kw = load(3.0, 6.0, 1560, 240)
    wary_kw, trusting_kw = (live(ends_in_spike_kw, taught_kw=kw)[0] for kw in (spiky_kw, calm_kw))
    assert 0.9 * CAP_KW < wary_kw.mean() <= CAP_KW < trusting_kw.mean() - 0.1
    # With no spike, what was kept back is still used.
    assert live(load(3.0), taught_kw=spiky_kw)[0].mean() > 0.9 * CAP_KW


def test_a_late_rise_in_load_is_no_reason_to_charge_to_a_new_peak():
    early = {"start_s": at("2025-06-02T17:00"), "cap_kw": 0.0, "config": make_config()}
    _, battery_kw, _ = live(load(0.5, 3.0, 1000, 800), soc=40, **early)
    assert battery_kw[1060:].max() <= 1e-3


def test_a_step_is_not_given_up_for_a_spike_that_passes():
    steps = [{"up_to_kw": 2, "price": 10}, {"price": 40}]
    config = make_config(
        tariff={"demand": [{"hours": ["16:00-21:00"], "interval_minutes": 30, "steps": steps}]},
        battery={"wear_cost_per_kwh": 0.3, "max_discharge_kw": 3},
    )
    grid_kw, _, _ = live(load(2.5, 12.0, 600, 120), cap_kw=1.0, config=config)
    assert grid_kw.mean() <= 2


def test_modes_hold_the_mean_with_few_writes():
    device = powerwall_modes(CONFIG.battery)
    known_kw = 3 + 1.5 * (np.arange(14 * 1440) % 97 < 7)
    grid_kw, _, commands = live(load(3.0, 1.5, 500, 400, seconds=3600), device, taught_kw=known_kw)
    assert grid_kw.reshape(2, -1).mean(axis=1) == pytest.approx(
        [0.95 * CAP_KW] * 2, abs=0.05 * CAP_KW
    )
    assert {command.mode for command in commands} == {Mode.SELF_CONSUME, Mode.HOLD}
    assert len(writes(commands)) <= 6
    assert np.diff(writes(commands)).min() >= device.dwell_s


def test_watts_wait_for_the_devices_dwell():
    grid_kw, _, commands = live(load(3.0, 2.0, 500, 400), Capabilities(dwell_s=60))
    for before_s, second in pairwise(writes(commands)):
        # Only a discharge that would now export is cut sooner.
        cut = commands[second // 5 - 1].battery_kw < commands[second // 5].battery_kw < -3
        assert second - before_s >= 60 or (cut and commands[second // 5].mode is Mode.SELF_CONSUME)
    assert grid_kw.mean() <= CAP_KW


def test_the_last_writes_of_a_budget_go_to_self_consumption():
    _, _, commands = live(load(3.0) + np.arange(1800) // 60 % 2, Capabilities(writes_per_day=5))
    assert len(writes(commands)) <= 5
    assert commands[-1].mode is Mode.SELF_CONSUME


def test_a_write_budget_lasts_through_the_window():
    random = np.random.default_rng(0)
    load_kw = np.repeat(random.uniform(0.5, 2, 420) + 2.2 * (random.random(420) < 0.15), 60)
    day = {"soc": 20, "start_s": at("2025-06-10T14:00"), "cap_kw": 1.0, "config": make_config()}
    grid_kw, _, commands = live(load_kw, Capabilities(dwell_s=120, writes_per_day=96), **day)
    free_kw, _, _ = live(load_kw, **day)
    paced_kw, unpaced_kw = (
        kw[7200:].clip(0).reshape(-1, 1800).mean(1) for kw in (grid_kw, free_kw)
    )
    assert paced_kw.max() < unpaced_kw.max() + 0.1
    assert sum(second < 7200 for second in writes(commands)) < 20
    assert len(writes(commands)) < 90


@pytest.mark.parametrize(
    ("asked", "mode"),
    [("self-consume", Mode.SELF_CONSUME), ("hold", Mode.HOLD), ("off", Mode.RELEASE)],
)
def test_the_owners_mode_replaces_the_plan(asked, mode):
    _, _, commands = live(load(4.0, seconds=60), overrides=asking(asked))
    assert {command.mode for command in commands} == {mode}


def test_the_owners_charge_sets_no_new_peak():
    grid_kw, _, _ = live(load(0.5), overrides=asking(OwnerMode.CHARGE), soc=20)
    assert grid_kw.mean() == pytest.approx(CAP_KW, rel=0.01)


@pytest.mark.parametrize("device", [None, powerwall_modes(CONFIG.battery)])
def test_only_fill_charges_past_the_peak_and_the_reason_says_so(device):
    charge, fill = (
        live(load(3.0, seconds=300), device, asking(asked), soc=30)[2][-1]
        for asked in (OwnerMode.CHARGE, OwnerMode.FILL)
    )
    assert (charge.battery_kw, charge.reason[:12]) == (0, "not charging")
    assert "fill" in charge.reason
    assert (fill.battery_kw > 3, fill.reason) == (True, "charging, as the owner asked")


@pytest.mark.parametrize("device", [None, powerwall_modes(CONFIG.battery)])
@pytest.mark.parametrize(("asked_percent", "kept_percent"), [(25, 25), (0, 10)])
def test_the_owner_can_raise_the_reserve_but_not_lower_it(device, asked_percent, kept_percent):
    overrides = asking(OwnerMode.SELF_CONSUME, asked_percent)
    _, battery_kw, _ = live(load(5.0), device, overrides, soc=30)
    assert 30 + 10 * battery_kw.sum() / 3600 / 0.95 == pytest.approx(kept_percent, abs=0.3)


ASKED = {
    "self-consume": Mode.SELF_CONSUME,
    "hold": Mode.HOLD,
    "charge": Mode.CHARGE,
    "off": Mode.RELEASE,
}


@pytest.mark.parametrize(("first", "then"), list(permutations(ASKED, 2)))
def test_a_device_with_only_modes_follows_the_owner_from_any_mode(first, then):
    before, after = (asking(asked) for asked in (first, then))
    device, night_s = powerwall_modes(CONFIG.battery), at("2025-06-30T22:00")
    _, _, commands = live(load(2.0, seconds=400), device, before, 50, start_s=night_s, later=after)
    assert (commands[39].mode, commands[-1].mode) == (ASKED[first], ASKED[then])


@pytest.mark.parametrize(("first", "then"), [("off", "hold"), ("hold", "fill"), ("fill", "hold")])
def test_the_owners_new_mode_does_not_wait_for_a_dwell(first, then):
    device, late_s = Capabilities(dwell_s=600), at("2025-06-30T22:29")
    load_kw, before, after = load(2.0, seconds=20), asking(first), asking(then)
    _, _, commands = live(load_kw, device, before, 50, start_s=late_s, later=after)
    assert commands[2].mode is {"hold": Mode.HOLD, "fill": Mode.CHARGE}[then]


def test_modes_allow_for_a_load_beyond_the_batterys_power():
    grid_kw, _, _ = live(load(6.5), powerwall_modes(CONFIG.battery))
    assert grid_kw.mean() <= CAP_KW


def test_a_dwell_does_not_carry_a_charge_into_the_window():
    late = {"soc": 15, "cap_kw": 1.0, "start_s": at("2025-06-02T15:59:30"), "config": make_config()}
    unpaced_kw, paced_kw = (
        live(load(1.0, seconds=1830), device, **late)[0][30:].mean()
        for device in (None, Capabilities(dwell_s=600))
    )
    assert paced_kw < unpaced_kw + 0.05


def test_a_glitch_does_not_make_it_afraid_of_the_cap():
    load_kw = load(3.0, 90.0, 2, 2, seconds=3600)
    grid_kw, _, _ = live(load_kw, soc=100)
    assert grid_kw[1800:].mean() > 0.95 * CAP_KW
