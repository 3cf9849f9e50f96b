"""Prices from retailers' web services, as currency per kWh. An export price is what is earned."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from math import isnan
from typing import Any
from zoneinfo import ZoneInfo

from controller.config.feeds import Amber, Awattar, Octopus, Tibber
from controller.daemon.feeds.slots import (
    FeedError,
    Quantity,
    Slot,
    find,
    from_starts,
    instant_s,
    listed,
    number,
    unix_s,
)

MAX_PAGES = 30  # enough for eight weeks of half-hours in pages of 100
_HALF_HOUR_S, _GO_DAY_HOURS = 1800, (5.5, 23.5)
Ask = Callable[..., Any]  # a `Web`
News = Iterator[tuple[Quantity, list[Slot]]]

_TIBBER_QUERY = """{ viewer { homes { id currentSubscription {
  priceInfo(resolution: QUARTER_HOURLY) {
    today { startsAt total energy } tomorrow { startsAt total energy } } } } } }"""


def octopus(source: Octopus, ask: Ask, from_s: int, to_s: int) -> News:
    unwanted = "NON_DIRECT_DEBIT" if source.direct_debit else "DIRECT_DEBIT"

    def listed_rates(tariff: str, kind: str) -> list[Slot]:
        product = tariff.removeprefix("E-1R-")[:-2]
        link = f"products/{product}/electricity-tariffs/{tariff}/{kind}-unit-rates/"
        query = {"period_from": _iso(from_s), "period_to": _iso(to_s), "page_size": 1500}
        return sorted(
            Slot(
                instant_s(rate, "valid_from"),
                instant_s(rate, "valid_to") if find(rate, "valid_to") else to_s,
                number(find(rate, "value_inc_vat")) / 100,
            )
            for rate in _pages(ask, link, query)
            if find(rate, "payment_method") != unwanted
        )

    def rates(tariff: str) -> list[Slot]:
        """Newer Intelligent Go tariffs list a day rate and a night rate, with no hours."""
        if (standard := listed_rates(tariff, "standard")) or "-IOG-" not in tariff:
            return standard
        day, night = listed_rates(tariff, "day"), listed_rates(tariff, "night")
        return [
            Slot(start_s, start_s + _HALF_HOUR_S, rate.value)
            for start_s in range(from_s, to_s, _HALF_HOUR_S)
            for rate in (night if _is_go_night(start_s) else day)
            if rate.start_s <= start_s < rate.end_s
        ]

    yield "spot", rates(source.tariff)
    if source.export_tariff:
        yield "export_spot", rates(source.export_tariff)


def _is_go_night(time_s: int) -> bool:
    local = datetime.fromtimestamp(time_s, ZoneInfo("Europe/London"))
    return not _GO_DAY_HOURS[0] <= local.hour + local.minute / 60 < _GO_DAY_HOURS[1]


def _pages(ask: Ask, link: str, query: dict[str, Any] | None) -> Iterator[Any]:
    for _ in range(MAX_PAGES):
        page = ask(link, query)
        yield from listed(page, "results")
        if not page.get("next"):
            return
        link, query = str(page["next"]), None
    raise FeedError(f"sent more than the limit of {MAX_PAGES} pages")


def _iso(time_s: int) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def tibber(source: Tibber, ask: Ask, from_s: int, to_s: int) -> News:
    reply = ask("gql", body={"query": _TIBBER_QUERY})
    if find(reply, "errors") and not find(reply, "data", "viewer", "homes"):
        # GraphQL errors come with status 200.
        raise FeedError(f"answered {find(listed(reply, 'errors')[0], 'message')!r}")
    homes = {
        str(find(home, "id")): prices
        for home in listed(reply, "data", "viewer", "homes")
        if (prices := find(home, "currentSubscription", "priceInfo"))
    }
    chosen = [prices for name, prices in homes.items() if source.home_id in (None, name)]
    if not homes:
        raise FeedError("has no home with a subscription")
    if len(chosen) != 1:
        raise FeedError(f"needs home_id to be one of: {', '.join(map(repr, homes))}")
    days = (listed(chosen[0], day) for day in ("today", "tomorrow") if find(chosen[0], day))
    points = (
        (instant_s(price, "startsAt"), number(find(price, source.price)))
        for day in days
        for price in day
    )
    yield "spot", from_starts(points)


def amber(source: Amber, ask: Ask, from_s: int, to_s: int) -> News:
    """The intervals just past are asked for again, since their prices were estimates."""
    intervals = listed(ask(f"sites/{source.site_id}/prices/current", {"previous": 12, "next": 288}))

    def channel(name: str, sign: int) -> list[Slot]:
        return [
            Slot(
                # Amber's start times are a second late.
                instant_s(interval, "startTime") // 60 * 60,
                instant_s(interval, "endTime"),
                sign * _amber_cents(interval) / 100,
            )
            for interval in intervals
            if find(interval, "channelType") == name
        ]

    yield "spot", channel("general", 1)
    if feed_in := channel("feedIn", -1):
        yield "export_spot", feed_in


def _amber_cents(interval: dict[str, Any]) -> float:
    """Amber's own prediction, unless the price is settled or there is none."""
    predicted = number(find(interval, "advancedPrice", "predicted"))
    open_still = interval.get("type") == "ForecastInterval" or interval.get("estimate") is True
    return predicted if open_still and not isnan(predicted) else number(interval.get("perKwh"))


def awattar(source: Awattar, ask: Ask, from_s: int, to_s: int) -> News:
    prices = listed(ask("marketdata", {"start": from_s * 1000, "end": to_s * 1000}), "data")
    if any(str(find(price, "unit")).casefold() != "eur/mwh" for price in prices):
        raise FeedError("sent a price whose unit is not Eur/MWh")
    slots = [
        Slot(
            unix_s(price.get("start_timestamp"), 1000),
            unix_s(price.get("end_timestamp"), 1000),
            number(price.get("marketprice")) / 1000,
        )
        for price in prices
    ]
    yield "spot", slots
