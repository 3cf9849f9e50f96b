"""Run the planner as a background job, and expire a plan that is too old."""

from functools import partial
from math import inf

import structlog

from controller.config.settings import Config
from controller.control.controller import Controller
from controller.control.signals import Reading
from controller.daemon.faults import Faults
from controller.daemon.jobs import Job
from controller.daemon.jobs.compiling import COMPILER
from controller.daemon.supervisor import Supervisor
from controller.planning.inputs import FeedSeries, PlanningInputs
from controller.planning.outlook import Outlook, look_ahead
from controller.planning.planner import Planner
from controller.planning.policy import Policy

log = structlog.get_logger()
KEEP_PLAN_S = 6 * 3600
_HUNG_S = 3600.0
_RETRY_S = 60.0


class Replanner:
    """Keeps a controller's policy fresh, and the outlook that is published from it."""

    def __init__(self, config: Config, controller: Controller, faults: Faults) -> None:
        self._config, self._controller = config, controller
        self._planner: Planner | None = None
        self.job = Job(faults, "planner", "planning")
        self._showing = Supervisor(faults, "outlook", "the plan could not be shown")
        self._due_s = self._tried_s = self._planned_s = -inf
        self.outlook: Outlook | None = None

    @property
    def beyond_repair(self) -> bool:
        return self.job.busy_s > _HUNG_S

    def ask(self) -> None:
        """Plan at the next tick, because something that plans depend on has changed."""
        self._due_s = -inf

    def wait(self) -> None:
        self.job.wait()

    def advance(self, reading: Reading, feeds: FeedSeries) -> None:
        controller, now_s = self._controller, reading.time_s
        if controller.policy and now_s - self._planned_s > KEEP_PLAN_S:
            controller.policy = self.outlook = None
        if not self.job.is_ready() or reading.missing:
            return
        if now_s < self._due_s and not (self.job.failed and now_s - self._tried_s >= _RETRY_S):
            return
        self.job.run(partial(self._plan, controller.planning_inputs(now_s, feeds)))
        self._due_s, self._tried_s = controller.site_meter.step_end_s(now_s), now_s

    def _plan(self, inputs: PlanningInputs) -> None:
        # A planner that crashes is discarded, so the next solve starts afresh.
        planner = self._planner or Planner(self._config, self._controller.site_meter.tariff)
        self._planner = None
        policy = COMPILER.run(partial(planner.plan, inputs))
        # Looking ahead first loads the compiled dispatch code here, not in a control tick.
        outlook = self._showing.call(partial(_outlook, policy, inputs))
        if policy.learning and self._controller.policy is None:
            log.info("learning: planning from a typical home until a week is recorded")
        self._planner, self._planned_s, self.outlook = planner, inputs.now_s, outlook
        self._controller.policy = policy


def _outlook(policy: Policy, inputs: PlanningInputs) -> Outlook:
    return COMPILER.run(partial(look_ahead, policy, inputs))
