"""The stored history: rows of any length, how they are accumulated, and their resampling."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.series import Series
from controller.tariff.calendar import Calendar

COLUMNS = (
    "load_kw",
    "solar_kw",
    "grid_kw",
    "battery_kw",
    "soc_percent",
    "temperature_c",
    "humidity_pct",
    "spot_price",
    "solar_forecast_kw",
    "export_spot_price",
)
# The columns that come from feeds, not from sensors.
FED = ("spot_price", "solar_forecast_kw", "export_spot_price")
LEAST_COVER = 0.5  # a mean that covers less than this share of its row or step is NaN


class Row(NamedTuple):
    """One stretch of the stored history."""

    start_s: int
    length_s: int
    values: tuple[float, ...]  # means, as in COLUMNS


def rows_of(series: Series, names: Sequence[str]) -> Iterator[Row]:
    """The steps of a series whose columns have these names, except those with nothing known."""
    for start_s, values in zip(series.times_s.tolist(), series.values.tolist(), strict=True):
        if not all(map(isnan, values)):
            named = dict(zip(names, values, strict=True))
            yield Row(start_s, series.step_s, tuple(named.get(name, nan) for name in COLUMNS))


@dataclass(frozen=True)
class Rows:
    """Many rows, by rising start. They may leave gaps, and may overlap."""

    start_s: Ints
    length_s: Ints
    values: Floats

    def column(self, name: str) -> Floats:
        return self.values[:, COLUMNS.index(name)]

    def on_steps(self, start_s: int, end_s: int, step_s: int, names: Sequence[str]) -> Series:
        """Means over even steps. A long row gives its mean to each step within it."""
        steps, from_s = (end_s - start_s) // step_s, self.start_s - start_s
        to_s = from_s + self.length_s
        first = np.maximum(from_s // step_s, 0)
        counts = np.maximum(np.minimum(-(-to_s // step_s), steps) - first, 0)
        row = np.repeat(np.arange(len(counts)), counts)
        step = first[row] + np.arange(len(row)) - (counts.cumsum() - counts)[row]
        shared_s = np.minimum(to_s[row], (step + 1) * step_s) - np.maximum(
            from_s[row], step * step_s
        )
        means = np.full((steps, len(names)), nan)
        for place, name in enumerate(names):
            values = self.column(name)[row]
            known_s = np.bincount(step, shared_s * ~np.isnan(values), steps)
            total = np.bincount(step, shared_s * np.nan_to_num(values), steps)
            np.divide(total, known_s, out=means[:, place], where=known_s >= LEAST_COVER * step_s)
        return Series(start_s, step_s, means)


@dataclass
class OpenRow:
    """The row that is being filled: each column's integral over time, and the seconds known."""

    start_s: int
    length_s: int
    sums: list[float]
    known_s: list[float]

    def __post_init__(self) -> None:
        # A row that an older release left open lacks the columns added since.
        for values in (self.sums, self.known_s):
            values += [0.0] * (len(COLUMNS) - len(values))

    @classmethod
    def at(cls, now_s: float, length_s: int, calendar: Calendar) -> "OpenRow":
        return cls(calendar.floor_s(now_s, length_s), length_s, [], [])

    @property
    def end_s(self) -> int:
        return self.start_s + self.length_s

    def add(self, seconds: float, means: Mapping[str, float]) -> None:
        for place, name in enumerate(COLUMNS):
            if not isnan(value := means.get(name, nan)):
                self.sums[place] += value * seconds
                self.known_s[place] += seconds

    def closed(self) -> list[Row]:
        """The finished row in a list, which is empty if every column is unknown."""
        values = tuple(
            total / known_s if known_s >= LEAST_COVER * self.length_s else nan
            for total, known_s in zip(self.sums, self.known_s, strict=True)
        )
        return [] if all(map(isnan, values)) else [Row(self.start_s, self.length_s, values)]
