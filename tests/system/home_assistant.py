"""A real Home Assistant with a stand-in inverter, in a network namespace that has only loopback."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest

from adapters import DeviceError, Login
from adapters.home_assistant.client import Client
from tests.support import ROOT, wait_for
from tests.system.machine import KEPT, call, require

VERSION = "2025.4.4"  # the launcher reaches into private names, so this is pinned
MORE = [
    "paho-mqtt==2.1.0",
    "pycares<4.9",
    "josepy<2",
    "pynordpool==0.2.4",
    "jsonpath==0.82.2",
    "xmltodict",
]
URL, DEVICES_PORT, BROKER_PORT = "http://127.0.0.1:8123", 8200, 1884
HERE = Path(__file__).with_name("hass")
_CLONE_NEWNET = 0x40000000


def installed():
    """Its own Python environment, which is kept for the next run."""
    require("ip")
    folder, uv = KEPT / f"home-assistant-{VERSION}", (sys.executable, "-m", "uv", "--native-tls")
    if not (folder / "whole").exists():
        pyenv = sorted(Path.home().glob(".pyenv/versions/3.13*/bin/python3.13"))
        if not (python := next(iter(pyenv), None) or shutil.which("python3.13")):
            pytest.skip("Home Assistant needs python3.13, which is not installed")
        shutil.rmtree(folder, ignore_errors=True)
        call(*uv, "venv", "--python", python, folder)
        install = *uv, "pip", "install", "--python", folder
        call(*install, "--no-deps", f"homeassistant=={VERSION}")
        program = "from importlib.metadata import requires; print(*requires('homeassistant'))"
        needed = call(folder / "bin/python", "-c", program).split()
        voice = "pymicro", "pyspeex"  # which would compile C++
        call(*install, *(name for name in needed if not name.startswith(voice)), *MORE)
        (folder / "whole").touch()
    return folder / "bin/python"


@contextmanager
def only_loopback():
    """For this thread, and every thread and process that it starts."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as outside:
        if libc.unshare(_CLONE_NEWNET):
            pytest.skip(f"no network namespace can be made: {os.strerror(ctypes.get_errno())}")
        try:
            call("ip", "link", "set", "lo", "up")
            yield
        finally:
            assert libc.setns(outside.fileno(), _CLONE_NEWNET) == 0


class Charger:
    """One phase, behind the inverter's load sensor."""

    def __init__(self):
        self.settings, self.plugged = {"amps": 32.0, "charging": "off"}, False

    @property
    def amps(self):
        return self.settings["amps"] * (self.plugged and self.settings["charging"] == "on")

    def answer(self, query):
        self.settings |= {k: float(v) if k == "amps" else v for k, v in query.items()}
        status = "Charging" if self.plugged else "Available"
        return self.settings | {"drawn_amps": self.amps, "status": status}


class Inverter:
    """It keeps its settings whatever happens to Home Assistant, as a real one does."""

    def __init__(self):
        self.settings = {"mode": "Self Use", "charge_kw": 4.0, "discharge_kw": 4.5}
        self.load_kw, self.solar_kw, self.soc, self.writes = 2.0, 0.5, 50, []
        self.charger = Charger()

    @property
    def all_load_kw(self):
        return self.load_kw + 0.23 * self.charger.amps

    @property
    def battery_kw(self):
        settings, spare_kw = self.settings, self.solar_kw - self.all_load_kw
        return {
            "Force Charge": settings["charge_kw"],
            "Force Discharge": -settings["discharge_kw"],
            "Back-up": max(spare_kw, 0),
            "Self Use": spare_kw,
        }[settings["mode"]]

    def answer(self, path, query):
        if path == "/charger":
            return self.charger.answer(query)
        if path == "/set":
            ((name, value),) = query.items()
            self.writes.append((name, value))
            self.settings[name] = value if name == "mode" else float(value)
        grid_kw = self.all_load_kw - self.solar_kw + self.battery_kw
        powers = {"load": self.all_load_kw, "solar": self.solar_kw, "battery": self.battery_kw}
        return self.settings | powers | {"grid": grid_kw, "soc": self.soc}


def day_ahead_prices(query):
    """Nord Pool's answer: 100 EUR/MWh plus the UTC hour, and nothing yet for days after today."""
    day = datetime.fromisoformat(query.get("date", "2000-01-01")).replace(tzinfo=UTC)
    if day.date() > datetime.now(UTC).date():
        return None
    hours = [day + timedelta(hours=hour) for hour in range(25)]
    entries = [
        {
            "deliveryStart": f"{a:%FT%TZ}",
            "deliveryEnd": f"{b:%FT%TZ}",
            "entryPerArea": {"NL": 100 + a.hour},
        }
        for a, b in pairwise(hours)
    ]
    return {
        "deliveryDateCET": query.get("date"),
        "updatedAt": f"{day:%FT%TZ}",
        "multiAreaEntries": entries,
        "blockPriceAggregates": [],
        "currency": "EUR",
        "exchangeRate": 1,
        "areaAverages": [{"areaCode": "NL", "price": 111}],
    }


@contextmanager
def serving(inverter):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            query = {name: value for name, (value,) in parse_qs(url.query).items()}
            is_market = url.path.startswith("/nordpool")
            found = day_ahead_prices(query) if is_market else inverter.answer(url.path, query)
            self.send_response(200 if found else 204)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(found).encode() if found else b"")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", DEVICES_PORT), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class HomeAssistant:
    def __init__(self, python, folder, more_yaml):
        self._launch = [python, HERE / "launch.py", "-c", folder]
        self.folder, self.process, self.token = folder, None, None
        (blueprints := folder / "blueprints/automation/peakhold").mkdir(parents=True)
        shutil.copy(ROOT / "deploy/home-assistant/peakhold.yaml", blueprints)
        text = (HERE / "configuration.yaml").read_text()
        (folder / "configuration.yaml").write_text("\n".join([text, *more_yaml]))
        call(python, HERE / "launch.py", "--script", "auth", "-c", folder, "add", "owner", "sesame")

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([*self._launch, "--skip-pip"], stdout=log, stderr=log)

        def running():
            assert self.process.poll() is None, (self.folder / "log").read_text()
            with suppress(httpx.HTTPError, DeviceError):
                self.token = self.token or self._log_in()
                return self.ask("get_config")["state"] == "RUNNING"

        wait_for(running, "Home Assistant", 600)

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    @property
    def login(self):
        return Login(URL, self.token)

    def ask(self, command, token=None, **fields):
        with closing(Client(Login(URL, token or self.token), 120)) as client:
            return client.ask(command, **fields)

    def act(self, action, data):
        domain, service = action.split(".")
        self.ask("call_service", domain=domain, service=service, service_data=data)

    def state(self, entity):
        return next((s for s in self.ask("get_states") if s["entity_id"] == entity), None)

    def add_integration(self, name, **answers):
        flow = self.post("/api/config/config_entries/flow", json={"handler": name})
        done = self.post(f"/api/config/config_entries/flow/{flow['flow_id']}", json=answers)
        assert done["type"] == "create_entry", done

    def post(self, path, **body):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        reply = httpx.post(URL + path, headers=headers, timeout=120, trust_env=False, **body)
        return reply.raise_for_status().json()

    def _log_in(self):
        me = {"client_id": URL}
        start = me | {"redirect_uri": URL, "handler": ["homeassistant", None]}
        flow = self.post("/auth/login_flow", json=start)["flow_id"]
        owner = me | {"username": "owner", "password": "sesame"}
        code = self.post(f"/auth/login_flow/{flow}", json=owner)["result"]
        brief = self.post(
            "/auth/token", data=me | {"grant_type": "authorization_code", "code": code}
        )
        lasting = {"client_name": "Peakhold", "lifespan": 1}
        return self.ask("auth/long_lived_access_token", brief["access_token"], **lasting)
