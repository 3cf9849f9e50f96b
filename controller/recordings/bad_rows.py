"""Errors that name a file's row, and the tolerance for a few rows that cannot be read."""

from pathlib import Path

from controller.errors import InputError


def row_error(path: Path, row: int, cause: str) -> InputError:
    return InputError(f"{path}: row {row}: {cause}")


def too_few_rows(path: Path) -> InputError:
    return InputError(f"{path}: needs at least two rows of data")


def max_bad_rows(rows: int) -> int:
    """How many of a table's rows may be unreadable: 2 or 1 %, but none in under 20 rows."""
    return 0 if rows < 20 else max(2, rows // 100)


def tolerate_bad_rows(path: Path, row: int, cause: str, bad: int, rows: int) -> str:
    """The note for leaving out `bad` rows, the first being `row`. Raises if they are too many."""
    if bad > max_bad_rows(rows):
        raise row_error(path, row, cause + f", and {bad - 1:,} more rows are as odd" * (bad > 1))
    more = f" and {bad - 1:,} more are" if bad > 1 else " is"
    return f"In {path.name}, row {row}{more} left out: {cause}."
