"""The state of charge, judged by the battery's power."""

from math import isnan

import pytest

from tests.control.estimation.loop import keeping, run, self_consuming
from tests.plant import Lie, Pack, Plant, Timing, steady

pytestmark = pytest.mark.parametrize(
    "unmapped", [(), ("battery",), ("load",), ("grid",), ("grid", "battery")], ids=str
)


def worst_error(done, *span):
    errors = [abs(e.now.soc_percent - true["soc"]) for e, true in done.during(*span)]
    assert not any(map(isnan, errors))
    return max(errors)


@pytest.mark.parametrize("rule", [keeping(1.0), keeping(6.0)], ids=["out", "in"])
@pytest.mark.parametrize("says", [0, 100, 25])
def test_a_jump_is_reckoned_through(unmapped, says, rule):
    plant = Plant(steady(3.0), unmapped=unmapped, lies=(Lie("soc", says, 300, 1500),))
    done = run(plant, 1800, rule)
    assert worst_error(done, 10) < 2.5
    assert all("soc" in e.troubles and isnan(e.mean.soc_percent) for e, _ in done.during(310, 1500))
    assert done.blamed(1510) == set()


@pytest.mark.parametrize("off_by", [-20, 20])
def test_a_recalibration_is_believed_once_it_moves_with_the_battery(unmapped, off_by):
    plant = Plant(steady(3.0), unmapped=unmapped, lies=(Lie("soc", lambda p: p + off_by, 0, 300),))
    done = run(plant, 1200, keeping(1.0))
    assert (done.blamed(305, 400), done.blamed(900)) == ({"soc"}, set())
    assert worst_error(done, 900) < 1


@pytest.mark.parametrize(("percent", "rule"), [(5, self_consuming), (100, keeping(6.0))])
def test_a_recalibration_is_believed_once_the_battery_acts_empty_or_full(unmapped, percent, rule):
    lies = (Lie("soc", 50, 0, 120),)
    plant = Plant(steady(3.0), pack=Pack(percent), unmapped=unmapped, lies=lies)
    done = run(plant, 3600, rule)
    if unmapped == ("grid", "battery"):  # nothing shows how it acts
        assert done.released_s(3300) > 0 or worst_error(done, 3500) < 3
    else:
        assert worst_error(done, 240) < 3
        assert done.blamed(240) == set()


@pytest.mark.parametrize("timing", [Timing(), Timing(50, 7, 40)], ids=["prompt", "late"])
def test_a_coarse_charge_is_no_fault(unmapped, timing):
    lies = (Lie("soc", lambda percent: 5 * round(percent / 5), 0),)
    plant = Plant(unmapped=unmapped, pack=Pack(20), timings={"soc": timing}, lies=lies)
    assert run(plant, 3600, keeping(5.5)).blamed() == set()


def test_a_frozen_charge_is_found_out(unmapped):
    done = run(Plant(unmapped=unmapped, lies=(Lie("soc", "frozen", 60),)), 1800, keeping(5.0))
    if unmapped == ("grid", "battery"):  # the battery may as well be idle
        assert isnan(done.estimates[1800].battery_kw)
    else:
        assert (done.blamed(1200), worst_error(done, 1200) < 3) == ({"soc"}, True)


def test_a_silent_charge_is_reckoned_for_a_while_only(unmapped):
    plant = Plant(unmapped=unmapped, pack=Pack(5), lies=(Lie("soc", "silent", 60),))
    done = run(plant, 7200, keeping(5.5))
    assert worst_error(done, 200, 1200) < 2
    assert done.released_s(1200) > 0
