"""The series behind the report's zoomable chart."""

from datetime import datetime
from math import isnan
from typing import Any

import numpy as np

from controller.forecast.series import Series
from controller.recordings.recording import find_gaps
from controller.replay.study import Study

_MOST_ROWS = 250_000  # beyond this the page is slow to open, so it shows planning steps


def flows(study: Study) -> dict[str, Any]:
    scenario, trace = study.scenario, study.trace
    columns = {
        "load": scenario.load_kw,
        "solar": scenario.solar_kw,
        "battery": trace.battery_kw,
        "grid": trace.grid_kw,
        "charge": trace.stored_kwh / scenario.config.battery.capacity_kwh * 100,
        **{f"{name}_kw": kw for name, kw in trace.loads_kw.items()},
    }
    series = Series(int(scenario.times_s[0]), scenario.row_s, np.column_stack([*columns.values()]))
    if len(series.values) > _MOST_ROWS:
        series = scenario.in_steps(series)
    zone = scenario.config.site.zone
    hours_s = range(series.start_s - series.start_s % 1800, series.end_s, 1800)
    shifts = [(datetime.fromtimestamp(time_s, zone).utcoffset(), time_s) for time_s in hours_s]
    return {
        "start_s": series.start_s,
        "step_s": series.step_s,
        "row_s": scenario.row_s,
        # From each of these instants, the site's clock is this far ahead of UTC.
        "offsets_s": [
            (time_s, shift.total_seconds() if shift else 0)
            for place, (shift, time_s) in enumerate(shifts)
            if place == 0 or shift != shifts[place - 1][0]
        ],
        "loads": list(trace.loads_kw),
        "windows_s": _windows_s(study, series),
        "series": {
            name: [None if isnan(value) else value for value in values.round(2).tolist()]
            for name, values in zip(columns, series.values.T, strict=True)
        },
    }


def _windows_s(study: Study, series: Series) -> list[tuple[int, int]]:
    """The spans of the demand windows, except any always open, which would shade everything."""
    tariff = study.scenario.tariff
    times_s = np.arange(series.start_s, series.end_s, step_s := 60 * tariff.grain_minutes)
    _, cells = tariff.calendar.locate_all(times_s)
    windows = [charge.weight[cells] > 0 for charge in tariff.charges]
    shown = [window for window in windows if not window.all()]
    return find_gaps(times_s, step_s, ~np.logical_or.reduce(shown)) if shown else []
