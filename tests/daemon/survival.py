"""What must outlive a kill. Each life's published states are held against the store that it left,
and against the states of the next.
"""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from controller.daemon.store import Store
from controller.daemon.store.database import FILE_NAME
from controller.daemon.store.journal import SAVES_PER_ROW
from tests.daemon.feeds.services import price
from tests.daemon.rig import seconds

CAR_KW = 3.7
ROW_S = 60
ROUNDING = 0.001  # of a published number
NEVER_FAULTS = {"damage", "store", "page", "control", "message", "planner", "bill"}


class Life(NamedTuple):
    born_s: float
    died_s: float
    states: list
    log: str

    @property
    def saved(self):
        """The states that a save has followed, as a later one shows."""
        slots = [time_s(state) * SAVES_PER_ROW // ROW_S for state in self.states]
        return [state for state, slot in zip(self.states, slots, strict=True) if slot < slots[-1]]


def time_s(state):
    return seconds(state["time"])


def session_in(state):
    (car,) = state["loads"]
    if car["on_time"] is None:
        return None
    return {"ready_by_s": seconds(car["ready_by"]), "energy_kwh": car["energy_kwh"]}


def journal_is_hot(folder):
    """Whether a transaction is half written."""
    journal = folder / f"{FILE_NAME}-journal"
    return journal.exists() and journal.stat().st_size > 0


class Survival:
    def __init__(self, folder):
        self._folder, self._rows, self._peak_kw, self._reach_s = folder, {}, 0.0, {}
        self._priced_from_s = None
        self._session, self._allowed, self._begun, self._stays = None, [{}], 0, []

    @property
    def has_feeds(self):
        return len(self._reach_s) == 2

    @property
    def counts(self):
        return Counter({"intervals": len(self._rows), "sessions": len(self._stays)})

    def allow(self, change):
        """The owner has changed the session: None ends it, and {} begins one."""
        self._allowed.append(change)

    def check(self, life):
        history, stays = self._read_a_copy()
        self._check_faults(life)
        self._check_intervals(life, history)
        self._check_peak(life)
        self._check_feeds(life, history)
        self._check_energy(life, stays, self._follow_sessions(life))
        self._check_stored_sessions(stays)

    def _read_a_copy(self):
        """Opening the store itself would roll its journal back, which is the daemon's to do."""
        assert not list(self._folder.glob("*corrupt*")), "store: it was set aside"
        with TemporaryDirectory() as copy:
            for path in self._folder.glob(f"{FILE_NAME}*"):
                shutil.copy(path, copy)
            with closing(sqlite3.connect(Path(copy, FILE_NAME))) as database:
                verdict = database.execute("PRAGMA integrity_check").fetchall()
            assert verdict == [("ok",)], f"store: {verdict}"
            with closing(Store(Path(copy))) as store:
                return store.history(), store.sessions("car", 1000)

    def _check_faults(self, life):
        for state in life.states:
            assert not NEVER_FAULTS & state["faults"].keys(), f"faults: {state['faults']}"
        assert "Traceback" not in life.log, f"faults: {life.log}"

    def _check_intervals(self, life, history):
        rows = _known(history, "grid_kw")
        metered_s = [time_s(state) for state in life.states if state["signals"]["grid"]["fresh"]]
        if metered_s:
            whole = range(int(metered_s[0]) // ROW_S + 1, int(metered_s[-1]) // ROW_S)
            lost = {ROW_S * row for row in whole} - rows.keys()
            assert not lost, f"intervals: {lost} closed, and are not stored"
        changed = self._rows.items() - rows.items()
        assert not changed, f"intervals: {changed} are not as they were"
        self._rows = rows

    def _check_peak(self, life):
        for state in life.states:
            peak_kw = state["demand"][0]["peak_kw"]
            assert peak_kw >= self._peak_kw, f"peak: {self._peak_kw} kW fell to {peak_kw}"
            self._peak_kw = peak_kw

    def _check_feeds(self, life, history):
        def reach_s(state, name):
            return time_s(state) + state["feeds"][name]["ahead_s"]

        for name, cached_s in self._reach_s.items():
            for state in life.states:  # whose times are cut to whole seconds
                lost_s = cached_s - reach_s(state, name)
                assert lost_s <= 1, f"feeds: the {name} feed has lost {lost_s:.0f} s"
        for state in life.saved:
            fed = [name for name, feed in state["feeds"].items() if feed["ahead_s"]]
            self._reach_s |= {name: reach_s(state, name) for name in fed}
            if "price" in fed:
                self._priced_from_s = self._priced_from_s or time_s(state) + 1
        prices = _known(history, "spot_price")
        for start_s in self._rows if self._priced_from_s else ():
            if start_s >= self._priced_from_s:
                error = prices.get(start_s, 99) - price(start_s // 3600 * 3600)
                assert abs(error) < 1e-6, f"feeds: the price at {start_s} is not the one served"

    def _follow_sessions(self, life):
        """It changes only as the owner asks. Gives each state's session by number, or None."""
        numbers = []
        for state in life.states:
            was, now = self._session, session_in(state)
            if now != was:
                asked = self._allowed and _comes_of(self._allowed[-1], was, now)
                assert asked, f"session: {was} became {now}"
                self._allowed.clear()
                self._begun += was is None
            self._session = now
            numbers.append(self._begun - 1 if now else None)
        return numbers

    def _check_energy(self, life, stays, numbers):
        def most_kwh(from_s, to_s):
            return CAR_KW * (to_s + 1 - from_s) / 3600 + ROUNDING

        saved = len(life.saved)
        for place, (state, number) in enumerate(zip(life.states, numbers, strict=True)):
            if number is None:
                continue
            assert number < len(stays), f"session: number {number + 1} is not stored"
            kwh, now_s = state["loads"][0]["delivered_kwh"], time_s(state)
            before_kwh = self._stays[number].delivered_kwh if number < len(self._stays) else 0.0
            is_resumed = -ROUNDING <= kwh - before_kwh <= most_kwh(life.born_s, now_s)
            assert is_resumed, f"energy: {before_kwh} kWh was stored, and {kwh} is shown"
            after_kwh = stays[number].delivered_kwh
            is_kept = place >= saved or after_kwh >= kwh - ROUNDING
            is_kept &= after_kwh <= kwh + most_kwh(now_s, life.died_s)
            assert is_kept, f"energy: {kwh} kWh was shown, and {after_kwh} is stored"

    def _check_stored_sessions(self, stays):
        may_begin = {} in self._allowed  # it is stored before it is shown
        assert len(self._stays) <= len(stays) <= self._begun + may_begin, f"session: {stays}"
        assert all(stay.ended for stay in stays[:-1]), f"session: two are open in {stays}"
        for was, now in zip(self._stays, stays, strict=False):
            is_same = was == now if was.ended else was.plugged_s == now.plugged_s
            assert is_same, f"session: {was} became {now}"
        self._stays = stays


def _comes_of(change, was, now):
    if change is None:
        return now is None
    return was is None if not change else was is not None and now == was | change


def _known(history, column):
    pairs = zip(history.start_s.tolist(), history.column(column).tolist(), strict=True)
    return {start_s: value for start_s, value in pairs if not isnan(value)}
