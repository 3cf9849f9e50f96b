"""The home battery: its setpoint, its limits, and the command that its inverter takes."""
