"""`peakhold release`."""

import logging
from contextlib import suppress

import typer

from controller.cli.common import ConfigFile, blaming, err, out


def command(config_file: ConfigFile) -> None:
    """Hand the battery back to its inverter."""
    from controller.config.accepted import load_accepted
    from controller.daemon.device.release import release_battery
    from controller.daemon.logs import configure_logging
    from controller.daemon.publishing.status_socket import ask

    config = load_accepted(config_file)
    if config.control.dry_run:
        out.print("control.dry_run is set, so the battery is not commanded.")
        return
    configure_logging(logging.CRITICAL)
    with blaming(config_file):
        trouble = release_battery(config)
    if trouble:
        err.print(f"error: the battery was not released: {trouble}", soft_wrap=True)
        raise typer.Exit(1)
    out.print("The battery is released.")
    with suppress(OSError):
        if ask(config.storage.directory) is not None:
            out.print("The daemon is still running, and will take it back at its next tick.")
