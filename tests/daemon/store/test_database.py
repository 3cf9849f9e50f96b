import json
import os
import sqlite3
from contextlib import closing
from math import nan
from random import Random

import numpy as np
import pytest

from controller.control.metering.history import COLUMNS, Row
from controller.daemon.faults import Faults
from controller.daemon.store import Feed, Override, Store, schema
from controller.daemon.store.journal import open_row
from controller.daemon.store.manager import managed_store


def row(start_s, load_kw, solar_kw=nan):
    return Row(start_s, 900, (load_kw, solar_kw, *[nan] * (len(COLUMNS) - 2)))


def test_everything_comes_back_and_text_stays_text(tmp_path):
    store, odd = Store(tmp_path), "'); DROP TABLE peaks; --\0é"
    store.add_history([row(0, 1.0), row(0, 9.0, 2.0)])
    for kw in (3.0, 2.0):
        store.raise_peak(odd, 7, kw)
        store.commit()
    store.put_note(odd, odd)
    store.put_override("hold", Override(odd, 100))
    store.put_feed("prices", Feed(odd, 50))
    store.commit()
    again = Store(tmp_path)
    np.testing.assert_equal(again.history().values[:, :3], [[1, 2, nan]])
    assert (again.peaks(odd), again.note(odd), again.feed("prices")) == ({7: 3}, odd, (odd, 50))
    assert (again.override("hold", 99), again.override("hold", 100)) == ((odd, 100), None)
    assert again.note_as(list[str], odd) is None
    again.put_note(odd, None)
    again.commit()
    assert store.note(odd) is None


def filled(folder):
    with closing(Store(folder)) as store:
        store.add_history(row(900 * i, i) for i in range(3000))
        store.raise_peak("m", 1, 4.0)
        store.commit()
    return folder / "peakhold.db"


def test_each_damaged_file_is_kept_and_its_peaks_are_rescued(tmp_path):
    damaged = []
    for _ in range(2):
        file = filled(tmp_path)
        damaged.append(file.read_bytes()[:-9000])
        file.write_bytes(damaged[-1])
        with managed_store(tmp_path, faults := Faults()) as store_manager:
            assert store_manager.store.peaks("m") == {1: 4.0}
            assert len(store_manager.store.history().start_s) > 2000
            assert list(faults.active) == ["damage"]
    assert [(tmp_path / f"peakhold.db.corrupt-{n}").read_bytes() for n in (1, 2)] == damaged


@pytest.mark.parametrize("seed", range(25))
def test_any_damage_leaves_a_store_that_works(tmp_path, seed):
    file, random = filled(tmp_path), Random(seed)
    data = bytearray(file.read_bytes())
    place = random.randrange(100, 4096 if seed % 2 else len(data))
    data[place : place + 600] = random.randbytes(600)
    file.write_bytes(data)
    with managed_store(tmp_path, faults := Faults()) as store_manager:
        store_manager.store.raise_peak("new", 2, 1.0)
        store_manager.commit()
        assert store_manager.attempt(store_manager.store.history)
        assert "store" not in faults.active
    assert Store(tmp_path).peaks("new") == {2: 1.0}


def test_damage_while_running_loses_no_peak(tmp_path):
    file = filled(tmp_path)
    with managed_store(tmp_path, Faults()) as store_manager:
        store_manager.store.peaks("m")
        file.write_bytes(b"x" * 50_000)
        store_manager.store.raise_peak("m", 2, 1.0)
        store_manager.commit()
    assert Store(tmp_path).peaks("m") == {1: 4.0, 2: 1.0}


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_store_of_schema_1_gains_the_export_price_even_if_it_is_damaged(tmp_path, cut_short):
    file = tmp_path / "peakhold.db"
    left_open = {"start_s": 0, "length_s": 900, "sums": [1200] * 9, "known_s": [600] * 9}
    with closing(sqlite3.connect(file)) as old, old:
        old.executescript(";".join(schema.MIGRATIONS[0]))
        old.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        old.execute("PRAGMA user_version = 1")
        old.execute("INSERT INTO notes VALUES ('open row', ?)", [json.dumps(left_open)])
        sql = "INSERT INTO history (start_s, length_s, spot_price) VALUES (?, 900, 0.25)"
        old.executemany(sql, ([900 * i] for i in range(3000)))
    file.write_bytes(file.read_bytes()[: -9000 if cut_short else None])
    with managed_store(tmp_path, faults := Faults()) as store_manager:
        store_manager.store.add_history([Row(0, 900, (0.5,) * len(COLUMNS))])
        store_manager.commit()
        history, (closed,) = store_manager.store.history(), open_row(store_manager.store).closed()
    assert list(faults.active) == ["damage"] * cut_short
    assert (history.column("spot_price") == 0.25).sum() > (2000 if cut_short else 2999)
    np.testing.assert_equal(history.column("export_spot_price")[:2], [0.5, nan])
    np.testing.assert_equal(closed.values, [2] * 9 + [nan])


def test_a_kill_while_an_old_schema_is_copied_does_not_cost_the_copy(tmp_path, monkeypatch):
    with monkeypatch.context() as older, closing(Store(tmp_path)) as store:
        older.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:2])
        store.set_peaks("kept", {7: 3.0})
    (tmp_path / f".{os.getpid()}.peakhold.db.schema-2").write_bytes(b"half of a copy")
    with closing(Store(tmp_path)) as store:
        store.check()
    with closing(
        sqlite3.connect(f"file:{tmp_path}/peakhold.db.schema-2?mode=ro", uri=True)
    ) as copy:
        assert copy.execute("SELECT * FROM peaks").fetchall() == [("kept", 7, 3.0)]
