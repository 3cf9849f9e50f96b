"""Past prices for a replay, from those feeds that keep them."""

from controller.config.feeds import Feeds
from controller.daemon.feeds import retailer_apis
from controller.daemon.feeds.slots import FeedError, Slot
from controller.daemon.feeds.web import Web
from controller.errors import InputError
from controller.tariff.calendar import DAY_S

_AT_ONCE_S = 60 * DAY_S  # per request: this many days of quarter-hours fit in one reply


def past_prices(feeds: Feeds, from_s: int, to_s: int, now_s: float) -> list[Slot] | None:
    """The price slots over a span, or None if the feed does not serve past prices."""
    if (name := feeds.price_source) not in ("awattar", "octopus"):
        return None
    source, slots = getattr(feeds, name), set[Slot]()
    web = Web(source, lambda: None, now_s)
    try:
        for start_s in range(from_s // DAY_S * DAY_S, to_s, _AT_ONCE_S):
            news = getattr(retailer_apis, name)(
                source, web, start_s, min(start_s + _AT_ONCE_S, to_s)
            )
            slots.update(dict(news)["spot"])
    except FeedError as error:
        raise InputError(f"feeds.{name} {error}") from None
    if not (slots := {slot for slot in slots if slot.end_s > from_s and slot.start_s < to_s}):
        raise InputError(f"feeds.{name} has no prices for that time")
    return sorted(slots)
