"""Damage of every kind, at a start and while running, and what is said of it."""

import errno
import os
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from structlog.testing import capture_logs

from controller.daemon.faults import Faults
from controller.daemon.store import (
    Feed,
    Override,
    Store,
    StoredSession,
    StoreError,
    backup,
    files,
    mirror,
)
from controller.daemon.store.data_loss import NOTICE_S
from controller.daemon.store.manager import managed_store
from controller.daemon.store.peaks import confirm
from tests.daemon.store.damage import (
    DAY_S,
    METER,
    NOW_S,
    OWNER,
    PAGE_BYTES,
    START_S,
    TODAY,
    damage_each_page,
    kept,
    lost_rows,
    make_state,
    overwrite_page,
    remove,
    rows,
)
from tests.support import EVENING, at, make_tariff


@pytest.fixture
def file(tmp_path):
    return make_state(tmp_path / "state")


def blank_but_valid(file):
    """As an earlier release leaves it, having found it empty."""
    with closing(Store(file.parent / "other")) as other:
        other.check()
    file.write_bytes(other.path.read_bytes())


LOSSES = {
    "was empty": lambda file: file.write_bytes(b""),
    "was missing": lambda file: file.unlink(),
    "was damaged": lambda file: file.write_bytes(file.read_bytes()[:1000]),
    "had lost rows": blank_but_valid,
}


@pytest.mark.parametrize("cause", LOSSES)
@pytest.mark.parametrize("while_running", [False, True])
def test_a_store_that_is_lost_whole_comes_back_from_its_copies(file, cause, while_running):
    if not while_running:
        LOSSES[cause](file)
    with capture_logs() as logs, kept(file) as (store_manager, faults):
        if while_running:
            LOSSES[cause](file)
            store_manager.maintain(NOW_S + 120)
        store, (message,) = store_manager.store, faults.active.values()
        assert (store.peaks(METER)[TODAY], store.note(OWNER)) == (4.25, "reserve 20")
        assert (len(store.sessions("car", 9)), store.feed("prices").fetched_s) == (1, NOW_S)
        assert store.note("jumps") == "learnt" * 2000
        assert lost_rows(store) == list(range(NOW_S - DAY_S, NOW_S, 900))
    assert message.startswith(f"peakhold.db {cause}")
    assert "history from 2026-06-09 00:00 UTC up to 2026-06-10 00:0" in message
    assert message in [entry["event"] for entry in logs]


@pytest.mark.parametrize("cause", ["was empty", "was missing", "was damaged"])
def test_with_no_copy_the_owner_is_told_that_the_peak_is_lost(file, cause):
    remove(file, ".backup", ".mirror")
    LOSSES[cause](file)
    with kept(file, make_tariff("Europe/Oslo")) as (_, faults):
        message = faults.active["damage"]
    assert "any history up to 2026-06-10 02:00 CEST is lost" in message
    assert "peaks up to 2026-06-10 02:00 CEST may be wrong" in message
    assert "device settings may be lost" in message


@pytest.mark.parametrize("copies", [True, False])
def test_one_bad_page_costs_its_own_rows_at_most_and_each_loss_is_told(tmp_path, copies):
    counts, start_s = [], NOW_S - 6 * DAY_S
    for lost_s, store, message in damage_each_page(tmp_path, 1, copies, start_s):
        counts.append(len(lost_s))
        if lost_s:
            assert "history" in message and "all recovered" not in message
        if lost_s and lost_s[0] > start_s:
            assert f"from {np.datetime64(lost_s[0], 's')}"[:-3].replace("T", " ") in message
        peaks_kw, owner = store.peaks(METER), store.note(OWNER)
        if copies:
            assert min(lost_s, default=NOW_S) >= NOW_S - DAY_S
            assert (len(peaks_kw), peaks_kw[TODAY], owner) == (401, 4.25, "reserve 20")
        else:
            assert len(peaks_kw) == 401 or "peak --set" in message
            assert owner == "reserve 20" or "settings may be lost" in message
    assert 0 < max(counts) <= PAGE_BYTES // 50  # a row has over 50 bytes


def test_a_damaged_backup_and_a_damaged_store_fill_each_others_holes(file):
    overwrite_page(file, 25)
    overwrite_page(Path(f"{file}.backup"), 35)
    with kept(file) as (store_manager, faults):
        assert lost_rows(store_manager.store) == []
        assert "all recovered" in faults.active["damage"]


@pytest.mark.parametrize("mirrored", [True, False])
def test_what_has_been_withdrawn_since_the_backup_does_not_come_back(file, mirrored):
    with closing(Store(file.parent)) as store:
        store.put_override("mode", Override("fill", NOW_S + DAY_S))
        store.put_note("load car wish", "at once")
        store.put_note(f"open interval {METER}", "at 9 kW")
        store.put_session("car", StoredSession(NOW_S - 60, NOW_S + 3600, 9, 5, NOW_S))
        store.commit()
        store.back_up(NOW_S)
        store.set_peaks(METER, {TODAY: 1.5})
        store.put_override("mode", None)
        for key in ("load car wish", OWNER):
            store.put_note(key, None)
        store.commit()
    remove(file, "", *() if mirrored else [".mirror"])
    with kept(file) as (store_manager, faults):
        store = store_manager.store
        assert store.override("mode", NOW_S) is None
        assert {store.note(k) for k in ("load car wish", OWNER, f"open interval {METER}")} == {None}
        assert [stay.ended for stay in store.sessions("car", 9)] == [True]
        assert store.peaks(METER)[TODAY] == (1.5 if mirrored else 4.25)
        assert ("peak --set" in faults.active["damage"]) != mirrored


def test_a_peak_lowered_by_another_process_stays_lowered_in_the_daemon(file):
    with kept(file) as (store_manager, _), closing(Store(file.parent)) as other:
        assert store_manager.store.peaks(METER)[TODAY] == 4.25
        other.set_peaks(METER, {TODAY: 1.5})
        file.write_bytes(b"")
        store_manager.maintain(NOW_S)
        assert store_manager.store.peaks(METER)[TODAY] == 1.5


def test_settings_given_back_while_the_store_is_empty_are_not_given_back_again(file):
    file.write_bytes(b"")
    with closing(Store(file.parent)) as store:
        assert (store.note(OWNER), store.peaks(METER)[TODAY]) == ("reserve 20", 4.25)
        store.put_note(OWNER, None)
        with pytest.raises(StoreError, match="is empty"):
            store.commit()
    assert file.read_bytes() == b""
    with kept(file) as (store_manager, _):
        assert store_manager.store.note(OWNER) is None


def test_a_running_daemon_keeps_its_peak_when_the_whole_folder_goes(file):
    with kept(file) as (store_manager, faults):
        store_manager.store.peaks(METER)
        shutil.rmtree(file.parent)
        store_manager.maintain(NOW_S)
        assert "was missing" in faults.active["damage"]
    with closing(Store(file.parent)) as store:
        assert store.peaks(METER)[TODAY] == 4.25


def test_removing_every_file_starts_afresh(file):
    for each in file.parent.glob("peakhold.db*"):
        each.unlink()
    with kept(file) as (store_manager, faults):
        assert (store_manager.store.peaks(METER), faults.active) == ({}, {})


def test_a_loss_that_leaves_nothing_in_doubt_is_a_fault_for_an_hour_across_restarts(file):
    file.write_bytes(b"")
    for passed_s, is_fault in (0, True), (NOTICE_S - 1, True), (NOTICE_S, False), (0, False):
        with kept(file, now_s=NOW_S + passed_s) as (_, faults):
            assert ("damage" in faults.active) == is_fault


@pytest.mark.parametrize(
    ("demand", "last", "over"),
    [
        ([EVENING], "2026-06-30T23:59", "2026-07-01"),
        ([EVENING | {"ratchet": {"percent": 50, "periods": 2}}], "2026-08-31", "2026-09-01"),
        ([EVENING | {"months": [1]}], "2026-06-10T00:59", "2026-06-10T01:00"),
        ([], "2026-06-10T00:59", "2026-06-10T01:00"),
    ],
)
def test_a_lost_peak_is_a_fault_while_it_can_still_be_billed(file, demand, last, over):
    remove(file, "", ".mirror")
    with kept(file, make_tariff(demand=demand)) as (store_manager, faults):
        store_manager.maintain(at(last))
        assert "damage" in faults.active
        store_manager.maintain(at(over))
        assert not faults.active


def test_the_fault_ends_once_each_charges_peak_is_set_and_a_second_loss_does_not_end_it(file):
    tariff = make_tariff(demand=[EVENING, EVENING | {"interval_minutes": 15}])
    remove(file, "", ".mirror")
    with kept(file, tariff) as (store_manager, faults), closing(Store(file.parent)) as owner:
        for hours, charge in enumerate(tariff.charges):
            file.write_bytes(b"")
            for passed_s in (0, 2 * NOTICE_S):
                store_manager.maintain(NOW_S + hours * DAY_S + passed_s)
            assert "peak --set" in faults.active["damage"]
            confirm(owner, charge, tariff.calendar)
        store_manager.maintain(NOW_S + DAY_S + 2 * NOTICE_S + 60)
        assert not faults.active


def test_the_backup_is_made_at_a_first_start_daily_and_at_a_stop(tmp_path):
    copy, made_s = tmp_path / "peakhold.db.backup", []
    with managed_store(tmp_path, faults := Faults()) as store_manager:
        store_manager.maintain(100)  # the clock is not set
        assert not copy.exists()
        for hour in range(51):
            store_manager.maintain(NOW_S + 3600 * hour)
            made_s.append(copy.stat().st_mtime)
    assert [(s - NOW_S) / 3600 for s in sorted({*made_s, copy.stat().st_mtime})] == [0, 24, 48, 50]
    assert not faults.active
    assert not list(tmp_path.glob(".*"))


def test_the_mirror_is_not_rewritten_for_what_changes_all_day(file):
    before = Path(f"{file}.mirror").stat().st_ino
    with closing(Store(file.parent)) as store:
        store.add_history(rows(NOW_S, NOW_S + 900))
        store.put_note("open row", "half")
        store.put_feed("prices", Feed("news", NOW_S))
        store.commit()
    assert Path(f"{file}.mirror").stat().st_ino == before


def delete_rows(file):
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("DELETE FROM history WHERE start_s % 7200 = 900 AND start_s < ?", [NOW_S])


def put_text_among_the_numbers(file):
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE history SET load_kw = 'x' WHERE start_s = ?", [START_S + 900])


@pytest.mark.parametrize(
    "harm", [delete_rows, put_text_among_the_numbers, lambda file: overwrite_page(file, 25)]
)
def test_damage_that_no_query_meets_is_found_by_the_backup_and_never_replaces_it(file, harm):
    with kept(file) as (store_manager, faults):
        before = Path(f"{file}.backup").read_bytes()
        store_manager.store.close()  # or it would not read the page again
        harm(file)
        store_manager.maintain(NOW_S + 120)
        assert list(faults.active) == ["damage"]
        assert Path(f"{file}.backup").read_bytes() == before
        assert min(lost_rows(store_manager.store), default=NOW_S) >= NOW_S - DAY_S


def test_a_nearly_full_disk_gets_no_backup_and_the_fault_ends_when_there_is_room(file, monkeypatch):
    before = Path(f"{file}.backup").read_bytes()
    with monkeypatch.context() as full, kept(file) as (store_manager, faults):
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 20))
        store_manager.maintain(NOW_S + 120)
        assert "MiB free" in faults.active["backup"]
        assert Path(f"{file}.backup").read_bytes() == before
        full.undo()
        store_manager.maintain(NOW_S + 180)
        assert not faults.active
        assert Path(f"{file}.backup").read_bytes() != before


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_mirror_that_cannot_be_rewritten_is_removed_until_it_can(file, monkeypatch):
    with monkeypatch.context() as full, kept(file) as (store_manager, faults):
        full.setattr(mirror, "put_in_place", no_space)
        store_manager.store.set_peaks(METER, {TODAY: 1.5})
        store_manager.maintain(NOW_S)
        assert (Path(f"{file}.mirror").exists(), list(faults.active)) == (False, ["backup"])
        full.undo()
        store_manager.maintain(NOW_S)
        assert (Path(f"{file}.mirror").exists(), faults.active) == (True, {})


@pytest.mark.parametrize("module", [mirror, files])
def test_a_recovery_that_fails_half_way_loses_nothing_and_is_tried_again(file, monkeypatch, module):
    overwrite_page(file, 0)
    monkeypatch.setattr(module, "put_in_place", no_space)
    with kept(file) as (store_manager, faults):
        assert "No space" in faults.active["store"]
        assert store_manager.store.peaks(METER)[TODAY] == 4.25
        monkeypatch.undo()
        store_manager.maintain(NOW_S)
        assert list(faults.active) == ["damage"]
        assert lost_rows(store_manager.store) == []


def test_the_store_can_be_written_while_a_backup_is_being_checked(file, monkeypatch):
    def write_meanwhile(connection):
        store_manager.store.raise_peak(METER, TODAY + len(waiting) + 1, 1.0)
        (writer := threading.Thread(target=store_manager.commit)).start()
        writer.join(60)
        waiting.append(writer.is_alive())
        return True

    waiting = []
    with kept(file) as (store_manager, faults):
        monkeypatch.setattr(backup, "is_sound", write_meanwhile)
        store_manager.maintain(NOW_S + 120)
    assert (waiting, faults.active) == ([False, False], {})


def test_of_many_that_create_the_store_at_once_none_sees_a_loss(tmp_path):
    def put(key):
        with closing(Store(tmp_path)) as store:
            store.put_note(key, "kept")
            store.commit()

    threads = [threading.Thread(target=put, args=[f"adapter {n}"]) for n in range(8)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert len(mirror.Mirror.read(tmp_path / "peakhold.db").notes) == 8


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize(
    "statement",
    ["DROP TABLE peaks", "ALTER TABLE notes RENAME value TO valve", "PRAGMA user_version = 1"],
)
def test_a_store_whose_tables_belie_its_version_is_recovered(file, statement, while_running):
    def garble():
        with closing(sqlite3.connect(file)) as connection:
            connection.executescript(statement)

    if not while_running:
        garble()
    with kept(file) as (store_manager, faults):
        if while_running:
            garble()
        store_manager.store.raise_peak(METER, TODAY + 1, 1.0)
        for _ in range(2):
            store_manager.commit()
        assert faults.active.keys() <= {"damage"}
        assert (store_manager.store.peaks(METER)[TODAY], store_manager.store.note(OWNER)) == (
            4.25,
            "reserve 20",
        )
        assert not lost_rows(store_manager.store)
