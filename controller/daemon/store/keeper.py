"""The daemon's hold on its store: nobody else's, repaired when damaged, and never fatal."""

import errno
import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.daemon.faults import Faults
from controller.daemon.store.contents import Store
from controller.daemon.store.database import DamageError, StoreError
from controller.errors import InputError

_PATIENCE_S = 0.25  # with another writer, before the control loop goes on without it


class Keeper:
    def __init__(self, store: Store, faults: Faults) -> None:
        self.store, self._faults = store, faults

    def commit(self) -> None:
        if self.attempt(self.store.commit):
            self._faults.clear("store")

    def attempt(self, action: Callable[[], object]) -> bool:
        """Whether an action on the store worked. If not, the fault is reported."""
        try:
            try:
                action()
            except DamageError:
                aside = self.store.set_aside()
                self._faults.report(
                    "damage", f"the store was damaged and is set aside as {aside}; check the peak"
                )
                action()
        except StoreError as error:
            self._faults.report("store", f"nothing is being saved, but control goes on: {error}")
            return False
        return True


@contextmanager
def keeping(directory: Path, faults: Faults) -> Iterator[Keeper]:
    with _alone_in(directory):
        keeper = Keeper(Store(directory, _PATIENCE_S), faults)
        try:
            keeper.attempt(keeper.store.check)
            yield keeper
        finally:
            keeper.store.close()


@contextmanager
def _alone_in(directory: Path) -> Iterator[None]:
    """Locks the folder itself, which needs no free space and ends with the process."""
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
