"""One demand charge's meter: the open interval, and the peaks of the billing period."""

from collections.abc import Callable, Sequence
from math import isnan

from controller.control.signals import OpenInterval
from controller.planning.peak_cost import peak_state_kw
from controller.planning.policy import IntervalDemand
from controller.tariff.calendar import Calendar
from controller.tariff.demand import Charge, Peaks


class DemandMeter:
    """Averages import over each demand interval, in kW, as the utility's meter does."""

    def __init__(self, charge: Charge, calendar: Calendar, now_s: float) -> None:
        self.charge, self._calendar = charge, calendar
        self.peaks = Peaks()
        self.on_peak: Callable[[int, float], None] = lambda bucket, demand_kw: None
        self.day, _ = calendar.locate(now_s)
        self._last_peak = self.peaks, self.day, 0.0
        self._open(now_s)

    @property
    def interval_kw(self) -> float:
        """The mean weighted import over the metered part of the open interval."""
        return self._imported_kws / self._known_s if self._known_s else 0.0

    @property
    def open_interval(self) -> OpenInterval:
        return OpenInterval(
            end_s=self.end_s,
            length_s=self.charge.interval_s,
            day=self.day,
            imported_kws=float(self._imported_kws),
            known_s=self._known_s,
            counts=self._counts,
        )

    def resume(self, saved: OpenInterval) -> None:
        """Go on with the open interval from where an earlier process left it."""
        *_, self._imported_kws, self._known_s, self._counts = saved

    def record(self, start_s: float, end_s: float, grid_kw: float) -> None:
        while start_s < end_s and not isnan(grid_kw):
            self.roll(start_s)
            piece_end_s = min(end_s, self.end_s)
            weight = self.charge.weight.item(self._calendar.locate(start_s)[1])
            self._imported_kws += weight * max(grid_kw, 0.0) * (piece_end_s - start_s)
            self._known_s += piece_end_s - start_s
            self._counts |= bool(weight)
            start_s = piece_end_s
        self.roll(end_s)

    def roll(self, now_s: float) -> None:
        """Close the interval, and the period too, if the clock has left it."""
        if self.end_s - self.charge.interval_s <= now_s < self.end_s:
            return
        if self._counts:
            self._close()
        day, _ = self._calendar.locate(now_s)
        if day >= self._calendar.period(self.day).end_day:
            periods_ahead = self._calendar.periods_between(self.day, day)
            self.peaks = self.charge.closed(self.peaks, periods_ahead)
        self.day = day
        self._open(now_s)

    def demand(self, now_s: float, hold_s: float) -> IntervalDemand:
        """The interval's demand as a linear function of the import from now on.

        Unmetered time is assumed to equal the mean of the rest of the interval.
        """
        remaining_s = max(self.end_s - now_s, hold_s)
        span_s = self._known_s + remaining_s
        weight = self.charge.weight.item(self._calendar.locate(now_s)[1])
        metered_kw, per_kw = self._imported_kws / span_s, weight * remaining_s / span_s
        return IntervalDemand(self._peak_kw(), metered_kw, per_kw, remaining_s / 3600, weight)

    def _peak_kw(self) -> float:
        peaks, day, peak_kw = self._last_peak
        if peaks is not self.peaks or day != self.day:
            peak_kw = peak_state_kw(self.charge, self.peaks, self.day)
            self._last_peak = self.peaks, self.day, peak_kw
        return peak_kw

    def _close(self) -> None:
        """Record the interval if it is among its day's highest.

        Every day's are kept, since they may count once another day is corrected.
        """
        interval = self.open_interval
        charge, buckets_kw, demand_kw = self.charge, self.peaks.buckets_kw, interval.demand_kw
        same_day_kw = charge.on_day(buckets_kw, interval.day).values()
        if sum(kw >= demand_kw for kw in same_day_kw) < charge.peaks_a_day:
            bucket = charge.bucket(interval.day, interval.start_s)
            peak_kw = max(demand_kw, buckets_kw.get(bucket, 0.0))
            self.peaks = Peaks({**buckets_kw, bucket: peak_kw}, self.peaks.earlier_kw)
            self.on_peak(bucket, peak_kw)

    def _open(self, now_s: float) -> None:
        self.end_s = self._calendar.floor_s(now_s, self.charge.interval_s) + self.charge.interval_s
        self._imported_kws = 0.0
        self._known_s = 0.0
        self._counts = False


def interval_demands(
    meters: Sequence[DemandMeter], now_s: float, hold_s: float
) -> dict[Charge, IntervalDemand]:
    """Each charge's open interval, for an import that will be held for at least `hold_s`."""
    return {meter.charge: meter.demand(now_s, hold_s) for meter in meters}
