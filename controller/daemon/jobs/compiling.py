"""Compile in a child process, since numba's compiler never frees its memory."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import structlog
from numba.core.event import Listener, install_listener

from controller.config.settings import Config
from controller.control.controller import Controller
from controller.control.signals import Reading, Sample
from controller.forecast.series import SOLAR, VARIABLES, Series
from controller.planning.inputs import FeedSeries
from controller.planning.outlook import look_ahead
from controller.planning.planner import Planner
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
T = TypeVar("T")
_PATIENCE_S = 1200.0  # which leaves time to compile here before the planner counts as hung
# The cache is keyed by each source's path, so the child must import the very same files.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"
_NOW_S, _STEP_S = 20_000 * DAY_S, 3600
_HOME = {
    "site": {"timezone": "UTC"},
    "battery": {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5},
    "tariff": {
        "energy": [{"import_price": 0.2}],
        "demand": [{"interval_minutes": 60, "price_per_kw": 10}],
    },
}


class _ColdError(BaseException):
    """A cache miss that the child process could fill. It is not a compile error."""


class _RefuseToCompile(Listener):  # type: ignore[misc]
    """Raises _ColdError on a numba cache miss, but only in the thread that created it."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, event: Any) -> None:
        if threading.current_thread() is self._thread and event.data["dispatcher"].stats.cache_path:
            raise _ColdError

    def on_end(self, event: Any) -> None:
        pass


class Compiler:
    """Fills numba's cache from at most one child. Anything it misses is compiled in-process."""

    def __init__(self) -> None:
        self._lock, self._tried = threading.Lock(), False

    def run(self, work: Callable[[], T]) -> T:
        """Run `work`, which calls compiled code and must be safe to restart."""
        if not self._tried:
            try:
                with install_listener("numba:compile", _RefuseToCompile()):
                    return work()
            except _ColdError:
                self._fill_cache()
        return work()

    def _fill_cache(self) -> None:
        with self._lock:  # after a reload, a second planner waits for the first one's child
            if not self._tried:
                log.info("compiling the planner; the battery self-consumes meanwhile")
                if trouble := _run_child():
                    log.warning(f"compiling in the daemon, which takes more memory: {trouble}")
                self._tried = True


def _run_child() -> str | None:
    """Run the child, and return any error. It exits when its stdin closes, as when we die."""
    command, quiet = [sys.executable, "-c", _PROGRAM, *sys.path], subprocess.DEVNULL
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as child:
            try:
                status = child.wait(_PATIENCE_S)
            finally:
                child.kill()
    except subprocess.TimeoutExpired:
        return "the child process took too long"
    except OSError as error:
        return f"no child process could be started: {error.strerror}"
    return f"the child process ended with status {status}" if status else None


COMPILER = Compiler()  # compiled code belongs to the process, and outlives any configuration


def main() -> None:
    """The child process's entry point."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    rehearse()


def rehearse() -> None:
    """Compile or load all that planning and dispatch call, by running a synthetic home."""
    # A new home, a known one and one with a solar forecast each call code of their own.
    for days, forecast in ((0, False), (21, False), (21, True)):
        _plan_and_dispatch(days, forecast)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _plan_and_dispatch(days: int, forecast: bool) -> None:
    config = Config.model_validate(_HOME)
    tariff = Tariff(config.tariff, config.site.zone)
    controller = Controller(config, tariff, now_s=_NOW_S, step_s=_STEP_S, tick_s=5.0)
    values = np.random.default_rng(0).random((days * DAY_S // _STEP_S, len(VARIABLES)))
    controller.site_meter.home.adopt(Series(_NOW_S - days * DAY_S, _STEP_S, values))
    feeds = FeedSeries.empty(_STEP_S, _NOW_S)
    if forecast:
        sun_kw = np.tile(values[:, SOLAR], 2)
        feeds = replace(feeds, solar_forecast=Series(_NOW_S - days * DAY_S, _STEP_S, sun_kw))
    planner = Planner(config, tariff)
    controller.record(Sample(_NOW_S, _NOW_S + 5.0, 1.0, 0.0, 1.0, soc_percent=50.0))
    for now_s in (float(_NOW_S), _NOW_S + 3600 * Tuning.fresh_h):  # a solve, and a refresh
        inputs = controller.planning_inputs(now_s, feeds)
        controller.policy = planner.plan(inputs)
        look_ahead(controller.policy, inputs)
        controller.decide(Reading(now_s, 1.0, 0.0, 50.0))
        controller.record(Sample(now_s, now_s + 5.0, 1.0, 0.0, 1.0))
