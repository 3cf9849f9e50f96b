import structlog

from controller.daemon.faults import Faults
from controller.daemon.logs import configure_logging, hide
from tests.daemon.rig import HandClock


def test_a_fault_is_logged_once_in_the_journals_form_and_shows_no_secret(capfd, monkeypatch):
    monkeypatch.setattr("controller.daemon.logs.logs_to_journal", lambda: True)
    configure_logging()
    hide(["hunter\\2"])
    clock = HandClock(0)
    faults = Faults(clock.now_s)
    try:
        for clock.time_s in range(500):
            faults.report("inverter", "refused", KeyError("user:hunter\\2"))
        assert "hunter" not in faults.active["inverter"]
        for clock.time_s in range(500, 550):
            faults.update("flicker", "gone" if clock.time_s % 2 else None)
    finally:
        structlog.reset_defaults()
    log = capfd.readouterr().err
    assert (log.count("refused"), log.count("gone"), log.count("hunter")) == (1, 1, 0)
    assert log.startswith("<3>refused: KeyError: 'user:***'")
