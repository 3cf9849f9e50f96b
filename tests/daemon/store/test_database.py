from contextlib import closing
from math import nan
from random import Random

import numpy as np
import pytest

from controller.control.history import COLUMNS, Row
from controller.daemon.faults import Faults
from controller.daemon.store import Feed, Override, Store
from controller.daemon.store.keeper import keeping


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
        with keeping(tmp_path, faults := Faults()) as keeper:
            assert keeper.store.peaks("m") == {1: 4.0}
            assert len(keeper.store.history().start_s) > 2000
            assert list(faults.active) == ["damage"]
    assert [(tmp_path / f"peakhold.db.corrupt-{n}").read_bytes() for n in (1, 2)] == damaged


@pytest.mark.parametrize("seed", range(25))
def test_any_damage_leaves_a_store_that_works(tmp_path, seed):
    file, random = filled(tmp_path), Random(seed)
    data = bytearray(file.read_bytes())
    place = random.randrange(100, 4096 if seed % 2 else len(data))
    data[place : place + 600] = random.randbytes(600)
    file.write_bytes(data)
    with keeping(tmp_path, faults := Faults()) as keeper:
        keeper.store.raise_peak("new", 2, 1.0)
        keeper.commit()
        assert keeper.attempt(keeper.store.history)
        assert "store" not in faults.active
    assert Store(tmp_path).peaks("new") == {2: 1.0}


def test_damage_while_running_loses_no_peak(tmp_path):
    file = filled(tmp_path)
    with keeping(tmp_path, Faults()) as keeper:
        keeper.store.peaks("m")
        file.write_bytes(b"x" * 50_000)
        keeper.store.raise_peak("m", 2, 1.0)
        keeper.commit()
    assert Store(tmp_path).peaks("m") == {1: 4.0, 2: 1.0}
