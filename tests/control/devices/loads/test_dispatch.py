"""The controller with a car, at a live tick."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from adapters import Capabilities
from controller.control.controller import Controller
from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.devices.loads.switching import LoadPacer, PowerRange, Switch
from controller.control.signals import Reading, Sample
from controller.forecast.series import LOAD, SOLAR
from controller.planning.loads.needs import LEAST_RUN_S, EnergyNeed
from controller.planning.outlook import look_ahead
from controller.planning.planner import Planner
from controller.tariff.tariff import Tariff
from tests.support import at, house, make_config

START_S, TICK_S = at("2025-06-29T20:00"), 30


class Home:
    """It has always drawn 1 kW. The battery's charge is held, and the car obeys."""

    def __init__(self, hours=8, kwh=24, at_once=False, **changes):
        config = make_config(
            flexible=[{"name": "car", "max_kw": 7, "min_kw": 1.4}],
            tariff={"demand": [{"interval_minutes": 30, "price_per_kw": 10}]},
            **changes,
        )
        tariff, past = Tariff(config.tariff, config.site.zone), house("2025-06-10", days=20)
        past.values[:, [LOAD, SOLAR]] = 1.0, 0.0
        self.now_s, self.planner = START_S, Planner(config, tariff)
        self.controller = Controller(
            config, tariff, now_s=START_S, step_s=1800, tick_s=TICK_S, live=True
        )
        self.controller.site_meter.home.adopt(past)
        self.car = self.controller.loads["car"]
        self.car.need = EnergyNeed(START_S, START_S + hours * 3600, kwh, at_once)

    def plan(self, soc=0.0):
        self.controller.decide(Reading(self.now_s, 1.0, 0.0, soc))
        inputs = self.controller.planning_inputs(self.now_s)
        self.controller.policy = self.planner.plan(inputs)
        return look_ahead(self.controller.policy, inputs)

    def tick(self, load_kw=1.0, soc=0.0, **more):
        decision = self.controller.decide(Reading(self.now_s, load_kw, 0.0, soc, **more))
        car_kw = decision.loads["car"].kw
        grid_kw, end_s = load_kw + car_kw + decision.command.battery_kw, self.now_s + TICK_S
        sample = Sample(self.now_s, end_s, load_kw, 0.0, grid_kw, flexible_kw={"car": car_kw})
        self.controller.record(sample)
        self.now_s = end_s
        return decision


def test_the_car_gives_way_to_a_kettle_before_the_battery_does():
    home = Home(kwh=36)
    home.plan(soc=50)
    calm, kettle = home.tick(soc=50), home.tick(load_kw=2.5, soc=50)
    assert calm.loads["car"].kw - kettle.loads["car"].kw == pytest.approx(1.5, abs=0.3)
    assert kettle.command.battery_kw > calm.command.battery_kw - 0.5


def test_the_outlook_holds_the_need_and_the_home_is_not_taught_the_car():
    home = Home()
    outlook = home.plan()
    assert outlook.loads_kw["car"][:16].sum() / 2 == pytest.approx(24)
    assert not outlook.loads_kw["car"][16:].any()
    for _ in range(61):
        home.tick()
    assert home.car.delivered_kwh > 1
    assert home.controller.site_meter.home.history.values[-1, LOAD] == pytest.approx(1.0)


@pytest.mark.parametrize("planned", [True, False])
def test_the_deadline_is_kept_though_the_home_takes_all_of_the_cap(planned):
    home = Home(hours=1, kwh=3)
    if planned:
        home.plan()
    powers_kw = [home.tick(load_kw=6.0).loads["car"].kw for _ in range(120)]
    assert home.car.delivered_kwh == pytest.approx(3, abs=0.02)
    assert all(kw == 0 or 1.4 <= kw <= 7 for kw in powers_kw)


def test_fuses_bind_even_a_car_that_is_wanted_at_once():
    home = Home(at_once=True, site={"import_limit_kw": 9})
    home.plan()
    assert home.tick().loads["car"].kw == 7
    assert home.tick(load_kw=4.0).loads["car"].kw == pytest.approx(5)
    assert home.tick(flexible_most_kw={"car": 2.0}).loads["car"].kw == 2
    command = home.tick(flexible_most_kw={"car": 1.0}).loads["car"]
    assert (command.kw, command.reason) == (0, "held back by the fuse")


@pytest.mark.parametrize(("site", "short_kwh"), [({}, 6), ({"import_limit_kw": 5}, 12)])
def test_a_need_that_cannot_be_met_is_told_at_once(site, short_kwh):
    home = Home(hours=2, kwh=20, site=site)
    home.plan()
    assert home.tick().loads["car"].short_kwh == pytest.approx(short_kwh, abs=0.7)


def test_a_car_that_ignores_its_limit_is_planned_around():
    home = Home(kwh=12)
    home.controller.record(Sample(START_S - 1, START_S, 1.0, 0.0, 7.0, flexible_kw={"car": 6.0}))
    home.car.condition = replace(home.car.condition, is_over_limit=True, ignores_limit=True)
    assert home.plan().loads_kw["car"][:5] == pytest.approx([6, 6, 6, 6, 0], abs=0.01)


def test_a_revised_need_is_the_same_session_and_a_new_plug_in_is_not():
    home = Home()
    home.tick()
    delivered_kwh = home.car.delivered_kwh
    home.car.need = replace(home.car.need, energy_kwh=30)
    assert (home.car.delivered_kwh, home.car.past) == (delivered_kwh, [])
    home.car.need = replace(home.car.need, plugged_s=home.now_s)
    assert (home.car.delivered_kwh, home.car.past[0].energy_kwh) == (0, delivered_kwh)


def test_a_release_commands_no_load():
    assert Home().controller.decide(Reading(START_S, np.nan, 0.0, 50.0)).loads == {}


@pytest.mark.parametrize("tick_s", [5, 60, 300])
def test_a_live_car_is_due_early_at_any_tick_and_a_replays_is_not(tick_s):
    (spec,) = make_config(flexible=[{"name": "car", "max_kw": 7}]).flexible
    live, replayed = DeadlineLoad(spec, tick_s, live=True), DeadlineLoad(spec, tick_s)
    live.need = replayed.need = EnergyNeed(0, 9000, 5)
    assert (live.due_s, replayed.due_s) == (9000 - max(300, 2 * tick_s), 9000)


def switched(wanted_kw, carried_kw=7.0, start_kwh=0.0, scheduled=False):
    switch = Switch(5)
    return [
        switch.kw(5 * tick, PowerRange(kw, 0.0, carried_kw, 7.0), 2.0, start_kwh, scheduled)
        for tick, kw in enumerate(wanted_kw)
    ]


def test_a_switch_keeps_the_mean_with_no_short_run_or_rest():
    wanted_kw = np.random.default_rng(1).uniform(0.1, 1.5, 5000)
    drawn_kw = switched(wanted_kw)
    assert set(drawn_kw) == {0, 2}
    assert np.mean(drawn_kw) == pytest.approx(wanted_kw.mean(), rel=0.03)
    assert min([5 * len(list(run)) for _, run in groupby(drawn_kw)][1:-1]) >= LEAST_RUN_S


def test_a_dear_start_is_made_seldom_but_only_where_the_battery_can_carry_a_run():
    def starts(**how):
        return sum(on for on, _ in groupby(switched([1.0] * 7200, **how), bool))

    assert (starts(), starts(start_kwh=1.0), starts(start_kwh=1.0, carried_kw=1.0)) == (30, 3, 30)


def test_a_scheduled_run_goes_on_at_its_least_power_while_the_home_takes_the_room():
    assert set(switched([0.0] * 720, scheduled=True)) == {2.0}
    assert set(switched([0.0] * 720, scheduled=True, carried_kw=1.0)) == {0.0}


def test_a_flickering_wish_does_not_flicker_the_switch():
    drawn_kw = switched([3.0 * (tick % 2) for tick in range(720)])
    assert 1 < len(list(groupby(drawn_kw, bool))) <= 3600 / LEAST_RUN_S + 1


def test_a_chargers_last_writes_are_kept_for_a_deadline_a_fuse_and_a_stop():
    pacer, charger = LoadPacer(60), Capabilities(writes_per_day=96)

    def paced(minute, kw, must_kw=0.0, most_kw=11.0):
        return pacer.kw(60 * minute, kw, PowerRange(kw, must_kw, 11.0, most_kw), charger, 5)

    assert {paced(minute, 3.0 + minute % 5) for minute in range(200)} == {3.0}
    assert 9.0 in [paced(minute, 9.0, must_kw=9.0) for minute in range(200, 400)]
    assert (paced(400, 5.0, most_kw=5.0), paced(401, 0.0)) == (5.0, 0.0)
