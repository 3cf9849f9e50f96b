"""The guide's OCPP charger, and the steps by which earlier guides drove one."""

import tomllib
from contextlib import ExitStack
from itertools import product

import pytest

from adapters import Mode
from adapters.loads import Rating
from tests.adapters.rigs.chargers import CONTROL, MAXIMUM, OcppRig
from tests.adapters.test_manual import blocks

(RECIPE,) = (
    tomllib.loads(block)["flexible"][0]["options"]
    for block in blocks("guides/car.md", "toml")
    if "sensor.charger_status_connector" in block
)
BY_MAXIMUM = {
    "unit": "A",
    "unplugged": ["Available"],
    "signals": RECIPE["signals"],
    "charge": [{"entity": MAXIMUM, "value": "$power"}, {"entity": CONTROL, "value": "on"}],
    "hold": [{"entity": CONTROL, "value": "off"}],
}
AMPS = {Mode.CHARGE: 16, Mode.HOLD: 0, Mode.RELEASE: 6}
both = pytest.mark.parametrize("options", [RECIPE, BY_MAXIMUM], ids=["recipe", "by maximum"])


@pytest.fixture
def plugged():
    with ExitStack() as rigs:

        def make(options=RECIPE, safe_kw=1.4):
            rig = rigs.enter_context(OcppRig(options, Rating(1.4, 7.4, safe_kw, 0.23)))
            rig.charger.plug_in()
            return rig

        yield make


def test_no_pair_of_modes_writes_the_flash_or_ends_the_transaction(plugged):
    rig = plugged()
    transaction = rig.charger.transaction
    for pair in product(AMPS, repeat=2):
        for mode in pair:
            rig.keep(mode, AMPS[mode])
            assert rig.charger.amps == AMPS[mode], pair
    assert (rig.charger.flash_writes, rig.charger.transaction, rig.faults) == (0, transaction, [])
    assert rig.adapter.read().load_kw == pytest.approx(1.38)


@pytest.mark.parametrize("mode", AMPS)
def test_nothing_is_sent_with_no_transaction_and_a_new_one_is_limited_at_once(plugged, mode):
    rig = plugged()
    rig.keep(mode, AMPS[mode], 10)
    rig.charger.plug_in()  # within the dwell, and between two ticks
    rig.keep(mode, AMPS[mode], 10)
    assert rig.charger.amps == AMPS[mode]
    rig.hass.calls.clear()
    for rig.charger.plugged in (True, False):
        rig.charger.transaction = 0
        rig.adapter.insist()
        rig.keep(mode, AMPS[mode], 600)
    assert (rig.hass.calls, rig.faults) == ([], [])


def test_a_charger_that_forgot_its_limit_is_told_again_on_insisting(plugged):
    rig = plugged()
    rig.keep(Mode.HOLD)
    rig.charger.session_a = 32
    rig.adapter.insist()
    rig.keep(Mode.HOLD, seconds=10)
    assert (rig.charger.amps, rig.charger.status) == (0, "SuspendedEVSE")


def test_a_stop_that_cannot_reach_the_charger_is_a_fault(plugged):
    rig = plugged()
    rig.keep(Mode.CHARGE, 16)
    rig.hass.refresh = lambda: None
    for name in ("transaction_id", "status_connector"):
        rig.hass.set(f"sensor.charger_{name}", "unavailable")
    rig.keep(Mode.HOLD, seconds=10)
    assert rig.faults == ["sensor.charger_transaction_id is unavailable"]


def test_the_blueprint_lets_a_stopped_car_go_on_and_the_next_has_no_limit(plugged):
    rig = plugged()
    rig.keep(Mode.HOLD)
    rig.hass.run_blueprint()
    assert rig.charger.amps == 6
    rig.charger.plug_in()
    assert rig.charger.amps == 32


@both
def test_a_limit_that_changes_all_day_keeps_to_the_budget_and_ends_safe(plugged, options):
    rig = plugged(options)
    for tick in range(600):
        rig.keep(Mode.CHARGE, 10 + tick % 7, 30, 30)
    assert (len(rig.hass.calls), rig.charger.amps) == (97, 6)


@both
@pytest.mark.parametrize("last", [Mode.CHARGE, Mode.HOLD])
def test_once_the_car_has_left_no_start_is_asked_for_and_the_maximum_is_back(
    plugged, options, last
):
    rig = plugged(options)
    rig.keep(Mode.CHARGE, 16)
    rig.keep(last, AMPS[last])
    rig.charger.unplug()
    rig.keep(last, AMPS[last], 120)
    rig.adapter.doubt()
    rig.keep(Mode.RELEASE, seconds=7200, tick_s=60)
    assert (rig.charger.remote_starts, rig.charger.maximum_a, rig.faults) == (0, 32, [])
    rig.charger.maximum_a = 20  # the owner's new choice
    rig.keep(Mode.RELEASE)
    assert rig.charger.maximum_a == 20


@pytest.mark.parametrize("end", ["a stop", "a crash and a release", "a crash and the blueprint"])
def test_the_maximum_is_safe_while_peakhold_runs_and_the_owners_when_it_ends(plugged, end):
    rig = plugged(BY_MAXIMUM)
    rig.keep(Mode.CHARGE, 16)
    rig.keep(Mode.RELEASE)
    assert rig.charger.amps == 6
    if end.endswith("release"):
        rig.start()
        rig.keep(Mode.RELEASE, seconds=10)
    rig.hass.run_blueprint() if end.endswith("blueprint") else rig.adapter.close()
    assert rig.charger.maximum_a == 32


def test_a_safe_power_of_the_owners_choice_stays(plugged):
    rig = plugged(BY_MAXIMUM, safe_kw=2.3)
    rig.keep(Mode.CHARGE, 16)
    rig.charger.unplug()
    rig.keep(Mode.RELEASE)
    rig.adapter.close()
    assert rig.charger.maximum_a == 10


@both
def test_steps_that_wear_the_flash_are_warned_of(plugged, caplog, options):
    plugged(options)
    assert ('use profile = "ocpp"' in caplog.text) == (options is BY_MAXIMUM)


def test_a_plug_that_flickers_writes_no_maximum(plugged):
    rig = plugged(BY_MAXIMUM)
    for change in (rig.charger.plug_in, rig.charger.unplug) * 10:
        change()
        rig.keep(Mode.RELEASE, seconds=10)
    assert rig.charger.flash_writes == 1


def test_a_release_gives_up_on_a_start_that_is_refused(plugged):
    rig = plugged(BY_MAXIMUM)
    rig.keep(Mode.HOLD)
    rig.keep(Mode.RELEASE, seconds=4 * 3600, tick_s=60)
    assert rig.charger.remote_starts == 4
    assert rig.faults[-1] == f"{CONTROL} does not confirm release"
