"""The store, for the commands that read or write it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import typer

from controller.cli.output import err
from controller.daemon.store import Store, StoreError
from controller.daemon.store.database import DamageError


@contextmanager
def checked_store(directory: Path, advice: str = "") -> Iterator[Store]:
    """Exits with 1 if it fails. A damaged one is left as it is, for the daemon to recover."""
    try:
        with closing(Store(directory)) as store:
            store.check()
            yield store
    except StoreError as error:
        if isinstance(error, DamageError):
            advice = "; start or restart the daemon, which recovers it"
        err.print(f"error: {error}{advice}", soft_wrap=True)
        raise typer.Exit(1) from None
