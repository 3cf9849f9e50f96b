"""What a recovery of the store could not bring back, and for how long that is a fault."""

from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo

from pydantic import BaseModel

from controller.control.metering.peak_history import meter_key
from controller.daemon.store.files import FILE_NAME
from controller.tariff.demand import Charge
from controller.tariff.tariff import Tariff

NOTICE_S = 3600.0  # how long a loss stays a fault when no peak is in doubt
_OPEN_ROW_S = 900  # the history always lacks up to a row at its end

# Start and end in Unix seconds. None is the first record, or the time the loss was found.
Gap = tuple[int | None, int | None]


class Loss(BaseModel):
    """What a recovery lost. It is kept in the store, so that a restart does not hide it."""

    cause: str  # as in "the store was empty"
    set_aside_as: str | None
    history_gaps: list[Gap]
    peaks_in_doubt: bool
    settings_lost: bool  # what adapters remembered, and the owner's requests
    found_s: float | None = None  # None until the daemon's clock is known
    confirmed_meters: list[str] = []  # the meters whose peak the owner has set since

    def is_over(self, now_s: float, tariff: Tariff | None) -> bool:
        if self._has_uncertain_peaks(now_s, tariff):
            return False
        return bool(self.confirmed_meters) or abs(now_s - (self.found_s or now_s)) >= NOTICE_S

    def describe(self, tariff: Tariff | None) -> str:
        zone = tariff.calendar.zone if tariff else UTC
        aside = f", and is set aside as {self.set_aside_as}" if self.set_aside_as else ""
        lost = []
        if self.peaks_in_doubt and (tariff is None or tariff.charges):
            span = _span(None, self.found_s, zone)
            lost.append(f"peaks{span} may be wrong, so use `peakhold peak --set`")
        if self.settings_lost:
            lost.append("overrides and remembered device settings may be lost")
        lost += self._history_lost(zone)
        outcome = "; ".join(lost) or "its history and peaks are all recovered"
        return f"{FILE_NAME} {self.cause}{aside}; {outcome}"

    def _has_uncertain_peaks(self, now_s: float, tariff: Tariff | None) -> bool:
        if tariff is None or not self.peaks_in_doubt:
            return self.peaks_in_doubt and not self.confirmed_meters
        calendar = tariff.calendar
        found_day, today = (calendar.locate(at_s)[0] for at_s in (self.found_s or now_s, now_s))

        def is_still_billed(charge: Charge) -> bool:
            periods = calendar.periods_between(found_day, today)
            if ratchet := charge.rule.ratchet:
                return periods <= ratchet.periods
            return periods <= 0 and bool(charge.open_days(calendar.period(found_day)))

        return any(
            is_still_billed(charge) and meter_key(charge, calendar) not in self.confirmed_meters
            for charge in tariff.charges
        )

    def _history_lost(self, zone: tzinfo) -> Iterator[str]:
        bounded = []
        for from_s, last_s in self.history_gaps:
            to_s = self.found_s if last_s is None else last_s
            if from_s is None or to_s is None:
                yield f"any history{_span(from_s, to_s, zone)} is lost"
            elif last_s is not None or to_s - from_s > _OPEN_ROW_S:
                bounded.append((from_s, to_s))
        if bounded:
            hours = sum(to_s - from_s for from_s, to_s in bounded) / 3600
            yield f"{hours:.1f} h of history{_span(bounded[0][0], bounded[-1][1], zone)} are lost"


def _span(from_s: float | None, to_s: float | None, zone: tzinfo) -> str:
    return "".join(
        f" {word} {datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M %Z}"
        for word, time_s in (("from", from_s), ("up to", to_s))
        if time_s is not None
    )
