"""SIGKILL a daemon with feeds, a status page and a car at random moments, and check what survives.

python -m benchmarks.faults_kill [--kills 50] [--rigs 2] [--seed 1]

The checks are in tests/daemon/survival.py. The seed fixes what is drawn, but not the scheduling of
threads, so no two runs are quite alike. A home that fails a check keeps its folder.
"""

import argparse
import resource
import shutil
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random
from tempfile import mkdtemp

from tests.daemon.forks import Forks
from tests.daemon.killing import MOMENTS, Home

KILLS_A_HOME = 25  # each begins with no store, and at another time of day


def run_rig(seed: str, kills: int) -> Counter[str]:
    counts = Counter[str]()
    with Forks() as forks:
        for done in range(0, kills, KILLS_A_HOME):
            folder = Path(mkdtemp(prefix="peakhold-kill-"))
            with Home(folder, forks, Random(f"{seed} {done}")) as home:
                try:
                    home.kill_at_random(min(KILLS_A_HOME, kills - done))
                except Exception as error:
                    print(f"FAILED in {folder}: {error!r}", flush=True)
                    raise
            counts += home.counts
            shutil.rmtree(folder)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--rigs", type=int, default=2, help="that share the kills, side by side")
    parser.add_argument("--seed", type=int, default=1)
    given, begun_s = parser.parse_args(), time.monotonic()
    seeds = [f"{given.seed} {rig}" for rig in range(given.rigs)]
    shares = [len(range(rig, given.kills, given.rigs)) for rig in range(given.rigs)]
    with ProcessPoolExecutor(given.rigs) as pool:
        counts = sum(pool.map(run_rig, seeds, shares), Counter[str]())
    kills = {moment: counts[f"after {moment}"] for moment in MOMENTS}
    print(
        f"{sum(kills.values())} kills, and every check held. {kills['launch']} fell in start-up, "
        f"and {counts['hot journals']} left a transaction half written.\n"
        f"Kept: {counts['intervals']} closed intervals and {counts['sessions']} sessions. "
        f"Meanwhile: {counts['plans']} plans, and {counts['pages']} answers from the page."
    )
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"{time.monotonic() - begun_s:.0f} s, and {cpu_s:.0f} s of CPU")


if __name__ == "__main__":
    main()
