"""Solves as a job, and decides how long an old plan may stand in for a new one."""

from math import inf

import structlog

from controller.config.settings import Config
from controller.control.controller import Controller
from controller.control.signals import Reading
from controller.daemon.faults import Faults
from controller.daemon.jobs import Job, Jobs
from controller.daemon.jobs.compiling import COMPILER
from controller.planning.outlook import Outlook, look_ahead
from controller.planning.planner import Planner
from controller.planning.policy import Policy
from controller.planning.situation import Situation

log = structlog.get_logger()
KEEP_PLAN_S = 6 * 3600
SLOW_S = 300.0  # real seconds, with room for a first compile on a small board
_HUNG_S = 3600.0
_RETRY_S = 60.0


class Planning:
    def __init__(self, config: Config, controller: Controller, jobs: Jobs, faults: Faults) -> None:
        self._config, self._controller, self._faults = config, controller, faults
        self._planner = Planner(config, controller.tariff)
        self.job = Job(jobs, "planner")
        self._due_s = self._planned_s = -inf
        self.outlook: Outlook | None = None

    @property
    def beyond_repair(self) -> bool:
        return self.job.busy_s > _HUNG_S

    def ask(self) -> None:
        """Plan at the next tick, because something that plans depend on has changed."""
        self._due_s = -inf

    def wait(self) -> None:
        self.job.wait()

    def advance(self, reading: Reading) -> None:
        controller, now_s = self._controller, reading.time_s
        if self.job.busy_s > SLOW_S:
            self._faults.report("planner", "planning is taking too long")
        if controller.policy and now_s - self._planned_s > KEEP_PLAN_S:
            controller.policy = self.outlook = None
        if now_s < self._due_s or reading.missing or self.job.busy:
            return
        step_s = controller.step_s
        self._due_s = controller.tariff.calendar.floor_s(now_s, step_s) + step_s
        stored_kwh = self._config.battery.capacity_kwh * reading.soc_percent / 100
        self.job.run(self._plan, controller.situation(now_s), stored_kwh)

    def _solve(self, situation: Situation, stored_kwh: float) -> tuple[Policy, Outlook]:
        policy = self._planner.plan(situation)
        # Looking ahead first also loads the acting code here, not in a control tick.
        return policy, look_ahead(policy, situation, stored_kwh)

    def _plan(self, situation: Situation, stored_kwh: float) -> None:
        try:
            policy, outlook = COMPILER.run(lambda: self._solve(situation, stored_kwh))
        except Exception as error:
            self._faults.report("planner", "planning failed", error)
            self._planner = Planner(self._config, self._controller.tariff)
            self._due_s = min(self._due_s, situation.now_s + _RETRY_S)
            return
        if policy.learning and self._controller.policy is None:
            log.info("learning: planning from a typical home until a week is recorded")
        self._planned_s, self.outlook = situation.now_s, outlook
        self._controller.adopt(policy)
        self._faults.clear("planner")
