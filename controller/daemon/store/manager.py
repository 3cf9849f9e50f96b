"""The daemon's exclusive use of its store. Damage is recovered, and no error stops control."""

import errno
import fcntl
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from math import inf
from pathlib import Path

import structlog

from controller.daemon.clock import EARLIEST_S
from controller.daemon.faults import Faults
from controller.daemon.store.backup import backup_age_s, check_room
from controller.daemon.store.contents import Store
from controller.daemon.store.data_loss import Loss
from controller.daemon.store.database import DamageError, StoreError, is_locked
from controller.daemon.store.files import mirror_path, remove_scratch_files
from controller.daemon.store.mirror import LOSS_NOTE
from controller.errors import InputError
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
_PATIENCE_S = 0.25  # the longest that the control loop waits for another writer
_BACKUP_RETRY_S = 600.0  # a failed attempt may still write a whole copy
_BACKUP_AT_STOP_S = 3600.0  # a backup older than this is renewed at a stop


class StoreManager:
    """Commits, backs up and recovers a store, and turns its errors into faults."""

    def __init__(self, store: Store, faults: Faults) -> None:
        self.store, self._faults = store, faults
        self.tariff: Tariff | None = None  # its billing periods decide how long a lost peak matters
        self._maintaining = threading.Lock()
        self._maintained_s: float | None = None
        self._is_closed = False
        self._backup_failed_s = -inf
        self._logged_loss: str | None = None

    def commit(self) -> None:
        if self.attempt(self.store.commit):
            self._faults.clear("store")

    def attempt(self, action: Callable[[], object]) -> bool:
        """Run an action, recovering from damage if needed.

        Report a fault and return False on error.
        """
        try:
            try:
                action()
            except DamageError:
                self._recover()
                action()
        except StoreError as error:
            self._faults.report("store", f"nothing is being saved, but control goes on: {error}")
            return False
        return True

    def maintain(self, now_s: float) -> None:
        """Recover, back up and expire the `damage` fault. Call each minute, off the tick."""
        with self._maintaining:
            if now_s < EARLIEST_S or self._is_closed:
                return
            self._maintained_s = now_s
            self._back_up_if_older(DAY_S, now_s)
            self._review_loss(now_s)  # this read also detects a missing or emptied file
            if self.store.is_damaged and self.attempt(self._recover):
                self.commit()
                self._review_loss(now_s)

    def open(self) -> None:
        remove_scratch_files(self.store.path.parent)
        if self.attempt(self.store.check):
            self.attempt(self.store.update_mirror)  # an older release may have had the store
        self._report_loss()

    def close(self) -> None:
        with self._maintaining:
            if self._maintained_s is not None:
                self._back_up_if_older(_BACKUP_AT_STOP_S, self._maintained_s)
            self._is_closed = True
            self.store.close()

    def _recover(self) -> None:
        self.store.recover()
        self._backup_failed_s = -inf
        self._report_loss()

    def _review_loss(self, now_s: float) -> None:
        loss = self.store.note_as(Loss, LOSS_NOTE)
        if loss and loss.is_over(now_s, self.tariff):
            self.store.put_note(LOSS_NOTE, None)
            self.commit()
        elif loss and loss.found_s is None:
            loss.found_s = now_s
            self.store.put_note(LOSS_NOTE, loss.model_dump_json())
            self.commit()
        self._report_loss()

    def _report_loss(self) -> None:
        loss = self.store.note_as(Loss, LOSS_NOTE)
        message = loss.describe(self.tariff) if loss else None
        # A fault is logged only as it begins, and the dates may be known only later.
        if message and self._logged_loss not in (None, message):
            log.warning(message, fault="damage")
        self._logged_loss = message
        self._faults.update("damage", message)

    def _back_up_if_older(self, age_s: float, now_s: float) -> None:
        path = self.store.path
        try:
            if not mirror_path(path).exists():
                self.store.update_mirror()
            if backup_age_s(path, now_s) >= age_s:
                check_room(path)
                if abs(now_s - self._backup_failed_s) < _BACKUP_RETRY_S:
                    return
                self._backup_failed_s = now_s
                self.store.back_up(now_s)
                self._backup_failed_s = -inf
            if not mirror_path(path).exists():
                raise StoreError(f"{mirror_path(path)}: cannot be written")
        except DamageError:
            pass  # the store is now marked, and is recovered next
        except StoreError as error:
            if is_locked(error):  # a lasting lock is reported as the fault `store`
                self._backup_failed_s = -inf
            else:
                self._faults.report("backup", f"the store's copies are not being renewed: {error}")
        else:
            self._faults.clear("backup")


@contextmanager
def managed_store(directory: Path, faults: Faults) -> Iterator[StoreManager]:
    """Lock the directory, open its store and recover that if need be."""
    with (
        _alone_in(directory),
        closing(StoreManager(Store(directory, _PATIENCE_S), faults)) as store_manager,
    ):
        store_manager.open()
        yield store_manager


@contextmanager
def _alone_in(directory: Path) -> Iterator[None]:
    """Lock the folder itself, which needs no free space and is released when the process dies."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        folder = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"storage.directory: {directory}: {error.strerror}") from None
        folder = os.open(next(p for p in directory.absolute().parents if p.is_dir()), os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"storage.directory: another Peakhold daemon is already running on {directory}"
            ) from None
        yield
    finally:
        os.close(folder)
