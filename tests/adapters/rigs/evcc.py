"""A software evcc on loopback: a request lapses after 60 s, and is applied by a 30 s loop."""

import json
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from controller.demo.broker import HOST
from tests.adapters.rigs.base import PATIENT_S, Rig

MODES = ["unknown", "normal", "hold", "charge"]
LAPSE_S = 60


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm, wbufsize = "HTTP/1.1", True, -1

    def handle(self):
        self.server.connections.append(self.connection)
        with suppress(OSError):  # a client may leave in mid-answer
            super().handle()

    def finish(self):
        with suppress(OSError):
            super().finish()

    def answer(self):
        rig = self.server.rig
        rig.requests.append((self.command, self.path, self.headers["Authorization"]))
        status, body = rig.canned or rig.answer(self.command, self.path)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_DELETE = answer

    def log_message(self, *_):
        pass


class EvccRig(Rig):
    adapter_name = "evcc"
    lag_s, longest_tick_s = 30, LAPSE_S
    lapses_after_s = LAPSE_S + lag_s

    def prepare(self):
        self.port, self.requests, self.canned = 0, [], None
        self.old_layout, self.jammed = False, False  # jammed: the inverter refuses every mode
        self.battery = {"controllable": True}
        self.cars_kw = [0.5, 0.25]  # part of the load
        self.requested, self.applied, self.requested_s = "unknown", "normal", self.now_s
        self.looped_s = self.now_s

    def options(self):
        place = {"host": HOST, "port": self.port, "timeout_s": PATIENT_S}
        return {**place, "poll_s": 0, "grid_charge_kw": 3}

    def owner_state(self):
        self._catch_up()
        return {"requested": self.requested, "applied": self.applied}

    def drift(self, state):
        """The battery's mode changes. Only a client can make a request."""
        self._catch_up()
        self.requested, self.applied = "unknown", state["applied"]

    def battery_kw(self):
        self._catch_up()
        return self._power_kw()

    def _power_kw(self):
        least_kw = {"normal": -self.net_kw, "hold": 0, "charge": 3}[self.applied]
        return max(least_kw, -self.net_kw)

    def _catch_up(self):
        while self.looped_s + self.lag_s <= self.now_s:
            self.looped_s += self.lag_s
            self._lapse(self.looped_s)
            mode = "normal" if self.requested == "unknown" else self.requested
            if mode != self.applied and not self.jammed:
                self.applied = mode
                self.writes.append(mode)
        self._lapse(self.now_s)

    def _lapse(self, now_s):
        if now_s - self.requested_s > LAPSE_S:
            self.requested = "unknown"

    def answer(self, method, path):
        self._catch_up()
        if method == "GET":
            body = self.state()
        else:
            if self.battery["controllable"] and not self.losing:  # or the answer still looks good
                self.requested = path.rpartition("/")[2] if method == "POST" else "unknown"
                self.requested_s = self.now_s
            body = MODES.index(self.requested)
        return 200, json.dumps({"result": body} if self.old_layout else body).encode()

    def state(self):
        out_w, soc = -1000 * self._power_kw(), self.plant.soc_percent
        grid_w, batteries = 1000 * self.net_kw - out_w, [{"power": out_w, **self.battery}]
        if self.old_layout:
            moved = {"gridPower": grid_w, "batteryPower": out_w, "batterySoc": soc}
            moved["battery"] = batteries
        else:
            battery = {"power": out_w, "soc": soc, "devices": batteries}
            moved = {"grid": {"power": grid_w}, "battery": battery}
        return moved | {
            "batteryMode": self.applied,
            "batteryModeExternal": self.requested,
            "homePower": 1000 * (self.load_kw - sum(self.cars_kw)),
            "loadpoints": [{"chargePower": 1000 * kw} for kw in self.cars_kw],
            "pvPower": 1000 * self.solar_kw,
        }

    @contextmanager
    def serving(self):
        server = ThreadingHTTPServer((HOST, self.port), Handler)
        server.rig, server.connections, self.port = self, [], server.server_port
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield
        server.shutdown()
        server.server_close()
        for connection in server.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.requested = "unknown"  # a restart forgets it
