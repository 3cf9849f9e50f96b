"""Publish each tick's outcome over MQTT, and keep it for the page. No error here stops control."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from controller.daemon.faults import Faults
from controller.daemon.mqtt_connection import MqttConnection
from controller.daemon.publishing.discovery import Discovery
from controller.daemon.publishing.mqtt_messages import plan_message, state_message
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.supervisor import Supervisor
from controller.planning.outlook import Outlook


class Publisher:
    """Publishes discovery, state and plan. A crash in one does not block the others."""

    def __init__(
        self, link: MqttConnection, prefix: str, discovery: Discovery, faults: Faults
    ) -> None:
        self._link, self._prefix, self._discovery, self._faults = link, prefix, discovery, faults
        self.supervisor = Supervisor(faults, "publishing", "the state could not be shown")
        self._published: Outlook | None = None
        self.snapshot: Snapshot | None = None

    def publish(self, bare: Snapshot, detail: Callable[[Snapshot], Snapshot]) -> None:
        """Publish `detail(bare)`, or on a failure `bare`: just the reading and the command."""
        call = self.supervisor.call
        call(self._discovery.announce, "discovery")
        whole = call(partial(detail, bare), "detail") or bare
        faults = self._faults.take_for_publishing()
        if not call(partial(self._publish_state, replace(whole, faults=faults)), "state"):
            faults |= self._faults.take_for_publishing()
            with suppress(BaseException):  # the fault is raised already
                self._publish_state(replace(bare, faults=faults))
        if whole.outlook and whole.outlook is not self._published:
            call(partial(self._publish_plan, whole.outlook), "plan")

    def _publish_state(self, snapshot: Snapshot) -> bool:
        self.snapshot = snapshot
        self._link.retain(f"{self._prefix}/state", state_message(snapshot))
        return True

    def _publish_plan(self, outlook: Outlook) -> None:
        self._link.retain(f"{self._prefix}/plan", plan_message(outlook))
        self._published = outlook
