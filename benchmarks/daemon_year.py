"""A simulated year through the daemon: its memory, and what it writes. Needs Linux.

python -m benchmarks.daemon_year [--days 365]

The battery and a car's charger are behind the tests' stand-in for Home Assistant, the car comes
home six evenings a week, and the status page is fetched every hour. The daemon has a process of
its own. Its clock is stepped by hand, five minutes a tick, and waits for each solve.
"""

import argparse
import json
import re
import resource
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.daemon.store import Store
from controller.demo.broker import free_port
from controller.forecast.series import LOAD, SOLAR
from tests.adapters.rigs.hass import HomeAssistantRig
from tests.brokers import running_broker
from tests.daemon.page.served import fetch
from tests.support import ROOT, house, write_config

TICK_S, HOUR_S, DAY_S = 300, 3600, 86_400
PATHS = ("", "metrics", "healthz", "static/charts.js")
CAR = {
    "name": "car",
    "max_kw": 7.4,
    "min_kw": 1.4,
    "energy_kwh": 14,
    "ready_by": "07:00",
    "adapter": "home-assistant",
    "options": {
        "unit": "A",
        "charge": [
            {"entity": "number.current", "value": "$power"},
            {"entity": "switch.charger", "value": "on"},
        ],
        "hold": [{"entity": "switch.charger", "value": "off"}],
        "signals": {"power": "sensor.car", "plugged": "binary_sensor.plug"},
    },
}


class Home(HomeAssistantRig):
    """Its sensors give the means of the tick that it has last lived through."""

    def prepare(self) -> None:
        super().prepare()
        self.hass.refresh = lambda: None
        self.hass.set("number.current", 16, "A", min=6, max=32, step=1)
        self.hass.set("switch.charger", "off")

    def live(self, time_s: int, load_kw: float, solar_kw: float) -> None:
        hass, (night, since_s) = self.hass, divmod(time_s - 18 * HOUR_S, DAY_S)
        plugged = night % 7 > 0 and since_s < 13.5 * HOUR_S
        charges = plugged and hass.states["switch.charger"]["s"] == "on"
        car_kw = 0.23 * float(hass.states["number.current"]["s"]) * charges
        self.load_kw, self.solar_kw = load_kw + car_kw, solar_kw
        flows = self.run(TICK_S)
        powers_kw = {"load": self.load_kw, "solar": solar_kw, "car": car_kw}
        for name, kw in (powers_kw | {"grid": flows.grid_kw, "battery": -flows.battery_kw}).items():
            hass.set(f"sensor.{name}", kw, "kW")
        hass.set("sensor.soc", self.plant.soc_percent, "%")
        hass.set("binary_sensor.plug", "on" if plugged else "off")


def mib(pid: int, field: str) -> float:
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def live(home: Home, site: Path, days: int) -> None:
    rows, faults = house("2025-01-01", days, TICK_S), Counter[str]()
    command = [sys.executable, "-m", "benchmarks.daemon_stepped", site, str(rows.start_s)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    home.live(rows.start_s - TICK_S, 0.5, 0.0)
    with subprocess.Popen(command, cwd=ROOT, **pipes) as daemon:
        url = daemon.stdout.readline().strip()
        for time_s, values in zip(rows.times_s.tolist(), rows.values.tolist(), strict=True):
            home.live(time_s, values[LOAD], values[SOLAR])
            print(file=daemon.stdin, flush=True)
            faults.update(json.loads(daemon.stdout.readline())["faults"].keys())
            day, into_s = divmod(time_s + TICK_S - rows.start_s, DAY_S)
            if into_s % HOUR_S == 0:
                fetch(url + PATHS[into_s // HOUR_S % len(PATHS)]).raise_for_status()
            if into_s == 0 and (day % 30 == 0 or day == days):
                print(f"day {day:3}: {mib(daemon.pid, 'VmRSS'):.1f} MiB", flush=True)
        if "highspy" not in Path(f"/proc/{daemon.pid}/maps").read_text():
            raise SystemExit("the car was never scheduled, so the solver's memory is not counted")
        print(f"most memory: {mib(daemon.pid, 'VmHWM'):.1f} MiB")
    print(f"ticks with a fault, of {len(rows.values)}: {dict(faults) or 'none'}")


def describe_store(folder: Path) -> None:
    with closing(Store(folder)) as store:
        rows, stays = len(store.history().start_s), store.sessions(CAR["name"], 10_000)
        given_kwh = sum(stay.delivered_kwh for stay in stays)
        print(f"store: {rows} rows, {store.path.stat().st_size / 2**20:.1f} MiB")
        print(f"car: {len(stays)} sessions, {given_kwh:.0f} kWh")


def main(folder: Path, port: int, days: int) -> None:
    home = Home(folder, monkeypatch=None, strays=None)
    home.open()
    try:
        site = write_config(
            folder / "site.toml",
            flexible=[CAR],
            battery={"reserve_percent": 10},
            mqtt={"port": port},
            page={"port": 0},
            control={"interval_s": TICK_S},
            home_assistant=vars(home.hass.login),
            inverter={"adapter": home.adapter_name, "options": home.options()},
        )
        live(home, site, days)
    finally:
        home.shut()
    describe_store(folder / "state")
    daemon_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"CPU: {daemon_s:.0f} s for the daemon, {time.process_time():.0f} s for its home")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    with TemporaryDirectory() as name, running_broker(port := free_port(), Path(name)):
        main(Path(name), port, days)
