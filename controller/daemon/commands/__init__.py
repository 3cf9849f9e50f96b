"""The owner's commands. MQTT, Home Assistant and the command line all call one service."""

from controller.daemon.commands.battery import ControlState
from controller.daemon.commands.service import CommandService, RefusedCommandError

__all__ = ["CommandService", "ControlState", "RefusedCommandError"]
