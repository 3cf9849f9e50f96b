from math import nan

import numpy as np
import pytest

from adapters import Mode
from controller.control.controller import Controller, planning_step_s
from controller.control.devices.battery import dispatch
from controller.control.devices.battery.safety import safe_kw
from controller.control.signals import Reading, Sample
from controller.planning.battery_model import BatteryModel
from controller.planning.limits import Limits
from controller.planning.planner import Planner
from controller.planning.policy import ActionValues
from controller.planning.power_curves import PowerCurves
from controller.tariff.tariff import Tariff
from tests.support import EVENING, asking, at, house, make_config


def planned(now, peak_kw=0.0, history=True, rates=None, **changes):
    """A controller on 5 s ticks with a fresh plan, and a peak set the evening before."""
    config, now_s = make_config(**changes), at(now)
    tariff = Tariff(config.tariff, config.site.zone)
    before_s = at(f"{now[:10]}T17:00") - 86400
    controller = Controller(config, tariff, now_s=before_s, step_s=1800, tick_s=5)
    controller.record(Sample(before_s, before_s + 1800, nan, nan, peak_kw))
    controller.planning_inputs(now_s)
    controller.battery.power_limits.curves = rates or controller.battery.power_limits.curves
    if history:
        controller.site_meter.home.adopt(house())
    controller.policy = Planner(config, tariff).plan(controller.planning_inputs(now_s))
    return controller


def decide(controller, now, load_kw, solar_kw=0.0, soc=50.0, **more):
    return controller.decide(Reading(at(now), load_kw, solar_kw, soc, **more)).command


@pytest.mark.parametrize("history", [True, False])
def test_it_charges_ahead_of_the_window_and_discharges_in_it(history):
    before = decide(planned("2025-07-02T15:30", history=history), "2025-07-02T15:30", 1, soc=5)
    during = decide(planned("2025-07-02T18:00", history=history), "2025-07-02T18:00", 5, soc=90)
    assert (before.mode, "learning" in before.reason) == (Mode.CHARGE, not history)
    assert before.battery_kw > 2
    assert during.battery_kw < -2


def test_it_spends_nothing_to_stay_under_a_peak_that_is_already_set():
    controller = planned("2025-07-02T17:00", peak_kw=9, battery={"wear_cost_per_kwh": 0.3})
    assert decide(controller, "2025-07-02T17:00", 4).mode is Mode.HOLD


def test_a_missing_signal_releases_the_battery_and_is_named():
    command = decide(planned("2025-07-02T17:00"), "2025-07-02T17:00", 4, soc=nan)
    assert (command.mode, command.battery_kw) == (Mode.RELEASE, 0)
    assert "soc" in command.reason


def test_a_plan_that_has_run_out_gives_way_to_self_consumption():
    command = decide(planned("2025-07-02T17:00"), "2025-07-09T17:00", 2)
    assert (command.mode, command.battery_kw) == (Mode.SELF_CONSUME, -2)


def test_there_is_an_action_below_the_reserve_and_above_the_grid_limit():
    changes = {"battery": {"reserve_percent": 20}, "site": {"import_limit_kw": 3}}
    controller = planned("2025-07-02T03:00", **changes)
    assert decide(controller, "2025-07-02T03:00", 6, soc=5).mode is Mode.HOLD
    assert decide(controller, "2025-07-02T03:00", 6, soc=60).battery_kw <= -3


def test_it_charges_early_in_the_cheap_hours():
    cheap = [{"hours": ["00:00-06:00"], "import_price": 0.08}, {"import_price": 0.3}]
    site = {"tariff": {"energy": cheap, "demand": []}, "battery": {"capacity_kwh": 2.0}}
    assert (
        decide(planned("2025-07-02T00:30", **site), "2025-07-02T00:30", 0.4, soc=0).battery_kw > 1
    )


def test_a_battery_that_is_known_to_be_slow_starts_before_the_cheap_hours():
    cheap = [{"hours": ["15:00-16:00"], "import_price": 0.1}, {"import_price": 0.2}]
    site, now = {"tariff": {"energy": cheap}, "battery": {"max_charge_kw": 12}}, "2025-07-02T14:00"
    quick, slow = (
        decide(planned(now, rates=rates, **site), now, 1.0, soc=20).battery_kw
        for rates in (None, PowerCurves.rated(2.5, 5.0))
    )
    assert quick <= 0 < 2 < slow


@pytest.mark.parametrize(
    ("asked", "changes", "load_kw", "soc", "words"),
    [
        ("fill", {}, 1, 100, "not charging as the owner asked: the battery is full"),
        ("fill", {"battery": {"allow_grid_charge": False}}, 1, 50, "is not allowed"),
        ("fill", {"site": {"import_limit_kw": 3}}, 3, 50, "too near its import limit"),
        ("fill", {"site": {"import_limit_kw": 3}}, 4, 50, "over the import limit"),
        ("hold", {"site": {"import_limit_kw": 3}}, 4, 50, "over the import limit"),
        ("self-consume", {}, 2, 0, "at its reserve"),
        ("auto", {}, 9, 0, "at its reserve"),
    ],
)
def test_the_reason_is_what_the_battery_does(asked, changes, load_kw, soc, words):
    controller = planned("2025-07-02T18:00", peak_kw=2, **changes)
    controller.set_requests(asking(asked))
    command = decide(controller, "2025-07-02T18:00", load_kw, soc=soc)
    assert command.battery_kw <= 0
    assert words in command.reason


def test_sun_and_battery_share_a_hybrid_inverter():
    controller = planned("2025-07-02T17:00", peak_kw=0.5, battery={"ac_limit_kw": 5})
    assert decide(controller, "2025-07-02T17:00", 9, 3.5, soc=90).battery_kw == pytest.approx(-1.5)
    assert controller.battery.is_curtailing(-4.0, 5.0, 0.0, 100)
    assert not controller.battery.is_curtailing(-3.0, 4.0, 0.0, 100)


def test_curtailed_sun_is_left_to_the_inverter_to_find():
    controller = planned("2025-07-02T12:00", site={"export_limit_kw": 0})
    command = decide(controller, "2025-07-02T12:00", 1.02, 1.0, soc=20, grid_kw=0.02)
    assert command.mode in (Mode.SELF_CONSUME, Mode.CHARGE)


@pytest.mark.parametrize(
    ("tariff", "minutes"),
    [
        ({"demand": []}, 30),
        ({"demand": [{**EVENING, "interval_minutes": 60}]}, 60),
        ({"demand": [{**EVENING, "interval_minutes": 60, "hours": ["16:30-19:00"]}]}, 30),
        ({"demand": [{**EVENING, "interval_minutes": 1}]}, 15),
        ({"spot": {"import_factor": 1}}, 15),
    ],
)
def test_the_planning_step_follows_the_tariff(tariff, minutes):
    config = make_config(tariff=tariff)
    assert planning_step_s(config, Tariff(config.tariff, config.site.zone)) == minutes * 60


def test_the_last_check_holds_whatever_is_asked_of_it():
    random = np.random.default_rng(0)
    for _ in range(300):
        may_charge, may_export = (bool(flag) for flag in random.integers(0, 2, 2))
        battery = {
            "reserve_percent": 20,
            "allow_grid_charge": may_charge,
            "allow_export": may_export,
        }
        config = make_config(battery=battery, site={"import_limit_kw": 4, "export_limit_kw": 1})
        net_kw, stored_kwh = random.uniform(-8, 8), random.uniform(0, 10)
        wanted_kw = random.choice([nan, np.inf, *random.normal(0, 9, 4)])
        model, limits = BatteryModel.configured(config.battery), Limits.configured(config)
        kw = safe_kw(model, limits, Reading(0.0, net_kw, 0.0, 10 * stored_kwh), wanted_kw, 1)
        if kw > 0:
            assert kw <= min(5, (10 - stored_kwh) / 0.95, 4 * may_charge - net_kw) + 1e-9
        else:
            assert -kw <= max(min(5, (stored_kwh - 2) * 0.95, net_kw + may_export), 0) + 1e-9


@pytest.mark.parametrize(
    ("battery_kw", "soc", "hidden"),
    [(2.0, 50, False), (-1.0, 99, False), (5.0, 50, True), (0.0, 100, True), (nan, 50, True)],
)
def test_sun_counts_as_curtailed_only_when_the_battery_cannot_take_it(battery_kw, soc, hidden):
    controller = planned("2025-07-02T12:00", site={"export_limit_kw": 0})
    assert controller.battery.is_curtailing(0.0, 3.0, battery_kw, soc) == hidden
    assert not controller.battery.is_curtailing(0.5, 3.0, battery_kw, soc)


@pytest.mark.parametrize(
    ("first", "then", "changes", "weighed"),
    [
        ("09:00", "09:20", {"load_kw": 3.0}, False),
        ("09:00", "09:30", {}, True),
        ("09:10", "09:05", {}, True),
        ("09:00", "09:01", {"soc": 52.0}, True),
        ("09:00", "09:01", {"solar_kw": 3.0}, True),
        ("17:00", "17:01", {}, True),
    ],
)
def test_outside_a_window_a_setpoint_stands_until_something_moves(
    monkeypatch, first, then, changes, weighed
):
    controller, calls = planned(f"2025-07-02T{first}", peak_kw=9), []
    decide(controller, f"2025-07-02T{first}", 1.0)
    monkeypatch.setattr(
        dispatch, "ActionValues", lambda *ask: calls.append(ask) or ActionValues(*ask)
    )
    command = decide(controller, f"2025-07-02T{then}", **{"load_kw": 1.0} | changes)
    assert bool(calls) == weighed
    if not weighed:
        fresh = planned(f"2025-07-02T{first}", peak_kw=9)
        assert command == decide(fresh, f"2025-07-02T{then}", **changes)
