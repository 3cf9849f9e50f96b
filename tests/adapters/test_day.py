"""A day in closed loop: the device's readings drive the real controller, which drives it."""

from math import inf

import numpy as np
import pytest

from adapters import Context, Control, Mode, Readable
from adapters.simulator import Simulator
from controller.control.controller import Controller
from controller.control.signals import Reading, Sample
from controller.planning.planner import Planner
from controller.tariff.tariff import Tariff
from tests.adapters.rigs import RIGS
from tests.support import at, house

TICK_S, STEP_S, PLAN_S = 150, 1800, 4 * 3600
START_S = at("2025-07-02T00:00")
WINDOW = slice(32, 42)  # the half-hours of the demand charge


def live_a_day(config, adapter, tick_s, observe, act):
    """Mean import in each half-hour, the energy stored after each tick, and the modes commanded."""
    tariff, home = Tariff(config.tariff, config.site.zone), house()
    capabilities, budget = adapter.capabilities, getattr(adapter, "budget", None)
    controller = Controller(
        config, tariff, now_s=START_S, step_s=STEP_S, tick_s=tick_s, capabilities=capabilities
    )
    controller.site_meter.home.adopt(home.between(home.start_s, START_S))
    planner, day = Planner(config, tariff), home.between(START_S, START_S + 86400).values
    flows, modes = [], set()
    for tick, now_s in enumerate(range(START_S, START_S + 86400, tick_s)):
        load_kw, solar_kw = day[tick * tick_s // STEP_S, :2].round(2).tolist()
        if tick * tick_s % PLAN_S == 0:
            controller.policy = planner.plan(controller.planning_inputs(now_s))
        reading = Reading(now_s, *observe(load_kw, solar_kw))
        reading.writes_left = budget.left(now_s) if budget else inf
        command = controller.decide(reading).command
        flows.append(act(command, now_s, load_kw, solar_kw))
        modes.add(command.mode)
        controller.record(Sample(now_s, now_s + tick_s, load_kw, solar_kw, flows[-1].grid_kw))
    grid_kw = np.reshape([flow.grid_kw for flow in flows], (-1, STEP_S // tick_s)).mean(axis=1)
    return grid_kw, np.array([flow.stored_kwh for flow in flows]), modes


@pytest.mark.parametrize("name", RIGS)
def test_a_day_goes_as_it_does_on_the_simulator(make_rig, name):
    rig = make_rig(name, soc=30)
    owner, capabilities = rig.owner_state(), rig.adapter.capabilities
    tick_s = min(TICK_S, rig.longest_tick_s)
    ideal = Simulator(
        Context(battery=rig.config.battery, initial_soc_percent=30), capabilities=capabilities
    )

    def observe(load_kw, solar_kw):
        rig.load_kw, rig.solar_kw = load_kw, solar_kw
        if not isinstance(rig.adapter, Readable):
            return load_kw, solar_kw, rig.plant.soc_percent
        reading = rig.read()
        return reading.load_kw, reading.solar_kw, reading.soc_percent

    def act(command, *_):
        rig.obey(command)
        return rig.run(tick_s)

    def simulate(command, now_s, load_kw, solar_kw):
        ideal.send(command)
        return ideal.advance(now_s, now_s + tick_s, load_kw, solar_kw)

    grid_kw, stored_kwh, modes = live_a_day(rig.config, rig.adapter, tick_s, observe, act)
    ideal_kw, ideal_kwh, _ = live_a_day(
        rig.config, ideal, tick_s, lambda *powers: (*powers, ideal.soc_percent), simulate
    )
    rig.send(Mode.RELEASE)

    load_kw, solar_kw = house().between(START_S, START_S + 86400).values[WINDOW, :2].T
    assert len(modes) > 1
    assert grid_kw[WINDOW].max() < 0.75 * (load_kw - solar_kw).max()
    assert grid_kw[WINDOW].max() == pytest.approx(ideal_kw[WINDOW].max(), abs=0.1)
    # A device with modes may switch a few ticks apart from its twin.
    assert (np.quantile(abs(stored_kwh - ideal_kwh), [0.99, 1]) < [0.5, 1]).all()
    assert stored_kwh.min() > rig.config.battery.reserve_kwh - 0.25  # a tick at full power
    assert rig.owner_state() == owner
    if capabilities.control is Control.MODES:
        assert len(rig.writes) <= capabilities.writes_per_day
