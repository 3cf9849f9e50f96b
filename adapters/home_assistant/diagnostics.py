"""What is wrong with a set-up: errors that `check` should find, and warnings for the log."""

import logging
from collections import deque
from collections.abc import Mapping
from math import nan

from adapters.home_assistant.client import Client, CommandError, State
from adapters.home_assistant.options import HomeAssistantOptions
from adapters.inverter import DeviceError

log = logging.getLogger(__name__)
_SLOW_S = 100.0  # the clouds' polls come every minute
_SLOW_POLLS = 3


def check_options(options: HomeAssistantOptions, states: Mapping[str, State]) -> None:
    """Raises DeviceError if a select lacks an option that a step sets."""
    for step in options.every_step:
        listed = states.get(step.entity or "", State("")).attributes.get("options")
        if listed and "$" not in str(step.value) and step.value not in listed:
            raise DeviceError(f"{step.entity} has no option {step.value!r}, only {listed}")


def check_permissions(options: HomeAssistantOptions, client: Client) -> None:
    """Raises DeviceError if the token is no administrator's, or a step's action is missing."""
    if (client.ask("auth/current_user") or {}).get("is_admin") is False:
        raise DeviceError("home_assistant.token must be an administrator's")
    actions = {step.action for step in options.every_step if step.action}
    try:
        services = client.ask("get_services") if actions else {}
    except CommandError:  # one integration that cannot be described fails the whole list
        return
    for domain, _, service in (action.partition(".") for action in sorted(actions)):
        if service not in services.get(domain, ()):
            raise DeviceError(f"Home Assistant has no action {domain}.{service}")


def warn_of_echo(options: HomeAssistantOptions) -> None:
    """A sensor with the name of a number that is written only repeats that number."""
    written = {str(step.entity).partition(".")[2] for step in options.every_step}
    for term in options.signals.battery:
        if term.partition(".")[2] in written:
            log.warning("signals.battery: %s repeats the command, and measures nothing", term)


class SlowPollingMonitor:
    """Warns once if the powers change only every few minutes, as under a slow poll."""

    def __init__(self, options: HomeAssistantOptions) -> None:
        signals = options.signals
        # A load alone may well be steady.
        terms = signals.grid + signals.battery + signals.solar
        self._entities = [term.lstrip("-") for term in (terms + signals.load if terms else ())]
        self._texts: list[str] | None = None
        self._changed_s, self._gaps_s = nan, deque[float](maxlen=_SLOW_POLLS)

    def observe(self, client: Client, now_s: float) -> None:
        texts = [client.state(entity).text for entity in self._entities]
        if self._texts not in (None, texts):
            self._gaps_s.append(now_s - self._changed_s)
            self._changed_s = now_s
        self._texts = texts
        if self._entities and sum(gap_s > _SLOW_S for gap_s in self._gaps_s) == _SLOW_POLLS:
            self._entities = []
            log.warning(
                "the readings change only every %.0f s, which is too slow to hold a peak; "
                "have the integration poll every few seconds",
                min(self._gaps_s),
            )
