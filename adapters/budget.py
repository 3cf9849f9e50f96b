"""The one count of a device's writes. Its adapter spends it, and the controller paces by it."""

from contextlib import suppress
from functools import cached_property
from math import inf

from adapters.guards import Record
from adapters.inverter import Capabilities, Command, Control, DeviceError, Memory, Mode

_DAY_S = 86400


class WriteBudget:
    """Writes in the UTC day, kept in the adapter's memory so that they outlive a restart.

    A write is one change of command or one repair, whatever it takes. A release is never counted.
    """

    def __init__(self, memory: Memory, adapter_name: str, per_day: int | None) -> None:
        self._record, self.per_day = Record(memory, f"{adapter_name}.writes"), per_day

    def left(self, now_s: float) -> float:
        """Infinite where there is no budget. Any thread may ask."""
        return inf if self.per_day is None else self.per_day - self._used(now_s)

    def spend(self, now_s: float, *, overdraft: int = 0) -> bool:
        """Count a write that is about to be made. False if none is left."""
        if self.per_day is None:
            return True
        if self.left(now_s) + overdraft <= 0:
            return False
        self._count = day, used = int(now_s // _DAY_S), self._used(now_s) + 1
        self._record.save({"day": day, "used": used})
        return True

    def spent_error(self) -> DeviceError:
        return DeviceError(f"today's {self.per_day} writes are used up, so the device is released")

    @cached_property
    def _count(self) -> tuple[int, int]:
        """The day of the last write, and the writes in it. A damaged record counts as none."""
        with suppress(DeviceError, KeyError, TypeError, ValueError):
            if stored := self._record.load():
                return int(stored["day"]), int(stored["used"])
        return 0, 0

    def _used(self, now_s: float) -> int:
        day, used = self._count
        return used if day == now_s // _DAY_S else 0


def is_write(last: Command | None, command: Command, device: Capabilities) -> bool:
    """Whether a command costs a write, on a device whose adapter does not count its own."""
    if command.mode is Mode.RELEASE or last is None or command.mode is not last.mode:
        return command.mode is not Mode.RELEASE
    sets_power = command.mode in (Mode.CHARGE, Mode.DISCHARGE)
    return (
        sets_power and device.control is not Control.MODES and command.battery_kw != last.battery_kw
    )
