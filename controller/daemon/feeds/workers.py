"""The thread behind each feed, so that neither parsing nor waiting delays a command."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from math import inf, isnan

from pydantic import ValidationError

from adapters import Login
from controller.config.feeds import (
    HomeAssistantSource,
    MqttPrices,
    MqttSource,
    PolledSource,
    WebSource,
)
from controller.daemon.clock import EARLIEST_S, Clock
from controller.daemon.faults import Faults
from controller.daemon.feeds import attributes, home_assistant, retailer_apis
from controller.daemon.feeds.cache import PAST_DAYS
from controller.daemon.feeds.octopus_dispatches import Span, read_started
from controller.daemon.feeds.open_meteo import open_meteo
from controller.daemon.feeds.poll_schedule import PollSchedule
from controller.daemon.feeds.slots import AHEAD_DAYS, MAX_BYTES, FeedError, Quantity, Slot
from controller.daemon.logs import redact
from controller.daemon.store import Feed
from controller.daemon.store.manager import StoreManager
from controller.daemon.supervisor import Supervisor
from controller.tariff.calendar import DAY_S

Deliver = Callable[[Quantity, list[list[Slot]]], None]  # a feed's current lists, oldest first

_SERVICES: Mapping[str, Callable[..., retailer_apis.News]] = {
    "octopus": retailer_apis.octopus,
    "tibber": retailer_apis.tibber,
    "amber": retailer_apis.amber,
    "awattar": retailer_apis.awattar,
    "open_meteo": open_meteo,
    "entity_prices": home_assistant.entity_prices,
    "entity_solar": home_assistant.entity_solar,
    "nord_pool": home_assistant.nord_pool,
}
_LEAST_ROUND_S = 1.0  # messages that come faster replace one another
_LONGEST_SLEEP_S = 60.0  # the clock may be stepped meanwhile
_SETTLE_S = 0.3  # real seconds, in which the rest of a sensor's attributes arrive
_MOST_CHARACTERS = 250


class _StoppedError(Exception):
    pass


class Worker(ABC):
    """One feed's supervised thread. It passes what it reads to `deliver`."""

    def __init__(self, name: str, clock: Clock, deliver: Deliver) -> None:
        self.name, self._clock, self._deliver = name, clock, deliver
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._writing = threading.Lock()

    @property
    @abstractmethod
    def trouble(self) -> str | None:
        """What is wrong with the feed, in words that follow its name."""

    @abstractmethod
    def work(self, now_s: float) -> float:
        """Do the work that is due, and return the seconds until the next."""

    def start(self, faults: Faults) -> None:
        supervisor = Supervisor(faults, f"feed {self.name}", f"feeds.{self.name} crashed")
        recovered = partial(faults.clear, supervisor.name)
        supervisor.start_thread(partial(self._run, recovered), self._stopped, self.reconsider)

    def stop(self) -> None:
        """Stop without waiting for a request in flight. Nothing is written once this returns."""
        with self._writing:
            self._stopped.set()
        self._woken.set()

    def reconsider(self) -> None:
        """Wake the worker to redo its work, since the clock may have just been set."""
        self._woken.set()

    def _write(self, action: Callable[[], None]) -> None:
        with self._writing:
            if self._stopped.is_set():
                raise _StoppedError
            action()

    def _run(self, on_round: Callable[[], None]) -> None:
        clock = self._clock
        with suppress(_StoppedError):
            while not self._stopped.is_set():
                self._woken.clear()
                now_s = clock.now_s()
                wait_s = self.work(now_s) if now_s >= EARLIEST_S else inf
                on_round()
                self._stopped.wait(_LEAST_ROUND_S / clock.speed)
                self._woken.wait(min(wait_s - _LEAST_ROUND_S, _LONGEST_SLEEP_S) / clock.speed)


class Inbox(Worker):
    """Reads the latest message on each of a feed's topics."""

    def __init__(self, name: str, source: MqttSource, clock: Clock, deliver: Deliver) -> None:
        super().__init__(name, clock, deliver)
        self._routes: list[tuple[str, Quantity]]
        self._unit: str | None = None
        self._dispatch_topics: set[str] = set()
        if isinstance(source, MqttPrices):
            self._unit, self._dispatch_topics = source.unit, set(source.dispatch_topics)
            self._routes = [(topic, "spot") for topic in source.topics]
            self._routes += [(topic, "export_spot") for topic in source.export_topics]
        else:
            self._routes = [(topic, "solar") for topic in source.topics]
        self._lists = {topic for topic, _ in self._routes}
        self._units = {beside for topic in self._lists for beside in self._beside(topic).values()}
        self.topics = self._lists | self._units | self._dispatch_topics
        self._lock = threading.Lock()
        self._latest: dict[str, bytes] = {}  # oldest first
        self._unread: set[str] = set()
        self._slots: dict[str, list[Slot]] = {}
        places = [*sorted(self.topics), *(f"its {quantity} lists" for _, quantity in self._routes)]
        self._troubles: dict[str, str | None] = dict.fromkeys(places)

    @property
    def trouble(self) -> str | None:
        return next(filter(None, self._troubles.values()), None)

    def receive(self, topic: str, payload: bytes) -> None:
        if topic in self.topics:
            with self._lock:
                self._latest.pop(topic, None)
                self._latest[topic] = payload[: MAX_BYTES + 1]
                self._unread |= {topic} if topic in self._lists else self._lists
            self._woken.set()

    def reconsider(self) -> None:
        with self._lock:
            self._unread.update(self._latest)
        super().reconsider()

    def work(self, now_s: float) -> float:
        if self._units and self._unread:
            self._stopped.wait(_SETTLE_S)
        with self._lock:
            latest, unread, self._unread = dict(self._latest), self._unread & self._lists, set()
        if not unread:
            return inf
        started: list[Span] = []
        for topic in self._dispatch_topics & latest.keys():
            with self._noting_trouble(topic):
                started += read_started(attributes.from_payload(latest[topic]))
        for topic in unread & latest.keys():
            self._slots[topic] = []
            with self._noting_trouble(topic):
                self._slots[topic] = self._read(topic, latest, started)
        for quantity in {quantity for topic, quantity in self._routes if topic in unread}:
            topics = (topic for topic in latest if (topic, quantity) in self._routes)
            lists = [slots for topic in topics if (slots := self._slots.get(topic))]
            with self._noting_trouble(f"its {quantity} lists"):
                self._write(partial(self._deliver, quantity, lists))
        return inf

    @contextmanager
    def _noting_trouble(self, place: str) -> Iterator[None]:
        """Record an exception as the trouble of `place`, and clear it on success."""
        try:
            yield
        except Exception as error:
            self._troubles[place] = f"on {place} {_describe(error)}"
        else:
            self._troubles[place] = None

    def _beside(self, topic: str) -> dict[str, str]:
        """The topics on which mqtt_statestream puts the attributes that give a list's unit."""
        stem = topic.rpartition("/")[0]
        streamed = self._unit and stem.split("/")[-2:-1] in (["sensor"], ["event"])
        return {name: f"{stem}/{name}" for name in attributes.UNIT_ATTRIBUTES if streamed}

    def _read(self, topic: str, latest: Mapping[str, bytes], started: list[Span]) -> list[Slot]:
        document = attributes.from_payload(latest[topic])
        if self._unit is None:
            return attributes.read_solar(document)
        beside = {
            name: attributes.from_payload(latest.get(other, b""))
            for name, other in self._beside(topic).items()
        }
        return attributes.read_prices(document, self._unit, beside, started)


class Poller(Worker):
    """Asks a web service or Home Assistant, as often as its schedule allows."""

    def __init__(
        self,
        name: str,
        source: PolledSource,
        login: Login | None,
        origin: str,
        clock: Clock,
        store_manager: StoreManager,
        deliver: Deliver,
    ) -> None:
        super().__init__(name, clock, deliver)
        self._source, self._origin, self._store_manager = source, origin, store_manager
        self._login, self._key = login, f"schedule/{name}"
        self._schedule: PollSchedule | None = None
        self._trouble: str | None = None

    @property
    def trouble(self) -> str | None:
        return self._trouble

    def work(self, now_s: float) -> float:
        schedule = self._schedule = self._schedule or self._resume()
        if schedule.remaining_s(now_s) <= 0:
            try:
                self._fetch(schedule, now_s)
            except Exception as error:
                schedule.fail(self._clock.now_s(), error)
                # One failure after a success is no fault yet: the next try is a minute away.
                if schedule.failures > 1 or not schedule.fetched_s:
                    self._trouble = _describe(error)
            else:
                schedule.succeed(self._clock.now_s(), self._source)
                self._trouble = None
            self._write(partial(self._save, schedule))
        return schedule.remaining_s(self._clock.now_s())

    def _fetch(self, schedule: PollSchedule, now_s: float) -> None:
        def spend() -> None:
            schedule.spend(self._clock.now_s(), self._source)
            # Before the request, so a crash cannot lose the count.
            self._write(partial(self._save, schedule))

        today = int(now_s // DAY_S)
        first_day = max(min(int(schedule.fetched_s // DAY_S), today) - 1, today - PAST_DAYS)
        span_s = first_day * DAY_S, (today + AHEAD_DAYS) * DAY_S
        with self._asking(spend, now_s) as ask:
            for quantity, slots in _SERVICES[self.name](self._source, ask, *span_s):
                if all(isnan(slot.value) for slot in slots):
                    raise FeedError("sent no values; check its settings")
                self._write(partial(self._deliver, quantity, [slots]))

    def _asking(self, spend: Callable[[], None], now_s: float) -> AbstractContextManager[object]:
        source = self._source
        if isinstance(source, HomeAssistantSource) and self._login:
            spend()
            return home_assistant.connected(self._login, source.timeout_s, source.watched)
        from controller.daemon.feeds.web import Web  # imported late: httpx costs megabytes

        assert isinstance(source, WebSource)
        return nullcontext(Web(source, spend, now_s))

    def _resume(self) -> PollSchedule:
        entry = self._store_manager.store.feed(self._key)
        try:
            schedule = PollSchedule.model_validate_json(entry.value if entry else "{}")
        except ValidationError:
            schedule = PollSchedule()
        schedule.resume(self._origin, self._source)
        if schedule.barred_s:
            self._trouble = "has asked not to be called for a while"
        return schedule

    def _save(self, schedule: PollSchedule) -> None:
        self._store_manager.store.put_feed(
            self._key, Feed(schedule.model_dump_json(), schedule.tried_s)
        )
        self._store_manager.commit()


def _describe(error: Exception) -> str:
    """A message for the owner. An unexpected error's text is omitted: it could quote a secret."""
    if isinstance(error, FeedError):
        return redact(str(error))[:_MOST_CHARACTERS]
    return f"failed: {type(error).__name__}"
