"""Start Peakhold as a Home Assistant add-on: find the token and the broker, and become the daemon.

The arguments are for running it outside a Supervisor: its address, and the two folders.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

PEAKHOLD = [sys.executable, "-m", "controller"]
INGRESS_CLIENT = "172.30.32.2"
ANY_PRICE = 0.3  # enough for a first dry run


def main(supervisor: str = "supervisor", data: str = "/data", folder: str = "/config") -> None:
    token, config = os.environ["SUPERVISOR_TOKEN"], Path(folder, "config.toml")
    options = json.loads(Path(data, "options.json").read_text())
    url = f"ws://{supervisor}/core/websocket"
    settings = {
        "HOME_ASSISTANT__URL": url,
        "HOME_ASSISTANT__TOKEN": token,
        "CONTROL__DRY_RUN": options.get("dry_run", True),
        "STORAGE__DIRECTORY": data,
        "PAGE__HOST": "0.0.0.0",
        "PAGE__PORT": 8742,
        "PAGE__INGRESS": INGRESS_CLIENT,
        **broker(supervisor, token),
    }
    os.environ.update({f"PEAKHOLD_{key}": str(value) for key, value in settings.items()})
    os.environ["NUMBA_CACHE_DIR"] = str(Path(data, "cache"))
    if not config.exists():
        first_start(config, url, options)
    os.execv(sys.executable, [*PEAKHOLD, "run", str(config)])  # so that it gets the stop signal


def broker(supervisor: str, token: str) -> dict[str, Any]:
    request = Request(f"http://{supervisor}/services/mqtt")
    request.add_header("Authorization", f"Bearer {token}")
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as reply:
            found = json.load(reply)["data"]
    except (OSError, ValueError, KeyError):
        print("There is no MQTT broker, so Peakhold gets no entities of its own.", flush=True)
        return {}
    keys = {"host": "HOST", "port": "PORT", "username": "USERNAME", "password": "PASSWORD"}
    keys["ssl"] = "TLS"
    return {f"MQTT__{key}": found[name] for name, key in keys.items() if found.get(name)}


def first_start(config: Path, url: str, options: dict[str, Any]) -> None:
    """The options describe the home only once. After that the file does."""
    flags = [f"--battery={options['battery']}", f"--tariff={options['tariff']}"]
    price = options.get("import_price", ANY_PRICE if options["tariff"] == "flat" else None)
    flags += [] if price is None else [f"--import-price={price}"]
    init = [*PEAKHOLD, "init", str(config), "--home-assistant", url, *flags]
    if status := subprocess.run(init, stdin=subprocess.DEVNULL).returncode:
        sys.exit(status)
    subprocess.run([*PEAKHOLD, "import", str(config)])  # without history it learns for a week


if __name__ == "__main__":
    main(*sys.argv[1:])
