"""The configured inverter's capabilities, found without connecting to it."""

from dataclasses import replace

from adapters import Capabilities, Context, Control, SetupError, find_adapter
from controller.config.settings import Config
from controller.errors import InputError
from controller.replay.scenario import Scenario


def on_configured_device(scenario: Scenario) -> Scenario:
    """The scenario with those capabilities. Raises InputError for an invalid adapter option."""
    inverter = scenario.config.inverter
    if inverter.adapter == "mqtt" and not inverter.options:  # spares a search of every package
        return scenario
    if device := _capabilities(scenario.config):
        return replace(scenario, device=device)
    note = (
        f"The adapter {inverter.adapter!r} is not installed or not set up here, so the replay "
        "takes an inverter that follows any power at once."
    )
    return replace(scenario, origin=replace(scenario.origin, notes=(*scenario.origin.notes, note)))


def device_notes(scenario: Scenario) -> list[str]:
    device, limits = scenario.device, []
    if device.control is Control.MODES:
        limits.append("takes only modes (charge, hold or self-consume)")
    if device.dwell_s:
        limits.append(f"waits {device.dwell_s:g} s between changes")
    if device.writes_per_day:
        limits.append(f"allows {device.writes_per_day} changes a day")
    if device.lag_s:
        limits.append(f"follows each command {device.lag_s:g} s late")
    if not limits:
        return []
    listed = " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))
    return [
        f"The inverter is replayed as the {scenario.config.inverter.adapter} adapter is "
        f"configured: it {listed}. Load is steady within a row, so a real home calls for more "
        "changes. The yardsticks have no such limit."
    ]


def _capabilities(config: Config) -> Capabilities | None:
    context = Context(
        battery=config.battery,
        options=config.inverter.options,
        config_directory=config.inverter.directory,
        state_directory=config.storage.directory,
    )
    try:
        adapter = find_adapter(config.inverter.adapter)
        if isinstance(fixed := getattr(adapter, "capabilities", None), Capabilities):
            return fixed
        if not (declared := getattr(adapter, "capabilities_for", None)):
            return adapter(context).capabilities
    except (LookupError, ImportError, SetupError):
        return None
    try:
        return declared(context)
    except SetupError as error:
        raise InputError(str(error)) from None
