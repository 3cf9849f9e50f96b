"""Turn a recording's own column for a flexible load into sessions.

A column shows when the load ran, and not when it was wanted, so the deadlines are assumed.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import pairwise
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.config.flexible import Flexible
from controller.forecast.series import LOAD, Series
from controller.planning.loads.needs import EnergyNeed
from controller.recordings.hints import Hints
from controller.recordings.recording import Recording, read_column
from controller.recordings.sessions import Session

_STANDBY_SHARE = 0.03  # of the load's most power; less stays with the home
_PAUSE_S = 3600  # a shorter pause does not end a session
_EVENING, _MORNING = time(17), time(7)
_INSIDE_SHARE = 0.9  # of the column's energy must fit under the load, for that to include it


def split_hints(hints: Hints, specs: Sequence[Flexible]) -> tuple[Hints, dict[str, str]]:
    """The hints for the home, and each load's column, named as `--column LOAD=NAME`."""
    names, columns, kept = {spec.name for spec in specs}, {}, []
    for hint in hints.columns:
        role, _, column = hint.partition("=")
        if role in names and column:
            columns[role], hint = column, f"ignore={column.removeprefix('-')}"
        kept.append(hint)
    return replace(hints, columns=tuple(kept)), columns


def take_sessions(
    recording: Recording, spec: Flexible, column: str, zone: ZoneInfo
) -> tuple[Recording, list[Session]]:
    """The recording with that load left out of the home's, and its sessions."""
    home, origin = recording.home, recording.origin
    kw = _on_rows_of(home, read_column(list(origin.formats), column, zone, origin.hints))
    kw[kw < _STANDBY_SHARE * spec.max_kw] = 0.0
    load_kw = home.values[:, LOAD]
    inside = np.fmin(kw, load_kw).sum() >= _INSIDE_SHARE * kw.sum()
    if inside:
        home = replace(home, values=home.values.copy())
        home.values[:, LOAD] -= np.minimum(kw, load_kw.clip(0))
    sessions = _sessions(Series(home.start_s, home.step_s, kw), column, zone)
    note = (
        f"{spec.name}'s sessions are made from the column {column!r}, which is "
        f"taken to be {'a part of' if inside else 'apart from'} the home's load. Each is assumed "
        f"to begin when it began to draw. One that ended between {_EVENING:%H:%M} and "
        f"{_MORNING:%H:%M} is assumed to have had until {_MORNING:%H:%M}, and any other no time "
        "to spare."
    )
    origin = replace(origin, notes=(*origin.notes, note))
    return replace(recording, home=home, origin=origin), sessions


def _on_rows_of(home: Series, drawn: Series) -> Floats:
    """Read alone, the column may have another step and span. A gap in it is no power."""
    total_kws = np.append(0.0, np.nan_to_num(drawn.values[:, LOAD]).cumsum() * drawn.step_s)
    edges_s, drawn_edges_s = (np.append(each.times_s, each.end_s) for each in (home, drawn))
    return np.diff(np.interp(edges_s, drawn_edges_s, total_kws)) / home.step_s


def _sessions(drawn: Series, column: str, zone: ZoneInfo) -> list[Session]:
    rows, step_s = np.flatnonzero(drawn.values), drawn.step_s
    runs = np.split(rows, np.flatnonzero((np.diff(rows) - 1) * step_s >= _PAUSE_S) + 1)
    runs = [run for run in runs if len(run)]
    starts_s = [drawn.start_s + int(run[0]) * step_s for run in runs]
    sessions = []
    for run, (start_s, next_s) in zip(runs, pairwise([*starts_s, inf]), strict=True):
        ended = datetime.fromtimestamp(drawn.start_s + int(run[-1] + 1) * step_s, zone)
        ready = ended
        if not _MORNING <= ended.time() < _EVENING:
            day = ended.date() + timedelta(days=ended.time() >= _EVENING)
            ready = datetime.combine(day, _MORNING, zone)
        energy_kwh = float(drawn.values[run].sum()) * step_s / 3600
        need = EnergyNeed(start_s, min(ready.timestamp(), next_s), energy_kwh)
        sessions.append(Session(need, f"{column}, until {ended:%Y-%m-%d %H:%M}"))
    return sessions
