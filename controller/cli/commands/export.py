"""`peakhold export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.arguments import ConfigFile
from controller.cli.output import out, writing
from controller.errors import InputError


def command(
    config_file: ConfigFile,
    file: Annotated[
        Path | None, typer.Argument(metavar="[CSV]", help="By default, standard output.")
    ] = None,
    step_minutes: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="By default, that of the history.")
    ] = None,
) -> None:
    """Write the recorded history as a CSV that `simulate` reads."""
    from controller.cli.store import checked_store
    from controller.config import load_config
    from controller.daemon.store import Store
    from controller.daemon.store.exporting import write_history
    from controller.tariff.calendar import Calendar

    config = load_config(config_file)
    if step_minutes and 60 % step_minutes:
        raise InputError(f"--step-minutes: {step_minutes} does not divide 60")
    store, rows = Store(config.storage.directory), None
    if not store.is_new:  # or opening it would make one
        with checked_store(config.storage.directory) as store:
            rows = store.history()
    if rows is None or not len(rows.start_s):
        raise InputError(f"{store.path}: no history is recorded yet")
    calendar = Calendar(config.site.zone, config.tariff)
    step_s = 60 * step_minutes if step_minutes else None
    if file is None:
        write_history(sys.stdout, rows, calendar, step_s)
        return
    with writing(file, config_file, store.path) as scratch, scratch.open("w") as text:
        count = write_history(text, rows, calendar, step_s)
    out.print(f"Wrote {count:,} rows to {file}", soft_wrap=True)
