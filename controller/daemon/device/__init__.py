"""The battery's adapter: how it is built, the thread that calls it, and a release on its own."""

from controller.daemon.device.thread import Device

__all__ = ["Device"]
