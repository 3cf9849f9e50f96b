"""The attributes of Home Assistant's price and solar sensors: one alone, or all as an object."""

from typing import Any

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

_PER_KWH = {"per kWh": 1, "cents per kWh": 100, "per MWh": 1000}
_PRICE_LISTS = ("raw_today", "raw_tomorrow", "prices", "prices_today", "prices_tomorrow")
_SOLAR_LISTS = ("detailedHourly", "detailedForecast")  # the finer comes last, and so wins
# The keys of an item's start and value: Nord Pool, ENTSO-E and Energi Data Service; Solcast.
_PRICE_KEYS = (("start", "value"), ("time", "price"), ("hour", "price"))
_SOLAR_KEYS = (("period_start", "pv_estimate"),)
_NOTHING = (b"", b"null", b"None", b"unknown", b"unavailable")


def read_prices(payload: bytes, unit: str) -> list[Slot]:
    document = _document(payload)
    _check_unit(document, unit)
    slots = _slots(document, _PRICE_LISTS, _PRICE_KEYS)
    return [slot._replace(value=slot.value / _PER_KWH[unit]) for slot in slots]


def read_solar(payload: bytes) -> list[Slot]:
    slots = _slots(_document(payload), _SOLAR_LISTS, _SOLAR_KEYS)
    return [slot._replace(value=0.0) if slot.value < 0 else slot for slot in slots]


def _document(payload: bytes) -> Any:
    is_nothing = len(payload) <= MAX_BYTES and payload.strip(b'" \n') in _NOTHING
    return [] if is_nothing else parse(payload)


def _check_unit(document: Any, unit: str) -> None:
    """Where the sensor's own attributes say what the unit is, they must agree."""
    in_cents = any(find(document, key) is True for key in ("price_in_cents", "use_cent"))
    if (energy := find(document, "unit")) in ("kWh", "MWh", "Wh"):
        stated = f"{'cents ' * in_cents}per {energy}"
    else:
        stated = "cents per kWh" if in_cents else unit
    if stated != unit:
        raise FeedError(f"sent prices in {stated!r}, but unit is {unit!r}")


def _slots(document: Any, names: tuple[str, ...], keys: tuple[tuple[str, str], ...]) -> list[Slot]:
    if not isinstance(document, dict):
        return _read_list(listed(document), keys)
    if not document.keys() & names:
        raise FeedError(f"sent an object with none of {', '.join(names)}")
    lists = (listed(document, name) for name in names if document.get(name))
    return [slot for items in lists for slot in _read_list(items, keys)]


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
