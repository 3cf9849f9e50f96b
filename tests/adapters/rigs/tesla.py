"""A Powerwall behind the real pypowerwall, whose HTTP transport is replaced."""

import json
import re
from contextlib import contextmanager
from functools import cache
from urllib.parse import urlsplit

import requests
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pypowerwall.tedapi import tedapi_combined_pb2 as signed
from pypowerwall.tedapi import tedapi_pb2 as queries

from tests.adapters.rigs.base import Rig

NO_GRID = "disallow_charge_from_grid_with_solar_installed"


@cache
def _key():
    return rsa.generate_private_key(65537, 1024).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


class TeslaRig(Rig):
    adapter_name = "powerwall"
    top_reserve = 80  # one above this, and under 100, is cut down to it
    flag_locked = False  # the grid-charging flag cannot be written
    backup_charges = False  # from the grid, whatever that flag says

    def prepare(self):
        self.settings = {"mode": "autonomous", "reserve": 20, NO_GRID: True}  # on the app's scale
        self.dispatch, self.online, self.refusing, self.requests = None, False, False, 0
        self.monkeypatch.setenv("PW_FLEETAPI_HTTP", "1.1")
        self.monkeypatch.setattr(
            requests.adapters.HTTPAdapter,
            "send",
            lambda _, request, verify, **__: self._answer(request, verify),
        )

    @contextmanager
    def serving(self):
        self.online = True
        yield
        self.online = False

    def owner_state(self):
        return dict(self.settings)

    def drift(self, state):
        self.settings, self.dispatch = dict(state), None

    def battery_kw(self):
        if self.dispatch and self.now_s < self.dispatch[1]:
            return -self.dispatch[0] / 1000
        soc, surplus_kw = self.plant.soc_percent, max(-self.net_kw, 0)
        if self.settings["mode"] == "backup":
            charges = self.backup_charges or not self.settings[NO_GRID]
            return max(3.5 * charges, surplus_kw)
        if soc < self.settings["reserve"] - 1:
            return max(1.7, surplus_kw)  # whatever the grid-charging setting says
        return -self.net_kw if soc > self.settings["reserve"] + 0.999 else surplus_kw

    def change(self, **settings):
        for name, value in settings.items():
            self.writes.append((name, value))
            if name == "reserve" and value < 100:
                value = min(value, self.top_reserve)
            if not (self.losing or (name == NO_GRID and self.flag_locked)):
                self.settings[name] = value

    def watts(self):
        battery_kw = self.battery_kw()
        powers_kw = self.net_kw + battery_kw, self.load_kw, self.solar_kw, -battery_kw
        return [1000 * kw for kw in powers_kw]

    def _answer(self, request, verify):
        url = urlsplit(request.url)
        if url.hostname != "127.0.0.1":
            self.strays.append(url.hostname)
        if url.hostname != "127.0.0.1" or not self.online:
            raise requests.ConnectionError("unreachable")
        if verify and isinstance(self, LanRig):
            raise requests.exceptions.SSLError("self-signed certificate")
        self.requests += 1
        body = self.reply(url.path, request.body)
        response = requests.Response()
        response.status_code, response.request = 503 if body is None else 200, request
        response._content = body if isinstance(body, bytes) else json.dumps(body).encode()
        response.headers["Content-Type"] = "application/json"
        if url.path == "/api/login/Basic" and body:
            response.cookies.update({"AuthCookie": "cookie", "UserRecord": "record"})
        return response


class FleetRig(TeslaRig):
    def options(self):
        tokens = {"AUDIENCE": "https://127.0.0.1", "access_token": "token", "site_id": 7}
        (self.folder / "powerwall").mkdir(exist_ok=True)
        (self.folder / "powerwall" / ".pypowerwall.fleetapi").write_text(json.dumps(tokens))
        return {"route": "fleet", "timeout_s": 0.05, "poll_s": 0}

    def reply(self, path, body):
        name, settings = path.rsplit("/", 1)[1], self.settings
        if name == "products":
            return {"response": [{"energy_site_id": 7}]}
        if name == "site_info":
            info = {
                "default_real_mode": settings["mode"],
                "backup_reserve_percent": settings["reserve"],
                "components": {NO_GRID: settings[NO_GRID]},
            }
            return {"response": info}
        if name == "live_status":
            names = "grid_power", "load_power", "solar_power", "battery_power"
            live = dict(zip(names, self.watts(), strict=True))
            live["percentage_charged"] = self.plant.soc_percent
            return {"response": {**live, "grid_status": "Inactive" if self.outage else "Active"}}
        if self.refusing:
            return None
        ((key, value),) = json.loads(body).items()
        short = {"default_real_mode": "mode", "backup_reserve_percent": "reserve"}
        self.change(**{short.get(key, key): value})
        return {"response": {"code": 201}}


class LanRig(TeslaRig):
    top_reserve = 100

    def options(self):
        (self.folder / "key.pem").write_bytes(_key())
        login = {"host": "127.0.0.1", "password": "sesame-ABCDE", "key_file": "key.pem"}
        return {**login, "timeout_s": 0.05, "poll_s": 0}

    def reply(self, path, body):
        if path == "/api/login/Basic":
            return {"token": "token"} if re.search(r'["=]ABCDE', body) else None
        if path == "/tedapi/din":
            return b"1707000-00-A--TG0000000000"
        if path != "/tedapi/v1r":
            return self._unsigned().get(path)
        inner = signed.RoutableMessage.FromString(body).protobuf_message_as_bytes
        answer = self._signed_reply(signed.MessageEnvelope.FromString(inner))
        if answer is None:
            return None
        outer = signed.RoutableMessage(protobuf_message_as_bytes=answer.SerializeToString())
        return outer.SerializeToString()

    def _unsigned(self):
        """All that a login without a key is given."""
        meters = zip(("site", "load", "solar", "battery"), self.watts(), strict=True)
        grid = "SystemIslandedActive" if self.outage else "SystemGridConnected"
        return {
            "/api/meters/aggregates": {name: {"instant_power": w} for name, w in meters},
            "/api/system_status/soe": {"percentage": 0.95 * self.plant.soc_percent + 5},
            "/api/system_status/grid_status": {"grid_status": grid},
        }

    def _signed_reply(self, asked):
        answer = signed.MessageEnvelope()
        if asked.filestore.HasField("readFileRequest"):
            answer.filestore.readFileResponse.file.blob = json.dumps(self._config()).encode()
        elif asked.filestore.HasField("updateFileRequest"):
            if self.refusing:
                return None
            config = json.loads(asked.filestore.updateFileRequest.file.blob)
            wanted = {
                "mode": config["default_real_mode"],
                "reserve": round((config["site_info"]["backup_reserve_percent"] - 5) / 0.95, 6),
                NO_GRID: config["site_info"][NO_GRID],
            }
            changed = {k: v for k, v in wanted.items() if v != self.settings[k]}
            self.change(**changed or wanted)
            answer.filestore.updateFileResponse.SetInParent()
        elif asked.teg.HasField("dispatch_battery_power_request"):
            request = asked.teg.dispatch_battery_power_request
            order = request.real_power
            if self.losing or order.power_watts > 10_000:  # a dispatch has no read-back
                return None
            ends = request.HasField("resume_device_mode")
            self.dispatch = (
                None if ends else (order.power_watts, self.now_s + order.duration_seconds)
            )
            self.writes.append(("dispatch", self.dispatch))
            answer.teg.dispatch_battery_power_response.SetInParent()
        else:
            answer = queries.MessageEnvelope()
            answer.payload.recv.text = json.dumps(self._status())
        return answer

    def _config(self):
        raw_reserve = 0.95 * self.settings["reserve"] + 5
        site = {"backup_reserve_percent": raw_reserve, NO_GRID: self.settings[NO_GRID]}
        return {"vin": "TG0", "default_real_mode": self.settings["mode"], "site_info": site}

    def _status(self):
        places = zip(("SITE", "LOAD", "SOLAR", "BATTERY"), self.watts(), strict=True)
        energy = {
            "nominalFullPackEnergyWh": 10_000,
            "nominalEnergyRemainingWh": 100 * (0.95 * self.plant.soc_percent + 5),
        }
        state = "ISLAND_GridConnected_" + ("Disconnected" if self.outage else "Connected")
        return {
            "control": {
                "meterAggregates": [{"location": k, "realPowerW": w} for k, w in places],
                "systemStatus": energy,
            },
            "esCan": {
                "bus": {"ISLANDER": {"ISLAND_GridConnection": {"ISLAND_GridConnected": state}}}
            },
        }


class DispatchRig(LanRig):
    lapses_after_s = 30

    def options(self):
        return {**super().options(), "watt_dispatch": True, "accept_warranty_risk": True}
