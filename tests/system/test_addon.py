"""The add-on's folder: built alone, and started by a stand-in Supervisor."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import aiohttp
import httpx
import pytest
import yaml
from aiohttp import web

from tests.brokers import Listener
from tests.browser import chromium
from tests.support import ROOT, wait_for
from tests.system.home_assistant import BROKER_PORT, OWNERS, URL
from tests.system.machine import buildah_with_base, call

TOKEN, INGRESS, PORT = "the-supervisors-token", "172.30.32.2", 8300
PREFIX = "/api/hassio_ingress/abc"


@pytest.fixture
def addon(tmp_path):
    call(ROOT / "deploy/make-addon.sh", tmp_path)
    return tmp_path / "peakhold"


def test_the_folder_builds_alone(addon, tmp_path):
    with buildah_with_base(tmp_path) as buildah:
        buildah("build", "--pull-never", "--build-arg=BASE=localhost/base", "-t=addon", addon)
        image = json.loads(buildah("inspect", "--type=image", "addon"))["OCIv1"]["config"]
        inside = "run", buildah("from", "--pull-never", "addon"), "--"
        python, start = image["Cmd"]
        assert buildah(*inside, "cat", start) == (addon / "start.py").read_text().strip()
        assert "peakhold" in buildah(*inside, python, "-m", "controller", "--version")


@contextmanager
def supervisor(home):
    async def mqtt(request):
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            raise web.HTTPUnauthorized
        found = {"host": "127.0.0.1", "port": BROKER_PORT, "ssl": False, "username": "addons"}
        return web.json_response({"result": "ok", "data": found | {"password": "sesame"}})

    async def core(request):
        async def relay(source, sink):
            async for message in source:
                await sink.send_str(message.data.replace(TOKEN, home.token))
            await sink.close()

        await (near := web.WebSocketResponse()).prepare(request)
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{URL}/api/websocket") as far,
        ):
            await asyncio.gather(relay(near, far), relay(far, near))
        return near

    async def ingress(request):
        connector = aiohttp.TCPConnector(local_addr=(INGRESS, 0))
        url, headers = (
            f"http://127.0.0.1:8742/{request.match_info['path']}",
            {"X-Ingress-Path": PREFIX},
        )
        async with aiohttp.ClientSession(connector=connector) as session:
            reply = await session.get(url, headers=headers)
            return web.Response(body=await reply.read(), status=reply.status, headers=reply.headers)

    async def panel(_):
        frame = f'<iframe src="{PREFIX}/" width="1200" height="850"></iframe>'
        return web.Response(text=frame, content_type="text/html")

    routes = {
        "/services/mqtt": mqtt,
        "/core/websocket": core,
        PREFIX + "/{path:.*}": ingress,
        "/": panel,
    }
    app, loop = web.Application(), asyncio.new_event_loop()
    app.add_routes(web.get(path, handler) for path, handler in routes.items())
    call("ip", "address", "add", f"{INGRESS}/32", "dev", "lo")
    loop.run_until_complete((runner := web.AppRunner(app)).setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", PORT).start())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)


def test_it_starts_dry_shows_its_page_by_ingress_alone_and_releases_on_stop(home, addon):
    data, config = addon.with_name("data"), addon.with_name("config")
    options = yaml.safe_load((addon / "config.yaml").read_text())["options"]
    for folder in (data, config):
        folder.mkdir()

    @contextmanager
    def started(**changes):
        (data / "options.json").write_text(json.dumps(options | changes))
        start = [sys.executable, addon / "start.py", f"127.0.0.1:{PORT}", data, config]
        with subprocess.Popen(start, env=os.environ | {"SUPERVISOR_TOKEN": TOKEN}) as process:
            try:
                heard.messages.clear()
                yield wait_for(lambda: process.poll() or heard.last("peakhold/plan"), "a plan", 600)
            finally:
                process.send_signal(signal.SIGTERM)
        assert process.returncode == 0

    with supervisor(home), Listener(BROKER_PORT, "peakhold/#") as heard:
        with started():
            assert (heard.last("peakhold/state")["dry_run"], home.inverter.writes) == (True, [])
            assert httpx.get("http://127.0.0.1:8742/", trust_env=False).status_code == 403
            with chromium() as browser:
                (page := browser.new_page()).goto(f"http://127.0.0.1:{PORT}/")
                page.frame_locator("iframe").locator("#chart svg").first.wait_for()
        assert (data / "peakhold.db").is_file()
        assert TOKEN not in (config / "config.toml").read_text()
        with started(dry_run=False):
            heard.client.publish("peakhold/mode/set", "fill")
            wait_for(lambda: home.inverter.settings["mode"] == "Force Charge", "a charge")
        assert home.inverter.settings == OWNERS
