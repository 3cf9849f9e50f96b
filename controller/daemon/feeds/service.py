"""The configured feeds as one object, which keeps the planner's `FeedSeries` up to date."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from hashlib import sha256
from math import inf, isnan, nan

import numpy as np

from controller.arrays import Floats, filled
from controller.config.feeds import HomeAssistantSource, MqttSource, PolledSource
from controller.config.settings import Config
from controller.config.tariff import Spot
from controller.control.controller import planning_step_s
from controller.control.metering.history import FED
from controller.daemon.clock import Clock
from controller.daemon.faults import Faults
from controller.daemon.feeds.cache import CELL_S, FUTURE_DAYS, PAST_DAYS, CachedSeries, on_cells
from controller.daemon.feeds.price_checks import PriceScale, check_prices
from controller.daemon.feeds.screening import FeedScreen
from controller.daemon.feeds.slots import Quantity, Slot
from controller.daemon.feeds.solar_checks import check_solar
from controller.daemon.feeds.workers import Inbox, Poller, Worker
from controller.daemon.logs import hide
from controller.daemon.store import StoreError
from controller.daemon.store.manager import StoreManager
from controller.errors import InputError
from controller.forecast.series import Series
from controller.planning.inputs import FeedSeries
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

Values = dict[str, float]  # by the history's columns
GRACE_S = 300.0  # after a start, before silence is a fault
# Settings that affect how a feed is polled, and not the meaning of its values.
_POLLING_SETTINGS = {"token", "refresh_minutes", "requests_per_day", "timeout_s"}
# For each feed: the name of its fault, and what the plan does without it.
_ROLES: dict[Quantity, tuple[str, str]] = {
    "spot": ("price feed", "there is no price for now, so the plan estimates it"),
    "solar": ("solar feed", "there is no forecast for now, so the plan goes by past days"),
}


@dataclass(frozen=True)
class FeedHealth:
    """How fresh one feed is, and how far it reaches, in seconds."""

    source: str  # its table in [feeds]
    age_s: float  # since it last brought a new value; infinite if it never has
    ahead_s: float  # how far its values reach with no hole; 0 if it has none for now


class FeedService:
    """Runs each feed's worker, screens its values, and resamples them to planning steps."""

    def __init__(
        self, config: Config, clock: Clock, store_manager: StoreManager, faults: Faults
    ) -> None:
        feeds, store = config.feeds, store_manager.store
        _check_tariff(config)
        hide(config.secrets())
        self._home_assistant = config.home_assistant
        self._clock, self._store_manager, self._faults = clock, store_manager, faults
        tariff = Tariff(config.tariff, config.site.zone)
        self._calendar, self._screens = tariff.calendar, make_screens(config, tariff)
        self._tracks: dict[str, CachedSeries] = {}
        self._workers: dict[Quantity, Worker] = {}
        if name := feeds.price_source:
            self._add(name, getattr(feeds, name), "spot", "export_spot")
        if name := feeds.solar_source:
            self._add(name, getattr(feeds, name), "solar")
            # No origin: the record of past forecasts stays valid when the settings change.
            self._tracks["day_ahead"] = CachedSeries(store, "day_ahead", "")
        self._inboxes = [worker for worker in self._workers.values() if isinstance(worker, Inbox)]
        self._step_s = planning_step_s(config, tariff)
        self.series = FeedSeries.empty(self._step_s, 0)
        self._history = Series(0, 1, np.empty((0, len(FED))))
        self._editions: list[int] = []
        self._started_s, self._midnight_s = clock.steady_s(), -inf

    @property
    def topics(self) -> set[str]:
        return {topic for inbox in self._inboxes for topic in inbox.topics}

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        """For the network thread. A retained payload counts, since it carries its own times."""
        for inbox in self._inboxes:
            inbox.receive(topic, payload)

    def start(self) -> None:
        """Reads the cache before it returns, so that the first plan has it."""
        self._started_s = self._clock.steady_s()
        for track in self._tracks.values():
            track.load()
        for worker in self._workers.values():
            worker.start(self._faults)

    def stop(self) -> None:
        for quantity, worker in self._workers.items():
            worker.stop()
            self._faults.clear(_ROLES[quantity][0])
        if self._workers:
            self._store_manager.commit()

    def recorded_solar_kw(self, time_s: float) -> float:
        """The forecast for an instant as it stood when that local day began, or NaN."""
        track = self._tracks.get("day_ahead")
        return track.at(time_s) if track else nan

    def recorded(self, start_s: float, end_s: float) -> Iterator[tuple[float, float, Values]]:
        """Split a span at the cache's cells, and yield each piece's values for the history."""
        markets = [self._tracks.get(name) for name in ("spot", "export_spot")]
        while start_s < end_s:
            until_s = min(end_s, (start_s // CELL_S + 1) * CELL_S)
            spot, export_spot = (track.at(start_s) if track else nan for track in markets)
            values = spot, self.recorded_solar_kw(start_s), export_spot
            yield start_s, until_s, dict(zip(FED, values, strict=True))
            start_s = until_s

    def health(self, now_s: float) -> dict[str, FeedHealth]:
        """The health of the "price" and "solar" feeds, where they are configured."""
        feeds = {}
        for quantity, worker in self._workers.items():
            track, name = self._tracks[quantity], _ROLES[quantity][0].removesuffix(" feed")
            age_s = max(now_s - track.changed_s, 0.0) if track.changed_s else inf
            feeds[name] = FeedHealth(worker.name, age_s, track.ahead_s(now_s))
        return feeds

    def restart(self) -> None:
        """Begin afresh, since the clock has been set or stepped."""
        self.series, self._midnight_s = FeedSeries.empty(self._step_s, 0), -inf
        for worker in self._workers.values():
            worker.reconsider()

    def refresh(self, now_s: float) -> bool:
        """Update `series` from the caches, and say whether it changed. For the control thread."""
        if not self._workers:
            return False
        self._report(now_s)
        editions = [track.edition for track in self._tracks.values()]
        if now_s >= self._midnight_s:
            self._midnight_s = self._next_midnight_s(now_s)
            self._read_history(self._step_s, now_s)
        elif editions == self._editions:
            return False
        self._editions = editions
        changed = {
            name: series
            for name, series in self._compose(self._step_s, now_s).items()
            if _differs(series, getattr(self.series, name))
        }
        if changed:
            self.series = replace(self.series, **changed)
        return bool(changed)

    def _add(self, name: str, source: MqttSource | PolledSource, *quantities: Quantity) -> None:
        meaning = name + source.model_dump_json(exclude=_POLLING_SETTINGS, exclude_defaults=True)
        origin = sha256(meaning.encode()).hexdigest()[:16]
        for quantity in quantities:
            self._tracks[quantity] = CachedSeries(self._store_manager.store, quantity, origin)
        login = (
            self._home_assistant.required_login()
            if isinstance(source, HomeAssistantSource)
            else None
        )
        self._workers[quantities[0]] = (
            Inbox(name, source, self._clock, self._take)
            if isinstance(source, MqttSource)
            else Poller(
                name=name,
                source=source,
                login=login,
                origin=origin,
                clock=self._clock,
                store_manager=self._store_manager,
                deliver=self._take,
            )
        )

    def _take(self, quantity: Quantity, lists: list[list[Slot]]) -> None:
        now_s, track = self._clock.now_s(), self._tracks[quantity]
        offered = [on_cells(slots, now_s) for slots in lists]
        accepted, withdrawn = self._screens[quantity].screen(offered, track.around(now_s), now_s)
        if quantity == "solar":
            midnight_s = self._next_midnight_s(now_s)
            ahead = accepted.between(midnight_s, accepted.end_s)
            self._tracks["day_ahead"].write(
                ahead, now_s, withdrawn & (accepted.times_s >= midnight_s)
            )
        track.write(accepted, now_s, withdrawn)

    def _next_midnight_s(self, now_s: float) -> int:
        return self._calendar.instant_s(self._calendar.locate(now_s)[0] + 1)

    def _read_history(self, step_s: int, now_s: float) -> None:
        end_s = self._calendar.floor_s(now_s, step_s)
        start_s = end_s - PAST_DAYS * DAY_S
        try:
            rows = self._store_manager.store.history(start_s, end_s)
            self._history = rows.on_steps(start_s, end_s, step_s, FED)
        except StoreError:  # the journal reports it
            self._history = Series(start_s, step_s, np.empty((0, len(FED))))

    def _compose(self, step_s: int, now_s: float) -> dict[str, Series]:
        """The series, by their names in `FeedSeries`."""
        open_s = self._calendar.floor_s(now_s, step_s)
        start_s, end_s = open_s - PAST_DAYS * DAY_S, open_s + FUTURE_DAYS * DAY_S
        fed = {name: track.on_steps(start_s, end_s, step_s) for name, track in self._tracks.items()}
        recorded = self._history.between(start_s, end_s).values
        recorded_spot, recorded_solar, recorded_export = recorded.T
        values = {}
        if "spot" in fed:
            values["spot"] = filled(fed["spot"], recorded_spot)
            # Old export prices must not outlive the feed's own: without one, `spot` serves both.
            sold = fed["export_spot"]
            values["export_spot"] = sold if np.isnan(sold).all() else filled(sold, recorded_export)
        if "solar" in fed:
            is_past = np.arange(start_s, end_s, step_s) < open_s
            past = filled(recorded_solar, fed["day_ahead"])
            values["solar_forecast"] = np.where(is_past, past, fed["solar"])
        return {name: Series(start_s, step_s, _trimmed(each)) for name, each in values.items()}

    def _report(self, now_s: float) -> None:
        had_time = self._clock.steady_s() - self._started_s > GRACE_S
        for quantity, worker in self._workers.items():
            (fault, lack), trouble = _ROLES[quantity], worker.trouble
            track = self._tracks[quantity]
            lacking = isnan(track.at(now_s))
            rejection = self._rejection(quantity, now_s)
            if rejection and not trouble:
                effect = lack if lacking else "the plan goes without them"
                self._faults.report(fault, f"feeds.{worker.name} {rejection}; {effect}")
            elif trouble or (lacking and had_time):
                age_h = max(now_s - track.changed_s, 0) / 3600
                effect = lack if lacking else f"the plan uses values that are {age_h:.0f} h old"
                cause = trouble or "has sent nothing current"
                self._faults.report(fault, f"feeds.{worker.name} {cause}; {effect}")
            else:
                self._faults.clear(fault)

    def _rejection(self, quantity: Quantity, now_s: float) -> str | None:
        """A description of the feed's rejected values that are not yet in the past, if any."""
        sides: dict[Quantity, str] = {"export_spot": " for export"} if quantity == "spot" else {}
        for name, side in ({quantity: ""} | sides).items():
            if rejections := [
                rejection for rejection in self._screens[name].rejections if rejection.end_s > now_s
            ]:
                span_s = rejections[0].start_s, max(rejection.end_s for rejection in rejections)
                start, end = (datetime.fromtimestamp(s, self._calendar.zone) for s in span_s)
                span = f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
                return f"sent {rejections[0].what}{side}, so its values {span} are not believed"
        return None


def make_screens(config: Config, tariff: Tariff) -> dict[Quantity, FeedScreen]:
    spot, currency = config.tariff.spot or Spot(), config.site.currency
    bought = PriceScale(currency, spot.import_factor or spot.export_factor)
    sold = PriceScale(currency, spot.export_factor)
    return {
        "spot": FeedScreen(partial(check_prices, bought, not spot.import_factor), tariff),
        "export_spot": FeedScreen(partial(check_prices, sold, True), tariff),
        "solar": FeedScreen(partial(check_solar, config.battery.believable_kw), tariff),
    }


def _check_tariff(config: Config) -> None:
    name, spot = config.feeds.price_source, config.tariff.spot
    if name and not (spot and (spot.import_factor or spot.export_factor)):
        raise InputError(
            f"feeds.{name}: the tariff does not use its prices. Add a [tariff.spot] table with "
            "import_factor = 1.0, and export_factor = 1.0 if exports earn the feed's price too"
        )


def _trimmed(values: Floats) -> Floats:
    """The values without their trailing NaNs."""
    return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1].copy()


def _differs(new: Series, old: Series) -> bool:
    """Whether a series has changed, ignoring rounding and the loss of its oldest steps."""
    span_s = new.start_s, max(new.end_s, old.end_s)
    before, after = old.between(*span_s).values, new.between(*span_s).values
    return not np.allclose(before, after, rtol=1e-9, atol=1e-9, equal_nan=True)
