import random

import pytest

from adapters import Mode
from tests.adapters.rigs.integrations.givenergy import FORCE, PAUSE

# The second has been renamed, so the profile cannot find it.
with_or_without_rate = pytest.mark.parametrize(
    "traits", [{}, {"rate_entity": "number.how_fast"}], ids=["rate", "no rate"]
)


def ends_as_it_began(rig, owner):
    """Also once every job that GivTCP has queued has run."""
    rig.keep(Mode.RELEASE, seconds=300)
    at_once = rig.owner_state()
    rig.wait(2 * 3600)
    return at_once == rig.owner_state() == owner


@with_or_without_rate
@pytest.mark.parametrize("nudge", ["insist", "doubt", "restart"])
def test_a_pause_that_is_running_is_never_sent_again(make_rig, traits, nudge):
    rig = make_rig("givenergy", traits)
    owner = rig.owner_state()
    rig.keep(Mode.HOLD)
    getattr(rig if nudge == "restart" else rig.adapter, nudge)()
    assert (set(rig.keep(Mode.HOLD)), rig.pauses) == ({0}, 1)
    assert ends_as_it_began(rig, owner)


@with_or_without_rate
def test_a_hold_just_after_a_cancel_waits_for_it(make_rig, traits):
    rig = make_rig("givenergy", traits)
    owner = rig.owner_state()
    rig.keep(Mode.HOLD)
    rig.keep(Mode.RELEASE, seconds=1, tick_s=1)
    assert rig.keep(Mode.HOLD, tick_s=1)[-1] == 0
    assert ends_as_it_began(rig, owner)


def test_a_pause_that_is_slow_to_show_does_not_cost_the_rate(make_rig):
    rig = make_rig("givenergy", {"queue_s": 100})
    owner = rig.owner_state()
    assert rig.keep(Mode.HOLD, seconds=400)[-1] == 0
    rig.keep(Mode.RELEASE, seconds=300)
    assert ends_as_it_began(rig, owner)


@pytest.mark.parametrize("ended_by", ["a release", "the owner", "its time"])
def test_a_charge_is_not_begun_until_a_poll_has_shown_the_last_ones_end(make_rig, ended_by):
    rig = make_rig("givenergy")
    rig.keep(Mode.CHARGE, seconds=3580 if ended_by == "its time" else 120, tick_s=20)
    if ended_by == "a release":
        rig.keep(Mode.RELEASE, seconds=5, tick_s=5)
    elif ended_by == "the owner":
        rig.obey_entity(FORCE, "Cancel")
    assert rig.keep(Mode.CHARGE, tick_s=5)[-1] == 3.6
    rig.keep(Mode.RELEASE)
    assert (rig.schedule, rig.slot) == ("off", "own")


@pytest.mark.parametrize("percent", [50, 27])
def test_the_rate_comes_back_when_givtcp_has_lost_its_job(make_rig, percent):
    rig = make_rig("givenergy")
    rig.rate_percent = percent
    rig.wait(30)
    owner = rig.owner_state()
    rig.keep(Mode.HOLD)
    rig.restart_givtcp()
    assert (set(rig.keep(Mode.HOLD)), rig.pauses) == ({0}, 1)
    rig.restart()
    assert ends_as_it_began(rig, owner)


@pytest.mark.parametrize("mode", [Mode.HOLD, Mode.RELEASE])
def test_a_charge_that_givtcp_has_forgotten_is_ended(make_rig, mode):
    rig = make_rig("givenergy")
    rig.keep(Mode.CHARGE)
    rig.restart_givtcp()
    assert (rig.keep(mode)[-1] <= 0, rig.schedule) == (True, "off")


def test_a_schedule_that_the_owner_has_on_is_left_on(make_rig):
    rig = make_rig("givenergy")
    rig.schedule = "on"
    rig.wait(30)
    owner = rig.owner_state()
    for mode in Mode:
        rig.keep(mode)
    assert ends_as_it_began(rig, owner)


@pytest.mark.parametrize("timed", [Mode.HOLD, Mode.CHARGE])
def test_a_rate_is_not_worn_down_by_rounding(make_rig, timed):
    rig = make_rig("givenergy")
    rig.rate_percent = rig.charge_percent = 27
    rig.wait(30)
    for mode in (timed, Mode.SELF_CONSUME, timed, Mode.RELEASE) * 3:
        rig.keep(mode)
    assert (rig.rate_percent, rig.charge_percent, rig.faults) == (27, 27, [])


def test_a_rate_that_was_left_at_zero_is_not_taken_for_the_owners(make_rig):
    rig = make_rig("givenergy")
    rig.rate_percent = 0
    rig.wait(30)
    assert rig.keep(Mode.SELF_CONSUME)[-1] == -2


def test_a_pause_that_an_earlier_release_left_running_ends_at_the_owners_rate(make_rig):
    rig = make_rig("givenergy")
    rig.rate_percent = 25
    rig.wait(30)
    rig.obey_entity(PAUSE, "60")
    rig.wait(60)
    rig.keep(Mode.RELEASE)
    assert [action for action, _ in rig.writes] == ["select.select_option"]


def test_an_owners_own_pause_is_guarded_like_the_profiles(make_rig):
    own = [{"entity": PAUSE, "value": "30", "shows": "Running"}]
    rig = make_rig("givenergy", options={"hold": own})
    rig.keep(Mode.HOLD)
    rig.adapter.insist()
    assert (set(rig.keep(Mode.HOLD)), rig.pauses) == ({0}, 1)


@with_or_without_rate
@pytest.mark.parametrize("seed", range(4))
def test_no_run_of_commands_leaves_a_setting_behind(make_rig, traits, seed):
    rig, draw = make_rig("givenergy", traits, options={"writes_per_day": 999}), random.Random(seed)
    owner = rig.owner_state()
    for _ in range(40):
        draw.choice([rig.adapter.insist, rig.adapter.doubt, lambda: None])()
        rig.keep(draw.choice([*Mode]), seconds=draw.choice([2, 4, 10, 70]), tick_s=2)
    assert ends_as_it_began(rig, owner)
