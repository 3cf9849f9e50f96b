from itertools import product
from math import isnan

import pytest

from adapters import DeviceError, Mode
from adapters.loads import Rating
from tests.adapters.rigs.chargers import LoadpointRig

OWNERS = "pv", 13.5


@pytest.fixture
def rig():
    with LoadpointRig(Rating(4.83, 11, 4.83, 0.69)) as rig:
        yield rig


def test_it_is_read(rig):
    reading = rig.adapter.read()
    assert (reading.load_kw, reading.plugged, reading.currents_a) == (4.1, True, (3, 17.5, 4))
    assert isnan(reading.soc_percent)
    rig.start(rig.options | {"loadpoint": 3})
    with pytest.raises(DeviceError, match="has no loadpoint 3"):
        rig.adapter.read()


def test_every_pair_of_modes_is_set_and_a_release_restores_the_owner(rig):
    for pair in product((Mode.CHARGE, Mode.HOLD, Mode.RELEASE), repeat=2):
        for mode in pair:
            rig.keep(mode, 10)
            wanted = {Mode.CHARGE: ("now", 10), Mode.HOLD: ("off", rig.settings[1])}
            assert rig.settings == wanted.get(mode, OWNERS), pair
    assert rig.faults == []


def test_a_current_is_kept_to_the_least_that_evcc_takes(rig):
    rig.own["minCurrent"] = 8
    rig.keep(Mode.CHARGE, 7)
    assert (rig.settings, rig.faults) == (("now", 8), [])


@pytest.mark.parametrize(("connected", "mode", "faults"), [(True, "off", 1), (False, "pv", 0)])
def test_a_mode_that_evcc_changes_is_set_again_while_there_is_a_car(rig, connected, mode, faults):
    rig.keep(Mode.HOLD)
    rig.own |= {"mode": "pv", "connected": connected}
    rig.keep(Mode.HOLD)
    assert (rig.own["mode"], len(rig.faults)) == (mode, faults)


def test_what_the_owner_sets_while_it_is_released_stays_and_is_what_comes_back(rig):
    for mode in (Mode.CHARGE, Mode.RELEASE):
        rig.keep(mode, 10)
    rig.own |= {"mode": "minpv", "maxCurrent": 16}
    rig.start()
    for mode in (Mode.RELEASE, Mode.HOLD, Mode.RELEASE):
        rig.keep(mode)
    assert (rig.settings, rig.faults) == (("minpv", 16), [])


@pytest.mark.parametrize("by", ["a new process", "the last wills"])
def test_the_owner_gets_both_back_after_a_crash(rig, by):
    rig.keep(Mode.CHARGE, 10)
    rig.start()
    rig.keep(Mode.HOLD)
    if by == "the last wills":
        rig.hear(rig.adapter.last_words)
    else:
        rig.start()
        rig.keep(Mode.RELEASE, seconds=10)
    assert rig.settings == OWNERS


@pytest.mark.parametrize("mode", [Mode.HOLD, Mode.RELEASE])
def test_wills_from_before_it_was_first_read_are_not_taken_for_the_owners(rig, mode):
    wills = rig.adapter.last_words
    rig.keep(mode)
    rig.hear(wills)
    assert rig.settings == ("now", 7)
    rig.start()
    rig.keep(Mode.RELEASE)
    assert rig.settings == OWNERS


@pytest.mark.parametrize(("safe_kw", "left"), [(5.6, ("pv", 8)), (0, ("off", 13.5))])
def test_a_safe_power_of_the_owners_choice_outranks_their_settings(safe_kw, left):
    with LoadpointRig(Rating(4.1, 11, safe_kw, 0.69)) as rig:
        rig.keep(Mode.CHARGE, 16)
        wills = rig.adapter.last_words
        rig.keep(Mode.RELEASE)
        assert rig.settings == left
        assert tuple(wills.values()) == (left[0], f"{left[1]:g}")
