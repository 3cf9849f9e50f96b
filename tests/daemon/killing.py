"""A home with feeds, a status page and a car, whose daemon is killed at random moments."""

import socket
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from itertools import cycle
from math import inf

from controller.daemon.clock import FastClock
from controller.demo.broker import HOST, free_port
from tests.brokers import MOSQUITTO, Listener, running_broker
from tests.daemon.feeds.home import SPOT
from tests.daemon.feeds.services import Reply, Server, awattar, iso, open_meteo
from tests.daemon.rig import BATTERY, EVERY_MINUTE, seconds, write_site
from tests.daemon.survival import CAR_KW, Life, Survival, journal_is_hot, session_in
from tests.support import at, wait_for

SPEED, TICK_S = 120, 6
HOUR_S, DAY_S = 3600, 86_400
LONGEST_LIFE_S = 2.0  # real seconds, once it is ready
AWAKE_KW = 0.2  # that a paused car still draws, so that it is never taken to be full
# A kill falls at a random time after one of these, or within the first write after such a time.
MOMENTS = {"launch": 5, "ready": 8, "settled": 2, "write": 5}


class Home(ExitStack):
    """Its import creeps up whatever the car draws, so that every minute sets a peak."""

    def __init__(self, folder, forks, random):
        super().__init__()
        self._folder, self._forks, self._random = folder, forks, random
        self.clock = FastClock(at("2025-07-10") + 60 * random.randrange(1440), SPEED)
        self.survival, self.counts = Survival(folder / "state"), Counter()
        self._plugged, self._car_kw, self._requests = True, 0.0, {}
        self._wanted, self._session = {}, None  # as the owner wants it, and as it is shown
        self._feeds_are_up, self._starting_s, self._pages = True, 0.2, []
        self._stopping = threading.Event()

        self.enter_context(running_broker(port := free_port(), folder))
        self._listener = self.enter_context(Listener(port, "peakhold/#"))
        self._service = self.enter_context(Server())
        self._service.answer = self._feed
        # Bound and not listening, which keeps the port for the daemon while it is dead.
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        self._page_port = holder.getsockname()[1]
        self._site = self._write_site(port)
        for work in (self._report, self._browse):
            (thread := threading.Thread(target=work, daemon=True)).start()
            self.callback(thread.join)
        self.callback(self._stopping.set)

    def kill_at_random(self, times):
        self.kill(self._random.choices(list(MOMENTS), list(MOMENTS.values()), k=times))

    def kill(self, moments):
        """A further start shows what outlived the last kill."""
        for moment in moments:
            self._live(moment)
            self.counts[f"after {moment}"] += 1
            if moment != "launch":  # which may leave the last kill's
                self.counts["hot journals"] += journal_is_hot(self._folder / "state")
        self._live(None)
        self.counts.update(self.survival.counts)

    def _live(self, moment):
        random, listener = self._random, self._listener
        listener.messages.clear()
        self._feeds_are_up = not self.survival.has_feeds or random.random() < 0.6
        born_s = self.clock.now_s()
        with self._forks.daemon(self._site, self.clock):
            if moment == "launch":
                time.sleep(random.uniform(0, self._starting_s))
            else:
                self._wait_until_ready(born_s)
            if moment == "settled":
                wait_for(lambda: self._has_settled(born_s), "a plan, both feeds and three minutes")
            if moment not in ("launch", None):
                self._pass(random.uniform(0, LONGEST_LIFE_S))
            if moment == "write":
                self._wait_for_a_write()
        died_s = self.clock.now_s()
        if MOSQUITTO and listener.texts("peakhold/status"):  # it comes after all that was said
            wait_for(lambda: listener.texts("peakhold/status")[-1] == "offline", "the will")
        self.counts["plans"] += len(listener.texts("peakhold/plan"))
        self.survival.check(Life(born_s, died_s, self._states(born_s), self._take_log()))
        self._note_session(born_s)

    def _wait_until_ready(self, born_s):
        begun_s, self._pages = time.monotonic(), []
        wait_for(lambda: self._states(born_s), "a state")
        wait_for(lambda: any("<h2>Car" in page for page in self._pages), "the car on the page")
        self._starting_s = time.monotonic() - begun_s

    def _has_settled(self, born_s):
        saved = Life(born_s, inf, self._states(born_s), "").saved
        return (
            saved
            and seconds(saved[-1]["time"]) - seconds(saved[0]["time"]) > 200
            and all(feed["ahead_s"] for feed in saved[-1]["feeds"].values())
            and self._listener.texts("peakhold/plan")
        )

    def _wait_for_a_write(self):
        deadline_s = time.monotonic() + LONGEST_LIFE_S
        while not journal_is_hot(self._folder / "state") and time.monotonic() < deadline_s:
            time.sleep(0.0005)

    def _pass(self, real_s):
        """The owner may act in this time, and as often as not just before its end."""
        after_s = real_s * self._random.random() ** 4
        time.sleep(real_s - after_s)
        self._act(self._random.choice(["nothing", "nothing", "plug", "ready_by", "energy"]))
        time.sleep(after_s)

    def _act(self, kind):
        """One change at a time, so that each can be told from a loss."""
        random = self._random
        due = iso(int(self.clock.now_s()) + 60 * random.randrange(360, 600))
        kwh = random.randrange(12, 20)
        if not self._is_as_wanted(self._session):
            return
        if kind == "plug" or not self._plugged:
            self._plugged = not self._plugged
            self._want({} if self._plugged else None, {})
        elif kind == "ready_by":
            self._want({"ready_by_s": seconds(due)}, {kind: due})
        elif kind == "energy":
            self._want({"energy_kwh": kwh}, {kind: kwh})

    def _want(self, session, requests):
        self.survival.allow(session)
        self._wanted, self._requests = session, requests

    def _is_as_wanted(self, session):
        if session is None or self._wanted is None:
            return session is self._wanted
        return self._wanted.items() <= session.items()

    def _note_session(self, born_s):
        if states := self._states(born_s):
            self._session = session_in(states[-1])
        if self._is_as_wanted(self._session):  # a request that went on would hide its loss
            self._requests = {}

    def _states(self, born_s):
        states = self._listener.objects("peakhold/state")
        return [state for state in states if seconds(state["time"]) > born_s]

    def _take_log(self):
        log = self._folder / "log"
        text = log.read_text() if log.exists() else ""
        log.unlink(missing_ok=True)
        return text

    def _report(self):
        listener = self._listener
        while not self._stopping.wait(2 * TICK_S / SPEED):
            self._car_kw = listener.last("peakhold/loads/car/setpoint").get("kw", self._car_kw)
            whole_w = 5000 + (self.clock.now_s() - self.clock.start_s) / 20
            plugged = self._plugged
            payloads = {
                "home/load": whole_w,
                "home/grid": whole_w,
                "home/solar": 0,
                "home/soc": BATTERY["reserve_percent"],
                "car/plugged": "on" if plugged else "off",
                "car/power": max(self._car_kw, AWAKE_KW) * plugged,
            }
            payloads |= {f"peakhold/loads/car/{key}/set": v for key, v in self._requests.items()}
            for topic, payload in payloads.items():
                listener.client.publish(topic, payload)

    def _browse(self):
        """Over one connection, which is open when the daemon dies."""
        paths = cycle(["/", "/metrics", "/", "/healthz"])
        while not self._stopping.wait(0.02):
            connection = HTTPConnection(HOST, self._page_port, timeout=30)
            with closing(connection), suppress(OSError, HTTPException):
                for path in paths:
                    pages = self._pages
                    connection.request("GET", path)
                    answer = connection.getresponse()
                    text = answer.read().decode()
                    if answer.status == 200:
                        pages.append(text)
                        self.counts["pages"] += 1
                    time.sleep(0.1)

    def _feed(self, request):
        """Each answer reaches further than the last, so that an old copy is no stand-in."""
        if not self._feeds_are_up:
            return Reply(503)
        start_s = int(self.clock.start_s) // HOUR_S * HOUR_S
        hours = 24 + len(self._service.requests)
        if "marketdata" in request.path:
            return awattar(start_s, start_s + hours * HOUR_S)
        return open_meteo(start_s, [100.0] * 4 * hours, [20.0] * 4 * hours)

    def _write_site(self, port):
        often = {"url": self._service.url, "refresh_minutes": 3, "requests_per_day": 10_000}
        roof = {"peak_kw": 4, "tilt_deg": 30, "bearing_deg": 180}
        car = {
            "name": "car",
            "max_kw": CAR_KW,
            "min_kw": 1.4,
            "energy_kwh": 25,
            "ready_by": iso(self.clock.start_s + DAY_S / 2)[11:16],
            "telemetry": {
                "power": {"topic": "car/power", "unit": "kW", "max_age_s": HOUR_S},
                "plugged": {"topic": "car/plugged"},
            },
        }
        feeds = {
            "awattar": often,
            "open_meteo": often | {"latitude": 50, "longitude": 0, "planes": [roof]},
        }
        tables = {"tariff": EVERY_MINUTE | SPOT, "battery": BATTERY, "feeds": feeds}
        page = {"port": self._page_port}
        return write_site(self._folder, port, HOUR_S, TICK_S, page=page, flexible=[car], **tables)
