"""The times that an owner gives, on the site's clock."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from controller.config.flexible import time_of_day


def next_time_s(times: Sequence[time | None], after_s: float, zone: ZoneInfo) -> float:
    """`times` has one for each weekday from Monday, or None for a day that has none."""
    today = datetime.fromtimestamp(after_s, zone).date()
    days = (today + timedelta(ahead) for ahead in range(8))
    instants = (datetime.combine(day, at, zone) for day in days if (at := times[day.weekday()]))
    return next(instant.timestamp() for instant in instants if instant.timestamp() > after_s)


def parse_time_s(text: object, after_s: float, zone: ZoneInfo) -> float | None:
    """The next time of day like "18:00" after an instant, or an ISO date and time, or else None."""
    if not isinstance(text, str):
        return None
    with suppress(ValueError):
        return next_time_s((time_of_day(text),) * 7, after_s, zone)
    with suppress(ValueError, OverflowError):
        when = datetime.fromisoformat(text)
        return when.replace(tzinfo=when.tzinfo or zone).timestamp()
    return None
