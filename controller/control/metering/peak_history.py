"""Derive a charge's billing state from its stored peaks, and apply the owner's corrections."""

from collections.abc import Mapping
from hashlib import sha256

from controller.tariff.calendar import Calendar, Period
from controller.tariff.demand import Charge, Peaks


def meter_key(charge: Charge, calendar: Calendar) -> str:
    """The store's key for what a charge measures. A new name, price or date does not change it."""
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
    """Peaks by bucket, adjusted so that the period's demand so far equals `demand_kw`."""
    past = [day for day in charge.open_days(calendar.period(today)) if day < today] or [today]
    spare = [bucket for day in past for bucket in charge.buckets_on(day)[: charge.peaks_a_day]]
    return _levelled(peaks.buckets_kw, spare, charge.top, demand_kw)


def corrected_day(
    peak_kw: float, day: int, buckets_kw: Mapping[int, float], charge: Charge
) -> dict[int, float]:
    """One day's peaks by bucket, adjusted so that the highest equals `peak_kw`."""
    return _levelled(charge.on_day(buckets_kw, day), [charge.buckets_on(day).start], 1, peak_kw)


def _levelled(
    buckets_kw: Mapping[int, float], spare: list[int], count: int | None, level_kw: float
) -> dict[int, float]:
    """Set `count` buckets to `level_kw`, and clip the others to it."""
    # Choose the highest metered buckets first, then the unmetered ones in `spare`.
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
