"""List the public surface of whichever Peakhold is importable, one fact to a line.

A line "X needs Y" is something that a caller must give. Any other is something that it may use.
A release's listing is made with `PYTHONPATH=ITS_CHECKOUT python tests/promises/surface.py`, so
this file uses nothing else from the tests.
"""

import enum
import inspect
import json
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from tomllib import loads
from urllib.request import urlopen

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from typer.main import get_command
from typer.testing import CliRunner

from adapters.home_assistant.options import profiles
from controller.cli import app
from controller.config import Config
from controller.demo.broker import HOST, embedded_broker, free_port

ADAPTER_OPTIONS = {
    "evcc": "adapters.evcc.options:EvccOptions",
    "home-assistant": "adapters.home_assistant.options:HomeAssistantOptions",
    "load evcc": "adapters.loads.evcc:EvccLoadOptions",
    "load home-assistant": "adapters.loads.home_assistant:HomeAssistantLoadOptions",
    "load mqtt": "adapters.loads.mqtt:MqttLoadOptions",
    "mqtt": "adapters.mqtt.options:MqttOptions",
    "powerwall": "adapters.powerwall.options:PowerwallKeys",
    "simulator": "adapters.simulator:SimulatorOptions",
    "sunspec": "adapters.sunspec:SunSpecOptions",
    "victron": "adapters.victron.link:VictronOptions",
}
READINGS = {"load": 2000, "solar": 500, "grid": 1500, "battery": 0, "soc": 60, "car": 0}
SITE = """
site = { timezone = "UTC", currency = "EUR" }
battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }
simulation = { data = "home.csv", start = 2025-06-20 }
mqtt = { port = %d }
page = { port = %d }
control = { interval_s = 0.2 }
feeds.mqtt_prices = { topics = ["home/prices"], unit = "per kWh" }

[tariff]
energy = [{ import_price = 0.2 }]
demand = [{ name = "peak", interval_minutes = 60, price_per_kw = 9 }]
spot = { import_factor = 1 }

[telemetry]
load = { topic = "home/load", unit = "W" }
solar = { topic = "home/solar", unit = "W" }
grid = { topic = "home/grid", unit = "W" }
battery = { topic = "home/battery", unit = "W" }
soc = { topic = "home/soc", unit = "%%" }

[[flexible]]
name = "car"
max_kw = 7.4
sessions = "car.csv"
ready_by = "07:00"
energy_kwh = 5
capacity_kwh = 60
telemetry.power = { topic = "home/car", unit = "W" }
"""
SESSIONS = "plug_in,ready_by,energy_kwh\n2025-06-20T18:00Z,2025-06-21T07:00Z,10\n"


def surface(folder):
    return sorted({*commands(), *settings(), *names(), *outputs(folder)})


def commands():
    for name, command in get_command(app).commands.items():
        yield f"command {name}"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            labels = [f"#{arguments.index(p)}"] if p in arguments else p.opts + p.secondary_opts
            for label in labels:
                yield f"command {name} {label}"
                if p.required:
                    yield f"command {name} needs {label}"
                if isinstance(p.default, enum.Enum):
                    yield from (f"command {name} {label} {c.value}" for c in type(p.default))


def settings():
    models = {"file": Config}
    for adapter, place in ADAPTER_OPTIONS.items():
        module, name = place.split(":")
        models[adapter] = getattr(import_module(module), name)
    for label, model in models.items():
        schema = model.model_json_schema()
        yield f"setting {label}"
        yield from schema_keys(schema, schema.get("$defs"), f"setting {label}")
    data = files("controller")
    yield from (f"preset {path.name}" for path in (data / "tariff/presets").iterdir())
    for path in ("setup/batteries.toml", "config/bridges.toml"):
        yield from (f"preset {name}" for name in loads((data / path).read_text()))
    # An owner names an entity for each of a profile's roles, so a new one must be optional.
    for name, profile in profiles().items():
        yield f"profile {name}"
        yield from (f"profile {name} {role}" for role in profile["entities"])


def schema_keys(node, models, path):
    node = models[node["$ref"].rpartition("/")[2]] if "$ref" in node else node
    yield from (f"{path} = {choice}" for choice in node.get("enum", ()))
    yield from (f"{path} needs {key}" for key in node.get("required", ()))
    for key, child in node.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from schema_keys(child, models, f"{path}.{key}")
    for child in (*node.get("anyOf", ()), *filter(None, [node.get("items")])):
        yield from schema_keys(child, models, path)


def names():
    for module in map(import_module, ("adapters", "controller.dp")):
        for name in module.__all__:
            label, value = f"name {module.__name__}.{name}", getattr(module, name)
            yield from signature(label, value)
            owners = value.__mro__ if inspect.isclass(value) else ()
            for owner in (o for o in owners if o.__module__.startswith(module.__name__)):
                for member in {*vars(owner), *vars(owner).get("__annotations__", ())}:
                    if not member.startswith("_"):
                        yield from signature(f"{label}.{member}", getattr(value, member, None))


def signature(label, value):
    yield f"{label} = {value.value}" if isinstance(value, enum.Enum) else label
    if inspect.isclass(value) and not issubclass(value, enum.Enum):
        value = value.__init__
    if inspect.isfunction(value) or inspect.ismethod(value):
        parameters = inspect.signature(value).parameters.values()
        bare = (p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
        yield from (f"{label} needs {p.name}" for p in bare if p.default is p.empty)
        for place, p in enumerate(parameters):
            yield f"{label}({p.name})" if p.kind is p.KEYWORD_ONLY else f"{label}({place} {p.name})"


def keys(label, value):
    if isinstance(value, dict):
        for key, child in value.items():
            yield f"{label}.{key}"
            yield from keys(f"{label}.{key}", child)
    for child in value if isinstance(value, list) else ():
        yield from keys(f"{label}[]", child)


def run(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def outputs(folder):
    site, home, table = folder / "site.toml", folder / "home.csv", folder / "out.csv"
    broker, page = free_port(), free_port()
    site.write_text(SITE % (broker, page))
    (folder / "car.csv").write_text(SESSIONS)
    start = datetime(2025, 6, 1, tzinfo=UTC)
    rows = (f"{start + timedelta(hours=h)},{1 + h % 5},{h % 24 // 12},0.1" for h in range(22 * 24))
    home.write_text("\n".join(["timestamp,load_kw,solar_kw,spot_price", *rows]))
    run("import", site, home)
    for name, *more in (
        ("simulate", site, "--json", "--trace", table),
        ("compare", site, "--json", "--battery", 5, "--jobs", 1, "--csv", table),
        ("export", site, table),
        ("inspect", home, "--json"),
        ("fit", site, "--json"),
    ):
        printed = run(name, *more)
        if "--json" in more:
            yield from keys(f"json {name} ", json.loads(printed))
        if table in more:
            header = table.read_text(encoding="utf-8-sig").splitlines()[0].split(",")
            yield from (f"column {name} {place} {column}" for place, column in enumerate(header))
    with embedded_broker(broker):
        yield from live(site, broker, page)


def live(site, broker, page):
    heard, client = {}, Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.update({message.topic: message.payload})
    client.connect(HOST, broker)
    client.subscribe([("peakhold/#", 0), ("homeassistant/#", 0)])
    client.loop_start()
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    edges = [(hour + timedelta(hours=h)).isoformat() for h in range(4)]
    prices = [{"start": edges[h], "end": edges[h + 1], "value": 0.1} for h in range(3)]
    client.publish("home/prices", json.dumps(prices), retain=True)

    def report_until(condition):
        deadline = time.monotonic() + 600  # it only ends a hang
        while not condition():
            assert time.monotonic() < deadline and daemon.poll() is None, heard
            for name, value in READINGS.items():
                client.publish(f"home/{name}", value)
            time.sleep(0.05)

    def is_whole():
        state = json.loads(heard.get("peakhold/state", "{}"))
        is_planned = "peakhold/plan" in heard and state["cap_kw"] and state["bill"]["projected"]
        return is_planned and all(feed["ahead_s"] for feed in state["feeds"].values())

    program = [sys.executable, "-m", "controller"]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": site.parent}
    with subprocess.Popen([*program, "run", site], **quiet) as daemon:
        try:
            report_until(is_whole)
            yield from keys("json status ", json.loads(run("status", site, "--json")))
            for route in ("/", "/healthz", "/metrics"):
                with urlopen(f"http://{HOST}:{page}{route}", timeout=120) as reply:
                    yield f"route {route} {reply.headers.get_content_type()}"
                    body = reply.read().decode()
            for name, label in re.findall(r"^(peakhold_\w+)(?:\{(\w+)=)?", body, re.M):
                yield f"metric {name} {label}".strip()
            check = [*program, "check", site, "--json", "--duration", "1"]
            with subprocess.Popen(check, stdout=subprocess.PIPE, **quiet) as checking:
                report_until(lambda: checking.poll() is not None)
                yield from keys("json check ", json.loads(checking.stdout.read()))
            yield from topics(dict(heard))
        finally:
            daemon.kill()
            client.disconnect()
            client.loop_stop()


def topics(heard):
    for topic, payload in heard.items():
        yield f"topic {topic}"
        message = json.loads(payload) if payload.startswith(b"{") else {}
        if "components" not in message:
            yield from keys(f"topic {topic} ", message)
        for entity in message.get("components", {}).values():
            label = f"entity {entity['platform']} {entity['unique_id']}"
            yield f"{label} {entity.get('command_topic', '')}".strip()
            yield from (f"{label} = {option}" for option in entity.get("options", ()))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        print(*surface(Path(name)), sep="\n")
