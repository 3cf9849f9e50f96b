"""The kinds of device that control knows. A new kind is one module, and one line here."""

from collections.abc import Callable

from controller.control.devices.battery.device import BatteryDevice
from controller.control.devices.loads.device import DeadlineLoads
from controller.control.devices.protocol import Device, DeviceContext

# In the order of dispatch. The battery is last, since it balances what the others leave.
# Each gives None where the home has no such device.
KINDS: list[Callable[[DeviceContext], Device | None]] = [
    DeadlineLoads.configured,
    BatteryDevice,
]
