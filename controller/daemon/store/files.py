"""The names of the store's files, and atomic writes that survive a power cut."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

FILE_NAME = "peakhold.db"


def backup_path(store: Path) -> Path:
    return Path(f"{store}.backup")


def mirror_path(store: Path) -> Path:
    return Path(f"{store}.mirror")


def journal_path(store: Path) -> Path:
    return Path(f"{store}-journal")


def has_left_traces(store: Path) -> bool:
    """Whether there are files that only a store at this path could have made."""
    return any(beside(store).exists() for beside in (mirror_path, backup_path, journal_path))


def size_bytes(path: Path) -> int:
    """0 if it is missing."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


@contextmanager
def scratch_beside(store: Path) -> Iterator[Path]:
    """An empty file with the store's permissions. It is removed unless it is put in place."""
    scratch = store.with_name(f".{FILE_NAME}.{uuid4().hex}.tmp")
    try:
        scratch.touch()
        with suppress(OSError):  # there is no store yet, or the file system has no owners
            if os.geteuid() == 0:  # or a command under sudo would lock the daemon out
                folder = store.parent.stat()
                os.chown(scratch, folder.st_uid, folder.st_gid)
            shutil.copymode(store, scratch)
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def remove_scratch_files(directory: Path) -> None:
    """Delete the scratch files that a killed process left."""
    with suppress(OSError):
        for scratch in directory.glob(f".{FILE_NAME}.*.tmp"):
            scratch.unlink()


def put_in_place(scratch: Path, path: Path) -> None:
    """Replace `path` with `scratch`, atomically and durably."""
    _sync(scratch)
    scratch.replace(path)
    _sync_folder(path.parent)


def put_in_place_if_absent(scratch: Path, path: Path) -> None:
    """Move `scratch` to `path` unless that exists, so the first of several processes wins."""
    _sync(scratch)
    try:
        path.hardlink_to(scratch)
    except OSError:  # it exists, or the file system has no links
        if not path.exists():
            scratch.replace(path)
    _sync_folder(path.parent)


def put_in_place_keeping(scratch: Path, path: Path, aside: Path) -> None:
    """Replace `path`, keeping the old file as `aside`. With hard links, `path` is never absent."""
    try:
        aside.hardlink_to(path)
    except OSError:
        path.rename(aside)
    try:
        put_in_place(scratch, path)
    except OSError:
        aside.unlink() if path.exists() else aside.rename(path)
        raise


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
