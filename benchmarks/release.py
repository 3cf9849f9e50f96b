"""Whole commands, timed beside release dc183a8, which is taken from this repository's history.

    python benchmarks/release.py

The two take turns on the same packages, with every core. Times are medians, by the wall clock.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from cases import SHARED

RELEASE, ROUNDS = "dc183a8", 3
HERE = Path(__file__).resolve().parents[1]


def simulate_s(source: Path, cache: Path, name: str, *flags: str | Path) -> float:
    command = [sys.executable, "-m", "controller", "simulate", SHARED / f"scenarios/{name}.toml"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "OPENBLAS_NUM_THREADS": "1"}
    began_s = time.perf_counter()
    subprocess.run([*command, *flags], cwd=source, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began_s


def measure(source: Path) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        cache, report = Path(folder), Path(folder, "report.html")
        cold_s = simulate_s(source, cache, "solarhome")
        compile_s = cold_s - simulate_s(source, cache, "solarhome")
        simulate_s(source, cache, "hard/minutes-evening", "--end", "2014-11-02")  # compiles more
        return {
            "The first compile": compile_s,
            "hard/heat-pump --report": simulate_s(
                source, cache, "hard/heat-pump", "--report", report
            ),
            "hard/minutes-evening": simulate_s(source, cache, "hard/minutes-evening"),
        }


def main() -> None:
    with TemporaryDirectory() as released:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", released], input=files, check=True)
        rounds = [(measure(Path(released)), measure(HERE)) for _ in range(ROUNDS)]
    print(f"| Work | {RELEASE} | Now | Times faster |")
    for work in rounds[0][0]:
        then_s, now_s = (median(run[work] for run in runs) for runs in zip(*rounds, strict=True))
        print(f"| {work} | {then_s:.1f} s | {now_s:.1f} s | {then_s / now_s:.1f} |")


if __name__ == "__main__":
    main()
