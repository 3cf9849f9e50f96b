"""The stored history as a recording that `peakhold simulate` reads."""

import csv
from datetime import datetime
from math import isnan
from typing import TextIO

import numpy as np

from controller.control.metering.history import FED, Rows
from controller.tariff.calendar import Calendar

_ALWAYS = ("load_kw", "solar_kw")
_IF_RECORDED = ("temperature_c", "humidity_pct", *FED)
_STEPS_AT_ONCE = 100_000


def write_history(file: TextIO, rows: Rows, calendar: Calendar, step_s: int | None) -> int:
    """Write CSV, by default on the step that covers most of the history. Returns the row count."""
    if step_s is None:
        lengths_s, counts = np.unique(rows.length_s, return_counts=True)
        step_s = int(np.gcd(lengths_s[(lengths_s * counts).argmax()], 3600))
    names = [*_ALWAYS, *(name for name in _IF_RECORDED if np.isfinite(rows.column(name)).any())]
    first_s = calendar.floor_s(rows.start_s[0], step_s)
    end_s = calendar.floor_s((rows.start_s + rows.length_s).max() - 1, step_s) + step_s
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["timestamp", *names])
    for start_s in range(first_s, end_s, _STEPS_AT_ONCE * step_s):
        part = rows.on_steps(start_s, min(start_s + _STEPS_AT_ONCE * step_s, end_s), step_s, names)
        for time_s, values in zip(part.times_s.tolist(), part.values.tolist(), strict=True):
            cells = ("" if isnan(value) else f"{value:z.6f}" for value in values)
            writer.writerow([datetime.fromtimestamp(time_s, calendar.zone).isoformat(), *cells])
    return (end_s - first_s) // step_s
