"""Expand folders and patterns, since a path in a configuration gets no shell."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from controller.errors import InputError

MAX_FILES = 5000
MAX_FOLDER_BYTES = 256 << 20
_SUFFIXES: tuple[str, ...] = (".csv", ".tsv", ".txt", ".xlsx", ".xml", ".gz", ".zip")


def expand(paths: Sequence[Path]) -> list[Path]:
    """Each file once. Those of one folder or pattern come by name."""
    return list(dict.fromkeys(file for path in paths for file in _files(path)))


def _files(path: Path) -> list[Path]:
    # Unlike pathlib's, these tests are simply false for a name that is too long or not allowed.
    if os.path.isdir(path):  # noqa: PTH112
        pattern, suffixes = f"{glob.escape(str(path))}/*", _SUFFIXES
        none = f"holds no file that ends in {', '.join(_SUFFIXES)}"
    elif not os.path.exists(path) and set("*?[") & set(str(path)):  # noqa: PTH110
        pattern, suffixes, none = str(path), ("",), "no file fits this pattern"
    else:
        return [path]
    files, size = [], 0
    for file in map(Path, glob.iglob(pattern)):  # noqa: PTH207
        # Excel keeps a lock named ~$... beside each open workbook.
        if file.name.lower().endswith(suffixes) and file.is_file() and file.name[:2] != "~$":
            files.append(file)
            size += file.stat().st_size
            if len(files) > MAX_FILES or size > MAX_FOLDER_BYTES:
                limit = f"{MAX_FILES:,} files or {MAX_FOLDER_BYTES >> 20} MiB"
                raise InputError(f"{path}: more than the limit of {limit}")
    if not files:
        raise InputError(f"{path}: {none}")
    return sorted(files)
