"""Plausibility checks on a solar forecast, in kW."""

from collections.abc import Iterator

import numpy as np

from controller.daemon.feeds.cache import CELLS_AN_HOUR
from controller.daemon.feeds.screening import Finding, OfferedDay

_SUNNY_KW, _SUNNY_DAYS = 0.5, 2  # after such a recent peak, even a dull day has some sun
_WHOLE_DAY = 20 * CELLS_AN_HOUR


def check_solar(most_kw: float, day: OfferedDay) -> Iterator[Finding]:
    """The findings on one day's forecast. `most_kw` is the highest believable power."""
    values, given = day.values, ~np.isnan(day.values)
    if (values > most_kw).any():  # probably in W, so the day's small values are wrong too
        yield Finding(f"a forecast of over {most_kw:g} kW", given)
    yield Finding("a negative forecast", values < 0)
    recent_kw = day.days_before(min(day.cells.start, day.tomorrow), _SUNNY_DAYS)
    was_sunny = (recent_kw > _SUNNY_KW).any() or (day.believed[day.cells] > _SUNNY_KW).any()
    if was_sunny and given.sum() >= _WHOLE_DAY and not values[given].any():
        yield Finding("nothing but zeros", given)
