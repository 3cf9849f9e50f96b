"""`peakhold request`, to a real daemon in its own process."""

import socket
import stat

from tests.support import peakhold


def test_a_request_reaches_the_daemon_even_if_the_broker_may_not_make_one(make_rig):
    rig = make_rig("2025-07-01T09:00", home_assistant={"controls": False})
    stopped = peakhold("request", rig.site, "mode", "hold")
    assert (stopped.returncode, "no daemon is running" in stopped.stderr) == (1, True)

    rig.start().until_controlling()
    address = rig.folder / "state/request.sock"
    assert stat.S_IMODE(address.stat().st_mode) == 0o600
    with socket.socket(socket.AF_UNIX) as rubbish:
        rubbish.connect(str(address))
        rubbish.sendall(b"\xff" * 10_000)
    for words, why in (
        (("reserve", "180"), "reserve: expected"),
        (("moed", "hold"), "expected mode, reserve"),
        (("loads/car/now", "on", "--minutes", "5"), "--minutes: is only for mode and reserve"),
    ):
        refused = peakhold("request", rig.site, *words)
        assert (refused.returncode, why in refused.stderr) == (2, True)

    span = "--start", "2025-07-06T18:00", "--end", "12:00"
    assert peakhold("request", rig.site, "reserve", "80", *span).returncode == 0
    state = rig.until(lambda state: state["controls"]["scheduled"])
    assert state["controls"]["scheduled"] == [
        {
            "control": "reserve",
            "value": 80,
            "start": "2025-07-06T18:00:00+00:00",
            "end": "2025-07-07T12:00:00+00:00",
        }
    ]
    assert "request socket" not in state["faults"]
