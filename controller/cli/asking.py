"""Asking the running daemon, with an error that names its folder if that fails."""

from pathlib import Path
from typing import Any

import typer

from controller.cli.output import err
from controller.daemon.local_socket import Endpoint, ask


def ask_daemon(directory: Path, endpoint: Endpoint, question: bytes = b"") -> dict[str, Any] | None:
    """Its answer, or None if none is running. Exits with 1 if that cannot be told."""
    try:
        return ask(directory, endpoint, question)
    except OSError as error:
        cause = error.strerror or "it does not answer"
        err.print(f"error: cannot ask the daemon in {directory}: {cause}")
        raise typer.Exit(1) from None
