"""The published state, in plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

_DOING = {
    "charge": "The battery is charging at {kw:.2f} kW",
    "discharge": "The battery is discharging at {kw:.2f} kW",
    "hold": "The battery is idle",
    "self_consume": "The battery is following the home, {way} at {kw:.2f} kW",
    "release": "The battery is left to its inverter",
}
_LOAD_DOING = {
    "unplugged": "is away",
    "waiting": "is on hold",
    "running": "is allowed {limit_kw:.2f} kW",
    "done": "is off",
    "full": "has stopped by itself",
    "asleep": "is drawing nothing",
    "unruly": "is drawing {power_kw:.2f} kW",
    "released": "is left at its safe power, {limit_kw:.2f} kW",
}
_READINGS = {
    "load_kw": "load {:.2f} kW",
    "solar_kw": "solar {:.2f} kW",
    "soc_percent": "charge {:.0f} %",
}


def describe(state: Mapping[str, Any]) -> Iterator[str]:
    if not state["running"]:
        yield "Peakhold is not running."
    elif "mode" not in state:
        yield "Peakhold is starting."
    else:
        if state["dry_run"]:
            yield "This is a dry run, so the battery is not commanded. If it were:"
        kw = state["battery_kw"]
        way = "charging" if kw > 0 else "discharging"
        yield f"{_DOING[state['mode']].format(kw=abs(kw), way=way)}: {state['reason']}."
        known = [
            form.format(state[key]) for key, form in _READINGS.items() if state[key] is not None
        ]
        yield f"At {state['time']}: {', '.join(known) or 'no readings'}."
    for load in state.get("loads", ()):
        yield f"{load['name']} {load_doing(load)}.{_progress(load)}"
    for charge in state.get("demand", ()):
        open_kw = charge["interval_kw"]
        so_far = "" if open_kw is None else f", and the open interval is at {open_kw:.2f} kW"
        yield f"{charge['name']}: this period's peak is {charge['peak_kw']:.2f} kW{so_far}."
    if (bill := state.get("bill")) and bill["so_far"] is not None:
        ahead = "" if bill["projected"] is None else f", heading for {bill['projected']:z.2f}"
        yield f"The bill is {bill['so_far']:z.2f} so far{ahead}. Saved: {bill['savings']:z.2f}."
    if (controls := state.get("controls", {})).get("mode_until"):
        yield f"The mode is set to {controls['mode']} until {controls['mode_until']}."
    if until := controls.get("reserve_until"):
        yield f"The reserve is raised to {controls['reserve_percent']:g} % until {until}."
    for request in controls.get("scheduled", ()):
        value = request["value"] if request["control"] == "mode" else f"{request['value']:g} %"
        yield "The {control} will be {} from {start} until {end}.".format(value, **request)
    for name, feed in state.get("feeds", {}).items():
        reach = (
            f"reaches {span(feed['ahead_s'])} ahead" if feed["ahead_s"] else "has nothing for now"
        )
        news = "" if feed["age_s"] is None else f", and last had news {span(feed['age_s'])} ago"
        yield f"The {name} feed, {feed['source']}, {reach}{news}."
    for message in state.get("faults", {}).values():
        yield f"Fault: {message}."


def load_doing(load: Mapping[str, Any]) -> str:
    return f"{_LOAD_DOING[load['status']].format_map(load)}: {load['reason']}"


def _progress(load: Mapping[str, Any]) -> str:
    short = f"{load['short_kwh']:.1f} kWh short"
    if load["on_time"] is None:
        return f" It left {short}." if load["short_kwh"] else ""
    has = f" It has {load['delivered_kwh']:.1f} of {load['energy_kwh']:.1f} kWh"
    if load["status"] in ("done", "full") and load["on_time"]:
        return f"{has}."
    return (
        f"{has}, and will be {'ready by' if load['on_time'] else f'{short} at'} {load['ready_by']}."
    )


def span(seconds: float) -> str:
    """A duration in the largest unit of which it has at least two, rounded down."""
    unit, unit_s = next(
        (unit, unit_s)
        for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
        if seconds >= 2 * unit_s or unit_s == 1
    )
    return f"{max(seconds, 0) // unit_s:.0f} {unit}"
