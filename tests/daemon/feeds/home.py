"""A FeedService with a real store, on a clock that the test moves."""

import json
from contextlib import ExitStack
from unittest.mock import patch

from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.feeds.workers import Worker
from controller.daemon.store.manager import managed_store
from tests.support import at, make_config

ZONE = "Europe/Oslo"
HOUR_S, DAY_S = 3600, 86_400
TODAY_S = at("2026-06-10", ZONE)
NOON_S, TOMORROW_S = TODAY_S + 12 * HOUR_S, TODAY_S + DAY_S
SPOT = {"spot": {"import_factor": 1.0, "export_factor": 1.0}}
PRICE_TOPICS = {"topics": ["today", "tomorrow"], "unit": "per kWh"}


class Home(ExitStack):
    """It is its own clock. Unless `threaded`, the feeds' work is done within `tick`."""

    speed = 1000.0

    def __init__(self, folder, feeds, now_s=NOON_S, threaded=False, **changes):
        super().__init__()
        self.time_s, self._passed_s, self._folder, self._threaded = now_s, 0.0, folder, threaded
        self._changes = {"site": {"timezone": ZONE}, "tariff": SPOT, "feeds": feeds} | changes
        self.restart()

    def now_s(self):
        return self.time_s

    def steady_s(self):
        return self._passed_s

    def restart(self, **changes):
        self.close()
        self._changes |= changes
        self.config, self.faults = make_config(**self._changes), Faults()
        self.store_manager = self.enter_context(managed_store(self._folder, self.faults))
        self.feeds = FeedService(self.config, self, self.store_manager, self.faults)
        self._workers = []
        with ExitStack() as stack:
            if not self._threaded:
                stack.enter_context(
                    patch.object(Worker, "start", lambda w, _: self._workers.append(w))
                )
            self.feeds.start()
        self.callback(self.feeds.stop)
        self.step_clock(0)

    def step_clock(self, seconds):
        self.time_s += seconds
        self.feeds.restart()

    def tick(self, seconds=0):
        """Whether a new plan is due."""
        self.time_s += seconds
        self._passed_s += seconds
        for worker in self._workers:
            worker.work(self.time_s)
        return self.feeds.refresh(self.time_s)

    def publish(self, topic, payload):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.feeds.receive(topic, data, True)
        return self.tick()

    def values(self, name, start_s, steps=1):
        series = getattr(self.feeds.series, name)
        return series.between(start_s, start_s + steps * series.step_s).values.round(9).tolist()

    @property
    def fault(self):
        return "; ".join(self.faults.active.values())
