"""Intelligent Octopus's extra cheap half hours, which are billed so only if the car charges.

Home Assistant's Octopus Energy integration gives every half hour that a planned dispatch touches
the night rate, and flags it. It lists a half hour in `started_dispatches` once charging has begun.
"""

from collections.abc import Sequence
from math import nan
from typing import Any

from controller.daemon.feeds.slots import Slot, find, instant_s, listed

Span = tuple[float, float]  # Unix seconds


def read_started(document: Any) -> list[Span]:
    """The spans in `started_dispatches`, given that list or an object that holds it."""
    items = listed(document, *["started_dispatches"] * isinstance(document, dict))
    return [(instant_s(item, "start"), instant_s(item, "end")) for item in items]


def at_billed_rates(items: list[Any], slots: list[Slot], started: Sequence[Span]) -> list[Slot]:
    """Give a flagged slot that has not started the list's day rate, or NaN if there is none."""
    flags = [find(item, "is_intelligent_adjusted") is True for item in items]
    if not any(flags) or len(slots) != len(items):  # the integration's slots each have an end
        return slots
    rates = {slot.value for slot, is_flagged in zip(slots, flags, strict=True) if not is_flagged}

    def billed(slot: Slot) -> Slot:
        if any(start_s <= slot.start_s and slot.end_s <= end_s for start_s, end_s in started):
            return slot
        return slot._replace(value=max((rate for rate in rates if rate > slot.value), default=nan))

    return [billed(s) if is_flagged else s for s, is_flagged in zip(slots, flags, strict=True)]
