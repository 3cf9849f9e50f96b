"""The [inverter] and [telemetry] tables of a first configuration: only what is needed."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any

from adapters import Context, SetupError, find_adapter
from adapters.evcc.options import EvccOptions
from adapters.mqtt.options import MqttOptions
from adapters.options import Options, read_options
from adapters.powerwall.gateway import TOP_RESERVE_PERCENT
from adapters.powerwall.options import PowerwallOptions
from adapters.simulator import SimulatorOptions
from adapters.sunspec import SunSpecOptions
from adapters.victron.link import VictronOptions
from controller.config.bridges import bridges
from controller.config.settings import Battery, InverterSettings
from controller.config.table import suggest
from controller.errors import InputError
from controller.setup.presets import Keys
from controller.setup.survey import Survey, own_reserve_percent, propose_battery, propose_feeds

Ask = Callable[[str, str], str]  # a question, and the flag that would have answered it
_NEEDED = ("load", "solar", "soc")
_MODELS: dict[str, type[Options]] = {
    "evcc": EvccOptions,
    "mqtt": MqttOptions,
    "powerwall": PowerwallOptions,
    "simulator": SimulatorOptions,
    "sunspec": SunSpecOptions,
    "victron": VictronOptions,
}
_QUESTIONS = {"host": "The device's address", "portal_id": "Its VRM portal ID"}
_POWERWALL_LAN = (
    "Before `peakhold run`, put the gateway's password in credentials/inverter.options.password "
    "beside the configuration. That is enough for a dry run. To command, make a key with "
    "`python -m pypowerwall register`, and move it to credentials/inverter.options.key_file."
)
_POWERWALL_RESERVE = (
    "Set battery.reserve_percent to your backup reserve. Until then the app's is kept, but plans "
    "count on that energy."
)
_ANY_BATTERY = Battery(capacity_kwh=1, max_charge_kw=1, max_discharge_kw=1)  # no option needs it


@dataclass(frozen=True)
class Equipment:
    """The chosen adapter and sensors, as tables of a configuration."""

    adapter: str
    options: Keys
    telemetry: Keys  # the choice of a preset
    unmapped: list[str]  # the signals that the owner must still give a topic for
    remarks: list[str]
    home_assistant_url: str | None = None
    feeds: dict[str, Keys] = field(default_factory=dict)
    # The device's own reserve, if a configured one would replace it. NaN is unknown.
    own_reserve_percent: float | None = None

    def keeping_reserve(self, battery: Keys) -> Keys:
        """The [battery] table, adjusted so that it does not lower the device's own reserve."""
        if self.own_reserve_percent is None:
            return battery
        keys = {key: value for key, value in battery.items() if key != "reserve_percent"}
        is_usual = 0 < self.own_reserve_percent <= TOP_RESERVE_PERCENT
        return keys | ({"reserve_percent": self.own_reserve_percent} if is_usual else {})


def known_adapter(name: str) -> str:
    try:
        find_adapter(name)
    except (LookupError, ImportError) as error:
        raise InputError(f"--adapter: {error}") from None
    return name


def telemetry_presets() -> list[str]:
    """The presets that map named signals. The others describe one sensor of any signal."""
    return [name for name, keys in bridges().items() if keys.keys() & {*_NEEDED, "grid"}]


def known_preset(name: str) -> str:
    if name in telemetry_presets():
        return name
    if name in bridges():
        raise InputError(
            f"--telemetry: {name} is one sensor; name it under its signal (docs/reference/mqtt.md)"
        )
    raise InputError(f"--telemetry: no preset {name!r}{suggest(name, telemetry_presets())}")


def with_adapter(name: str, pairs: list[str], ask: Ask) -> Equipment:
    """The equipment for an adapter. `pairs` are its options, as KEY=VALUE."""
    options, model = dict(map(_option, pairs)), _MODELS.get(known_adapter(name))
    if any(InverterSettings(options=options).secrets()):
        raise InputError(
            "--option: a secret belongs in a file like credentials/inverter.options.password"
        )
    on_lan = name == "powerwall" and options.get("route", "lan") == "lan"
    for key, question in _QUESTIONS.items():
        known = model.model_fields.get(key) if model else None
        if known and (known.is_required() or on_lan) and key not in options:
            options[key] = ask(question, f"--option {key}=VALUE")
    context = Context(battery=_ANY_BATTERY, options=options | ({"password": "-"} if on_lan else {}))
    try:
        checked = read_options(model, context) if model else None
    except SetupError as error:
        raise InputError(str(error).replace("inverter.options.", "--option ")) from None
    signals = getattr(checked, "signals", getattr(find_adapter(name), "signals", None))
    supplied = signals if isinstance(signals, frozenset) else {"soc"} if name == "simulator" else ()
    unmapped = [signal for signal in _NEEDED if signal not in supplied]
    if name == "powerwall":
        remarks = [_POWERWALL_RESERVE, *[_POWERWALL_LAN] * on_lan]
        return Equipment(name, options, {}, unmapped, remarks, own_reserve_percent=nan)
    return Equipment(name, options, {}, unmapped, [])


def with_preset(
    equipment: Equipment, name: str, base: str | None, device: str | None, ask: Ask
) -> Equipment:
    preset = bridges()[known_preset(name)]
    if device is None and "device" not in preset and "{device}" in str(preset):
        device = ask(f"The device's name in {name}'s topics", "--telemetry-device")
    keys = {"preset": name, "base": base, "device": device}
    given = {*preset, *["load"] * ({"grid", "battery"} <= preset.keys())}
    return replace(
        equipment,
        telemetry={key: value for key, value in keys.items() if value is not None},
        unmapped=[signal for signal in equipment.unmapped if signal not in given],
    )


def with_home_assistant(
    equipment: Equipment, url: str, survey: Survey, uses_spot: bool, *, keep_adapter: bool
) -> Equipment:
    """Add Home Assistant for history and feeds, and as the adapter unless `keep_adapter`."""
    equipment = replace(equipment, home_assistant_url=url)
    feeds = propose_feeds(survey, uses_spot=uses_spot)
    if not keep_adapter or equipment.adapter == "home-assistant":
        found = propose_battery(survey)
        equipment = replace(
            equipment,
            adapter="home-assistant",
            options=found.keys | equipment.options,
            unmapped=[],
            remarks=found.remarks,
            own_reserve_percent=own_reserve_percent(survey, found.keys),
        )
    return replace(equipment, feeds=feeds.keys, remarks=[*equipment.remarks, *feeds.remarks])


def _option(pair: str) -> tuple[str, Any]:
    key, equals, text = pair.partition("=")
    if not (equals and key.isascii() and key.isidentifier()):
        raise InputError("--option: expected KEY=VALUE, like host=192.168.1.40")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
    # An ID like 1234e5 is no number.
    return key, value if key not in _QUESTIONS and isinstance(value, int | float | list) else text
