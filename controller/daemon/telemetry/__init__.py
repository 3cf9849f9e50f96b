"""Payloads and a device's readings in; fresh values and time averages out.

Times are on the steady clock.
"""

from controller.daemon.telemetry.routing import Telemetry
from controller.daemon.telemetry.sensor import Health

__all__ = ["Health", "Telemetry"]
