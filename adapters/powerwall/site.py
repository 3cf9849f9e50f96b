"""What a site has shown of itself, and the settings that therefore give each mode there."""

from math import ceil, floor, inf, isnan

from adapters.guards import Record, reserve_percent
from adapters.inverter import Context, DeviceReading, Mode
from adapters.powerwall.gateway import TOP_RESERVE_PERCENT, Gateway, Settings, is_high

_LESSON_S = 7 * 86400.0  # firmware and installers change a site, so it is tried again
_SUNNY_LESSON_S = 3600.0
_SETTLE_S = 120.0  # until a reading surely shows new settings
_SLIP_PERCENT = 2  # by which the charge may leave a hold's reserve before that is moved
_FLOWING_KW = 0.3
_DISCHARGING_KW = -0.1
_TAPER_PERCENT = 95


class Site:
    """Chooses each mode's settings, and remembers which of them this installation obeys."""

    def __init__(self, gateway: Gateway, context: Context) -> None:
        self._gateway, self._context = gateway, context
        self._lessons = Record(context.memory, "powerwall.site")
        self._mode, self._changed_s, self._held_percent = Mode.RELEASE, inf, 0
        self.kept_percent = 0  # the owner's reserve, where none is configured to replace it

    @property
    def flag_works(self) -> bool | None:
        """Whether the grid-charging flag can be written. None if that has not been tried."""
        return self._recall("flag_works")

    @flag_works.setter
    def flag_works(self, works: bool | None) -> None:
        self._learn("flag_works", works)

    @property
    def needs_flag_tried(self) -> bool:
        """Backup mode could keep a charge that the reserve cannot, if the flag works."""
        is_above_kept = self._mode is Mode.HOLD and self._held_percent > self.kept_percent
        holds_less = is_above_kept and not self._keeps(self._held_percent)
        return holds_less and self.flag_works is None and not self._recall("backup_imports")

    def enter(self, mode: Mode) -> None:
        """Follow the battery, on every tick."""
        entering, self._mode = mode is not self._mode, mode
        if entering:
            self.note_write()
        if mode is Mode.HOLD:
            reading = self._gateway.read()
            if isnan(percent := self._gateway.believed_soc_percent):
                percent = self._reserve_percent if entering else self._held_percent
            percent = floor(percent + 1e-6)  # a reserve above it would charge
            risen = percent - self._held_percent
            slipping = risen >= _SLIP_PERCENT and reading.battery_kw < _DISCHARGING_KW
            if entering or slipping or (risen <= -_SLIP_PERCENT and not reading.outage):
                self._held_percent = percent
            self._watch_hold(reading)

    def note_write(self) -> None:
        self._changed_s = self._context.now_s()

    def note_reserve(self, written_percent: int, found_percent: int) -> None:
        if is_high(written_percent) and found_percent == TOP_RESERVE_PERCENT:
            self._learn("cuts_reserve", True)

    def settings(self) -> Settings:
        """Those that give the mode just now."""
        if self._mode is Mode.CHARGE:
            # Where the flag is locked, backup mode usually charges without it.
            spared = self.flag_works is False and not self._is_stalled()
            return {"mode": "backup"} if spared else {"mode": "backup", "grid_charging": True}
        if self._mode is Mode.HOLD:
            return self._hold()
        return {"mode": "self_consumption", "reserve_percent": self._reserve_percent}

    def has(self, found: Settings, name: str, wanted: object) -> bool:
        """Whether a setting is as near to what is wanted as this site allows."""
        if name == "reserve_percent" and isinstance(wanted, int) and not self._keeps(wanted):
            return found[name] == wanted or (is_high(wanted) and found[name] == TOP_RESERVE_PERCENT)
        return found[name] == wanted

    @property
    def _reserve_percent(self) -> int:
        return max(ceil(reserve_percent(self._context.battery)), self.kept_percent)

    def _hold(self) -> Settings:
        percent = max(self._held_percent, self.kept_percent)
        if percent == self.kept_percent or self._keeps(percent):
            return {"mode": "self_consumption", "reserve_percent": percent}
        if self.flag_works and not self._recall("backup_imports"):
            return {"mode": "backup", "grid_charging": False}
        percent = max(TOP_RESERVE_PERCENT, self.kept_percent)
        return {"mode": "self_consumption", "reserve_percent": percent}

    def _watch_hold(self, reading: DeviceReading) -> None:
        imports = reading.battery_kw > _FLOWING_KW and reading.grid_kw > _FLOWING_KW
        if imports and self._is_settled and self._hold()["mode"] == "backup":
            # If it only takes the sun from the home, backup mode will do again after dark.
            sunny = reading.battery_kw < reading.solar_kw + _FLOWING_KW
            self._learn("backup_imports", True, _SUNNY_LESSON_S if sunny else _LESSON_S)

    def _is_stalled(self) -> bool:
        if not self._is_settled:
            return False
        reading = self._gateway.read()
        has_room = reading.soc_percent < _TAPER_PERCENT
        return has_room and reading.battery_kw < _FLOWING_KW and not reading.outage

    @property
    def _is_settled(self) -> bool:
        return self._context.now_s() - self._changed_s >= _SETTLE_S

    def _keeps(self, percent: int) -> bool:
        if percent <= TOP_RESERVE_PERCENT:
            return True
        return not (self._gateway.is_cloud or self._recall("cuts_reserve"))

    def _recall(self, name: str) -> bool | None:
        value, until_s = (self._lessons.load() or {}).get(name, (None, -inf))
        return value if self._context.now_s() < until_s else None

    def _learn(self, name: str, value: bool | None, for_s: float = _LESSON_S) -> None:
        if self._recall(name) != value:
            lesson = value, self._context.now_s() + for_s
            self._lessons.save({**(self._lessons.load() or {}), name: lesson})
