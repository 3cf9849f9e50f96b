"""An exception at each boundary in turn, while the owner has the battery filling at 5 kW."""

import asyncio
import json
import threading
from itertools import groupby
from random import Random

import pytest
from structlog.testing import capture_logs

from adapters import Capabilities, DeviceReading, Mode
from controller.config.feeds import MqttPrices
from controller.control.controller import Controller
from controller.control.devices.battery.device import BatteryDevice
from controller.daemon import local_socket, replanning, supervisor
from controller.daemon.clock import FastClock
from controller.daemon.commands import CommandService
from controller.daemon.control_session import ControlSession
from controller.daemon.device import adapter as building
from controller.daemon.device.thread import AdapterThread
from controller.daemon.estimation import LiveEstimator
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.feeds.workers import Inbox
from controller.daemon.loads.load import LiveLoad
from controller.daemon.loads.measurements import LoadMeasurements
from controller.daemon.local_socket import STATUS
from controller.daemon.mqtt_connection import MqttConnection
from controller.daemon.page import server
from controller.daemon.page.view import View
from controller.daemon.publishing import publisher
from controller.daemon.publishing.billing import BillCalculator, BillTracker
from controller.daemon.publishing.discovery import Discovery
from controller.daemon.store.journal import Journal
from controller.daemon.store.manager import StoreManager
from controller.daemon.telemetry import Telemetry
from controller.daemon.wiring import Wiring
from controller.planning.planner import Planner
from tests.daemon.loads.garage import Garage
from tests.daemon.page.served import serving, snapshot
from tests.support import at, wait_for


class SpeechlessError(Exception):
    def __str__(self):
        raise TypeError


ERRORS = (ValueError, MemoryError, SystemExit, asyncio.CancelledError, SpeechlessError)


class PlugIn:
    """A battery whose commands never lapse."""

    capabilities, signals = Capabilities(expires=False), frozenset({"battery"})

    def __init__(self, context):
        self.modes = context.options["modes"]
        context.subscribe("bridge/watts", lambda text: self.hear(text))

    def hear(self, text):
        pass

    def send(self, command):
        self.modes.append(command.mode)

    def read(self):
        return DeviceReading(battery_kw=5.0 * (self.modes[-1:] == [Mode.CHARGE]))

    def close(self):
        pass


class Home(Garage):
    """With plans, and the plug-in on its own thread. Each tick waits until all is quiet."""

    def _connect(self, wiring):
        super()._connect(wiring)
        self.device, self.modes, self.shown = (
            wiring.device,
            self.config.inverter.options["modes"],
            [],
        )

    def _set_planning(self, planning):
        pass

    def _tick(self):
        self.daemon.tick()
        self.shown.append(self.daemon.snapshot.faults)
        for job in (
            self.daemon.session.planning.job,
            self.daemon.session.billing.job,
            self.daemon._maintenance,
        ):
            job.wait()
        self.device._read_due_s = 0
        self.device.tend()
        wait_for(lambda: not self.device._waiting and self.device._read_due_s, "the adapter")

    def _payloads(self):
        return super()._payloads() | {"home/soc": 10 + len(self.shown) / 4}

    @property
    def state(self):
        return {"loads": [None]}

    def crashes(self):
        return {name for name in self.shown[-1] if name not in ("battery", "sensor")}


@pytest.fixture
def home(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(building, "find_adapter", lambda name: PlugIn)
    monkeypatch.setattr(supervisor, "FIRST_RESTART_S", 0.001)
    inverter = {"adapter": "plug-in", "options": {"modes": []}}
    with capture_logs(), Home(tmp_path, broker, signals=("load", "soc"), inverter=inverter) as home:
        home.daemon.receive("peakhold/mode/set", b"fill", False)
        home.ask("now", "on")
        assert (home.modes[-1], home.limit_kw, home.crashes()) == (Mode.CHARGE, 7.4, set())
        yield home


def break_at(patch, owner, name, seed, share=1.0):
    """Gives the calls that raised. The first two do, and then a share of them."""
    random, real, raised = Random(seed), getattr(owner, name), []

    def broken(*arguments, **keywords):
        if len(raised) < 2 or random.random() < share:
            raised.append(random.choice(ERRORS))
            raise raised[-1]
        return real(*arguments, **keywords)

    patch.setattr(owner, name, broken)
    return raised


def cases(*boundaries):
    ids = [f"{owner.__name__.rpartition('.')[2]}.{name}" for owner, name, _ in boundaries]
    return pytest.mark.parametrize(("owner", "name", "fault"), boundaries, ids=ids)


def changes(modes):
    return [mode for mode, _ in groupby(modes)]


@cases(
    (Wiring, "tend", "control"),
    (Telemetry, "take", "control"),
    (LiveEstimator, "estimate", "control"),
    (BatteryDevice, "track", "control"),
    (Controller, "record", "control"),
    (CommandService, "advance", "control"),
    (Controller, "decide", "control"),
)
def test_a_crash_in_control_releases_everything_once_however_it_comes_and_goes(
    home, monkeypatch, owner, name, fault
):
    home.modes.clear()
    with monkeypatch.context() as patch:
        break_at(patch, owner, name, name, share=0.7)
        home.live(5)
        assert fault in home.crashes()
        assert (changes(home.modes), home.limit_kw) == ([Mode.RELEASE], 2.3)
        assert home.daemon.snapshot.decision.command.mode is Mode.RELEASE
    home.live(16)
    assert (home.modes[-1], home.limit_kw, home.crashes()) == (Mode.CHARGE, 7.4, set())


@cases(
    *(
        (LiveLoad, name, "load car control")
        for name in ("record", "advance", "update_controller", "command")
    ),
    (LoadMeasurements, "hear", "load car control"),
)
def test_a_crash_in_one_loads_control_releases_that_load_alone(
    home, monkeypatch, owner, name, fault
):
    home.modes.clear()
    home.commands.clear()
    with monkeypatch.context() as patch:
        break_at(patch, owner, name, name)
        home.live(2)
        assert fault in home.crashes()
        assert changes(command.mode for command in home.commands) == [Mode.RELEASE]
    home.live(16)
    assert (changes(home.modes), home.limit_kw, home.crashes()) == ([Mode.CHARGE], 7.4, set())


@cases(
    (Journal, "record", "journal"),
    (Journal, "take_changes", "journal"),
    (Journal, "save_if_due", "journal"),
    (FeedService, "recorded", "journal"),
    (FeedService, "refresh", "feeds"),
    (Controller, "planning_inputs", "jobs"),
    (BillTracker, "advance", "jobs"),
    (Planner, "plan", "planner"),
    (replanning, "look_ahead", "outlook"),
    (BillCalculator, "money", "bill"),
    (StoreManager, "maintain", "maintenance"),
    (FeedService, "health", "publishing"),
    (ControlSession, "demand", "publishing"),
    (LiveLoad, "state", "publishing"),
    (Discovery, "announce", "publishing"),
    (publisher, "state_message", "publishing"),
    (publisher, "plan_message", "publishing"),
    (MqttConnection, "retain", "publishing"),
    (PlugIn, "read", "reading"),
    (Telemetry, "measure", "reading"),
)
def test_any_other_crash_is_named_and_changes_no_command(home, monkeypatch, owner, name, fault):
    home.modes.clear()
    with monkeypatch.context() as patch:
        raised = break_at(patch, owner, name, name)
        home.daemon.session.planning.ask()
        home.daemon.session.billing._basis = None
        home.live(1)
        assert raised
        assert home.crashes() == {fault}
        assert raised[-1].__name__ in home.faults.active[fault]
    home.daemon.session.planning.ask()
    home.live(2)
    assert (changes(home.modes), home.limit_kw, home.crashes()) == ([Mode.CHARGE], 7.4, set())


@cases((PlugIn, "send", "inverter"), (AdapterThread, "_as_it_stands", "inverter"))
def test_a_crash_on_the_adapters_thread_is_followed_by_a_new_adapter_and_a_release(
    home, monkeypatch, owner, name, fault
):
    first = home.device._worker.adapter
    with monkeypatch.context() as patch:
        break_at(patch, owner, name, name)
        home.live(4 / 3)
        assert fault in home.crashes()
        home.modes.clear()
    home.live(4 / 3)
    assert (changes(home.modes), home.crashes()) == ([Mode.RELEASE, Mode.CHARGE], set())
    assert home.device._worker.adapter is not first


def test_a_single_crash_is_published_though_it_is_over_by_the_next_tick(home, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(PlugIn, "read", lambda _: DeviceReading(battery_kw=None))
        wait_for(lambda: "reading" in home.faults.active, "the fault")
    wait_for(lambda: "reading" not in home.faults.active, "its end")
    home.live(2 / 3)
    assert "battery_kw is None" in home.shown[-2]["reading"]
    assert (home.crashes(), home.modes[-1]) == (set(), Mode.CHARGE)


def test_a_message_that_crashes_is_a_fault_until_its_topic_has_a_good_one_or_falls_silent(
    home, monkeypatch, listener
):
    def said(text):
        listener.client.publish("bridge/watts", text)
        return "message" in home.faults.active

    monkeypatch.setattr(PlugIn, "hear", lambda _, text: float(text))
    wait_for(lambda: said("unavailable"), "the fault")
    wait_for(lambda: not said("400"), "its end")
    wait_for(lambda: said("unavailable"), "the fault again")
    monkeypatch.setattr("controller.daemon.mqtt_connection._MESSAGE_FAULT_S", 0.0)
    wait_for(lambda: not home.live(1 / 3) and "message" not in home.faults.active, "its lapse")


def test_the_network_thread_outlives_a_crash_in_a_callback(home, listener):
    link, crashed = home.daemon._link, threading.Event()

    def crash():
        link.on_back = lambda: None
        crashed.set()
        raise SystemExit

    link.on_back = crash
    link._client.socket().shutdown(2)
    assert crashed.wait(120)

    def is_off():
        listener.client.publish("peakhold/mode/set", "off")
        home.live(1 / 3)
        return home.modes[-1] is Mode.RELEASE

    wait_for(is_off, "a command over the new connection")
    assert any("crashed: SystemExit" in faults.get("broker", "") for faults in home.shown)
    assert "broker" not in home.faults.active


def test_a_feeds_thread_outlives_a_crash_and_reads_its_message_after_all(monkeypatch):
    faults, delivered = Faults(), []
    source = MqttPrices(topics=("prices",), unit="per kWh")
    inbox = Inbox(
        "mqtt_prices",
        source,
        FastClock(at("2025-07-01T12:00"), 100),
        lambda *news: delivered.append(news),
    )
    slot = {"start": "2025-07-01T12:00Z", "end": "2025-07-01T13:00Z", "value": 0.2}
    with capture_logs(), monkeypatch.context() as patch:
        break_at(patch, Inbox, "work", 0)
        inbox.start(faults)
        inbox.receive("prices", json.dumps([slot]).encode())
        wait_for(lambda: "feed mqtt_prices" in faults.active, "the fault")
    wait_for(lambda: delivered and not faults.active, "the prices")
    inbox.stop()


def test_the_page_and_the_status_socket_outlive_a_crash(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_RESTART_S", 0.001)
    with capture_logs(), serving(snapshot()) as served:
        with monkeypatch.context() as patch:
            break_at(patch, View, "render", 0)
            assert (served.request().status_code, [*served.faults.active]) == (
                500,
                ["page request"],
            )
        assert (served.request().status_code, served.faults.active) == (200, {})
        with monkeypatch.context() as patch:
            break_at(patch, server.wasyncore, "loop", 0)
            wait_for(lambda: "page" in served.faults.active, "the fault")
        assert "crashed" in served.faults.take_for_publishing()["page"]
        wait_for(lambda: not served.faults.active and served.page.url, "the page again")

        answers = iter([None, "{}"])
        with local_socket.answering(tmp_path, STATUS, lambda _: next(answers) + "", served.faults):
            assert [local_socket.ask(tmp_path, STATUS) for _ in range(2)] == [None, {}]
        assert "TypeError" in served.faults.take_for_publishing()["status socket"]


def test_a_stopped_daemon_leaves_no_fault_to_its_successor(home, monkeypatch):
    break_at(monkeypatch, ControlSession, "demand", 0)
    home.live(1 / 3)
    home.faults.report("config", "the process's own")
    assert set(home.faults.active) == {"publishing", "config"}
    home.close()
    assert set(home.faults.active) == {"config"}
