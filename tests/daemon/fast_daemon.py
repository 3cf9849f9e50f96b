"""`peakhold run` on a fast clock: fast_daemon.py CONFIG START_S SPEED [REAL_START_S].

With no REAL_START_S it loads the planner first, then prints the real time at which its clock
starts. The file `step` beside CONFIG, if there is one, holds seconds by which the system's clock
seems to have been stepped. While there is a file `freeze`, the control loop hangs.
"""

import os
import sys
import time
from pathlib import Path

from controller.config import load_config
from controller.daemon.clock import FastClock
from controller.daemon.device import thread
from controller.daemon.jobs.compiling import rehearse
from controller.daemon.logs import configure_logging
from controller.daemon.main import serve

SITE = Path(sys.argv[1])


def step_s():
    step = SITE.with_name("step")
    return float(step.read_text()) if step.exists() else 0.0


class SteppedClock(FastClock):
    def now_s(self):
        while SITE.with_name("freeze").exists():
            time.sleep(0.01)
        return super().now_s() + step_s()


if __name__ == "__main__":
    thread.SLOW_S, thread.HUNG_S = 1.0, 2.0
    config = load_config(SITE)
    configure_logging(as_json=True)
    if len(sys.argv) < 5:
        rehearse()
        sys.argv.append(str(time.monotonic()))
        print(sys.argv[4], flush=True)
    serve(config, SITE, SteppedClock(*map(float, sys.argv[2:])), dry_run=False)
    os._exit(0)
