"""Times of day, on the site's clock."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo


def next_time_s(times: Sequence[time | None], after_s: float, zone: ZoneInfo) -> float:
    """`times` has one for each weekday from Monday, or None for a day that has none."""
    today = datetime.fromtimestamp(after_s, zone).date()
    days = (today + timedelta(ahead) for ahead in range(8))
    instants = (datetime.combine(day, at, zone) for day in days if (at := times[day.weekday()]))
    return next(instant.timestamp() for instant in instants if instant.timestamp() > after_s)
