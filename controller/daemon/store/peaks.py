"""The billing state in the store, for the daemon and for the commands that show or correct it."""

import json
from collections.abc import Mapping

from controller.control.metering.peak_history import meter_key, peaks_on
from controller.control.signals import OpenInterval
from controller.daemon.store import Store
from controller.daemon.store.data_loss import Loss
from controller.daemon.store.mirror import LOSS_NOTE
from controller.tariff.calendar import Calendar
from controller.tariff.demand import Charge, Peaks


def open_interval(store: Store, key: str) -> OpenInterval | None:
    return store.note_as(OpenInterval, f"open interval {key}")


def put_open_interval(store: Store, key: str, interval: OpenInterval | None) -> None:
    store.put_note(f"open interval {key}", json.dumps(interval) if interval else None)


def stored_peaks(store: Store, charge: Charge, calendar: Calendar, now_s: float) -> Peaks:
    buckets_kw = store.peaks(meter_key(charge, calendar))
    return peaks_on(calendar.locate(now_s)[0], buckets_kw, charge, calendar)


def settle(store: Store, charge: Charge, calendar: Calendar, now_s: float) -> None:
    """Close an interval that was open when the daemon stopped, and has ended since."""
    key = meter_key(charge, calendar)
    if (saved := open_interval(store, key)) and saved.counts and saved.end_s <= now_s:
        store.raise_peak(key, charge.bucket(saved.day, saved.start_s), saved.demand_kw)
        put_open_interval(store, key, None)


def correct(store: Store, charge: Charge, calendar: Calendar, kw: Mapping[int, float]) -> None:
    store.commit()
    store.set_peaks(meter_key(charge, calendar), kw)


def confirm(store: Store, charge: Charge, calendar: Calendar) -> None:
    """Record that the owner has set the period's peak, so a data loss no longer affects it."""
    if loss := store.note_as(Loss, LOSS_NOTE):
        loss.confirmed_meters.append(meter_key(charge, calendar))
        store.put_note(LOSS_NOTE, loss.model_dump_json())
        store.commit()
