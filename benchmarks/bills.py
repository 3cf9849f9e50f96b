"""Bills by group of cases, with each policy's share of the perfect-foresight saving.

    python benchmarks/bills.py [GROUP or CASE ...]

Peakhold's trace of each scenario is also checked and billed by ../shared/referee.py.
"""

import json
import subprocess
import sys
from statistics import fmean
from tempfile import NamedTemporaryFile

from cases import FIRST, GROUPS, HARD, SHARED, limits, scenario
from joblib import Parallel, delayed

from controller.replay.loop import Trace, replay, write_trace
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario

POLICIES = (PolicyName.PEAKHOLD, PolicyName.SELF_CONSUMPTION, PolicyName.TIMER)


def referee(name: str, case: Scenario, trace: Trace) -> None:
    with NamedTemporaryFile("w", suffix=".csv") as file:
        write_trace(file, case, trace)  # type: ignore[arg-type]
        file.flush()
        command = [sys.executable, SHARED / "referee.py", SHARED / f"scenarios/{name}.toml"]
        verdict = json.loads(subprocess.run([*command, file.name], capture_output=True).stdout)
    if verdict["violations"] or abs(verdict["total"] - case.bill(trace.grid_kw).total) > 0.02:
        raise AssertionError(f"{name}: the referee says {verdict}")


def measure(name: str) -> tuple[str, float]:
    """A row of the table, and Peakhold's share."""
    case = scenario(name)
    unaided, best = limits(case)
    traces = [replay(case, policy) for policy in POLICIES]
    if name in FIRST + HARD:
        referee(name, case, traces[0])
    bills = [case.bill(trace.grid_kw).total for trace in traces]
    shares = [100 * (unaided - bill) / (unaided - best) for bill in bills]
    cells = [f"{bill:,.2f}" for bill in (unaided, best, bills[0])] + [f"{s:.1f}" for s in shares]
    return f"| `{name}` | {' | '.join(cells)} |", shares[0]


def main(names: list[str]) -> None:
    print(f"| Case | No battery | Bound | Bill | {' | '.join(POLICIES)} |")
    for name in names or GROUPS:
        measured = Parallel(n_jobs=-1)(map(delayed(measure), GROUPS.get(name, [name])))
        rows, shares = zip(*measured, strict=True)
        print(*rows, f"Mean share of {name}: {fmean(shares):.1f} %", sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
