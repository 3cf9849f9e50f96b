"""How commands print, write files and name the file at fault."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table

from controller.errors import InputError

if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="replace")  # a name may hold letters that the locale lacks

# Markup is off so that a name in a user's file is only ever text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Prefix `path` to an `InputError` from code that does not know which file it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def writing(path: Path, *inputs: Path) -> Iterator[Path]:
    """Write atomically: a scratch file that replaces `path` on success. Never replaces an input."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input, and would be overwritten")
    in_place = path.exists() and not path.is_file()  # such as /dev/stdout
    scratch = path if in_place else path.with_name(f".{os.getpid()}.{path.name}")
    try:
        scratch.open("a").close()  # fail before the work, not after it
        yield scratch
        if not in_place:
            scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not in_place and scratch.exists():
            scratch.unlink()


def table(title: str, first: str, *numeric: str) -> Table:
    return Table(first, *(Column(name, justify="right") for name in numeric), title=title)
