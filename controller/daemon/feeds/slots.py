"""The `Slot` to which every feed is reduced, and helpers that read untrusted JSON."""

from collections.abc import Iterable
from datetime import datetime
from itertools import pairwise
from math import inf, nan
from typing import Any, Literal, NamedTuple

from controller.daemon.telemetry.limited_json import JsonError, read_json

MAX_BYTES = 2 << 20
AHEAD_DAYS = 3  # from the start of the UTC day, that a service is asked for
_LARGEST = 1e7  # no price or power is larger, in any unit or currency
_SHORTEST_S, _LONGEST_S = 900, 3600  # of a slot that comes with no end

Quantity = Literal["spot", "export_spot", "solar"]


class FeedError(Exception):
    """A feed's failure. Its text is for the owner, and is worded to follow the feed's name."""


class Slot(NamedTuple):
    """One value of a feed, between two Unix times."""

    start_s: float
    end_s: float
    value: float  # currency per kWh, or mean kW. NaN is unknown


def parse(data: bytes) -> Any:
    try:
        return read_json(data, MAX_BYTES)
    except JsonError as error:
        raise FeedError(f"sent {error}") from None


def find(node: Any, *path: str) -> Any:
    """What lies at a path of keys, or None."""
    for key in path:
        node = node.get(key) if isinstance(node, dict) else None
    return node


def listed(node: Any, *path: str) -> list[Any]:
    """The list at a path of keys. Raises FeedError if there is none."""
    if not isinstance(items := find(node, *path), list):
        raise FeedError(f"sent no list{' at ' * bool(path)}{'.'.join(path)}")
    return items


def number(value: Any) -> float:
    """NaN for null, for infinity and for whatever else is no reading."""
    return float(value) if type(value) in (int, float) and abs(value) <= _LARGEST else nan


def instant_s(item: Any, key: str) -> float:
    """An ISO time. One with no offset is refused, since it is ambiguous once a year."""
    try:
        time = datetime.fromisoformat(find(item, key))
    except (TypeError, ValueError):
        raise FeedError(f"sent an item with no ISO time in {key!r}") from None
    if time.tzinfo is None:
        raise FeedError(f"sent a time with no UTC offset in {key!r}")
    return time.timestamp()


def unix_s(value: Any, per_second: int = 1) -> float:
    if not isinstance(value, float) or not 1e9 <= value / per_second <= 1e10:
        raise FeedError(f"sent a time that is not in Unix {'milli' * (per_second > 1)}seconds")
    return value / per_second


def from_starts(points: Iterable[tuple[float, float]]) -> list[Slot]:
    """Slots for values that have only a start time. Gaps in the list are not filled."""
    values = dict(points)
    starts_s = sorted(values)
    gaps_s = [*(later - earlier for earlier, later in pairwise(starts_s)), inf, inf]
    length_s = min(gaps_s) if min(gaps_s) <= _LONGEST_S else _SHORTEST_S
    slots = []
    for start_s, (gap_s, next_gap_s) in zip(starts_s, pairwise(gaps_s), strict=False):
        # A longer gap that repeats is a change of resolution, and one that does not is a hole.
        length_s = gap_s if gap_s == next_gap_s <= _LONGEST_S else min(length_s, gap_s)
        slots.append(Slot(start_s, start_s + length_s, values[start_s]))
    return slots
