"""What is particular to Home Assistant. The contract suite has the rest."""

from contextlib import closing, suppress
from dataclasses import replace
from math import isnan

import pytest

from adapters import Context, DeviceError, Login, Mode, SetupError
from adapters.home_assistant import HomeAssistant, client
from tests.support import make_config


@pytest.fixture
def rig(make_rig):
    return make_rig("home-assistant")


def keep_sending(rig, mode, seconds, kw=1.5):
    for _ in range(seconds // 5):
        rig.now_s += 5
        with suppress(DeviceError):
            rig.send(mode, kw)


@pytest.mark.parametrize(("kw", "given_kw"), [(5, 4.6), (0.05, 0.2)])
def test_a_power_is_kept_within_its_entitys_limits(rig, kw, given_kw):
    rig.hass.set("number.charge", 4.0, min=0.2)
    rig.send(Mode.CHARGE, kw)
    assert rig.battery_kw() == given_kw
    rig.writes.clear()
    keep_sending(rig, Mode.CHARGE, 100, kw)
    assert rig.writes == []


def test_each_value_has_its_own_unit_and_unavailable_is_missing(rig):
    assert rig.read().load_kw == 2
    rig.hass.refresh = lambda: None
    rig.hass.set("sensor.load", 2500, "W")
    rig.hass.set("sensor.solar", "unavailable")
    assert (rig.read().load_kw, isnan(rig.read().solar_kw)) == (2.5, True)
    rig.hass.set("sensor.load", 3, "kWh")
    with pytest.raises(DeviceError, match=r"sensor\.load is in 'kWh'"):
        rig.read()


def test_an_owners_value_comes_back_in_the_unit_that_it_now_has(rig):
    rig.send(Mode.CHARGE, 1)
    rig.hass.set("number.charge", 1000, "W", min=200, max=4600, step=1)
    rig.send(Mode.RELEASE)
    assert float(rig.owner_state()["number.charge"]) == 4000


def test_what_the_owner_sets_after_a_release_is_left_alone(rig):
    rig.send(Mode.CHARGE, 1)
    rig.send(Mode.RELEASE)
    rig.hass.set("number.charge", 3.0)
    rig.restart()
    rig.send(Mode.RELEASE)
    assert rig.owner_state()["number.charge"] == "3.0"


def test_nothing_is_read_or_written_while_it_starts(rig):
    rig.hass.phase = "STARTING"
    for action in (rig.read, lambda: rig.send(Mode.CHARGE, 1)):
        with pytest.raises(DeviceError, match="starting"):
            action()
    assert rig.writes == []


@pytest.mark.parametrize(("mode", "stray"), [("charge", "Self Use"), ("release", "Force Charge")])
@pytest.mark.parametrize("restarts", [True, False])
def test_the_wanted_state_comes_back_after_a_restart_or_a_drift(rig, mode, stray, restarts):
    keep_sending(rig, Mode(mode), 60)
    wanted = rig.owner_state()
    if restarts:
        rig.unplug()
        keep_sending(rig, Mode(mode), 10)
        rig.plug_in()
    rig.hass.set("select.work_mode", stray)
    keep_sending(rig, Mode(mode), 5)
    assert rig.owner_state() == wanted


def test_a_release_that_never_shows_is_a_fault_but_does_not_wear_the_flash(rig):
    rig.send(Mode.HOLD)
    rig.losing = True
    for _ in range(200):
        rig.now_s += 60
        with suppress(DeviceError):
            rig.send(Mode.RELEASE)
    assert 10 < len(rig.writes) < 25
    with pytest.raises(DeviceError, match=r"select\.work_mode does not confirm release"):
        rig.send(Mode.RELEASE)


def test_a_mode_with_an_unavailable_entity_is_not_begun_and_a_release_does_what_it_can(rig):
    rig.send(Mode.DISCHARGE, -1)
    rig.hass.refresh = lambda: None
    for entity in ("number.charge", "number.discharge"):
        rig.hass.set(entity, "unavailable")
    with pytest.raises(DeviceError, match=r"number\.charge is unavailable"):
        rig.send(Mode.CHARGE, 1)
    assert rig.owner_state()["select.work_mode"] == "Self Use"


def test_a_refused_call_is_named_and_does_not_use_up_the_budget(rig):
    tries = []
    rig.hass.answers["call_service"] = lambda call: tries.append(call) or OSError("Modbus failed")
    with pytest.raises(DeviceError, match=r"number\.charge: Modbus failed"):
        rig.send(Mode.CHARGE, 1)
    keep_sending(rig, Mode.CHARGE, 600)
    assert len([call for call in tries if call["service_data"].get("value") == 1.5]) < 8


def test_a_mode_that_is_refused_holds_up_no_other(rig):
    def refuse_to_charge(call):
        if (data := call["service_data"]).get("option") == "Force Charge":
            return OSError("not allowed")
        return rig.hass.set(data["entity_id"], data.get("option", data.get("value")))

    rig.hass.answers["call_service"] = refuse_to_charge
    keep_sending(rig, Mode.CHARGE, 1500)
    rig.send(Mode.DISCHARGE, -1)
    assert rig.battery_kw() == -1


def test_a_release_that_is_refused_is_tried_less_and_less_often(rig):
    rig.send(Mode.HOLD)
    tries = []
    rig.hass.answers["call_service"] = lambda call: tries.append(call) or OSError("failed")
    for _ in range(36):
        keep_sending(rig, Mode.RELEASE, 50)
        rig.adapter.doubt()
    assert 5 < len(tries) < 10


def test_one_action_may_come_twice_in_a_mode(rig):
    def registers(*values):
        return [
            {"action": "modbus.write", "data": {"at": n, "value": v}} for n, v in enumerate(values)
        ]

    rig.restart(charge=registers("$magnitude", 1), release=registers(0, 0))
    keep_sending(rig, Mode.CHARGE, 100)
    keep_sending(rig, Mode.RELEASE, 100)
    assert [data["value"] for _, data in rig.writes] == [1500, 1, 0, 0]


def test_an_owners_value_is_kept_until_a_late_report_can_no_longer_belie_the_release(rig):
    rig.losing = True  # as between two polls
    rig.send(Mode.CHARGE, 1)
    keep_sending(rig, Mode.RELEASE, 10)
    rig.losing = False
    rig.hass.set("number.charge", 1.0)
    keep_sending(rig, Mode.RELEASE, 40)
    assert rig.owner_state()["number.charge"] == "4.0"


def test_a_value_that_could_not_be_put_back_is_not_written(rig):
    rig.read()
    rig.hass.refresh = lambda: None
    rig.hass.set("number.charge", "unknown")
    with pytest.raises(DeviceError, match=r"number\.charge is unknown"):
        rig.send(Mode.CHARGE, 1)
    assert rig.writes == []


def test_insisting_writes_even_what_is_shown(rig):
    rig.send(Mode.RELEASE)
    rig.adapter.insist()
    keep_sending(rig, Mode.RELEASE, 60)
    assert [data["option"] for _, data in rig.writes] == ["Self Use"]


def test_a_token_that_could_not_command_is_found_by_reading(rig):
    rig.hass.answers["auth/current_user"] = lambda _: {"is_admin": False}
    with pytest.raises(DeviceError, match="must be an administrator's"):
        rig.read()


def test_the_blueprint_is_told_how_to_release_before_the_first_write_and_when_to_stand_down(rig):
    rig.losing = True
    rig.send(Mode.CHARGE, 1)
    (beat,) = rig.hass.events
    assert [list(call["data"].values()) for call in beat["release"]] == [
        ["select.work_mode", "Self Use"],
        ["number.charge", 4.0],
    ]
    rig.losing = False
    keep_sending(rig, Mode.CHARGE, 60)
    assert (len(rig.hass.events), beat["patience_s"]) == (4, 60)
    keep_sending(rig, Mode.RELEASE, 60)
    assert [each["release"] for each in rig.hass.events[4:]] == [[]]


def test_a_wrong_token_is_named_and_tried_only_once_a_minute(rig):
    rig.hass.login = replace(rig.hass.login, token="wrong-token")
    rig.restart()
    for _ in range(3):
        with pytest.raises(DeviceError, match=r"refused home_assistant\.token") as raised:
            rig.read()
    assert (rig.hass.logins, "wrong-token" in str(raised.value)) == (1, False)


def test_an_oversized_message_is_named_and_the_connection_comes_back(rig, monkeypatch):
    monkeypatch.setattr(client, "MAX_BYTES", 1 << 20)
    rig.read()
    rig.hass.set("number.charge", 4.0, junk="x" * (2 << 20))
    with pytest.raises(DeviceError, match="over the limit of 1 MiB"):
        rig.read()
    rig.hass.set("number.charge", 4.0, junk="")
    assert rig.read().load_kw == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"signals": {"load": "sensor.lod"}}, "has no entity sensor.lod"),
        ({"hold": [{"entity": "select.work_mode", "value": "back-up"}]}, "no option 'back-up'"),
        ({"hold": [{"action": "fox.pause"}]}, "has no action fox.pause"),
    ],
)
def test_a_name_that_home_assistant_lacks_is_found_by_reading(rig, options, words):
    rig.hass.answers["get_services"] = lambda _: {"fox": {"resume": {}}}
    rig.restart(**options)
    with pytest.raises(DeviceError, match=words):
        rig.read()


def test_a_list_of_actions_that_cannot_be_had_stops_no_reading(rig):
    rig.hass.answers["get_services"] = lambda _: OSError("Unknown error")
    rig.restart(hold=[{"action": "fox.pause"}])
    assert rig.read().load_kw == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"profile": "fox-ess"}, "profile: expected foxess"),
        ({"profile": "foxess"}, r"entities\.charge_power: is required, and is like number"),
        ({"profile": "huawei"}, "device_id: is required"),
        ({"signals": {"load": "load power"}}, r"signals\.load\.0: expected an id"),
        ({"hold": [{"entity": "light.x", "value": "on"}]}, "a light cannot be set"),
        ({"hold": [{"entity": "switch.x", "value": "yes"}]}, '"on" or "off"'),
        ({"hold": [{"entity": "button.x", "value": "on"}]}, "a button is only pressed"),
        ({"hold": [{"entity": "button.x", "renew_s": 0}]}, r"hold\.0\.renew_s: "),
        ({"hold": [{"entity": "button.x", "cooldown_s": 5}]}, "cooldown_s: unknown key"),
        ({"hold": [{"entity": "button.x", "unless": {"x": "on"}}]}, "expected an entity's id"),
        ({"signals": {"soc": "sensor.a"}, "capacities_kwh": [5, 5]}, "one number for each"),
        ({"profile": "foxess", "entities": {"charge_power": "light.x"}}, "charge_power: a light"),
        ({"hold": [{"entity": "number.x"}]}, "an entity and its value"),
        ({"hold": [{"entity": "number.x", "value": "$watts"}]}, "must start one of"),
        ({"hold": [{"entity": "number.x", "value": 0}]}, "charge needs at least one step"),
        ({m: [{"action": "a.b"}] for m in ("hold", "charge", "discharge")}, "release needs a step"),
    ],
)
def test_a_wrong_option_is_refused(options, words):
    login = Login("http://127.0.0.1:1", "token")
    context = Context(battery=make_config().battery, options=options, home_assistant=login)
    with pytest.raises(SetupError, match=words), closing(HomeAssistant(context)):
        pass
