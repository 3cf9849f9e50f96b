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
    today: int, slots_kw: Mapping[int, float], charge: Charge, calendar: Calendar
) -> Peaks:
    periods = [calendar.period(today)]
    for _ in range(charge.rule.ratchet.periods if charge.rule.ratchet else 1):
        periods.insert(0, calendar.period(periods[0].first_day - 1))
    *earlier, current = (_within(period, slots_kw, charge) for period in periods)
    return Peaks(current, tuple(charge.demand_kw(Peaks(each)) for each in earlier))


def corrected(
    demand_kw: float, today: int, peaks: Peaks, charge: Charge, calendar: Calendar
) -> dict[int, float]:
    """Peaks that make the period's demand so far come to the owner's figure."""
    past = [day for day in charge.open_days(calendar.period(today)) if day < today] or [today]
    spare = [slot for day in past for slot in charge.slots_on(day)[: charge.peaks_a_day]]
    return _levelled(peaks.slots_kw, spare, charge.top, demand_kw)


def corrected_day(
    peak_kw: float, day: int, slots_kw: Mapping[int, float], charge: Charge
) -> dict[int, float]:
    """Peaks that make one day's highest come to the owner's figure."""
    return _levelled(charge.on_day(slots_kw, day), [charge.slots_on(day).start], 1, peak_kw)


def _levelled(
    slots_kw: Mapping[int, float], spare: list[int], count: int | None, level_kw: float
) -> dict[int, float]:
    """Bring `count` slots to a level, and leave none above it."""
    # Slots that were metered highest stand for the figure first, and then those never metered.
    slots = sorted({*spare, *slots_kw}, key=lambda slot: (-slots_kw.get(slot, -1.0), slot))
    capped_kw = {slot: min(peak_kw, level_kw) for slot, peak_kw in slots_kw.items()}
    return capped_kw | dict.fromkeys(slots[:count], level_kw)


def _within(period: Period, slots_kw: Mapping[int, float], charge: Charge) -> dict[int, float]:
    slots = range(charge.slots_on(period.first_day).start, charge.slots_on(period.end_day).start)
    inside = sorted(slot for slot in slots_kw if slot in slots)
    return {slot: slots_kw[slot] for slot in inside if charge.applies_on(charge.day_of(slot))}
