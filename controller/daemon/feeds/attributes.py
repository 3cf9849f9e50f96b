"""The attributes of Home Assistant's price and solar sensors: one alone, or all as an object."""

import re
from collections.abc import Sequence
from typing import Any

from controller.daemon.feeds.octopus_dispatches import Span, at_billed_rates
from controller.daemon.feeds.slots import (
    MAX_BYTES,
    FeedError,
    Slot,
    find,
    from_starts,
    instant_s,
    listed,
    number,
    parse,
)

UNIT_ATTRIBUTES = ("unit_of_measurement", "unit", "price_in_cents", "use_cent")
_PER_KWH = {"per kWh": 1, "cents per kWh": 100, "per MWh": 1000}
_CENTS = re.compile(r"(?i:[€$]?(c|ct|(euro)?cents?|¢)(€|eur)?|p|[öøo]re|snt|rp|gr)\.?|GB[pX]")
_WHOLE = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[$€£]|kr\.?|zł|Kč|Ft")
_PRICE_LISTS = ("raw_today", "raw_tomorrow", "prices", "prices_today", "prices_tomorrow", "rates")
_SOLAR_LISTS = ("detailedHourly", "detailedForecast")  # the finer comes last, and so wins
# The keys of an item's start and value, in each integration.
_PRICE_KEYS = (
    ("start", "value"),
    ("start", "price"),
    ("start", "value_inc_vat"),
    ("time", "price"),
    ("hour", "price"),
)
_SOLAR_KEYS = (("period_start", "pv_estimate"),)
_STANDBY_KW = 0.5  # an inverter draws less than this, and a forecast may count it
_NOTHING = (b"", b"null", b"None", b"unknown", b"unavailable")


def read_prices(
    document: Any, unit: str | None, beside: Any = None, started: Sequence[Span] = ()
) -> list[Slot]:
    """The slots of a price sensor, in currency per kWh.

    `beside` has the sensor's other attributes, if they came separately from the document. `started`
    has Intelligent Octopus's dispatches that have begun.
    """
    stated = _stated_unit(document) or _stated_unit(beside) or unit
    if stated is None:
        raise FeedError("states no unit for its prices, so give unit")
    if stated != (unit or stated):
        raise FeedError(f"sent prices in {stated!r}, but unit is {unit!r}")
    if stated not in _PER_KWH:
        raise FeedError(f"sent prices in {stated!r}, which is not supported")
    lists = (
        at_billed_rates(items, _read_list(items, _PRICE_KEYS), started)
        for items in _lists(document, _PRICE_LISTS)
    )
    return [slot._replace(value=slot.value / _PER_KWH[stated]) for each in lists for slot in each]


def read_solar(document: Any) -> list[Slot]:
    """Mean kW in each slot. An inverter's standby draw counts as 0."""
    slots = (s for items in _lists(document, _SOLAR_LISTS) for s in _read_list(items, _SOLAR_KEYS))
    return [slot._replace(value=0.0) if -_STANDBY_KW < slot.value < 0 else slot for slot in slots]


def from_payload(payload: bytes) -> Any:
    """Its JSON, or an empty list where Home Assistant says that it has no value."""
    is_nothing = len(payload) <= MAX_BYTES and payload.strip(b'" \n') in _NOTHING
    return [] if is_nothing else parse(payload)


def _stated_unit(attributes: Any) -> str | None:
    """The price unit that the attributes state, or None if it is absent or not recognised."""
    money, _, energy = str(find(attributes, "unit_of_measurement")).rpartition("/")
    in_cents = bool(_CENTS.fullmatch(money := money.strip()))
    in_cents |= any(find(attributes, key) is True for key in ("price_in_cents", "use_cent"))
    if money and not (in_cents or _WHOLE.fullmatch(money)):
        return None
    for each in (energy.strip(), find(attributes, "unit"), "kWh" if in_cents else None):
        if each in ("kWh", "MWh", "Wh"):
            return f"{'cents ' * in_cents}per {each}"
    return None


def _lists(document: Any, names: tuple[str, ...]) -> list[list[Any]]:
    if not isinstance(document, dict):
        return [listed(document)]
    if not document.keys() & names:
        if len(document) == 1 and isinstance(area := next(iter(document.values())), list):
            return [area]  # as the built-in Nord Pool's action answers
        raise FeedError(f"sent an object with none of {', '.join(names)}")
    return [listed(document, name) for name in names if document.get(name)]


def _read_list(items: list[Any], keys: tuple[tuple[str, str], ...]) -> list[Slot]:
    if not items:
        return []
    first = items[0] if isinstance(items[0], dict) else {}
    for start, value in keys:
        if start in first and value in first:
            points = [(instant_s(item, start), number(find(item, value))) for item in items]
            if "end" not in first:
                return from_starts(points)
            ends_s = (instant_s(item, "end") for item in items)
            return [Slot(s, end_s, v) for (s, v), end_s in zip(points, ends_s, strict=True)]
    expected = ", or ".join(" and ".join(pair) for pair in keys)
    raise FeedError(f"sent a list whose items lack {expected}")
