"""A real Home Assistant with a stand-in inverter, in a network namespace that has only loopback."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import threading
import time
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
from tests.adapters.rigs.chargers import OcppCharger
from tests.support import ROOT, wait_for
from tests.system.machine import KEPT, call, require

# The launcher reaches into private names, so these are pinned: each with its Python, and with what
# its integrations need.
VERSIONS = {
    "2025.4.4": ("3.13", ["pycares<4.9", "josepy<2", "pynordpool==0.2.4", "jsonpath==0.82.2"]),
    "2026.12.2": (
        "3.14",
        ["pynordpool==0.4.0", "jsonpath-python==1.1.6", "aiohasupervisor==0.11.0"],
    ),
}
URL, DEVICES_PORT, BROKER_PORT = "http://127.0.0.1:8123", 8200, 1884
HERE = Path(__file__).with_name("hass")
OWNERS = {"mode": "Feed-in First", "charge_kw": 4.0, "discharge_kw": 4.5}
_CLONE_NEWNET = 0x40000000


def interpreter(release):
    """A Python of that release: pyenv's, the system's, or else conda-forge's."""
    name, kept = f"python{release}", KEPT / f"python-{release}"
    pyenv = sorted(Path.home().glob(f".pyenv/versions/{release}*/bin/{name}"))
    if found := next(iter(pyenv), None) or shutil.which(name):
        return found
    if not (kept / "bin" / name).exists():
        if not shutil.which("micromamba"):
            pytest.skip(f"this Home Assistant needs {name}, or micromamba to install it")
        call("micromamba", "create", "-y", "-p", kept, "-c", "conda-forge", f"python={release}")
    return kept / "bin" / name


def installed(version):
    """Its own Python environment, which is kept for the next run."""
    require("ip")
    folder, uv = KEPT / f"home-assistant-{version}", (sys.executable, "-m", "uv", "--native-tls")
    if not (folder / "whole").exists():
        release, more = VERSIONS[version]
        python = interpreter(release)
        shutil.rmtree(folder, ignore_errors=True)
        call(*uv, "venv", "--python", python, folder)
        install = *uv, "pip", "install", "--python", folder
        call(*install, "--no-deps", f"homeassistant=={version}")
        program = "from importlib.metadata import requires; print(*requires('homeassistant'))"
        needed = call(folder / "bin/python", "-c", program).split()
        voice = "pymicro", "pyspeex"  # which would compile C++
        needed = [name for name in needed if not name.startswith(voice)]
        call(*install, *needed, "paho-mqtt==2.1.0", "xmltodict", *more)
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


class Charger(OcppCharger):
    """One phase, behind the inverter's load sensor."""

    def answer(self, path, query):
        if path == "/charger/rate":
            self.set_charge_rate(**query | {"conn_id": int(query["conn_id"])})
        elif "amps" in query:
            self.set_maximum(float(query["amps"]))
        elif "charging" in query:
            self.switch(query["charging"])
        shown = "maximum_a", "amps", "status", "transaction"
        return {name: getattr(self, name) for name in shown}


class RemoteControl:
    """Another inverter's. It takes its power at the press of a button, and drops it after 20 s."""

    def __init__(self):
        self.setting_w, self._applied_w, self._until_s = 700.0, 0.0, 0.0

    @property
    def power_w(self):
        return self._applied_w if time.monotonic() < self._until_s else None

    def answer(self, query):
        self.setting_w = float(query.get("power", self.setting_w))
        if "press" in query:
            self._applied_w = self.setting_w
            self._until_s = time.monotonic() + 20 * (query["press"] == "apply")
        return {"power": self.setting_w}


class Inverter:
    """It keeps its settings whatever happens to Home Assistant, as a real one does."""

    def __init__(self):
        self.settings = dict(OWNERS)
        self.load_kw, self.solar_kw, self.soc, self.writes = 2.0, 0.5, 50, []
        self.charger, self.remote = Charger(), RemoteControl()

    @property
    def all_load_kw(self):
        return self.load_kw + 0.23 * self.charger.amps

    @property
    def battery_kw(self):
        settings, spare_kw = self.settings, self.solar_kw - self.all_load_kw
        return {
            "Force Charge": self.solar_kw + settings["charge_kw"],
            "Force Discharge": self.solar_kw - settings["discharge_kw"],
            "Feed-in First": min(spare_kw, 0),
            "Back-up": max(spare_kw, 0),
            "Self Use": spare_kw,
        }[settings["mode"]]

    def answer(self, path, query):
        if path.startswith("/charger"):
            return self.charger.answer(path, query)
        if path == "/remote":
            return self.remote.answer(query)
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
        "areaStates": [{"state": "Final", "areas": ["NL"]}],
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
        shutil.copytree(HERE / "custom_components", folder / "custom_components")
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
