"""The battery's adapter: its construction, the thread that calls it, and a standalone release."""

from controller.daemon.device.thread import AdapterThread

__all__ = ["AdapterThread"]
