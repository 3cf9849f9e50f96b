import logging
import random

import pytest

from adapters import DeviceError, Mode
from tests.adapters.rigs.tesla import NO_GRID

routes = pytest.mark.parametrize("route", ["powerwall-lan", "powerwall-fleet"])


def powers_kw(rig, mode, ticks=8):
    """What the battery takes after each tick."""
    taken_kw = []
    for _ in range(ticks):
        rig.send(mode)
        taken_kw.append(rig.battery_kw())
        rig.now_s += 60
    return taken_kw


@pytest.mark.parametrize(
    ("route", "soc", "settings"),
    [
        ("lan", 37.6, {"mode": "self_consumption", "reserve": 37}),
        ("lan", 93.2, {"mode": "self_consumption", "reserve": 93}),
        ("fleet", 80.9, {"mode": "self_consumption", "reserve": 80}),
        ("fleet", 81, {"mode": "backup", "reserve": 20}),
        ("fleet", 99, {"mode": "backup", "reserve": 20}),
    ],
)
def test_a_hold_is_on_the_apps_scale_and_within_what_the_route_takes(
    make_rig, route, soc, settings
):
    rig = make_rig(f"powerwall-{route}", soc=soc)
    rig.send(Mode.CHARGE)
    rig.send(Mode.HOLD)
    assert settings.items() <= rig.settings.items()
    assert rig.battery_kw() == 0


@pytest.mark.parametrize("late", [False, True])
def test_a_hold_outlasts_a_gateway_that_cuts_a_high_reserve_down(make_rig, late):
    rig = make_rig("powerwall-lan", soc=90)
    if late:
        rig.send(Mode.HOLD)
        rig.settings["reserve"], rig.now_s = 80, rig.now_s + 300
    rig.top_reserve = 80
    assert powers_kw(rig, Mode.HOLD) == [0] * 8


def test_a_high_reserve_is_set_and_given_back_on_the_lan(make_rig):
    rig = make_rig("powerwall-lan", soc=80, reserve_percent=85)
    rig.settings["reserve"] = 90
    reserves = []
    for mode in (Mode.SELF_CONSUME, Mode.HOLD, Mode.RELEASE):
        rig.send(mode)
        reserves.append(rig.settings["reserve"])
    assert reserves == [85, 80, 90]


@routes
@pytest.mark.parametrize(("own_percent", "soc"), [(30, 50), (60, 50), (100, 90), (85, 95)])
def test_the_owners_reserve_is_never_lowered_unless_one_is_configured(
    make_rig, route, own_percent, soc
):
    rig = make_rig(route, soc=soc, reserve_percent=0)
    rig.settings["reserve"] = own_percent
    for mode in (Mode.SELF_CONSUME, Mode.HOLD, Mode.CHARGE, Mode.HOLD, Mode.SELF_CONSUME):
        powers_kw(rig, mode, 3)
        assert rig.settings["reserve"] >= own_percent
        rig.restart()
    assert rig.settings["reserve"] == own_percent


def test_nor_does_a_dispatch_take_it(make_rig):
    rig = make_rig("powerwall-watts", soc=20.5, reserve_percent=0)
    rig.send(Mode.DISCHARGE, -2, valid_s=900)
    assert rig.run(900).stored_kwh == pytest.approx(2, abs=0.001)


@routes
@pytest.mark.parametrize(("before", "reserve"), [("hold", 50), ("charge", 50), (None, 10)])
def test_a_hold_does_not_follow_a_sudden_zero(make_rig, route, before, reserve):
    rig = make_rig(route)
    if before:
        rig.read()
        rig.send(Mode(before))
    rig.plant.stored_kwh = 0
    powers_kw(rig, Mode.HOLD, 20)
    assert rig.settings["reserve"] == reserve


@routes
@pytest.mark.parametrize("flag", [True, False])
def test_a_site_whose_flag_is_locked_can_charge(make_rig, route, flag):
    rig = make_rig(route)
    rig.flag_locked, rig.backup_charges, rig.settings[NO_GRID] = True, True, flag
    owner = rig.owner_state()
    rig.send(Mode.CHARGE)
    rig.writes.clear()
    assert (powers_kw(rig, Mode.CHARGE), rig.writes) == ([3.5] * 8, [])
    rig.send(Mode.RELEASE)
    assert rig.settings == owner


@routes
@pytest.mark.parametrize("flag", [True, False])
@pytest.mark.parametrize("allowed", [True, False])
def test_a_site_whose_flag_is_locked_never_imports_in_a_hold(make_rig, route, flag, allowed):
    rig = make_rig(route, soc=90, allow_grid_charge=allowed)
    rig.flag_locked, rig.backup_charges, rig.settings[NO_GRID] = True, True, flag
    rig.top_reserve = 80
    assert max(powers_kw(rig, Mode.HOLD)) <= 0
    assert (rig.settings["reserve"], ("mode", "backup") in rig.writes) == (80, False)
    rig.writes.clear()
    rig.restart()
    rig.send(Mode.HOLD)
    assert rig.writes == []


def test_a_hold_that_imports_in_spite_of_the_flag_leaves_backup_mode_for_good(make_rig):
    rig = make_rig("powerwall-fleet", soc=90)
    rig.backup_charges = True
    assert max(powers_kw(rig, Mode.HOLD)[2:]) <= 0
    rig.send(Mode.RELEASE)
    rig.restart()
    rig.now_s += 86400
    assert max(powers_kw(rig, Mode.HOLD)) <= 0


def test_a_flag_that_keeps_a_charge_from_starting_is_named_and_tried_again(make_rig):
    rig = make_rig("powerwall-fleet")
    rig.flag_locked = True
    with pytest.raises(DeviceError, match="grid_charging"):
        powers_kw(rig, Mode.CHARGE)
    rig.flag_locked, rig.now_s = False, rig.now_s + 30
    assert powers_kw(rig, Mode.CHARGE, 1) == [3.5]


def test_a_password_alone_reads_and_says_what_commands_need(make_rig):
    rig = make_rig("powerwall-lan", soc=37, options={"key_file": None})
    rig.read()
    rig.load_kw, rig.outage = 3, True
    reading = rig.read()
    assert (reading.load_kw, reading.battery_kw, reading.outage) == (3, -3, True)
    assert reading.soc_percent == pytest.approx(37)
    rig.send(Mode.RELEASE)
    with pytest.raises(DeviceError, match="key_file"):
        rig.send(Mode.HOLD)


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
def test_a_bundle_of_certificates_does_not_break_the_login(make_rig, monkeypatch, variable):
    monkeypatch.setenv(variable, "bundle.pem")
    assert make_rig("powerwall-lan").read().soc_percent == pytest.approx(50)


def test_a_dispatch_is_clipped_to_10_kw_however_many_units(make_rig):
    rig = make_rig("powerwall-watts", capacity_kwh=27, max_discharge_kw=20)
    rig.load_kw = 15
    rig.send(Mode.DISCHARGE, -14)
    assert rig.battery_kw() == -10


def test_a_hold_keeps_what_the_sun_adds_and_does_not_refill_after_an_outage(make_rig):
    rig = make_rig("powerwall-fleet")
    rig.send(Mode.HOLD)
    rig.writes.clear()
    rig.solar_kw = 3
    for _ in range(6):
        rig.run(600)
        rig.send(Mode.HOLD)
    rig.solar_kw = 0
    rig.send(Mode.HOLD)
    assert (rig.writes, rig.battery_kw()) == ([("reserve", 59)], 0)
    rig.plant.stored_kwh = 3
    rig.send(Mode.HOLD)
    assert rig.battery_kw() == 0


@routes
def test_a_refused_write_is_not_taken_for_success_and_is_retried_slowly(make_rig, route):
    rig = make_rig(route)
    rig.refusing = True
    with pytest.raises(DeviceError, match="kept mode at autonomous"):
        rig.send(Mode.CHARGE)
    requests = rig.requests
    with pytest.raises(DeviceError, match="kept mode"):
        rig.send(Mode.CHARGE)
    assert rig.requests == requests


@routes
def test_an_empty_battery_is_not_a_failed_reading(make_rig, route):
    assert make_rig(route, soc=0).read().soc_percent == 0


def test_a_fleet_reply_without_a_charge_is_not_an_empty_battery(make_rig):
    rig = make_rig("powerwall-fleet")
    rig.read()
    rig.reply = lambda *_: {"response": {"load_power": 1}}
    with pytest.raises(DeviceError):
        rig.read()


def test_nothing_is_written_until_the_owners_settings_are_on_disk(make_rig):
    rig = make_rig("powerwall-fleet")
    put = rig.memory.put

    def full_disk(key, value):
        if key == "powerwall.owner":
            raise OSError("no space")
        put(key, value)

    rig.memory.put = full_disk
    with pytest.raises(OSError, match="no space"):
        rig.send(Mode.CHARGE)
    assert rig.writes == []


def test_a_write_that_lands_after_the_release_is_undone(make_rig):
    rig = make_rig("powerwall-fleet")
    owner, rig.losing = rig.owner_state(), True
    with pytest.raises(DeviceError):
        rig.send(Mode.CHARGE)
    rig.losing = False
    rig.send(Mode.RELEASE)
    rig.settings[NO_GRID] = False
    rig.send(Mode.RELEASE)
    assert rig.settings == owner


def test_an_owners_reserve_in_the_gap_does_not_jam_the_release(make_rig):
    rig = make_rig("powerwall-fleet")
    rig.settings["reserve"] = 90
    rig.send(Mode.SELF_CONSUME)
    rig.send(Mode.RELEASE)
    assert (rig.settings["reserve"], rig.memory.get("powerwall.owner")) == (80, None)


def test_a_change_in_the_app_is_undone_in_control_and_kept_after_a_release(make_rig):
    rig = make_rig("powerwall-lan")
    rig.send(Mode.SELF_CONSUME)
    rig.settings["mode"], rig.now_s = "backup", rig.now_s + 300
    rig.send(Mode.SELF_CONSUME)
    assert rig.settings["mode"] == "self_consumption"
    rig.send(Mode.RELEASE)
    rig.settings["reserve"] = 33
    for mode in (Mode.RELEASE, Mode.HOLD, Mode.RELEASE):
        rig.send(mode)
    assert rig.settings["reserve"] == 33


def test_the_budget_outlives_a_restart_ends_in_a_release_and_renews(make_rig):
    rig = make_rig("powerwall-fleet", options={"writes_per_day": 2})
    owner = rig.owner_state()
    rig.send(Mode.HOLD)
    rig.send(Mode.CHARGE)
    rig.restart(writes_per_day=2)
    with pytest.raises(DeviceError, match="2 writes are used up"):
        rig.send(Mode.HOLD)
    assert rig.settings == owner
    rig.now_s += 86400
    rig.send(Mode.CHARGE)
    assert rig.battery_kw() == 3.5


def test_the_fleet_api_is_not_asked_on_every_tick(make_rig):
    rig = make_rig("powerwall-fleet", options={"poll_s": 60})
    rig.send(Mode.HOLD)
    before = rig.requests
    for _ in range(24):
        rig.now_s += 5
        rig.read()
        rig.send(Mode.HOLD)
    assert rig.requests - before == 2


def test_a_wrong_password_stays_on_the_lan_and_out_of_the_log(make_rig, caplog):
    rig = make_rig("powerwall-lan", options={"password": "hunter2-VWXYZ"})
    with caplog.at_level(logging.INFO), pytest.raises(DeviceError, match="log in") as raised:
        rig.read()
    assert "VWXYZ" not in caplog.text + str(raised.value)


def test_a_missing_key_is_named(make_rig):
    with pytest.raises(DeviceError, match=r"other\.pem is missing"):
        make_rig("powerwall-lan", options={"key_file": "other.pem"}).read()


def test_no_dispatch_breaks_the_reserve_or_the_export_limit_even_as_the_last(make_rig):
    rig = make_rig("powerwall-watts", allow_export=True, site={"export_limit_kw": 1})
    draw = random.Random(1).uniform
    for _ in range(40):
        rig.plant.stored_kwh, rig.load_kw = draw(0.95, 1.3), draw(0, 3)
        before_kwh = rig.plant.stored_kwh
        rig.send(Mode.DISCHARGE, -draw(0, 9), valid_s=300)
        flows = rig.run(300)
        assert flows.stored_kwh >= min(before_kwh, 1) - 1e-4
        assert flows.grid_kw >= -1.001


def test_an_outage_ends_a_dispatch(make_rig):
    rig = make_rig("powerwall-watts")
    rig.send(Mode.HOLD)
    rig.outage = True
    with pytest.raises(DeviceError, match="grid is down"):
        rig.send(Mode.HOLD)
    assert rig.dispatch is None


def test_the_warranty_warning_is_given_once(make_rig, caplog):
    rig = make_rig("powerwall-watts")
    for kw in (1, 2, 3):
        rig.send(Mode.CHARGE, kw)
    assert sum("warranty" in message for message in caplog.messages) == 1
