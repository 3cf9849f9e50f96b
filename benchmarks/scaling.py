"""CPU time and memory at the usual size and at ten times that, on a synthetic house.

python benchmarks/scaling.py
"""

import resource
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np

from controller.config import Config
from controller.control.controller import Controller
from controller.forecast.series import Series
from controller.planning.planner import Planner
from controller.planning.tuning import Tuning
from controller.recordings.recording import Recording
from controller.recordings.synthetic import synthetic_house
from controller.replay.loop import replay
from controller.replay.scenario import Scenario
from controller.tariff.calendar import DAY_S, to_day
from controller.tariff.tariff import Tariff

START_S = to_day(date(2015, 1, 1)) * DAY_S
CONFIG = Config.model_validate(
    {
        "site": {"timezone": "UTC"},
        "battery": {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5},
        "tariff": {
            "energy": [{"import_price": 0.2, "export_price": 0.05}],
            "demand": [{"hours": ["16:00-21:00"], "interval_minutes": 60, "price_per_kw": 15}],
        },
    }
)


def solve(days: int) -> tuple[float, float]:
    """Seconds and MiB allocated for one solve at 30-minute steps."""
    tariff = Tariff(CONFIG.tariff, CONFIG.site.zone)
    controller = Controller(CONFIG, tariff, now_s=START_S, step_s=1800, tick_s=1800)
    controller.site_meter.home.adopt(
        synthetic_house(START_S - 60 * DAY_S, 60, 1800, CONFIG.site.zone, 1)
    )
    situation, tuning, times_s = (
        controller.planning_inputs(START_S),
        Tuning(extra_days=days - 31),
        [],
    )
    for _ in range(7):
        began_s = time.process_time()
        Planner(CONFIG, tariff, tuning).plan(situation)
        times_s.append(time.process_time() - began_s)
    tracemalloc.start()
    Planner(CONFIG, tariff, tuning).plan(situation)
    return float(np.median(times_s)), tracemalloc.get_traced_memory()[1] / 2**20


def live(days: int) -> tuple[float, float]:
    """Seconds and the process's peak MiB for a replay of hourly rows."""
    home = synthetic_house(START_S, days, 3600, CONFIG.site.zone, 1)
    spot, listed = Series(START_S, 3600, np.zeros(24 * days)), np.ones(24 * days, bool)
    recording = Recording(Path("synthetic"), home, spot, listed)
    replay(Scenario.of(CONFIG, recording, end=date(2015, 1, 2)))  # loads the compiled code
    case, began_s = Scenario.of(CONFIG, recording), time.process_time()
    case.bill(replay(case).grid_kw)
    return time.process_time() - began_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    for label, work, days in (("Horizon", solve, 34), ("Recording", live, 365)):
        for size in (days, 10 * days):
            with ProcessPoolExecutor(1) as fresh:
                seconds, mib = fresh.submit(work, size).result()
            print(f"{label} of {size:4} days: {seconds:7.3f} s, {mib:5.1f} MiB", flush=True)


if __name__ == "__main__":
    main()
