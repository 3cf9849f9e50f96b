"""Save a controller's billing state and history to the store, and restore them at a start."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from math import gcd, inf, nan

from controller.control.devices.battery.device import BatteryDevice
from controller.control.metering.demand_meter import DemandMeter
from controller.control.metering.history import COLUMNS, OpenRow, Rows
from controller.control.metering.peak_history import meter_key
from controller.control.metering.site_meter import SiteMeter
from controller.control.metering.step_history import StepHistory
from controller.daemon.store import Store
from controller.daemon.store.learnt_models import LearntModels
from controller.daemon.store.manager import StoreManager
from controller.daemon.store.peaks import open_interval, put_open_interval, stored_peaks
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.demand import Charge

SAVES_PER_ROW = 5
_ROW, _METERS = "open row", "meters"


def open_row(store: Store) -> OpenRow | None:
    """The row that a daemon was filling when it last saved."""
    return store.note_as(OpenRow, _ROW)


class Journal:
    """Writes history rows, open intervals and peaks as they happen, and restores them."""

    def __init__(
        self,
        site_meter: SiteMeter,
        battery: BatteryDevice,
        store_manager: StoreManager,
        now_s: float,
    ) -> None:
        self._site_meter, self._store_manager, self._store = (
            site_meter,
            store_manager,
            store_manager.store,
        )
        self._calendar = calendar = site_meter.tariff.calendar
        # It divides every demand interval, so that an interval closes only when a row does.
        self.row_s = 60 * gcd(15, site_meter.tariff.grain_minutes, site_meter.step_s // 60)
        self._meters = [(meter_key(m.charge, calendar), m) for m in site_meter.demand_meters]
        self._recorders = site_meter.home, site_meter.grid
        self._row = OpenRow.at(now_s, self.row_s, calendar)
        self._saved_slot = -inf
        self._store.changed_elsewhere()
        self._resume(now_s)
        self._learnt = LearntModels(battery, self._store, now_s)

    def record(self, start_s: float, end_s: float, means: Mapping[str, float]) -> None:
        """Add means, named as in COLUMNS, over a stretch that has passed."""
        while start_s < end_s:
            self._roll(start_s)
            piece_end_s = min(end_s, self._row.end_s)
            self._row.add(piece_end_s - start_s, means)
            start_s = piece_end_s
        self._roll(end_s)

    def save_if_due(self, now_s: float) -> None:
        slot = (now_s - self._row.start_s) * SAVES_PER_ROW // self.row_s + self._row.start_s
        if slot != self._saved_slot:
            self._saved_slot = slot
            self._learnt.put_if_due(now_s)
            self._save_billing()

    def save(self) -> None:
        self._learnt.put_intra_step()
        self._save_billing()

    def _save_billing(self) -> None:
        # Charges of different dates can share a key, so the one that is counting is put last.
        for key, meter in sorted(self._meters, key=lambda each: each[1].open_interval.counts):
            put_open_interval(self._store, key, meter.open_interval)
        self._store.put_note(_ROW, json.dumps(asdict(self._row)))
        self._store_manager.commit()

    def take_changes(self, now_s: float) -> bool:
        """Reload history and peaks if another process has written, as when a peak is corrected."""
        if changed := self._store.changed_elsewhere():
            self._store_manager.attempt(partial(self._load_history, now_s))
            self._load_peaks(now_s)
        return changed

    def _roll(self, now_s: float) -> None:
        if not self._row.start_s <= now_s < self._row.end_s:
            self._store.add_history(self._row.closed())
            self._row = OpenRow.at(now_s, self.row_s, self._calendar)

    def _resume(self, now_s: float) -> None:
        if row := open_row(self._store):
            if (row.start_s, row.length_s) == (self._row.start_s, self.row_s):
                self._row = row
            else:
                self._store.add_history(row.closed())
        self._store_manager.attempt(partial(self._resume_history, now_s))
        for key, meter in self._meters:
            meter.on_peak = partial(self._store.raise_peak, key)
            saved = open_interval(self._store, key)
            if saved and saved.counts and meter.charge.applies_on(saved.day):
                if saved.end_s == meter.open_interval.end_s:
                    meter.resume(saved)
                else:
                    meter.on_peak(meter.charge.bucket(saved.day, saved.start_s), saved.demand_kw)
        self._load_peaks(now_s)

    def _resume_history(self, now_s: float) -> None:
        rows = self._load_history(now_s)
        for recorder in self._recorders:
            self._refill_open_step(recorder, rows, now_s)
        # A charge is metered only on its own dates, so moving a date needs its peaks recomputed.
        names = [key + self._dates(meter.charge) for key, meter in self._meters]
        metered = self._store.note_as(list[str], _METERS)
        for name, (key, meter) in zip(names, self._meters, strict=True):
            if metered is not None and not {name, key} & set(metered):
                self._meter_again(key, meter, rows)
        self._store.put_note(_METERS, json.dumps(names))

    def _dates(self, charge: Charge) -> str:
        """The dates on which a charge begins or ends, as text."""
        return "".join(
            f" {'from' if era in charge.by_era else 'until'} {change.start}"
            for era, change in enumerate(self._site_meter.tariff.rules.change, 1)
            if (era in charge.by_era) != (era - 1 in charge.by_era)
        )

    def _load_history(self, now_s: float) -> Rows:
        step_s = self._site_meter.step_s
        end_s = self._calendar.floor_s(now_s, step_s)
        start_s = end_s - Tuning.history_days * DAY_S
        rows = self._store.history(start_s, int(now_s))
        for recorder in self._recorders:
            recorder.adopt(rows.on_steps(start_s, end_s, step_s, recorder.names))
        return rows

    def _refill_open_step(self, recorder: StepHistory, rows: Rows, now_s: float) -> None:
        row = self._row
        start_s = self._calendar.floor_s(now_s, self._site_meter.step_s)
        closed = rows.on_steps(start_s, row.start_s, self.row_s, recorder.names)
        for time_s, values in zip(closed.times_s.tolist(), closed.values.tolist(), strict=True):
            recorder.record(time_s, time_s + self.row_s, tuple(values))
        places = [COLUMNS.index(name) for name in recorder.names]
        means = tuple(row.sums[i] / row.known_s[i] if row.known_s[i] else nan for i in places)
        recorder.record(row.start_s, min(row.start_s + row.known_s[places[0]], now_s), means)

    def _meter_again(self, key: str, live: DemandMeter, rows: Rows) -> None:
        """Find a new or changed charge's peaks in the import that is on record."""
        if not len(rows.start_s):
            return
        start_s = self._calendar.floor_s(rows.start_s[0], self.row_s)
        grid = rows.on_steps(start_s, self._row.start_s, self.row_s, ["grid_kw"])
        meter = DemandMeter(live.charge, self._calendar, start_s)
        meter.on_peak = partial(self._store.raise_peak, key)
        for time_s, (grid_kw,) in zip(grid.times_s.tolist(), grid.values.tolist(), strict=True):
            meter.record(time_s, time_s + self.row_s, grid_kw)
        if meter.open_interval.counts:
            put_open_interval(self._store, key, meter.open_interval)

    def _load_peaks(self, now_s: float) -> None:
        for _, meter in self._meters:
            meter.peaks = stored_peaks(self._store, meter.charge, self._calendar, now_s)
