"""Reproduce the numerical examples of Jones and Peet's paper with `controller.dp`.

python benchmarks/paper.py [--json] [--plots DIRECTORY]
"""

import argparse
import json
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import paper_problems as paper

from controller import dp

Result = dict[str, Any]

# The paper's own scheme is the second: nearest-point values and the policy of equation 13.
SCHEMES = {"interpolated": True, "nearest": False}
SAMPLED_DAYS = 200


def run(problem: dp.Problem, k: int, smooth: bool) -> Result:
    """Solve on k points per axis, and follow the policy under the true dynamics."""
    started = perf_counter()
    path = dp.solve(problem, k, interpolate=smooth).simulate(lookahead=smooth)
    return {
        "k": k,
        "objective": path.cost,
        "seconds": perf_counter() - started,
        "inputs": path.inputs.tolist(),
        "states": path.states.tolist(),
    }


def counterexample() -> Result:
    table, plain = paper.table_one(), paper.without_augmentation()
    path = dp.solve(paper.counterexample()).simulate()
    return {
        "inputs": path.inputs.tolist(),
        "objective": path.cost,
        "table": [{"inputs": u, "objective": J} for u, J in table.items()],
        "without_augmentation": {"inputs": plain, "objective": table[plain]},
    }


def li_haimes() -> Result:
    sweeps = {
        name: [run(paper.li_haimes(k), k, smooth) for k in (5, 10, 20, 40, 80)]
        for name, smooth in SCHEMES.items()
    }
    return {**sweeps["interpolated"][-1], "optimum": paper.LI_HAIMES_OPTIMUM, **sweeps}


def battery() -> Result:
    net_kw = paper.LOAD - paper.SOLAR

    def day(k: int, smooth: bool) -> Result:
        result = run(paper.battery(k), k, smooth)
        on_peak = (net_kw + result["inputs"])[paper.ON_PEAK]
        return {**result, "peak_kw": on_peak.max(), "on_peak_std_kw": on_peak.std()}

    sweeps = {
        name: [day(k, smooth) for k in (11, 21, 41, 81, 161)] for name, smooth in SCHEMES.items()
    }
    optimum, peak_kw = paper.foresight(net_kw)
    return {
        **sweeps["interpolated"][-1],
        "optimum": optimum,
        "optimum_peak_kw": peak_kw,
        "no_battery": paper.paid(net_kw),
        "no_battery_on_peak_std_kw": net_kw[paper.ON_PEAK].std(),
        **sweeps,
    }


def stochastic_battery(mean_day_inputs: list[float]) -> Result:
    started = perf_counter()
    grid = [21, np.linspace(-3, 3, 9), 41]
    solution = dp.solve(paper.stochastic_battery(81), grid)
    seconds = perf_counter() - started
    days = solution.simulate(SAMPLED_DAYS)
    solar_kw = paper.SOLAR * paper.sunshine(days.states[:, :-1, 1])
    net_kw = paper.LOAD - solar_kw
    foresight = np.array([paper.foresight(day)[0] for day in net_kw])
    return {
        "days": SAMPLED_DAYS,
        "seconds": seconds,
        "predicted": solution.value,
        "policy": days.cost.mean(),
        "foresight": foresight.mean(),
        "least_regret": (days.cost - foresight).min(),
        "mean_day_plan": paper.paid(net_kw + mean_day_inputs).mean(),
        "no_battery": paper.paid(net_kw).mean(),
        "samples": [
            {
                "objective": days.cost[i],
                "solar_kw": solar_kw[i].tolist(),
                "inputs": days.inputs[i].tolist(),
                "states": days.states[i, :, 0].tolist(),
            }
            for i in range(5)
        ],
    }


def report(results: dict[str, Result]) -> None:
    first = results["counterexample"]
    print("Counterexample 8 with h = 1")
    rows = [("Table I", row) for row in first["table"]]
    for name, row in [*rows, ("augmented", first), ("plain", first["without_augmentation"])]:
        inputs = " ".join(f"{u:2g}" for u in row["inputs"])
        print(f"  {name:10} u = {inputs}   J = {row['objective']:4g}")

    for name, title in (("li_haimes", "Problem 28"), ("battery", "Problem 32")):
        result = results[name]
        print(f"\n{title}, optimum {result['optimum']:.6f}")
        print("     k" + "".join(f"{scheme:>14} {'seconds':>8}" for scheme in SCHEMES))
        for runs in zip(*(result[scheme] for scheme in SCHEMES), strict=True):
            cells = "".join(f"{r['objective']:14.4f} {r['seconds']:8.2f}" for r in runs)
            print(f"{runs[0]['k']:6}{cells}")
    day = results["battery"]
    print(
        f"  On-peak import: at most {day['peak_kw']:.3f} kW (optimum {day['optimum_peak_kw']:.3f}),"
        f" standard deviation {day['on_peak_std_kw']:.3f} kW\n"
        f"  No battery: {day['no_battery']:.4f}, "
        f"standard deviation {day['no_battery_on_peak_std_kw']:.3f} kW"
    )

    last = results["stochastic_battery"]
    print(f"\nProblem 35, solved in {last['seconds']:.2f} s: mean bill of {last['days']} days")
    for name in ("foresight", "policy", "predicted", "mean_day_plan", "no_battery", "least_regret"):
        print(f"  {name.replace('_', ' '):14}{last[name]:8.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce the paper's numerical examples.")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plots", type=Path, metavar="DIRECTORY", help="write paper-*.png there")
    options = parser.parse_args()

    results = {"counterexample": counterexample(), "li_haimes": li_haimes(), "battery": battery()}
    results["stochastic_battery"] = stochastic_battery(results["battery"]["inputs"])
    if options.json:
        print(json.dumps(results))
    else:
        report(results)
    if options.plots:
        # Imported here, as only the dev extra has matplotlib.
        import paper_plots

        paper_plots.draw(results, options.plots)


if __name__ == "__main__":
    main()
