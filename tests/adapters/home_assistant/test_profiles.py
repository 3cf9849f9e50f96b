"""Every profile, on entities made from its own patterns."""

from contextlib import closing
from itertools import permutations

import pytest

from adapters import Command, Context, Control, Mode
from adapters.home_assistant import HomeAssistant
from adapters.home_assistant.client import State
from adapters.home_assistant.options import profiles
from controller.setup.survey import Survey, propose_battery
from tests.adapters.rigs.hass import Hass
from tests.support import ROOT, make_config

POWERS_KW = {Mode.CHARGE: 1.5, Mode.DISCHARGE: -0.8}


def furnish(hass, profile):
    steps = [s for each in profile["options"].values() if isinstance(each, list) for s in each]
    for role, pattern in profile["entities"].items():
        own = [step for step in steps if step.get("entity") == role]
        at_rest = [step for step in profile["options"].get("release", ()) if step in own]
        if (entity := pattern.replace("*", "my_")).startswith("select"):
            state = next((step.get("shows", step["value"]) for step in at_rest), "owners")
            hass.set(entity, state, options=[state, *(step["value"] for step in own)])
        else:
            hass.set(entity, "off" if entity.startswith("switch") else 70.0, "W", max=5000)
    for name, patterns in profile["signals"].items():
        for pattern in patterns:
            hass.set(pattern.lstrip("-").replace("*", "my"), 55, "%" if name == "soc" else "W")

    def obey(call):
        del hass.answers["call_service"]
        hass._answer(call)
        hass.answers["call_service"] = obey
        data = call["service_data"]
        for step in steps:
            if "shows" in step and step["value"] == data.get("option"):
                hass.set(data["entity_id"], step["shows"])

    hass.answers["call_service"] = obey


@pytest.mark.parametrize("name", profiles())
def test_init_finds_it_and_no_mode_depends_on_the_one_before(name):
    now_s = [0.0]
    with Hass().serving() as hass:
        furnish(hass, profiles()[name])
        states = {entity: State(s["s"], s["a"]) for entity, s in hass.states.items()}
        found = propose_battery(Survey({}, states, dict.fromkeys(states, "d1"), None, False))
        assert found.keys["profile"] == name
        assert found.keys["signals"].keys() >= profiles()[name]["signals"].keys()
        battery, clock = make_config().battery, lambda: now_s[0]
        context = Context(
            battery=battery, options=found.keys, home_assistant=hass.login, now_s=clock
        )

        def effect(adapter, mode):
            now_s[0] += 86400
            adapter.send(Command(mode, POWERS_KW.get(mode, 0), now_s[0] + 30, "test"))
            actions = [call for call in hass.calls if "entity_id" not in call[1]]
            return str([{e: s["s"] for e, s in hass.states.items()}, actions[-1:]])

        with closing(HomeAssistant(context)) as adapter:
            owners = dict(hass.states)
            effects = {mode: effect(adapter, mode) for mode in Mode}
            assert hass.states == owners
            for before, mode in permutations(Mode, 2):
                effect(adapter, before)
                assert effect(adapter, mode) == effects[mode], (before, mode)
    forced = [Mode.CHARGE, Mode.HOLD, Mode.RELEASE]
    forced += [Mode.DISCHARGE] * (adapter.capabilities.control is Control.WATTS)
    assert len({effects[mode] for mode in forced}) == len(forced)
    assert adapter.capabilities.writes_per_day
    assert f"| `{name}` |" in (ROOT / "docs/reference/home-assistant.md").read_text()
