"""Discovery and the controls, on a real broker. Templates are rendered by Jinja, as there."""

import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from adapters import Mode
from controller.daemon.publishing.discovery import discovery_message
from controller.daemon.publishing.mqtt_messages import plan_message, state_message
from controller.daemon.publishing.status_text import describe
from controller.daemon.store import Override
from controller.tariff.tariff import Tariff
from tests.brokers import Listener
from tests.support import EVENING, make_config, wait_for

CONFIG = "homeassistant/device/peakhold/config"
MORNING = "2025-07-01T09:00"


def rendered(message, state, field="value_template"):
    jinja = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    return {
        key: jinja.from_string(entity[field]).render(value_json=state)
        for key, entity in message["components"].items()
        if field in entity
    }


def connected(daemon):
    wait_for(lambda: daemon._link.wait_until_connected(0), "the daemon's connection")


def test_discovery_describes_the_state_and_is_resent_on_a_birth(running, listener):
    with running("2025-07-01T17:00") as (live, daemon):
        connected(daemon)
        state = json.loads(state_message(live(35)))
        message = wait_for(lambda: listener.last(CONFIG), "discovery")
        shown = rendered(message, state)
        assert (shown["peak_1"], shown["interval_1"], shown["savings"]) == ("1.0", "1.0", "15.1")
        assert (shown["mode"], shown["reserve"], shown["mode_until"]) == ("auto", "0.0", "None")
        assert float(shown["projected_bill"]) > float(shown["bill"]) == 15.1
        assert float(shown["setpoint"]) == state["battery_kw"]
        assert (float(shown["planned_cap"]), shown["reason"]) == (state["cap_kw"], state["reason"])
        assert rendered(message, state | {"faults": {}})["health"] == "ok"
        unset = state | {"demand": [], "faults": {"clock": "not set", "store": "full"}}
        shown = rendered(message, unset)
        assert (shown["peak_1"], shown["health"]) == ("None", "clock, store")
        attributes = rendered(message, unset, "json_attributes_template")["health"]
        assert json.loads(attributes) == unset["faults"]

        sent = len(listener.texts(CONFIG))
        assert sent <= 2  # not at every tick, though a connection may overtake the first
        listener.client.publish("homeassistant/status", "online")
        wait_for(lambda: live(1) and len(listener.texts(CONFIG)) > sent, "discovery again")


def test_entities_that_have_gone_are_removed(running, broker):
    with running(MORNING) as (live, daemon):
        connected(daemon)
        live(1)
    with (
        Listener(broker, CONFIG) as listener,
        running(MORNING, home_assistant={"controls": False}) as (live, daemon),
    ):
        wait_for(lambda: live(1) and len(listener.messages) >= 3, "the removal")
        daemon.receive("peakhold/mode/set", b"off", False)
        assert live(1).controls.mode == "auto"
    _, removal, *_, final = (message["components"] for message in listener.objects(CONFIG))
    assert (removal["mode"], "mode" in final) == ({"platform": "select"}, False)


def test_the_owners_text_reaches_no_template_and_no_identifier():
    charges = [{**EVENING, "name": "{{ 7 * 7 }}"}, EVENING]
    config = make_config(
        mqtt={"prefix": "a/b"}, site={"currency": "kr"}, tariff={"demand": charges}
    )
    entities = discovery_message(config, Tariff(config.tariff, config.site.zone))["components"]
    assert entities["peak_1"]["name"] == "Peak so far ({{ 7 * 7 }})"
    assert not any("7 * 7" in entity["value_template"] for entity in entities.values())
    assert all(re.fullmatch(r"a_b_\w+", entity["unique_id"]) for entity in entities.values())
    assert "device_class" not in entities["savings"]


def test_a_command_counts_only_if_it_is_not_retained(running, listener):
    listener.client.publish("peakhold/mode/set", "off", qos=1, retain=True).wait_for_publish()
    with running(MORNING) as (live, daemon):
        connected(daemon)
        live(1)
        wait_for(lambda: listener.texts(CONFIG), "discovery, which follows the subscriptions")
        listener.client.publish("peakhold/reserve/set", "35.5")
        wait_for(lambda: live(1).controls.reserve_percent == 35.5, "the reserve")
        assert daemon.snapshot.controls.mode == "auto"


def test_each_mode_is_obeyed_survives_a_kill_and_expires(running):
    modes = {
        "self-consume": Mode.SELF_CONSUME,
        "charge": Mode.CHARGE,
        "off": Mode.RELEASE,
        "hold": Mode.HOLD,
    }
    with running(MORNING, killed=True) as (live, daemon):
        for word, mode in modes.items():
            daemon.receive("peakhold/mode/set", word.encode(), False)
            assert live(1).decision.command.mode is mode
    with running("2025-07-01T13:00") as (live, _):
        state = json.loads(state_message(live(3))) | {"running": True}
        assert state["reason"] == "holding, as the owner asked"
        assert "The mode is set to hold until 2025-07-01T13:04:00+00:00." in describe(state)
        assert live(1).controls.mode == "auto"


def test_a_raised_reserve_is_planned_for_at_once_and_can_be_ended(running):
    with running("2025-07-01T17:00", battery={"reserve_percent": 10}) as (live, daemon):
        assert live(2).decision.command.battery_kw < 0
        daemon.receive("peakhold/reserve/set", b'{"value": 80, "minutes": 600}', False)
        assert live(1).decision.command.battery_kw >= 0
        assert daemon.snapshot.decision.command.reason.startswith("the battery is at its reserve")
        reserve_kwh = json.loads(plan_message(live(1).outlook))["reserve_kwh"]
        assert reserve_kwh[:23] == [8] * 21 + [1] * 2
        daemon.receive("peakhold/reserve/set", b"10", False)
        assert live(1).controls.until_s == {}
        assert "reserve_kwh" not in plan_message(live(1).outlook)


def test_a_wrong_command_changes_nothing_and_says_why(running):
    timed = '{"value": "off", "minutes": %s}'
    wrong = {
        "mode": ["discharge", "none", "o" * 999, "{", '{"value": "off", "hours": 1}', "{}", "\xff"]
        + [timed % minutes for minutes in ("0", "-1", "1e9", "NaN", "true", '"5"')],
        "reserve": ["9", "101", "nan", "2_0", "high", "[50]", '{"value": [50]}'],
    }
    with running(MORNING, battery={"reserve_percent": 10}) as (live, daemon):
        for key, payloads in wrong.items():
            for payload in payloads:
                daemon.receive("peakhold/mode/set", b"hold", False)
                daemon.receive(f"peakhold/{key}/set", payload.encode("latin-1"), False)
                controls = live(1).controls
                assert (controls.mode, controls.reserve_percent) == ("hold", 10), payload
                assert controls.refused.startswith(f"{key}: "), payload


@pytest.mark.parametrize("stored", ["discharge", "hold"])
def test_a_stored_override_that_is_damaged_or_from_a_wrong_clock_is_dropped(running, stored):
    with running(MORNING) as (_, daemon):
        later_s = 60 if stored == "discharge" else 1e8
        override = Override(stored, daemon.snapshot.reading.time_s + later_s)
        daemon._store_manager.store.put_override("mode", override)
    with running(MORNING) as (_, daemon):
        assert daemon.snapshot.controls.mode == "auto"
