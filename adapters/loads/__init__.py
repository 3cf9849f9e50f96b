"""Routes to a flexible load, such as a car.

To a script, a load is a battery that only charges. `charge` lets it draw a power, `hold` stops it,
and `release` leaves it at its safe power.
"""

from collections.abc import Callable

from adapters.inverter import Context, Inverter
from adapters.loads.evcc import EvccLoad
from adapters.loads.home_assistant import HomeAssistantLoad
from adapters.loads.mqtt import MqttLoad
from adapters.loads.options import Rating

ROUTES: dict[str, Callable[[Context, Rating], Inverter]] = {
    "mqtt": MqttLoad,
    "home-assistant": HomeAssistantLoad,
    "evcc": EvccLoad,
}

__all__ = ["ROUTES", "Rating"]
