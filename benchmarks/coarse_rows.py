"""How much long rows flatter a saving: the same homes and tariffs, on their own rows and on means.

    python benchmarks/coarse_rows.py

A row as long as the demand interval hides its spikes, and shows the controller its mean at once.
"""

from dataclasses import replace

from cases import scenario
from joblib import Parallel, delayed

from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario

CASES = (
    "hard/minutes-evening",
    "hard/minutes-all-hours",
    "minutes-small-inverter",
    "minutes-hourly",
    "hard/five-minutes",
    "seattle-window",
    "seattle-large",
)


def on_rows_of(case: Scenario, row_s: int) -> Scenario:
    start_s, merged = case.tariff.calendar.floor_s(case.home.start_s, row_s), row_s // case.row_s
    home, spot = (series.coarsened(start_s, row_s) for series in (case.home, case.spot))
    first = (int(case.times_s[0]) - start_s) // row_s
    rows = slice(first, first + len(case.times_s) // merged)
    return replace(case, home=home, spot=spot, rows=rows, listed=case.listed[::merged])


def saving(case: Scenario) -> float:
    unaided, ours = (replay(case, policy) for policy in (PolicyName.NONE, PolicyName.PEAKHOLD))
    return case.bill(unaided.grid_kw).total - case.bill(ours.grid_kw).total


def measure(name: str) -> str:
    case = scenario(name)
    interval_s, fine = case.tariff.charges[0].interval_s, saving(case)
    coarse = (saving(on_rows_of(case, row_s)) for row_s in (300, interval_s))
    cells = " | ".join(f"{each:.2f} ({1 - fine / each:.0%})" for each in coarse)
    return f"| `{name}` | {case.row_s // 60} | {interval_s // 60} | {fine:.2f} | {cells} |"


if __name__ == "__main__":
    print("| Case | Row | Interval | Saving | On 5-minute rows (lost) | On intervals (lost) |")
    print(*Parallel(n_jobs=-1)(map(delayed(measure), CASES)), sep="\n")
