"""The flexible loads, live: their sensors, their chargers and their sessions."""

from controller.daemon.loads.charger import Charger
from controller.daemon.loads.fleet import LiveLoads
from controller.daemon.loads.state import LoadState

__all__ = ["Charger", "LiveLoads", "LoadState"]
