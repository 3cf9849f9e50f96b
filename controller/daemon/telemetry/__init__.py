"""Turn payloads and a device's readings into fresh values and time averages.

Times are on the monotonic clock, `Clock.steady_s`.
"""

from controller.daemon.telemetry.routing import Telemetry
from controller.daemon.telemetry.sensor import Health

__all__ = ["Health", "Telemetry"]
