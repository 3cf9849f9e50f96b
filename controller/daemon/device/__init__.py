"""The battery's adapter: how it is built, the thread that calls it, and a release on its own."""

from controller.daemon.device.thread import AdapterThread

__all__ = ["AdapterThread"]
