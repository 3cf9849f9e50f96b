"""Bills with flexible loads, as shares of the perfect-foresight saving.

    python benchmarks/cars.py [GROUP or CASE ...] [TUNING=VALUE ...]

The two scenarios are the targets, and ../shared/referee.py checks their traces. The other cases
lay the same two drivers over other homes and tariffs. No default was chosen with `unseen` in view.
With a TUNING, the evenly spread yardstick is left out.
"""

import sys
import time
from ast import literal_eval
from dataclasses import replace
from statistics import fmean

import numpy as np
from bills import referee
from cases import SHARED, limits, scenario

from controller.config.flexible import Flexible
from controller.forecast.series import LOAD
from controller.planning.loads.needs import EnergyNeed
from controller.planning.tuning import Tuning
from controller.recordings.sessions import Session, on_rows, read_sessions
from controller.replay.loop import replay
from controller.replay.scenario import Scenario
from controller.tariff.bill import split_periods
from controller.tariff.calendar import DAY_S

CAR = Flexible(name="car", max_kw=7.4, min_kw=1.4)
HEATER = Flexible(name="heater", max_kw=2, min_kw=2)
_PERIODS = 3
_WEEK_S = 7 * DAY_S
# A home and its tariff, a driver, and any other load.
GROUPS = {
    "targets": ("cars/spot", "cars/time-of-use"),
    "crossed": (
        "cars/spot+time-of-use",
        "cars/time-of-use+spot",
        "flanders+spot",
        "trondheim+spot",
        "srp-e27+time-of-use",
    ),
    "unseen": (
        "hard/heat-pump+time-of-use",
        "eschborn-top-3+spot",
        "aps-r3+spot",
        "ausgrid+time-of-use",
        "kelowna-tou+spot",
        "fontana-two-charges+time-of-use+heater",
        "hard/five-minutes+time-of-use",
    ),
}


def with_loads(name: str) -> Scenario:
    """A case's first periods, with a driver's sessions moved onto them by whole weeks."""
    home, *loads = name.split("+")
    case = scenario(home)
    if not loads:
        return case
    days, _ = case.tariff.calendar.locate_all(case.times_s)
    _, last = split_periods(case.tariff, days)[:_PERIODS][-1]
    rows = slice(case.rows.start, case.rows.start + last.stop)
    case = replace(case, rows=rows, listed=case.listed[: rows.stop - rows.start])
    start_s, driver = int(case.times_s[0]), scenario(f"cars/{loads[0]}")
    driven = read_sessions(SHARED / f"data/cars/{loads[0]}.csv", driver.config.site.zone)
    shift_s = _clock_s(driver) - _clock_s(case)
    shift_s += np.ceil((start_s - driven[0].need.plugged_s - shift_s) / _WEEK_S) * _WEEK_S
    shifted = [
        EnergyNeed(need.plugged_s + shift_s, need.ready_by_s + shift_s, need.energy_kwh)
        for need in (session.need for session in driven)
    ]
    needs = [(CAR, shifted)]
    if "heater" in loads:
        days_s = range(start_s + 7 * 3600, case.end_s, DAY_S)
        needs.append((HEATER, [EnergyNeed(day_s, day_s + DAY_S, 8.0) for day_s in days_s]))
    sessions = {}
    for spec, listed in needs:
        whole = [Session(need, name) for need in listed if need.ready_by_s <= case.end_s]
        sessions[spec.name], _ = on_rows(whole, spec, case.times_s, case.row_s)
    config = case.config.model_copy(update={"flexible": tuple(spec for spec, _ in needs)})
    return replace(case, config=config, sessions=sessions)


def _clock_s(case: Scenario) -> int:
    """How far the site's clock is ahead of UTC."""
    day, _ = case.tariff.calendar.locate(case.times_s[0])
    return -case.tariff.calendar.instant_s(day) + day * DAY_S


def spread_evenly(case: Scenario) -> Scenario:
    """The loads as plain load, at an even power through each session."""
    values, times_s = case.home.values.copy(), case.home.times_s
    for need in (need for needs in case.sessions.values() for need in needs):
        rows = slice(*np.searchsorted(times_s, [need.plugged_s, need.ready_by_s]))
        values[rows, LOAD] += need.energy_kwh * 3600 / (need.ready_by_s - need.plugged_s)
    config = case.config.model_copy(update={"flexible": ()})
    return replace(case, config=config, home=replace(case.home, values=values), sessions={})


def measure(name: str, tuning: Tuning, *, evenly: bool) -> float:
    case = with_loads(name)
    unaided, best = limits(case, name, str(case.rows))
    began_s = time.process_time()
    trace = replay(case, tuning=tuning)
    took_s = time.process_time() - began_s
    if name in GROUPS["targets"]:
        referee(name, case, trace)
    traces = [trace, replay(spread_evenly(case))] if evenly else [trace]
    bills = [case.bill(each.grid_kw).total for each in traces]
    shares = [100 * (unaided - bill) / (unaided - best) for bill in bills]
    short_kwh = sum(need.energy_kwh for needs in case.sessions.values() for need in needs)
    short_kwh -= np.nansum([*trace.loads_kw.values()]) * case.row_s / 3600
    cells = [f"{bill:,.2f}" for bill in (unaided, best, bills[0])]
    cells += [f"{number:z.1f}" for number in (short_kwh, took_s, *shares)]
    print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
    return shares[0]


def main(words: list[str]) -> None:
    changes = dict(word.split("=") for word in words if "=" in word)
    tuning = Tuning(**{key: literal_eval(value) for key, value in changes.items()})
    print("| Case | No battery | Bound | Bill | kWh short | Seconds | Share | Spread evenly |")
    for name in [word for word in words if "=" not in word] or GROUPS:
        shares = [measure(case, tuning, evenly=not changes) for case in GROUPS.get(name, [name])]
        print(f"Mean share of {name}: {fmean(shares):.1f} %")


if __name__ == "__main__":
    main(sys.argv[1:])
