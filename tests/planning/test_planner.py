"""What is solved again, and when."""

import numpy as np
import pytest

from controller.control.controller import Controller
from controller.planning.planner import Planner
from controller.tariff.demand import Peaks
from controller.tariff.tariff import Tariff
from tests.support import at, house, make_config

CONFIG, HOME = make_config(), house(days=70)
TARIFF = Tariff(CONFIG.tariff, CONFIG.site.zone)


def inputs(now):
    controller = Controller(CONFIG, TARIFF, now_s=at(now), step_s=1800, tick_s=5)
    controller.site_meter.home.adopt(HOME)
    return controller.planning_inputs(at(now))


def plans(*moments, **changes):
    """With the changes made at the last moment."""
    planner, feeds = Planner(CONFIG, TARIFF), inputs(moments[0]).feeds
    seen = [inputs(now)._replace(feeds=feeds) for now in moments]
    return [planner.plan(each) for each in (*seen[:-1], seen[-1]._replace(**changes))]


def test_a_plan_serves_for_two_hours_and_then_its_next_day_is_solved_again():
    first, kept, fresh = plans("2025-07-10T08:00", "2025-07-10T09:30", "2025-07-10T10:00")
    assert kept is first
    reused = [
        a is b
        for a, b in zip(
            first.value_functions[0].cost_to_go, fresh.value_functions[0].cost_to_go, strict=True
        )
    ]
    assert np.flatnonzero(np.logical_not(reused)).tolist() == list(range(4, 4 + 48))


def test_the_tail_outlasts_three_midnights_and_every_plan_reaches_two_days_ahead():
    evenings = [f"2025-07-{day}T23:30" for day in range(10, 16)]
    moments = sorted([*evenings, *(now.replace("23:30", "00:00") for now in evenings)])
    made = plans(*moments)
    starts_s = {policy.horizon.start_s for policy in made}
    assert starts_s == {at("2025-07-10T00:00"), at("2025-07-14T00:00")}
    for now, policy in zip(moments, made, strict=True):
        assert policy.steps - policy.horizon.step_at(at(now)) >= 96


@pytest.mark.parametrize(
    ("then", "now", "changes"),
    [
        ("2025-07-10T08:00", "2025-07-10T08:30", {"peaks": {TARIFF.charges[0]: Peaks({0: 3.0})}}),
        ("2025-07-10T08:00", "2025-07-10T07:30", {}),  # the clock was set back
        ("2025-07-31T23:30", "2025-08-01T00:00", {}),
        ("2025-06-03T08:00", "2025-06-03T09:00", {}),  # still learning
    ],
)
def test_all_is_solved_again_when_the_tail_no_longer_holds(then, now, changes):
    assert plans(then, now, **changes)[-1].horizon.start_s == at(now)
