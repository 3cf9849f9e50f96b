"""The owner's commands. MQTT, Home Assistant and the command line all call one service."""

from controller.daemon.commands.battery import ControlState
from controller.daemon.commands.service import CommandError, CommandService

__all__ = ["CommandError", "CommandService", "ControlState"]
