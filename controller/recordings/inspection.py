"""How a recording was understood, as `inspect --json` prints it."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags
from controller.forecast.series import LOAD, SOLAR, Series
from controller.recordings.cells.daylight_saving import utc_offset_s
from controller.recordings.recording import Recording, find_gaps
from controller.tariff.calendar import DAY_S


def describe(recording: Recording, zone: ZoneInfo) -> dict[str, Any]:
    def local(time_s: int) -> str:
        return datetime.fromtimestamp(time_s, zone).isoformat()

    home, origin = recording.home, recording.origin
    load_kw, solar_kw = home.values[:, LOAD], home.values[:, SOLAR]
    has_load = not np.isnan(load_kw).all()
    known = np.isfinite(load_kw - solar_kw if has_load else solar_kw)
    gaps = find_gaps(home.times_s, home.step_s, known)
    notes = list(origin.notes)
    if not has_load:
        notes.append("There is no load or import, so a replay needs another file as well.")
    if (minutes := max(home.step_s, origin.grain_s) / 60) > 15:
        notes.append(
            f"Rows are {minutes:.0f} minutes long, so peaks are understated "
            "if your demand interval is shorter."
        )
    return {
        "format": ", ".join(dict.fromkeys(origin.formats.values())),
        "timezone": str(zone),
        "start": local(home.start_s),
        "end": local(home.end_s),
        "step_minutes": home.step_s / 60 if home.step_s % 60 else home.step_s // 60,
        **{name: round(kwh, 6) for name, kwh in sorted(origin.totals_kwh.items())},
        "peak_load_kw": round(float(np.nanmax(load_kw)), 6) if has_load else None,
        "used": {
            name: _profile(home, column, known, zone)
            for name, column in (("load", LOAD), ("solar", SOLAR))
            if has_load or column == SOLAR
        },
        "prices": {
            name: round(float(np.nanmean(series.values)), 6)
            for name, series in (("spot", recording.spot), ("export_spot", recording.export_spot))
            if series is not None and not np.isnan(series.values).all()
        },
        "missing_hours": round(float((~known).sum()) * home.step_s / 3600, 6),
        "gaps": [{"start": local(start_s), "end": local(end_s)} for start_s, end_s in gaps],
        "columns": [vars(use) for use in origin.uses],
        "notes": notes,
    }


def _profile(home: Series, column: int, known: Flags, zone: ZoneInfo) -> dict[str, Any]:
    """The total in kWh, the peak, and the mean kW at each local hour, as a replay will see them."""
    kw, times_s = home.values[known, column], home.times_s[known]
    days, day_of = np.unique(times_s // DAY_S, return_inverse=True)
    offsets_s = np.array([utc_offset_s((day + 0.5) * DAY_S, zone) for day in days.tolist()])
    hours = (times_s + offsets_s[day_of]) % DAY_S // 3600
    sums, counts = np.bincount(hours, kw, 24), np.bincount(hours, minlength=24)
    return {
        "kwh": round(float(kw.sum()) * home.step_s / 3600, 6),
        "peak_kw": round(float(kw.max()), 6),
        "peak_at": datetime.fromtimestamp(times_s[kw.argmax()], zone).isoformat(),
        "day_kw": [
            round(float(s / n), 3) if n else None for s, n in zip(sums, counts, strict=True)
        ],
    }
