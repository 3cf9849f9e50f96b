"""One quantity over the weeks around now, on a five-minute grid, mirrored in the store.

It is stored in two parts. The weeks before yesterday seldom change, so news rewrites only the rest.
"""

from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from math import isnan, nan
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from controller.arrays import Flags, Floats, filled
from controller.daemon.feeds.slots import Slot
from controller.daemon.store import Feed, Store
from controller.forecast.series import Series
from controller.tariff.calendar import DAY_S

PAST_DAYS, FUTURE_DAYS = 56, 16
CELL_S = 300
CELLS_AN_HOUR, CELLS_A_DAY = 3600 // CELL_S, DAY_S // CELL_S
_CELLS = (PAST_DAYS + 1 + FUTURE_DAYS) * CELLS_A_DAY


class _Stored(BaseModel):
    version: Literal[1] = 1
    origin: str
    start_s: Annotated[int, Field(ge=0, le=1 << 40, multiple_of=CELL_S)]
    runs: list[tuple[Annotated[int, Field(ge=1, le=_CELLS)], FiniteFloat | None]]  # cells, value


def on_cells(slots: Iterable[Slot], now_s: float) -> Series:
    """Over the weeks around now. Where slots overlap, the last that is known wins."""
    (start_s, end_s), values = _span_s(now_s), np.full(_CELLS, np.nan)
    for slot in slots:
        if not isnan(slot.value):
            edges_s = (min(max(edge_s, start_s), end_s) for edge_s in slot[:2])
            first, last = (round((edge_s - start_s) / CELL_S) for edge_s in edges_s)
            values[first:last] = round(slot.value, 8)
    return Series(start_s, CELL_S, values)


def _span_s(now_s: float) -> tuple[int, int]:
    start_s = (int(now_s // DAY_S) - PAST_DAYS) * DAY_S
    return start_s, start_s + _CELLS * CELL_S


class CachedSeries:
    """One thread may write while others read. What was stored for another `origin` is ignored."""

    def __init__(self, store: Store, name: str, origin: str) -> None:
        self._store, self._name, self._origin = store, name, origin
        self._cells = Series(0, CELL_S, np.empty(0))  # replaced, never changed
        self._split_s = 0
        self.edition = 0
        self.changed_s = 0.0

    def load(self) -> None:
        older, newer = self._read("older"), self._read("newer")
        end_s = max(older.end_s, newer.end_s)
        span_s = end_s - _CELLS * CELL_S, end_s
        values = filled(newer.between(*span_s).values, older.between(*span_s).values)
        self._cells, self._split_s = Series(span_s[0], CELL_S, values), newer.start_s
        self.edition += 1

    def around(self, now_s: float) -> Series:
        """The cached values, on the same cells as `on_cells` gives."""
        return self._cells.between(*_span_s(now_s))

    def write(self, news: Series, now_s: float, withdrawn: Flags | None = None) -> None:
        """Overwrite the cache with `news`. A NaN erases nothing unless `withdrawn` is set."""
        (start_s, end_s), old = _span_s(now_s), self.around(now_s).values
        split_s = start_s + (PAST_DAYS - 1) * DAY_S
        kept = old if withdrawn is None else np.where(withdrawn, np.nan, old)
        new = Series(start_s, CELL_S, filled(news.between(start_s, end_s).values, kept))
        changed_s = new.times_s[(new.values != old) & ~(np.isnan(new.values) & np.isnan(old))]
        if not len(changed_s):
            return
        if changed_s[0] < split_s or split_s != self._split_s:
            self._save("older", new.between(start_s, split_s), now_s)
        self._save("newer", new.between(split_s, end_s), now_s)
        self._cells, self._split_s, self.changed_s = new, split_s, now_s
        self.edition += 1

    def at(self, time_s: float) -> float:
        cells = self._cells
        if not cells.start_s <= time_s < cells.end_s:
            return nan
        return float(cells.values[int(time_s - cells.start_s) // CELL_S])

    def ahead_s(self, now_s: float) -> float:
        """For how long from now the values run with no hole."""
        cells = self._cells
        if not cells.start_s <= now_s < cells.end_s:
            return 0.0
        first = int(now_s - cells.start_s) // CELL_S
        known = int(np.append(np.isnan(cells.values[first:]), True).argmax())
        return max(cells.start_s + (first + known) * CELL_S - now_s, 0.0)

    def on_steps(self, start_s: int, end_s: int, step_s: int) -> Floats:
        """The mean of what is known of each step, which need not be a whole number of cells."""
        cells = self._cells
        minutes = Series(cells.start_s, 60, cells.values.repeat(CELL_S // 60))
        return minutes.between(start_s, end_s).coarsened(start_s, step_s).values

    def _read(self, part: str) -> Series:
        entry = self._store.feed(f"{self._name}/{part}")
        with suppress(ValidationError):
            stored = _Stored.model_validate_json(entry.value if entry else "")
            counts = [count for count, _ in stored.runs]
            if entry and stored.origin == self._origin and 0 < sum(counts) <= _CELLS:
                self.changed_s = max(self.changed_s, entry.fetched_s)
                values = np.array([value for _, value in stored.runs], float)
                return Series(stored.start_s, CELL_S, values.repeat(counts))
        return Series(0, CELL_S, np.empty(0))

    def _save(self, part: str, cells: Series, now_s: float) -> None:
        known = (None if isnan(value) else value for value in cells.values.tolist())
        runs = [(len(list(run)), value) for value, run in groupby(known)]
        stored = _Stored(origin=self._origin, start_s=cells.start_s, runs=runs)
        self._store.put_feed(f"{self._name}/{part}", Feed(stored.model_dump_json(), now_s))
