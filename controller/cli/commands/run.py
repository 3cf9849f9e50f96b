"""`peakhold run`."""

import os
import sys
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.arguments import ConfigFile
from controller.cli.output import blaming
from controller.errors import InputError


class LogFormat(StrEnum):
    """--log-format: plain lines, or one JSON object a line."""

    TEXT = "text"
    JSON = "json"


def command(
    config_file: ConfigFile,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Plan and publish, but never command the battery.")
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="How to log.")] = LogFormat.TEXT,
) -> None:
    """Run the daemon until it is stopped. SIGHUP reloads the configuration."""
    from controller.config import load_config
    from controller.daemon.clock import WallClock
    from controller.daemon.logs import configure_logging
    from controller.daemon.main import notify, serve

    try:
        config = load_config(config_file)
        configure_logging(as_json=log_format is LogFormat.JSON)
        with blaming(config_file):
            serve(config, config_file, WallClock(), dry_run=dry_run)
    except InputError as error:
        notify(STATUS=f"stopped until this is mended: {error}")
        raise
    # All is saved. A solve may still be running, in code that a normal exit would unload.
    sys.stderr.flush()
    os._exit(0)
