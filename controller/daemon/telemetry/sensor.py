"""One signal: its latest value, how long that is valid, and its mean over time."""

from collections import deque
from dataclasses import dataclass
from math import inf, isnan, nan

from controller.config.telemetry import Liveness, Signal
from controller.control.signals import SensorWindow
from controller.daemon.telemetry.payload import MAX_JSON_BYTES, AbsentError, Payload, UnusableError

MAX_PER_SECOND = 2000  # for each signal
MAX_BYTES_PER_SECOND = 1 << 20
_MOST_READINGS = 300  # that are kept from one tick to the next
# From each unit to kW, percent or °C, as (scale, offset).
_UNITS = {"W": (1e-3, 0.0), "F": (5 / 9, -160 / 9)}


@dataclass(frozen=True)
class Health:
    """A signal's last value, its age, and how many of its readings were dropped."""

    value: float  # NaN while stale
    age_s: float
    dropped: int
    trouble: str = ""  # why the latest payload gave no value


class Sensor:
    """A zero-order hold on one signal, which is NaN after `max_age_s` without a reading."""

    def __init__(self, max_age_s: float, bounds: tuple[float, float]) -> None:
        self.max_age_s, self._bounds = max_age_s, bounds
        self._readings: deque[tuple[float, float]] = deque(maxlen=_MOST_READINGS)
        self._value, self._received_s, self._until_s = nan, -inf, -inf
        self._sum, self._known_s, self._summed_to_s = 0.0, 0.0, -inf
        self._dropped, self._trouble = 0, ""

    def measure(self, value: float, now_s: float, live: bool = False) -> None:
        if self._bounds[0] <= value <= self._bounds[1]:
            self._trouble = ""
            self._hold(value, now_s, now_s + self.max_age_s, now_s)
        else:
            self._drop("the device gave no value" if isnan(value) else "an impossible value")
            if live:
                self._hold(nan, self._received_s, -inf, now_s)

    def health(self, now_s: float) -> Health:
        value = self._value if now_s <= self._until_s else nan
        return Health(value, now_s - self._received_s, self._dropped, self._trouble)

    def is_silent(self, now_s: float, since_s: float) -> bool:
        return isnan(self.health(now_s).value) and now_s - since_s > self.max_age_s

    def take(self, now_s: float) -> SensorWindow:
        self._sum_to(now_s)
        mean = self._sum / self._known_s if self._known_s else nan
        health, readings = self.health(now_s), tuple(self._readings)
        self._sum, self._known_s = 0.0, 0.0
        self._readings.clear()
        # Cap the age: a value sent on change may be old and still current.
        return SensorWindow(health.value, mean, min(health.age_s, self.max_age_s), readings)

    def _hold(self, value: float, received_s: float, until_s: float, now_s: float) -> None:
        self._sum_to(now_s)
        if not isnan(value) and (value, received_s) != (self._value, self._received_s):
            self._readings.append((now_s, value))
        self._value, self._received_s, self._until_s = value, received_s, until_s

    def _drop(self, cause: str) -> None:
        self._dropped, self._trouble = self._dropped + 1, cause

    def _sum_to(self, now_s: float) -> None:
        seconds = min(now_s, self._until_s) - self._summed_to_s
        if not isnan(self._value) and seconds > 0:
            self._sum += self._value * seconds
            self._known_s += seconds
        self._summed_to_s = max(now_s, self._summed_to_s)


@dataclass
class _Term:
    topic: str
    path: tuple[str, ...]
    sign: int
    value: float = nan
    received_s: float = -inf  # not set by a retained message, whose age is unknown


class MappedSensor(Sensor):
    """A sum of numbers from MQTT. It is known only while every one of them is."""

    def __init__(self, signal: Signal, bounds: tuple[float, float]) -> None:
        super().__init__(signal.max_age_s, bounds)
        self._signal = signal
        self._terms = [_Term(signal.topic, signal.path, 1)] + [
            _Term(term.topic or signal.topic, term.path, sign)
            for sign, terms in ((1, signal.plus), (-1, signal.minus))
            for term in terms
        ]
        self._up: bool | None = None
        self._beat_s, self._trusts_retained = -inf, True
        self._second, self._messages, self._bytes = -inf, 0, 0

    @property
    def topics(self) -> set[str]:
        sources = [*self._terms, self._signal.liveness]
        return {source.topic for source in sources if source}

    def receive(self, topic: str, payload: Payload, retained: bool, now_s: float) -> None:
        signal = self._signal
        if signal.liveness and topic == signal.liveness.topic:
            self._receive_liveness(signal.liveness, payload, retained, now_s)
        if terms := [term for term in self._terms if term.topic == topic]:
            flooded = self._is_flooded(payload, now_s)
            for term in terms:
                self._read(term, None if flooded else payload, retained, now_s)
        self._update(now_s)

    def lose_broker(self, now_s: float) -> None:
        """Invalidate a value that is sent on change, since a change may now be missed."""
        if self._signal.on_change:
            self._up, self._beat_s = None, -inf
            for term in self._terms:
                term.value = nan
            self._update(now_s)

    def lose_home_assistant(self, now_s: float) -> None:
        """Stop trusting retained values: Home Assistant does not send changes made while down."""
        if self._signal.liveness and self._signal.liveness.via_home_assistant:
            self._trusts_retained = False
            self.lose_broker(now_s)

    def _receive_liveness(
        self, liveness: Liveness, payload: Payload, retained: bool, now_s: float
    ) -> None:
        if liveness.heartbeat:
            if not retained and payload.size and payload.text not in ("unavailable", "offline"):
                self._beat_s = now_s
        elif (up := payload.says(liveness)) is not None:
            self._up = up
            if not up:
                self._trouble = "its liveness topic says that it is down"
                for term in self._terms:
                    term.value = nan

    def _is_flooded(self, payload: Payload, now_s: float) -> bool:
        if now_s // 1 != self._second:
            self._second, self._messages, self._bytes = now_s // 1, 0, 0
        self._messages += 1
        # A larger one is never parsed.
        self._bytes += payload.size if payload.size <= MAX_JSON_BYTES else 0
        return self._messages > MAX_PER_SECOND or self._bytes > MAX_BYTES_PER_SECOND

    def _read(self, term: _Term, payload: Payload | None, retained: bool, now_s: float) -> None:
        on_change = self._signal.on_change
        if retained and (not (on_change and self._trusts_retained) or self._up is False):
            if isnan(term.value) and self._up is not False:  # it may be from last year
                self._trouble = "only a retained value, whose age is unknown"
            return
        try:
            if payload is None:
                raise UnusableError("too many messages")
            term.value = self._possible(payload.number(term.path))
        except UnusableError as error:
            self._drop(str(error))
            if on_change and not isinstance(error, AbsentError):
                term.value = nan  # the old value is wrong, and the change will not be resent
        else:
            term.received_s, self._trouble = term.received_s if retained else now_s, ""

    def _possible(self, number: float) -> float:
        """`number`, if within the bounds widened by the offset. `_update` clips the sum later."""
        (low, high), unit = self._bounds, self._signal.unit
        slack = abs(self._signal.offset) * _UNITS.get(unit, (1.0,))[0]
        if low - slack <= self._converted(number) <= high + slack:
            return number
        hint = "; is the unit W?" if unit == "kW" else ""
        raise UnusableError(f"{number:g} {unit} is impossible{hint}")

    def _converted(self, number: float) -> float:
        signal = self._signal
        scale, offset = _UNITS.get(signal.unit, (1.0, 0.0))
        return (signal.sign * signal.scale * number + signal.offset) * scale + offset

    def _update(self, now_s: float) -> None:
        value = self._converted(sum(term.sign * term.value for term in self._terms))
        if not isnan(value):
            value = min(max(value, self._bounds[0]), self._bounds[1])
        received_s = min(term.received_s for term in self._terms)
        until_s = max(received_s, self._beat_s) + self.max_age_s
        if self._up is False:
            until_s = -inf
        elif self._up and self._signal.on_change:
            until_s = inf
        self._hold(value, received_s, until_s, now_s)
