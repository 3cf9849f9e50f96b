"""`peakhold status`."""

import json
import time
from contextlib import closing
from typing import TYPE_CHECKING, Any

import typer

from controller.cli.arguments import ConfigFile, JsonFlag
from controller.cli.output import out

if TYPE_CHECKING:
    from controller.config import Config


def command(config_file: ConfigFile, as_json: JsonFlag = False) -> None:
    """Say what the battery is doing, and why. Exits with 1 if the daemon is not running."""
    from controller.cli.asking import ask_daemon
    from controller.config import load_config
    from controller.daemon.local_socket import STATUS
    from controller.daemon.publishing.status_text import describe

    config = load_config(config_file)
    live = ask_daemon(config.storage.directory, STATUS)
    state = {"running": live is not None, **(_stored_state(config) if live is None else live)}
    if as_json:
        print(json.dumps(state))
    else:
        out.print("\n".join(describe(state)), soft_wrap=True)
    if live is None:
        raise typer.Exit(1)


def _stored_state(config: "Config") -> dict[str, Any]:
    from controller.daemon.store import Store
    from controller.daemon.store.peaks import settle, stored_peaks
    from controller.tariff.tariff import Tariff

    tariff, now_s, demand = Tariff(config.tariff, config.site.zone), time.time(), []
    with closing(Store(config.storage.directory)) as store:
        for charge in tariff.charges if store.path.exists() else ():
            settle(store, charge, tariff.calendar, now_s)
            peak_kw = charge.demand_kw(stored_peaks(store, charge, tariff.calendar, now_s))
            demand.append({"name": charge.name, "peak_kw": round(peak_kw, 3), "interval_kw": None})
    return {"demand": demand}
