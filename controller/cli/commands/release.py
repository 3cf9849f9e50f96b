"""`peakhold release`."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import typer

from controller.cli.arguments import ConfigFile
from controller.cli.output import blaming, err, out


def command(config_file: ConfigFile) -> None:
    """Hand the battery back to its inverter, and release each flexible load."""
    from controller.config.accepted import load_accepted
    from controller.daemon.device.release import release_battery
    from controller.daemon.loads.charger import release_load
    from controller.daemon.local_socket import STATUS, ask
    from controller.daemon.logs import configure_logging

    config = load_accepted(config_file)
    if config.control.dry_run:
        out.print("control.dry_run is set, so the battery is not commanded.")
        return
    configure_logging(logging.CRITICAL)
    # Side by side, so that one that is slow or wrongly set up holds up no other.
    with blaming(config_file), ThreadPoolExecutor(1 + len(config.flexible)) as pool:
        jobs = {("the battery", "The battery is released."): pool.submit(release_battery, config)}
        for spec in config.flexible:
            if spec.ready_by:  # or it is only for a replay
                done = f"{spec.name} is left at its safe power, {spec.released_kw:g} kW."
                if spec.safe_kw is None and spec.adapter != "mqtt":  # it may get its own limit back
                    done = f"{spec.name} is released."
                jobs[spec.name, done] = pool.submit(release_load, config, spec)
        for (name, done), job in jobs.items():
            if trouble := job.result():
                err.print(f"error: {name} was not released: {trouble}", soft_wrap=True)
            else:
                out.print(done)
    if any(job.result() for job in jobs.values()):
        raise typer.Exit(1)
    with suppress(OSError):
        if ask(config.storage.directory, STATUS) is not None:
            out.print("The daemon is still running, and will take it back at its next tick.")
