"""Requests with a start and an end, through the one service."""

import json

import numpy as np
import pytest

from adapters import Mode
from controller.daemon.commands import RefusedCommandError
from controller.daemon.commands.battery import MOST_SCHEDULED
from controller.daemon.publishing.mqtt_messages import plan_message, state_message
from controller.daemon.publishing.status_text import describe
from controller.daemon.store import Override
from controller.planning.outlook import Outlook
from controller.planning.requests import OwnerMode
from tests.support import at

MORNING = "2025-07-01T09:00"
STORM = {"value": 80, "start": "18:00", "end": "12:00"}


def ask(daemon, control, **table):
    daemon.commands.submit(control, json.dumps(table).encode())


def scheduled(snapshot):
    listed = json.loads(state_message(snapshot))["controls"]["scheduled"]
    return [(each["value"], each["start"][8:16], each["end"][8:16]) for each in listed]


def test_a_later_reserve_is_planned_shown_kept_through_a_kill_and_ended(running):
    with running(MORNING, killed=True) as (live, daemon):
        daemon.receive("peakhold/reserve/set", json.dumps(STORM).encode(), False)
        now = live(2)
        assert (now.controls.until_s, scheduled(now)) == ({}, [(80, "01T18:00", "02T12:00")])
        state = json.loads(state_message(now)) | {"running": True}
        assert any(line.startswith("The reserve will be 80 % from") for line in describe(state))
        plan = json.loads(plan_message(now.outlook))
        first = plan["time"].index(at("2025-07-01T18:00"))
        assert plan["reserve_kwh"][first - 1 : first + 1] == [0, 8]
        assert plan["stored_kwh"][first - 1] >= 7.9
    with running("2025-07-01T17:58") as (live, _):
        assert live(1).controls.reserve_percent == 0
        assert (live(1).controls.reserve_percent, scheduled(live(1))) == (80, [])
    with running("2025-07-02T12:00") as (live, _):
        assert live(1).controls.until_s == {}


def test_a_later_mode_begins_on_time_and_outranks_the_one_in_force_while_it_lasts(running):
    with running(MORNING) as (live, daemon):
        ask(daemon, "mode", value="off")
        ask(daemon, "mode", value="hold", start="09:02", minutes=2)
        modes = [live(1).decision.command.mode for _ in range(4)]
        assert modes == [Mode.RELEASE, Mode.HOLD, Mode.HOLD, Mode.RELEASE]


def test_a_request_replaces_only_its_own_kind_and_time(running):
    with running(MORNING) as (live, daemon):
        ask(daemon, "reserve", **STORM)
        ask(daemon, "reserve", value=50, start="2025-07-03T06:00", minutes=60)
        ask(daemon, "mode", value="hold", start="18:00", minutes=60)
        ask(daemon, "reserve", value=30, minutes=1440)
        assert (len(scheduled(live(1))), daemon.snapshot.controls.reserve_percent) == (3, 30)
        ask(daemon, "reserve", value="auto")
        ask(daemon, "reserve", value=90, start="20:00", end="21:00")
        assert [each[0] for each in scheduled(live(1))] == ["hold", 90, 50]
        assert daemon.snapshot.controls.until_s == {}
        ask(daemon, "reserve", value="auto", start="20:30", minutes=1)
        assert [each[0] for each in scheduled(live(1))] == ["hold", 50]
        daemon.commands.submit("reserve", b"cancel")
        assert [each[0] for each in scheduled(live(1))] == ["hold"]


@pytest.mark.parametrize(
    ("now", "span", "start", "end"),
    [
        ("2025-10-25T20:00", {"start": "23:00", "end": "06:00"}, "25T21:00", "26T05:00"),
        ("2025-07-01T15:59:30", {"start": "18:00", "end": "19:00"}, "01T16:00", "01T17:00"),
        ("2025-07-01T09:00", {"start": "2025-07-02T06:00Z"}, "02T06:00", "02T10:00"),
    ],
    ids=["the clocks go back", "it begins before the next tick", "with a zone of its own"],
)
def test_times_are_on_the_sites_clock(running, now, span, start, end):
    with running(now, site={"timezone": "Europe/Oslo"}) as (live, daemon):
        ask(daemon, "reserve", value=80, **span)
        live(1)
        (request,) = daemon.commands.battery.requests
        assert 0 <= request.start_s - at(now[:8] + start) <= 30
        assert request.end_s == at(now[:8] + end)


@pytest.mark.parametrize(
    ("span", "words"),
    [
        ({"start": "tea time"}, '"start" like 18:00'),
        ({"start": 18}, '"start" like 18:00'),
        ({"start": "9999-12-31T23:59"}, '"start" like 18:00'),
        ({"end": None}, '"end" like 18:00'),
        ({"start": "2025-07-02T12:00", "end": "2025-07-02T11:00"}, "after the start"),
        ({"start": "2025-06-30T12:00", "minutes": 5}, "still to come"),
        ({"start": "2025-07-07T12:00", "minutes": 2880}, "within 7 days"),
        ({"end": "12:00", "minutes": 5}, "not both"),
    ],
)
def test_a_wrong_span_is_refused_at_once_and_changes_nothing(running, span, words):
    with running(MORNING) as (live, daemon):
        with pytest.raises(RefusedCommandError, match=words):
            ask(daemon, "reserve", value=80, **span)
        assert words in live(1).controls.refused
        assert daemon.commands.battery.requests == ()


def test_too_many_requests_are_refused_and_the_first_are_kept(running):
    with running(MORNING) as (live, daemon):
        for minute in range(1000):
            span = {"start": f"{10 + minute // 60 % 14}:{minute % 60:02}", "minutes": 1}
            daemon.receive(
                "peakhold/mode/set", json.dumps({"value": "hold"} | span).encode(), False
            )
        assert len(scheduled(live(1))) == MOST_SCHEDULED
        assert "already" in daemon.snapshot.controls.refused


@pytest.mark.parametrize("text", ["{", "7", '{"a": 1}', '[["mode", "up", 0, 2e9]]', "[[1], null]"])
def test_a_damaged_list_of_requests_is_dropped(running, text):
    with running(MORNING) as (_, daemon):
        daemon._store_manager.store.put_override("scheduled", Override(text, at(MORNING) + 600))
    with running(MORNING) as (live, daemon):
        assert (scheduled(live(1)), "control" in daemon.snapshot.faults) == ([], False)


def test_a_plan_with_a_mode_and_a_reserve_in_every_step_fits_in_home_assistant():
    kw, flags = np.full(192, -12.34), np.ones(192, bool)
    outlook = Outlook(
        1_800_000_000 + 900 * np.arange(192),
        *[kw] * 6,
        import_price=np.full(192, 0.1234),
        price_estimated=flags,
        in_window=flags,
        loads_kw={f"car{number}": -kw for number in range(8)},
        reserve_kwh=-kw,
        modes=(OwnerMode.SELF_CONSUME,) * 192,
    )
    message = plan_message(outlook)
    assert len(message) < 16 << 10
    (steps,) = {len(values) for values in json.loads(message).values()}
    assert steps >= 96


def test_a_request_after_the_last_tick_is_kept_and_one_after_the_stop_is_refused(running):
    with running(MORNING) as (_, daemon):
        ask(daemon, "reserve", **STORM)
    with pytest.raises(RefusedCommandError, match="ask again"):
        ask(daemon, "mode", value="off")
    with running(MORNING) as (live, _):
        assert scheduled(live(1)) == [(80, "01T18:00", "02T12:00")]


def test_turning_mqtts_controls_off_ends_requests_but_not_those_made_since(running):
    off = {"home_assistant": {"controls": False}}
    for changes, found, asked in (
        ({}, "auto", "fill"),
        (off, "auto", "hold"),
        (off, "hold", "off"),
    ):
        with running(MORNING, **changes) as (live, daemon):
            assert live(1).controls.mode == found
            ask(daemon, "mode", value=asked)
