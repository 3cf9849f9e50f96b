"""The page over plain HTTP."""

import json
import re
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from math import nan
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from adapters import Command, Mode
from controller.config.page import Page
from controller.control.devices.protocol import Decision
from controller.control.signals import Reading
from controller.daemon.commands import ControlState
from controller.daemon.loads.state import LoadState, LoadStatus
from controller.daemon.page import server
from controller.daemon.page.app import make_app
from controller.daemon.publishing.snapshot import DemandState
from controller.planning.requests import OwnerMode
from tests.daemon.page.served import (
    MARKUP,
    NOW_S,
    ZONE,
    outlook,
    serving,
    snapshot,
    stale,
)
from tests.support import EVENING, ROOT, TOPS, at, make_config, wait_for


@pytest.fixture(scope="module")
def shared():
    with serving(None) as served:
        yield served


@pytest.fixture
def served(shared):
    shared.now, shared.advancing = snapshot(), True
    return shared


def words(served):
    answer = served.request()
    assert answer.status_code == 200
    return " ".join(re.sub(r"(?s)<script.*?</script>|<.*?>", " ", answer.text).split())


def plan(served):
    return json.loads(re.search(r'id="plan".*?>(.*)</script>', served.request().text)[1])


def samples(served):
    families = text_string_to_metric_families(served.request("metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def connect(served):
    return socket.create_connection(("127.0.0.1", urlsplit(served.page.url).port), timeout=120)


def test_it_says_what_and_why_the_demand_the_savings_and_the_signals(served):
    said = words(served)
    for part in (
        "Tue 8 Jul, 17:40:00",
        "The battery is discharging at 1.25 kW Supplying the home.",
        "This interval, to 18:00 1.50 kW This period&#39;s peak 2.00 kW",
        "with no battery 5.00 kW",
        "44.00 EUR since 1 Jul",
        "about 112 EUR by 31 Jul",
        "The coming 48 hours",
        "Load 3.50 kW 3 s ago",
    ):
        assert part in said
    assert not re.search("Dry run|learning|Fault|stalled|Override", said)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (None, "Peakhold is starting"),
        (snapshot(learning=True), "Still learning this home"),
        (snapshot(dry_run=True), "The battery would be discharging"),
        (snapshot(demand=(DemandState("evening", 2, 0),)), "outside its window This period"),
        (snapshot(money=replace(snapshot().money, recorded_share=0.4)), "40 % of the period"),
        (
            snapshot(controls=ControlState(OwnerMode.HOLD, 50, {"mode": NOW_S + 3600})),
            "The mode is set to hold until Tue 8 Jul, 18:40",
        ),
        (
            snapshot(controls=ControlState(OwnerMode.AUTO, 50, {"reserve": NOW_S})),
            "The reserve is raised to 50 %",
        ),
        (stale(), "Load stale 10 min ago 12 Solar 0.50 kW 1 s ago 0 Charge silent never"),
        (stale(), "This interval no reading"),
        (stale(), "Fault: no fresh reading of load, soc."),
    ],
)
def test_each_state_is_put_in_words(served, now, expected):
    served.now = now
    assert expected in words(served)


def test_no_demand_charge_and_several():
    with serving(snapshot(demand=()), charges=[]) as served:
        assert 'id="demand"' not in served.request().text
    rules = [EVENING | top for top in TOPS]
    demand = tuple(DemandState(name, 2, 1) for name in "abcd")
    with serving(snapshot(demand=demand), charges=rules) as served:
        assert re.search(r"a out.* peak 2.*b out.*3 highest.*c out.*daily peaks", words(served))
        assert re.search(r"d out.*4 highest intervals", words(served))


@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_unknown_it_answers_and_shows_no_nan(served, seed):
    random = np.random.default_rng(seed)
    served.now = snapshot(
        reading=Reading(NOW_S, *random.choice([nan, 0, -0.001, -3, 99], 4)),
        decision=Decision(Command(list(Mode)[seed % len(Mode)], 0.0, NOW_S, "why")),
        demand=(DemandState("evening", *random.choice([0.0, 7], 2), bool(seed % 2), NOW_S),),
        outlook=outlook(steps=int(random.choice([1, 2, 192]))),
        money=replace(snapshot().money, projected=None) if seed % 3 else None,
    )
    assert not re.search(r"(?i)\b(nan|inf|none)\b|[-−]0\.00 ", served.request().text)
    assert np.isfinite(list(samples(served).values())).all()


@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25"])
def test_the_plan_keeps_the_sites_clock_when_it_changes(served, day):
    served.now = snapshot(outlook=outlook(at(f"{day}T12:00", ZONE)))
    labels = plan(served)["labels"]
    assert len(set(labels)) == 97
    assert labels[0].startswith("Sat 12:00")
    assert sum(label.startswith("Sun 02:00") for label in labels) == (2 if "-10-" in day else 0)


def test_health_fails_only_when_control_is_not_running(served):
    def health():
        answer = served.request("healthz")
        return answer.status_code, *answer.json().values()

    assert health() == (200, [], "ok")
    served.now = stale()
    assert health() == (200, ["telemetry"], "degraded")
    served.advancing = False
    assert health() == (503, ["telemetry"], "stalled")
    assert "Control has stalled" in words(served)
    assert samples(served)["peakhold_ticking",] == 0
    served.now, served.advancing = None, True
    assert health() == (503, [], "starting")


def test_metrics_give_the_snapshot_and_leave_out_what_is_unknown(served):
    served.now = snapshot(MARKUP)
    expected = {
        ("peakhold_ticking",): 1,
        ("peakhold_setpoint_kw",): -1.25,
        ("peakhold_mode", "discharge"): 1,
        ("peakhold_mode", "hold"): 0,
        ("peakhold_demand_peak_kw", MARKUP): 2,
        ("peakhold_savings",): 44,
        ("peakhold_signal_age_seconds", "load"): 3,
    }
    assert expected.items() <= samples(served).items()
    served.now = stale()
    found = samples(served)
    assert found["peakhold_signal_dropped_total", "load"] == 12
    assert (found["peakhold_signal_fresh", "load"], found["peakhold_fault", "telemetry"]) == (0, 1)
    assert not {("peakhold_load_kw",), ("peakhold_savings",)} & set(found)
    open_metrics = {"Accept": "application/openmetrics-text; version=1.0.0"}
    assert served.request("metrics", headers=open_metrics).text.endswith("# EOF\n")


def test_the_manual_names_every_metric(served):
    car = LoadState(LoadStatus.RUNNING, "", 7, 7, datetime.now(UTC), 20, soc_percent=50)
    served.now = snapshot(faults={"feed": "is down"}, loads={"car": car})
    manual = (ROOT / "docs/reference/daemon.md").read_text()
    cells = re.findall(r"(?m)^\| (`.*?) \|", manual.partition("## `/metrics`")[2])
    listed = {f"peakhold_{name}" for name in re.findall(r"`(\w+)`", " ".join(cells))}
    assert listed == {name for name, *_ in samples(served) if not name.startswith("process_")}


@pytest.mark.parametrize("path", ["", "healthz", "metrics", "static/live.js"])
def test_it_is_read_only_and_answers_only_to_loopback_names(served, path):
    for method in ("POST", "PUT", "DELETE"):
        assert served.request(path, method).status_code == 405
    for host in ("localhost:9000", "LOCALHOST", "[::1]:80", "127.0.0.1"):
        answer = served.request(path, headers={"Host": host})
        assert answer.status_code == 200
        assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
        assert "unsafe" not in answer.headers["Content-Security-Policy"]
    for host in ("site.example", "localhost.example", "127.0.0.1.example", "[", ""):
        assert served.request(path, headers={"Host": host}).status_code in (400, 421)


def test_only_its_own_files_are_served_and_a_browser_may_keep_them(served):
    for path in ("static/..%2Fapp.py", "static/app.py", "static/", "site.toml"):
        assert served.request(path).status_code == 404
    tag = served.request("static/charts.js", "HEAD").headers["ETag"]
    assert served.request("static/charts.js", headers={"If-None-Match": tag}).status_code == 304


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"GET / HTTP/1.1\r\nCookie: " + b"x" * 33_000 + b"\r\n\r\n", b"431"),
        (b"GET / HTTP/1.1\r\nContent-Length: 1000000000\r\n\r\n", b"413"),
        (b"\x16\x03\x01 not http\r\n\r\n", b"400"),
    ],
    ids=["header", "body", "garbage"],
)
def test_a_request_past_the_limits_is_refused(served, sent, status):
    with connect(served) as client:
        client.sendall(sent)
        assert client.recv(100).split()[1] == status
    assert served.request("healthz").status_code == 200


def test_idle_connections_are_dropped_and_start_no_threads(monkeypatch):
    limits = {"connection_limit": 6, "channel_timeout": 1, "cleanup_interval": 1}
    monkeypatch.setattr(server, "_LIMITS", server._LIMITS | limits)
    with serving(snapshot()) as served, ExitStack() as stack:
        served.request("healthz")
        threads = set(threading.enumerate())
        idle = [stack.enter_context(connect(served)) for _ in range(6)]
        assert served.request("healthz").status_code == 200
        assert idle[0].recv(1) == b""
        assert set(threading.enumerate()) <= threads


def test_a_client_that_stops_reading_holds_up_neither_the_page_nor_a_stop(monkeypatch):
    def ask_and_never_read():
        client = stack.enter_context(connect(served))
        client.sendall(b"GET / HTTP/1.1\r\n\r\n" * 10)
        assert client.recv(1) == b"H"

    monkeypatch.setattr(server, "_PATIENCE_S", 1)
    threads = set(threading.enumerate())
    more_than_a_socket_holds = snapshot(faults={"feed": "x" * 4_000_000})
    with ExitStack() as stack:
        with serving(more_than_a_socket_holds) as served:
            ask_and_never_read()
            assert served.request("healthz").status_code == 200
            ask_and_never_read()
        wait_for(lambda: set(threading.enumerate()) <= threads, "the threads' end", 30)


def test_a_taken_port_is_a_fault_until_it_is_free_and_stopping_frees_it(monkeypatch):
    monkeypatch.setattr(server, "RETRY_S", 0.02)
    threads = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with serving(snapshot(), port=port) as served:
            assert served.page.url is None
            assert f"port {port}: Address already in use" in served.faults.active["page"]
            taken.close()
            wait_for(lambda: not served.faults.active, "the fault's end")
            assert served.request("healthz").status_code == 200
    with serving(snapshot(), port=port) as successor:
        assert successor.request("healthz").status_code == 200
    wait_for(lambda: set(threading.enumerate()) <= threads, "the threads' end")


def test_it_is_on_loopback_by_default_and_can_be_turned_off():
    assert (Page().enabled, Page().host, Page(host="localhost").host) == (True, *["127.0.0.1"] * 2)
    with pytest.raises(ValidationError, match="expected an address"):
        Page(host="pi.local")
    with serving(snapshot(), enabled=False) as served:
        assert (served.page.url, served.faults.active) == (None, {})


def test_beyond_loopback_it_answers_to_any_name():
    client = make_app(make_config(), snapshot, lambda: True, local=False).test_client()
    assert client.get("/healthz", headers={"Host": "pi.example:8742"}).status_code == 200
