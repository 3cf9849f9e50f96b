"""A charge's peaks over all time, and the billing state that they come to on a given day."""

from collections.abc import Mapping
from hashlib import sha256

from controller.tariff.calendar import Calendar, Period
from controller.tariff.demand import Charge, Peaks


def meter_key(charge: Charge, calendar: Calendar) -> str:
    """Names what a charge measures, so that a new name, price or date keeps its peaks."""
    measure = f"{calendar.zone} {charge.interval_s} ".encode()
    key = sha256(measure + charge.undated_weight.astype("<f8").tobytes()).hexdigest()[:16]
    return key if charge.peaks_a_day == 1 else f"{key} top {charge.peaks_a_day}"


def peaks_on(
    today: int, buckets_kw: Mapping[int, float], charge: Charge, calendar: Calendar
) -> Peaks:
    periods = [calendar.period(today)]
    for _ in range(charge.rule.ratchet.periods if charge.rule.ratchet else 1):
        periods.insert(0, calendar.period(periods[0].first_day - 1))
    *earlier, current = (_within(period, buckets_kw, charge) for period in periods)
    return Peaks(current, tuple(charge.demand_kw(Peaks(each)) for each in earlier))


def corrected(
    demand_kw: float, today: int, peaks: Peaks, charge: Charge, calendar: Calendar
) -> dict[int, float]:
    """Peaks that make the period's demand so far come to the owner's figure."""
    past = [day for day in charge.open_days(calendar.period(today)) if day < today] or [today]
    spare = [bucket for day in past for bucket in charge.buckets_on(day)[: charge.peaks_a_day]]
    return _levelled(peaks.buckets_kw, spare, charge.top, demand_kw)


def corrected_day(
    peak_kw: float, day: int, buckets_kw: Mapping[int, float], charge: Charge
) -> dict[int, float]:
    """Peaks that make one day's highest come to the owner's figure."""
    return _levelled(charge.on_day(buckets_kw, day), [charge.buckets_on(day).start], 1, peak_kw)


def _levelled(
    buckets_kw: Mapping[int, float], spare: list[int], count: int | None, level_kw: float
) -> dict[int, float]:
    """Bring `count` buckets to a level, and leave none above it."""
    # Buckets that were metered highest stand for the figure first, and then those never metered.
    buckets = sorted(
        {*spare, *buckets_kw}, key=lambda bucket: (-buckets_kw.get(bucket, -1.0), bucket)
    )
    capped_kw = {bucket: min(peak_kw, level_kw) for bucket, peak_kw in buckets_kw.items()}
    return capped_kw | dict.fromkeys(buckets[:count], level_kw)


def _within(period: Period, buckets_kw: Mapping[int, float], charge: Charge) -> dict[int, float]:
    buckets = range(
        charge.buckets_on(period.first_day).start, charge.buckets_on(period.end_day).start
    )
    inside = sorted(bucket for bucket in buckets_kw if bucket in buckets)
    return {
        bucket: buckets_kw[bucket] for bucket in inside if charge.applies_on(charge.day_of(bucket))
    }
