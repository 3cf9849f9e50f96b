"""The JSON that the daemon publishes about itself."""

import json
from datetime import UTC, datetime
from math import isfinite
from typing import Any

from controller.daemon.commands import ControlState
from controller.daemon.loads import LoadState
from controller.daemon.publishing.billing import BillSummary
from controller.daemon.publishing.snapshot import Snapshot
from controller.planning.outlook import Outlook

_MOST_PLAN_BYTES = 16 << 10


def state_message(snapshot: Snapshot) -> str:
    reading, decision, command = snapshot.reading, snapshot.decision, snapshot.decision.command
    state = {
        "time": _iso(reading.time_s),
        "mode": command.mode,
        "battery_kw": _number(command.battery_kw),
        "reason": command.reason,
        "dry_run": snapshot.dry_run,
        "learning": snapshot.learning,
        "load_kw": _number(reading.load_kw),
        "unseen_kw": _number(snapshot.unseen_kw),
        "solar_kw": _number(reading.solar_kw),
        "soc_percent": _number(reading.soc_percent),
        "cap_kw": _number(decision.cap_kw),
        "demand": [
            {
                "name": charge.name,
                "peak_kw": _number(charge.peak_kw),
                "interval_kw": _number(charge.interval_kw),
                "window_open": charge.window_open,
            }
            for charge in snapshot.demand
        ],
        "bill": _bill(snapshot.money),
        "controls": _controls(snapshot.controls),
        "signals": {
            name: {
                "fresh": isfinite(signal.value),
                "age_s": _number(signal.age_s),
                "doubted": name in snapshot.doubted,
                "dropped": signal.dropped,
            }
            for name, signal in snapshot.signals.items()
        },
        "feeds": {
            name: {
                "source": feed.source,
                "age_s": _number(feed.age_s),
                "ahead_s": _number(feed.ahead_s),
            }
            for name, feed in snapshot.feeds.items()
        },
        "faults": dict(snapshot.faults),
    }
    if snapshot.loads:
        state["loads"] = [_load(name, load) for name, load in snapshot.loads.items()]
    return _compact(state)


def plan_message(outlook: Outlook) -> str:
    """Parallel arrays, with as many steps as fit in the 16 KiB that Home Assistant will store."""
    loads_kw = {f"{name}_kw": values for name, values in outlook.loads_kw.items()}
    arrays = {
        name: [int(flag) for flag in values]
        if values.dtype == bool
        else [float(f"{value:.4g}") + 0.0 for value in values.round(4 if "price" in name else 2)]
        for name, values in (vars(outlook) | loads_kw).items()
        if name not in ("times_s", "loads_kw", "modes") and values is not None
    }
    modes = {"mode": list(outlook.modes)} if outlook.modes else {}
    plan: dict[str, list[Any]] = {"time": outlook.times_s.tolist(), **arrays, **modes}
    while len((message := _compact(plan)).encode()) >= _MOST_PLAN_BYTES:
        plan = {name: values[:-4] for name, values in plan.items()}
    return message


def _bill(money: BillSummary | None) -> dict[str, float | None]:
    return {
        "so_far": _number(money.so_far.total if money else None),
        "without_battery": _number(money.without_battery.total if money else None),
        "savings": _number(money.savings if money else None),
        "projected": _number(money.projected if money else None),
        "recorded_share": _number(money.recorded_share if money else None),
    }


def _controls(controls: ControlState) -> dict[str, Any]:
    until = {key: _iso(time_s) for key, time_s in controls.until_s.items()}
    return {
        "mode": controls.mode,
        "mode_until": until.get("mode"),
        "reserve_percent": controls.reserve_percent,
        "reserve_until": until.get("reserve"),
        "refused": controls.refused,
        "scheduled": [
            {
                "control": request.control,
                "value": request.value,
                "start": _iso(request.start_s),
                "end": _iso(request.end_s),
            }
            for request in controls.scheduled
        ],
    }


def _load(name: str, load: LoadState) -> dict[str, Any]:
    numbers = "limit_kw power_kw energy_kwh delivered_kwh short_kwh soc_percent target_percent"
    return {
        "name": name,
        "status": load.status,
        "reason": load.reason,
        **{key: _number(getattr(load, key)) for key in numbers.split()},
        "ready_by": load.ready_by.isoformat(),
        "on_time": load.on_time,
        "at_once": load.at_once,
        "refused": load.refused,
    }


def _number(value: float | None) -> float | None:
    return round(float(value), 3) + 0.0 if value is not None and isfinite(value) else None


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(int(time_s), UTC).isoformat()


def _compact(message: dict[str, Any]) -> str:
    return json.dumps(message, separators=(",", ":"), allow_nan=False)
