"""A simulated car that comes home each evening, on a charger that obeys its setpoint topic."""

import json
from datetime import datetime
from math import inf

from controller.config.flexible import Flexible
from controller.config.settings import Config
from controller.daemon.loads.charger import topic_prefix

_HOME_FROM_H, _HOME_UNTIL_H = 17.5, 7.25


class Car:
    """A car whose power `kw` follows the last setpoint until that expires."""

    def __init__(self, config: Config, spec: Flexible) -> None:
        self.topic, self._zone = f"{topic_prefix(config, spec)}/setpoint", config.site.zone
        self._spec, self._limit = spec, (0.0, -inf)
        self._is_home, self.kw = False, 0.0

    def obey(self, payload: bytes) -> None:
        setpoint = json.loads(payload)
        self._limit = setpoint["kw"], datetime.fromisoformat(setpoint["valid_until"]).timestamp()

    def advance(self, time_s: float) -> None:
        local, (kw, until_s) = datetime.fromtimestamp(time_s, self._zone), self._limit
        self._is_home = not _HOME_UNTIL_H <= local.hour + local.minute / 60 < _HOME_FROM_H
        self.kw = (kw if time_s < until_s else self._spec.released_kw) if self._is_home else 0.0

    def reports(self) -> dict[str, str]:
        """Payloads, by topic. Its power is in kW."""
        own = self._spec.telemetry
        payloads = (own.power, f"{self.kw:.3f}"), (own.plugged, "on" if self._is_home else "off")
        return {signal.topic: payload for signal, payload in payloads if signal}
