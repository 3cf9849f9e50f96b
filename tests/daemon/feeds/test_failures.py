import shutil
import ssl
import subprocess
import threading
from email.utils import formatdate
from itertools import pairwise, repeat

import pytest
from structlog.testing import capture_logs

from controller.daemon.feeds import web
from controller.daemon.feeds.retailer_apis import MAX_PAGES
from controller.daemon.store import Feed
from tests.daemon.feeds import services
from tests.daemon.feeds.home import DAY_S, HOUR_S, NOON_S, TODAY_S, TOMORROW_S
from tests.daemon.feeds.services import AGILE, TOKEN, Reply, Server, price
from tests.support import wait_for

PRICES = services.awattar(TODAY_S, TOMORROW_S)


@pytest.fixture
def home(make_home, server):
    """It has fetched today's prices once."""
    server.answer = lambda _: PRICES
    home = make_home({"awattar": {"url": server.url}})
    assert home.tick()
    return home


def times_asked_s(home, server, span_s, tick_s, restarting=False):
    times_s = []
    for _ in range(span_s // tick_s):
        if restarting:
            home.restart()
        before = len(server.requests)
        home.tick(tick_s)
        times_s += [home.time_s] * (len(server.requests) - before)
    return times_s


def test_it_asks_a_little_after_each_round_time(home, server):
    times_s = times_asked_s(home, server, 3 * HOUR_S + 600, 10)
    assert [(time_s - NOON_S) // HOUR_S for time_s in times_s] == [1, 2, 3]
    assert all(180 <= time_s % HOUR_S <= 360 for time_s in times_s)


def test_a_dead_service_is_asked_ever_less_often_and_its_prices_stay(home, server):
    spot, server.answer = home.feeds.series.spot, lambda _: Reply(503)
    home.tick(2 * HOUR_S)
    assert not home.fault
    times_s = [home.time_s, *times_asked_s(home, server, 3 * HOUR_S + 300, 1)]
    gaps_min = [(later - earlier) / 60 for earlier, later in pairwise(times_s)]
    assert gaps_min == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60], rel=0.101)
    assert home.fault.endswith("503 Service Unavailable; the plan uses values that are 5 h old")
    assert home.feeds.series.spot is spot
    home.tick(DAY_S)
    assert "no price for now, so the plan estimates it" in home.fault
    server.answer = lambda _: services.awattar(TOMORROW_S, TOMORROW_S + DAY_S)
    assert home.tick(HOUR_S)
    assert not home.fault


@pytest.mark.parametrize(
    ("status", "header", "wait_s"),
    [
        (429, "7200", 7200),
        (503, formatdate(NOON_S + 3 * HOUR_S, usegmt=True), HOUR_S),
        (429, "soon", 300),
        (429, "9" * 400, DAY_S),
    ],
    ids=["seconds", "date", "garbled", "endless"],
)
def test_a_refusal_is_sat_out_across_a_restart(home, server, status, header, wait_s):
    server.answer = lambda _: Reply(status, [("Retry-After", header)])
    home.tick(2 * HOUR_S)
    home.restart()
    home.tick(wait_s - 1)
    assert len(server.requests) == 2
    assert "has asked not to be called" in home.fault
    assert home.fault.endswith(f"{(home.time_s - NOON_S) / HOUR_S:.0f} h old") or wait_s == DAY_S
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])
    home.tick(1)
    assert len(server.requests) == 3


def test_restarts_plan_on_the_cache_and_ask_for_nothing_early(home, server):
    assert times_asked_s(home, server, HOUR_S, 600, restarting=True) == []
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])


def test_a_restart_loop_cannot_pass_the_daily_quota(make_home, server):
    source = {"url": server.url, "refresh_minutes": 720, "requests_per_day": 3}
    home = make_home({"awattar": source})
    times_s = times_asked_s(home, server, 360, 30, restarting=True)
    assert [time_s - NOON_S for time_s in times_s] == [30, 90, 150]
    home.tick(HOUR_S)
    assert "has had its 3 requests for today" in home.fault
    home.tick(DAY_S)
    assert len(server.requests) == 4


def test_a_clock_that_is_set_back_does_not_silence_the_feed(home, server):
    home.step_clock(-30 * DAY_S)
    assert len(times_asked_s(home, server, HOUR_S + 1200, 300)) >= 1


def test_a_garbled_cache_is_fetched_again(home, server):
    for key in ("schedule/awattar", "spot/newer"):
        home.store_manager.store.put_feed(key, Feed('{"version": 2', 0))
    home.restart()
    assert home.tick()
    assert len(server.requests) == 2


def trickle(server, first):
    yield first
    while not server.closing.wait(0.01):
        yield b" "


@pytest.mark.parametrize(
    "answer",
    [
        lambda server: server.closing.wait(),
        lambda server: Reply(200, body=trickle(server, b"[")),
        lambda server: Reply(None, body=trickle(server, b"HTTP/1.1 200 OK\r\nSlow: ")),
    ],
    ids=["silence", "body", "headers"],
)
def test_a_slow_answer_runs_out_of_time(make_home, server, answer):
    server.answer = lambda _: answer(server)
    home = make_home({"awattar": {"url": server.url, "timeout_s": 0.15}})
    home.tick()
    assert "gave no whole answer in 0.15 s" in home.fault


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply(200, body=repeat(b" " * 65536)), "more than the limit of 2 MiB"),
        (Reply(200, body=b'{"a":' * 50_000), "nested more than 16 deep"),
        (Reply(200, body=b"<html>"), "not JSON"),
        (Reply(200, [("Content-Length", "99")], b"{}"), "broke off its answer"),
    ],
    ids=["endless", "deep", "html", "cut"],
)
def test_a_bad_reply_is_refused(make_home, server, reply, cause):
    server.answer = lambda _: reply
    home = make_home({"awattar": {"url": server.url}})
    home.tick()
    assert cause in home.fault


def test_a_service_that_is_not_there(make_home, server):
    home = make_home({"awattar": {"url": server.url}})
    server.shutdown()
    server.server_close()
    home.tick()
    assert "cannot be reached" in home.fault


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_https_needs_a_trusted_certificate(make_home, tmp_path, monkeypatch, request):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = "req -x509 -nodes -newkey ed25519 -subj /CN=feed -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *options.split(), "-out", cert, "-keyout", key], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    request.addfinalizer(web._tls.cache_clear)
    with Server(tls) as server:
        server.answer = lambda _: PRICES
        home = make_home({"awattar": {"url": server.url}})
        assert not home.tick()
        assert "CERTIFICATE_VERIFY_FAILED" in home.fault
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        web._tls.cache_clear()
        assert home.tick(60)


def test_pages_do_not_go_on_for_ever(make_home, server):
    server.answer = lambda _: {"results": [], "next": f"{server.url}/again"}
    home = make_home({"octopus": {"url": server.url, "tariff": AGILE}})
    home.tick()
    assert len(server.requests) == MAX_PAGES
    assert "limit of 30 pages" in home.fault


@pytest.mark.parametrize(
    "link", ["http://{other}/v1", "//{other}/v1", "http://{own}@{other}/", "https://{own}/v1"]
)
def test_a_next_page_elsewhere_is_not_followed(make_home, server, link):
    with Server() as other:
        link = link.format(own=server.url.split("/")[2], other=other.url.split("/")[2])
        server.answer = lambda _: {"results": [], "next": link}
        home = make_home({"octopus": {"url": server.url, "tariff": AGILE}})
        home.tick()
        assert (len(server.requests), other.requests) == (1, [])
        assert "a link to another host" in home.fault


def test_a_token_follows_no_redirect_and_no_proxy(make_home, server, monkeypatch):
    with Server() as other:
        monkeypatch.setenv("http_proxy", other.url)
        monkeypatch.setenv("no_proxy", "")
        server.answer = lambda _: Reply(307, [("Location", other.url)])
        home = make_home({"tibber": {"url": server.url, "token": TOKEN}})
        home.tick()
        assert (len(server.requests), other.requests) == (1, [])
        assert "redirects are not followed" in home.fault


@pytest.mark.parametrize(
    "reply",
    [
        {"errors": [{"message": f"{TOKEN} " * 100}]},
        {"data": {"viewer": {"homes": [services.tibber_home(TOKEN, TODAY_S, TOMORROW_S)]}}},
        Reply(401, body=TOKEN.encode()),
        Reply(None, body=f"HTTP/1.1 {TOKEN}\r\n\r\n".encode()),
    ],
    ids=["error", "data", "body", "status"],
)
def test_a_token_that_the_service_echoes_is_not_kept_or_shown(make_home, server, reply):
    server.answer = lambda _: reply
    home = make_home({"tibber": {"url": server.url, "token": TOKEN, "home_id": "flat"}})
    with capture_logs() as logged:
        home.tick()
    stored = home.store_manager.store.path.read_bytes().decode("latin-1")
    assert logged and home.fault and "schedule/tibber" in stored
    assert TOKEN[:7] not in f"{logged} {home.fault} {stored} {home.config}"


def test_a_hung_request_holds_up_nothing_and_writes_nothing_after_a_stop(make_home, server):
    release = threading.Event()
    server.answer = lambda _: release.wait() and PRICES
    feeds = {"awattar": {"url": server.url, "timeout_s": 300}, "mqtt_solar": {"topics": "sun"}}
    home = make_home(feeds, threaded=True)
    wait_for(lambda: server.requests, "the request")
    assert b'"requests":1' in home.store_manager.store.path.read_bytes()
    home.publish("sun", services.solcast(NOON_S, TOMORROW_S, 2))
    wait_for(lambda: home.tick() or len(home.feeds.series.solar_forecast.values), "the forecast")
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("feed ")]
    home.feeds.stop()
    release.set()
    wait_for(lambda: not any(thread.is_alive() for thread in threads), "the threads to end")
    assert len(threads) == 2
    assert home.store_manager.store.feed("spot/newer") is None
