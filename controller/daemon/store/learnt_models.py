"""Store the models learnt from per-tick data, which the history is too coarse to refit."""

import json
import zlib
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from controller.control.devices.battery.device import BatteryDevice
from controller.daemon.store import Store
from controller.planning.power_curves import BANDS, PowerCurves

_INTRA_STEP, _POWER_CURVES = "jumps", "rates"
_INTRA_STEP_EVERY_S = 6 * 3600  # they take some 30 kB, and the store may be on an SD card


@dataclass(frozen=True)
class _StoredIntraStep:
    basis: tuple[float, ...]  # the settings for which the tables are valid
    tables: str


@dataclass(frozen=True)
class _StoredCurves:
    rated: PowerCurves
    reached: PowerCurves


class LearntModels:
    """Saves and restores the intra-step model and the battery's power curves."""

    def __init__(self, battery: BatteryDevice, store: Store, now_s: float) -> None:
        self._intra_step, self._limits, self._store = (
            battery.intra_step,
            battery.power_limits,
            store,
        )
        intra_step, rates = (
            store.note_as(_StoredIntraStep, _INTRA_STEP),
            store.note_as(_StoredCurves, _POWER_CURVES),
        )
        if intra_step and intra_step.basis == self._intra_step.basis:
            with suppress(ValueError, zlib.error):  # a damaged note is as good as none
                self._intra_step.restore(
                    np.frombuffer(zlib.decompress(b64decode(intra_step.tables)), "<f4")
                )
        if rates and rates.rated == self._limits.rated and {*map(len, rates.reached)} == {BANDS}:
            self._limits.curves = rates.reached
        self._intra_step_put_s, self._curves_put = now_s, self._limits.curves

    def put_if_due(self, now_s: float) -> None:
        if self._limits.curves != self._curves_put:
            self._curves_put = self._limits.curves
            self._put(_POWER_CURVES, _StoredCurves(self._limits.rated, self._curves_put))
        if abs(now_s - self._intra_step_put_s) >= _INTRA_STEP_EVERY_S:
            self._intra_step_put_s = now_s
            self.put_intra_step()

    def put_intra_step(self) -> None:
        tables = b64encode(zlib.compress(self._intra_step.tables.astype("<f4").tobytes())).decode()
        self._put(_INTRA_STEP, _StoredIntraStep(self._intra_step.basis, tables))

    def _put(self, key: str, learnt: _StoredIntraStep | _StoredCurves) -> None:
        self._store.put_note(key, json.dumps(asdict(learnt)))
