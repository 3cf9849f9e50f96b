"""The page of a real daemon, in its own process."""

import signal
import socket

from tests.daemon.page.served import fetch
from tests.support import wait_for

SECRET = "correct-horse-battery"


def test_control_goes_on_without_its_port_and_a_reload_moves_the_page(make_rig):
    def urls():
        return [event["url"] for event in rig.logged if "url" in event]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        mqtt = {"username": "owner", "password": SECRET}
        rig = make_rig("2025-07-01T17:00", page={"port": taken.getsockname()[1]}, mqtt=mqtt).start()
        assert "Address already in use" in rig.until_controlling()["faults"]["page"]
        rig.configure(page={"port": 0}, mqtt=mqtt)
        rig.process.send_signal(signal.SIGHUP)
        (url,) = wait_for(urls, "the page's address")
    rig.until(lambda state: "page" not in state["faults"])
    rig.until_peak(1.0)
    wait_for(lambda: 'id="plan"' in fetch(url).text, "a plan on the page")
    page, health, metrics = (fetch(url + path) for path in ("", "healthz", "metrics"))
    assert "The battery is" in page.text
    assert "Still learning" in page.text
    assert health.status_code == 200
    assert "peakhold_load_kw 2.0\n" in metrics.text
    assert not any(SECRET in answer.text for answer in (page, health, metrics))
