"""Energy prices that depend on the kWh used so far.

One count c runs through a span of days, whatever the time-of-use rule. Each kWh pays its rule's
first price, and for each edge that c has passed, that rule's step in price Δ. Summed by parts over
the rows t of a span, one edge costs

    Σ (Δ(t) − Δ(t + 1)) · max(c(t) − edge, 0),    with Δ = 0 after the last row.

The bill, the bound and the planner's marginal price all start from this sum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from controller.arrays import Floats, Ints
from controller.config.tariff import EnergyRule, EnergyTier, TariffRules
from controller.tariff.calendar import Calendar, Period, split_days


@dataclass(frozen=True)
class Edge:
    """One edge between tiers, over the rows of one span."""

    rows: slice
    kwh: float
    step_price: Floats  # Δ, by row

    @property
    def weights(self) -> Floats:
        return -np.diff(self.step_price, append=0.0)

    def cost(self, counted_kwh: Floats) -> float:
        return float(self.weights @ np.maximum(counted_kwh[self.rows].cumsum() - self.kwh, 0))


class Tiers:
    """A tariff's energy tiers. `rule_at` gives, by cell, the index in `energy` of its rule."""

    def __init__(
        self, rules: TariffRules, energy: Sequence[EnergyRule], rule_at: Ints, calendar: Calendar
    ) -> None:
        self.net, self._per = rules.tiers_net, rules.tiers_per
        self._energy, self._rule_at, self._calendar = energy, rule_at, calendar
        self._steps: dict[float, Floats] = {}  # by edge, Δ for each rule
        for place, rule in enumerate(energy):
            for lower, upper in pairwise(rule.tiers):
                steps = self._steps.setdefault(lower.up_to_kwh or 0.0, np.zeros(len(energy)))
                # Rounded, so that rules with the same step cancel exactly in the sum.
                steps[place] = round(upper.import_price - lower.import_price, 12)
        self._spans = lru_cache(maxsize=64)(self._find_spans)

    def counted(self, imported: Floats, exported: Floats) -> Floats:
        return imported - exported if self.net else imported

    def span(self, day: int) -> Period:
        """The span around `day` over which kWh accumulate towards the tiers."""
        if self._per == "day":
            return Period(day, day + 1)
        return next(span for span in self._spans(self._calendar.period(day)) if day in span.days)

    def edges(self, days: Ints, cells: Ints) -> Iterator[Edge]:
        """The tier edges over rows in time order. Allowances are prorated by the days with rows."""
        for span, rows in split_days(days, self.span):
            share = float(len(np.unique(days[rows])))
            if self._per == "month":
                share /= len(self._calendar.period(span.first_day).days)
            for kwh, steps in self._steps.items():
                if (step_price := steps[self._rule_at[cells[rows]]]).any():
                    yield Edge(rows, kwh * share, step_price)

    def _find_spans(self, period: Period) -> list[Period]:
        """Split a period wherever a season or a dated change alters the tiers."""
        runs = (list(days) for _, days in groupby(period.days, self._tiers_on))
        return [Period(days[0], days[-1] + 1) for days in runs]

    def _tiers_on(self, day: int) -> set[tuple[EnergyTier, ...]]:
        cells = self._calendar.month_cells(day)
        places = np.unique(self._rule_at[cells.start : cells.stop]).tolist()
        return {self._energy[place].tiers for place in places} - {()}
