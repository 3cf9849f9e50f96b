"""How often a three-phase car is started, and what pricing its starts adds to the bill.

    python benchmarks/starts.py

Each case is replayed with `start_cost = 0` and with the default. Their rows are of five minutes or
less, so that the trace shows every start. The limit on putting a run off was chosen
with `five-minutes+time-of-use` in view, and no default with the others.
"""

from dataclasses import replace

import numpy as np
from cars import with_loads
from joblib import Parallel, delayed

from controller.planning.loads.commitment import count_starts
from controller.replay.loop import replay
from controller.replay.readiness import readiness

HOMES = ("hard/minutes-all-hours", "hard/minutes-evening", "hard/five-minutes")
CASES = [f"{home}+{driver}" for home in HOMES for driver in ("spot", "time-of-use")]


def measure(name: str) -> str:
    case, cells = with_loads(name), []
    for start_cost in (0.0, None):
        keys = {"max_kw": 11.0, "min_kw": 4.1, "start_cost": start_cost}
        car = case.config.flexible[0].model_copy(update=keys)
        priced = replace(case, config=case.config.model_copy(update={"flexible": (car,)}))
        trace = replay(priced)
        ready = readiness(priced, trace)["car"]
        starts = count_starts(np.nan_to_num(trace.loads_kw["car"]) > 0, is_running=False)
        bill = priced.bill(trace.grid_kw).total
        cells += [f"{starts / ready.sessions:.1f}", f"{bill:,.2f}", f"{ready.short_kwh:.1f}"]
    return f"| `{name}` | {ready.sessions} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Case | Sessions | Free: starts | Bill | kWh short | Priced: starts | Bill | kWh short |"
    )
    print(*Parallel(n_jobs=-1)(map(delayed(measure), CASES)), sep="\n")
