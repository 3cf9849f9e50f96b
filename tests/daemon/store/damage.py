"""A month of a store, and ways to damage it."""

import shutil
from contextlib import closing, contextmanager
from math import nan
from pathlib import Path
from random import Random

import numpy as np

from controller.control.metering.history import COLUMNS, Row
from controller.control.metering.peak_history import meter_key
from controller.daemon.faults import Faults
from controller.daemon.store import (
    Feed,
    Store,
    StoredSession,
)
from controller.daemon.store.manager import managed_store
from tests.support import at, make_tariff

DAY_S, PAGE_BYTES = 86_400, 4096
START_S = at("2026-05-11")
NOW_S = START_S + 30 * DAY_S  # 10 June
TARIFF = make_tariff()
METER, TODAY = meter_key(TARIFF.charges[0], TARIFF.calendar), NOW_S // DAY_S
OWNER = "adapter powerwall powerwall.owner"


def rows(from_s, to_s):
    """Each value follows from its row's start, so that a garbled one shows."""
    padding = (nan,) * (len(COLUMNS) - 5)
    return [
        Row(s, 900, (*(s % prime / 7 for prime in (11, 13, 17, 19, 23)), *padding))
        for s in range(from_s, to_s, 900)
    ]


def make_state(folder, start_s=START_S):
    """The backup lacks the last day."""
    with closing(Store(folder)) as store:
        store.add_history(rows(start_s, NOW_S - DAY_S))
        for day in range(TODAY - 400, TODAY):
            store.raise_peak(METER, day, 2.0)
        store.put_note("jumps", "learnt" * 2000)
        store.put_feed("prices", Feed("cached" * 2000, NOW_S))
        store.put_session("car", StoredSession(START_S, START_S + 3600, 9, 9, START_S + 3600, True))
        store.commit()
        store.back_up(NOW_S - DAY_S + 60)
        store.add_history(rows(NOW_S - DAY_S, NOW_S))
        store.raise_peak(METER, TODAY, 4.25)
        store.put_note(OWNER, "reserve 20")
        store.commit()
    return folder / "peakhold.db"


def remove(file, *endings):
    for ending in endings:
        Path(f"{file}{ending}").unlink()


def overwrite_page(file, page, data=bytes(PAGE_BYTES)):
    with file.open("r+b") as opened:
        opened.seek(page * PAGE_BYTES)
        opened.write(data)


@contextmanager
def kept(file, tariff=TARIFF, now_s=NOW_S):
    with managed_store(file.parent, faults := Faults()) as store_manager:
        store_manager.tariff = tariff
        store_manager.maintain(now_s)
        yield store_manager, faults


def lost_rows(store, start_s=START_S):
    """The starts of those that are missing. Those that are there must be right."""
    history, truth = store.history(), {row.start_s: row.values for row in rows(start_s, NOW_S)}
    expected = np.reshape([truth[s] for s in history.start_s.tolist()], history.values.shape)
    np.testing.assert_array_equal(history.values, expected)
    return sorted(truth.keys() - set(history.start_s.tolist()))


def damage_each_page(folder, seed, copies, start_s=START_S):
    """For each page in turn: the rows of history that are lost, the store and the fault."""
    file, random, pristine = (
        make_state(folder / "state", start_s),
        Random(seed),
        folder / "pristine",
    )
    remove(file, *() if copies else (".backup", ".mirror"))
    shutil.copytree(file.parent, pristine)
    for page in range(0, file.stat().st_size // PAGE_BYTES):
        shutil.rmtree(file.parent)
        shutil.copytree(pristine, file.parent)
        other = random.randbytes(PAGE_BYTES)
        overwrite_page(file, page, random.choice([other, bytes(PAGE_BYTES), b"\xff" * PAGE_BYTES]))
        with kept(file) as (store_manager, faults):
            store_manager.store.check()
            assert faults.active.keys() <= {"damage"}
            yield (
                lost_rows(store_manager.store, start_s),
                store_manager.store,
                faults.active.get("damage", ""),
            )
