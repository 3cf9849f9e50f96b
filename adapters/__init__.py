"""Inverter adapters: what a command is, and one module for each device that takes one."""

from adapters.inverter import (
    BatterySpec,
    Capabilities,
    Command,
    Context,
    Control,
    DeviceError,
    DeviceReading,
    Inverter,
    Login,
    Memory,
    Mode,
    Readable,
    SetupError,
    find_adapter,
)

__all__ = [
    "BatterySpec",
    "Capabilities",
    "Command",
    "Context",
    "Control",
    "DeviceError",
    "DeviceReading",
    "Inverter",
    "Login",
    "Memory",
    "Mode",
    "Readable",
    "SetupError",
    "find_adapter",
]
