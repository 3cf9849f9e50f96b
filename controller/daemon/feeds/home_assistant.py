"""Prices and solar forecasts asked of Home Assistant itself."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from adapters import DeviceError, Login
from adapters.home_assistant.client import Client, CommandError
from controller.config.feeds import EntityPrices, EntitySolar, NordPool
from controller.daemon.feeds.attributes import read_prices, read_solar
from controller.daemon.feeds.octopus_dispatches import Span, read_started
from controller.daemon.feeds.retailer_apis import News
from controller.daemon.feeds.slots import AHEAD_DAYS, FeedError, Slot, find, listed
from controller.tariff.calendar import DAY_S

_NORD_POOL_UNIT = "per MWh"


@contextmanager
def connected(login: Login, timeout_s: float, watched: tuple[str, ...]) -> Iterator[Client]:
    """A client for one fetch. Its DeviceErrors become FeedErrors."""
    with closing(Client(login, timeout_s, watched)) as client:
        try:
            client.check_running()
            yield client
        except DeviceError as error:
            raise FeedError(f"failed: {error}") from None


def entity_prices(source: EntityPrices, client: Client, from_s: int, to_s: int) -> News:
    started: list[Span] = []
    failure = None
    for entity in source.dispatch_entities:
        try:
            started += read_started(_attributes(client, entity))
        except FeedError as error:  # the rates remain usable, at the day rate
            failure = error

    def prices(entities: tuple[str, ...]) -> list[Slot]:
        documents = (_attributes(client, entity) for entity in entities)
        return [s for each in documents for s in read_prices(each, source.unit, started=started)]

    yield "spot", prices(source.entities)
    if source.export_entities:
        yield "export_spot", prices(source.export_entities)
    if failure:
        raise failure


def entity_solar(source: EntitySolar, client: Client, from_s: int, to_s: int) -> News:
    yield "solar", [s for each in source.entities for s in read_solar(_attributes(client, each))]


def _attributes(client: Client, entity: str) -> dict[str, Any]:
    if (state := client.states.get(entity)) is None:
        raise FeedError(f"names {entity}, which Home Assistant does not have")
    if not state.is_available:
        raise FeedError(f"names {entity}, which is unavailable")
    return state.attributes


def nord_pool(source: NordPool, client: Client, from_s: int, to_s: int) -> News:
    """Home Assistant's built-in integration, which has an action in place of a list."""
    entries = client.ask("config_entries/get", domain="nordpool")
    if not (entry := next((e["entry_id"] for e in entries if e["state"] == "loaded"), None)):
        raise FeedError("needs the Nord Pool integration, which Home Assistant has not loaded")
    first, last = (datetime.fromtimestamp(time_s, UTC).date() for time_s in (from_s, to_s))
    slots, refusal, today = [], None, datetime.fromtimestamp(to_s - AHEAD_DAYS * DAY_S, UTC).date()
    for day in (first + timedelta(days) for days in range((last - first).days)):
        data = {"config_entry": entry, "date": day.isoformat()}
        call = {"domain": "nordpool", "service": "get_prices_for_date", "service_data": data}
        try:
            areas = find(client.ask("call_service", **call, return_response=True), "response")
        except CommandError as error:  # other days may be too old, or not yet published
            refusal = error if day == today else refusal
        else:
            slots += read_prices(listed(areas, _area(source, areas or {})), _NORD_POOL_UNIT)
    if slots:
        yield "spot", slots
    if refusal:
        raise refusal


def _area(source: NordPool, areas: dict[str, Any]) -> str:
    chosen = [area for area in areas if area == (source.area or area).upper()]
    if len(chosen) != 1:
        raise FeedError(f"needs area to be one of: {', '.join(areas)}")
    return chosen[0]
