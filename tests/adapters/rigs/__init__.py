"""Each adapter, wired through its real library to a software device."""

from tests.adapters.rigs.brokered import BridgeRig, VictronRig
from tests.adapters.rigs.evcc import EvccRig
from tests.adapters.rigs.hass import HomeAssistantRig
from tests.adapters.rigs.modbus import SunSpecRig
from tests.adapters.rigs.tesla import DispatchRig, FleetRig, LanRig

RIGS = {
    "evcc": EvccRig,
    "powerwall-lan": LanRig,
    "powerwall-fleet": FleetRig,
    "powerwall-watts": DispatchRig,
    "sunspec": SunSpecRig,
    "victron": VictronRig,
    "mqtt": BridgeRig,
    "home-assistant": HomeAssistantRig,
}
