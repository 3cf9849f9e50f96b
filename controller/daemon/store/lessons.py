"""Keeps in the store what the history's rows are too coarse to teach again after a restart."""

import json
import zlib
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from controller.control.devices.battery.device import BatteryDevice
from controller.daemon.store import Store
from controller.planning.power_curves import BANDS, PowerCurves

_JUMPS, _RATES = "jumps", "rates"
_JUMPS_EVERY_S = 6 * 3600  # they take some 30 kB, and the store may be on an SD card


@dataclass(frozen=True)
class _Jumps:
    basis: tuple[float, ...]  # under other settings they would mean something else
    tables: str


@dataclass(frozen=True)
class _Rates:
    rated: PowerCurves
    reached: PowerCurves


class Lessons:
    def __init__(self, battery: BatteryDevice, store: Store, now_s: float) -> None:
        self._jumps, self._limits, self._store = battery.intra_step, battery.power_limits, store
        jumps, rates = store.note_as(_Jumps, _JUMPS), store.note_as(_Rates, _RATES)
        if jumps and jumps.basis == self._jumps.basis:
            with suppress(ValueError, zlib.error):  # a damaged note is as good as none
                self._jumps.restore(np.frombuffer(zlib.decompress(b64decode(jumps.tables)), "<f4"))
        if rates and rates.rated == self._limits.rated and {*map(len, rates.reached)} == {BANDS}:
            self._limits.curves = rates.reached
        self._jumps_put_s, self._rates_put = now_s, self._limits.curves

    def put_if_due(self, now_s: float) -> None:
        if self._limits.curves != self._rates_put:
            self._rates_put = self._limits.curves
            self._put(_RATES, _Rates(self._limits.rated, self._rates_put))
        if abs(now_s - self._jumps_put_s) >= _JUMPS_EVERY_S:
            self._jumps_put_s = now_s
            self.put_jumps()

    def put_jumps(self) -> None:
        tables = b64encode(zlib.compress(self._jumps.tables.astype("<f4").tobytes())).decode()
        self._put(_JUMPS, _Jumps(self._jumps.basis, tables))

    def _put(self, key: str, lesson: _Jumps | _Rates) -> None:
        self._store.put_note(key, json.dumps(asdict(lesson)))
