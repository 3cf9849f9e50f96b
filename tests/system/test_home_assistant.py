"""An owner's way from `init` to a running daemon, against a real Home Assistant."""

import json
import os
import re
import subprocess
import time
import tomllib
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import pytest
import yaml

from adapters import Command, Context, Mode
from adapters.home_assistant import HomeAssistant
from adapters.loads import ROUTES, Rating
from controller.cli.home_assistant import take_survey
from controller.config import load_config
from controller.daemon.local_socket import STATUS, ask
from controller.setup.survey import propose_battery
from tests.adapters.loads.test_ocpp import BY_MAXIMUM
from tests.brokers import Listener
from tests.support import command, make_config, peakhold, wait_for
from tests.system.conftest import recipes
from tests.system.home_assistant import BROKER_PORT, OWNERS, URL

DAYS, HOLE = 20, 100  # of statistics, and the hour that the import meter lacks


@pytest.fixture(scope="module")
def dashboard(home):
    """Each hour imports 1 kWh and exports 0.1. By day 0.5 of 2 kWh of sun is stored."""
    first_s = int(time.time()) // 86400 * 86400 - DAYS * 86400
    by_day = [8 <= hour % 24 < 16 for hour in range(24 * DAYS)]
    meters = {
        "import": ("Wh", [1000] * len(by_day)),
        "export": ("kWh", [0.1] * len(by_day)),
        "solar": ("kWh", [2 * sunny for sunny in by_day]),
        "charge": ("kWh", [0.5 * sunny for sunny in by_day]),
        "discharge": ("kWh", [0.25 * (not sunny) for sunny in by_day]),
    }
    for name, (unit, energies) in meters.items():
        rows = [
            {
                "start": datetime.fromtimestamp(first_s + 3600 * h, UTC).isoformat(),
                "sum": sum(energies[: h + 1]),
            }
            for h in range(len(energies))
            if (name, h) != ("import", HOLE)
        ]
        about = {"statistic_id": f"seed:{name}", "source": "seed", "unit_of_measurement": unit}
        about |= {"name": None, "has_sum": True}
        about |= {"mean_type": 0, "unit_class": "energy"} if home.is_recent else {"has_mean": False}
        home.ask("recorder/import_statistics", metadata=about, stats=rows)
    no_price = {"entity_energy_price": None, "number_energy_price": None}
    grid = {
        "flow_from": [{"stat_energy_from": "seed:import", "stat_cost": None, **no_price}],
        "flow_to": [{"stat_energy_to": "seed:export", "stat_compensation": None, **no_price}],
    }
    if home.is_recent:
        grid = {"stat_energy_from": "seed:import", "stat_energy_to": "seed:export"}
    sources = [
        {"type": "grid", "cost_adjustment_day": 0, **grid},
        {"type": "solar", "stat_energy_from": "seed:solar"},
        {"type": "battery", "stat_energy_from": "seed:discharge", "stat_energy_to": "seed:charge"},
    ]
    home.ask("energy/save_prefs", energy_sources=sources)
    wait_for(lambda: "seed:discharge" in str(home.ask("recorder/list_statistic_ids")), "the seed")


@pytest.fixture
def site(home, dashboard, tmp_path):
    """What `init` writes."""
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/home_assistant.token").write_text(home.token)
    flags = "--battery", "10:5", "--tariff", "flat", "--import-price", 0.3, "--home-assistant", URL
    done = peakhold("init", site := tmp_path / "config.toml", *flags)
    assert done.returncode == 0, done.stderr
    assert home.token not in done.stdout + site.read_text()
    return site


@contextmanager
def daemon(site, live=True, broker=True):
    settings = {"CONTROL__DRY_RUN": not live, "CONTROL__INTERVAL_S": 1, "PAGE__PORT": 0}
    settings |= {"MQTT__PORT": BROKER_PORT} if broker else {}
    environment = os.environ | {f"PEAKHOLD_{key}": str(value) for key, value in settings.items()}
    with subprocess.Popen(command("run", site), env=environment) as process:
        try:
            wait_for(lambda: state(site).get("mode", "release") != "release", "control", 300)
            yield process
        finally:
            process.terminate()


def state(site):
    return ask(site.with_name("state"), STATUS) or {}


def choose(home, mode):
    """By the entity that discovery has made."""
    wait_for(
        lambda: (
            (home.state("select.peakhold_mode") or {}).get("state") not in (None, "unavailable")
        ),
        "it",
    )
    home.act("select.select_option", {"entity_id": "select.peakhold_mode", "option": mode})


def until_mode(home, mode, patience_s=120):
    wait_for(lambda: home.inverter.settings["mode"] == mode, mode, patience_s)


def test_init_leads_to_a_passing_check_and_a_dry_run_that_needs_no_broker(home, site):
    config, home.inverter.writes = load_config(site), []
    assert (config.site.timezone, config.site.currency) == ("Europe/Amsterdam", "EUR")
    assert (config.inverter.options["profile"], config.control.dry_run) == ("foxess", True)
    checked = json.loads(peakhold("check", site, "--json").stdout)
    values = {name: signal["value"] for name, signal in checked["signals"].items()}
    assert checked["ok"], checked
    assert values == {"load": 2, "solar": 0.5, "grid": 0, "battery": -1.5, "soc": 50}
    with daemon(site, live=False, broker=False):
        wait_for(lambda: state(site)["feeds"]["solar"]["ahead_s"], "the solar forecast")
        assert (state(site)["faults"], home.inverter.writes) == ({}, [])


def test_each_mode_is_obeyed_in_each_entitys_own_unit_and_limits(home, site):
    options = load_config(site).inverter.options | {"dwell_s": 0, "confirm_s": 3}
    context = Context(battery=make_config().battery, options=options, home_assistant=home.login)
    asked = [
        ("charge", 1.5, 1.5),
        ("charge", 0.2, 0.2),
        ("charge", 0.6, 0.7),  # the number's least, and the sun
        ("charge", 5, 5),
        ("discharge", -0.8, -0.8),
    ]
    asked += [("hold", 0, 0), ("self_consume", -1.5, -1.5), ("charge", 2, 2), ("release", 0, -1.5)]
    with closing(HomeAssistant(context)) as adapter:
        for mode, kw, given_kw in asked:
            adapter.send(Command(Mode(mode), kw, time.time() + 30, "test"))
            assert home.inverter.battery_kw == pytest.approx(given_kw), mode
            wait_for(
                lambda kw=given_kw: adapter.read().battery_kw == pytest.approx(kw), "the reading"
            )
    assert home.inverter.settings == OWNERS


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sensor.foxess_pv_power", "sensor.foxes_pv_power", "has no entity sensor.foxes_pv_power"),
        ('"sensor.foxess_load_power"', '"sensor.foxess_battery_soc"', "is in '%', and not"),
        (
            "profile =",
            'hold = [{ entity = "select.foxess_work_mode", value = "back-up" }]\nprofile =',
            "no option 'back-up'",
        ),
        (
            "profile =",
            'hold = [{ action = "foxess.pause" }]\nprofile =',
            "no action foxess.pause",
        ),
    ],
)
def test_check_names_what_is_wrong(site, old, new, words):
    site.write_text(site.read_text().replace(old, new))
    done = peakhold("check", site)
    assert (done.returncode, words in done.stdout) == (1, True), done.stdout


def test_a_wrong_token_is_named_and_not_shown(site):
    for name, status in (("check", 1), ("simulate", 2)):
        done = peakhold(name, site, PEAKHOLD_HOME_ASSISTANT__TOKEN="not-the-token")
        assert done.returncode == status
        assert "refused home_assistant.token" in done.stdout + done.stderr
        assert "not-the-token" not in done.stdout + done.stderr


def test_a_replay_and_an_import_have_the_dashboards_totals(site):
    hours = [hour for hour in range(1, 24 * DAYS) if hour not in (HOLE, HOLE + 1)]
    sunny = sum(8 <= hour % 24 < 16 for hour in hours)
    load_kwh = 0.9 * len(hours) + 1.5 * sunny + 0.25 * (len(hours) - sunny)
    trace, report = site.with_name("trace.csv"), site.with_name("report.html")
    done = peakhold("simulate", site, "--json", "--trace", trace, "--report", report)
    assert done.returncode == 0, done.stderr
    assert "2 of 479 rows, in 1 gap" in str(json.loads(done.stdout)["notes"])
    assert peakhold("import", site).returncode == 0
    for table in (trace.read_text(), peakhold("export", site).stdout):
        rows = [line.split(",")[1:3] for line in table.splitlines()[1:]]
        loads, suns = zip(*([float(cell) for cell in row] for row in rows if row[0]), strict=True)
        assert (sum(loads), sum(suns), max(loads)) == pytest.approx((load_kwh, 2 * sunny, 2.4))


def test_a_restart_in_a_charge_or_a_release_loses_nothing_and_leaves_no_old_value(home, site):
    inverter = home.inverter
    with daemon(site), Listener(BROKER_PORT, "peakhold/state") as heard:
        choose(home, "fill")
        until_mode(home, "Force Charge")
        home.stop()
        wait_for(lambda: "reading" in state(site)["faults"], "the fault")
        inverter.settings["mode"], inverter.solar_kw = "Self Use", 0.0  # as after a power cut
        wait_for(lambda: heard.last("peakhold/state")["solar_kw"] in (None, 0), "no old value", 10)
        heard.messages.clear()
        home.start()
        until_mode(home, "Force Charge", 30)
        wait_for(lambda: state(site)["faults"] == {}, "the fault to clear")
        assert {each["solar_kw"] for each in heard.objects("peakhold/state")} <= {None, 0}

        home.stop()
        heard.client.publish("peakhold/mode/set", "off")
        wait_for(lambda: state(site)["controls"]["mode"] == "off", "the owner's wish")
        assert inverter.settings["mode"] == "Force Charge"
        home.start()
        wait_for(lambda: inverter.settings == OWNERS, "the release", 30)

        inverter.settings["mode"], inverter.solar_kw = "Force Charge", 0.5  # someone's stray write
        until_mode(home, OWNERS["mode"])


def test_the_blueprint_frees_the_battery_of_a_killed_daemon(home, site):
    with daemon(site) as process:
        choose(home, "fill")
        until_mode(home, "Force Charge")
        home.inverter.writes.clear()
        time.sleep(70)  # longer than the blueprint's patience
        assert home.inverter.writes == []
        process.kill()
        wait_for(lambda: home.inverter.settings == OWNERS, "the release")


def test_the_manuals_car_keeps_to_the_fuse_and_goes_on_after_a_kill(home, site):
    recipe = next(r for r in recipes("guides/car.md", "toml") if "sensor.car_battery" in r)
    site.write_text(f"{site.read_text()}\n{recipe}")
    charger = home.inverter.charger
    assert (done := peakhold("check", site)).returncode == 0, done.stdout + done.stderr

    def until(entity, *states):
        wait_for(lambda: (home.state(entity) or {}).get("state") in states, entity)

    charger.plug_in()
    try:
        with daemon(site) as process:
            until("sensor.peakhold_car_status", "waiting", "running")
            home.act("switch.turn_on", {"entity_id": "switch.peakhold_car_charge_now"})
            wait_for(lambda: charger.amps == 26, "what 9 A leave of the fuse's 35")
            home.act("switch.turn_off", {"entity_id": "switch.peakhold_car_charge_now"})
            home.act("number.set_value", {"entity_id": "number.peakhold_car_target", "value": 50})
            until("sensor.peakhold_car_status", "done")
            wait_for(lambda: charger.amps == 0, "the stop")
            process.kill()
            wait_for(lambda: charger.amps == 6, "the safe power")
            wait_for(lambda: home.inverter.settings == OWNERS, "the battery's release")
        assert (charger.flash_writes, charger.remote_starts) == (0, 0)
    finally:
        charger.unplug()


def test_a_charger_that_is_steered_by_its_maximum_gets_the_owners_back(home):
    charger, rating = home.inverter.charger, Rating(1.4, 7.4, 1.4, 0.23)
    context = Context(battery=rating, options=BY_MAXIMUM, home_assistant=home.login)
    charger.plug_in()
    with closing(ROUTES["home-assistant"](context, rating)) as adapter:
        wait_for(lambda: adapter.read().load_kw > 7, "the car")
        for mode, kw, amps in (("charge", 3.7, 16), ("release", 0, 6)):
            adapter.send(Command(Mode(mode), kw, time.time() + 30, "test"))
            assert charger.amps == amps
    charger.unplug()
    assert charger.maximum_a == 32


def test_the_manuals_timed_inverter_is_pressed_renewed_and_restored(home):
    (recipe,) = (r for r in recipes("reference/home-assistant.md", "toml") if "renew_s" in r)
    options, remote = tomllib.loads(recipe)["inverter"]["options"], home.inverter.remote
    options["hold"][0]["value"] = "${sensor.foxess_load_power}"  # in kW, for a number in W
    context = Context(battery=make_config().battery, options=options, home_assistant=home.login)
    with closing(HomeAssistant(context)) as adapter:
        wait_for(lambda: adapter.read().load_kw == 2, "the load")
        for mode, kw, ticks, power_w in (("discharge", -1, 25, -1000), ("hold", 0, 2, 2000)):
            for _ in range(ticks):  # for longer than the inverter's 20 s
                adapter.send(Command(Mode(mode), kw, time.time() + 30, "test"))
                time.sleep(1)
                assert remote.power_w == power_w
        assert adapter.budget.left(time.time()) >= 498
        adapter.send(Command(Mode.RELEASE, 0, time.time() + 30, "test"))
    assert (remote.power_w, remote.setting_w) == (None, 700)


def test_init_takes_the_power_that_a_recent_dashboard_derives(home, site):
    if not home.is_recent:
        pytest.skip("its dashboard has no power sensors")
    sources = home.ask("energy/get_prefs")["energy_sources"]
    inverted = {"power_config": {"stat_rate_inverted": "sensor.foxess_grid_ct"}}
    home.ask("energy/save_prefs", energy_sources=[sources[0] | inverted, *sources[1:]])
    derived = home.ask("energy/get_prefs")["energy_sources"][0]["stat_rate"]
    try:
        wait_for(lambda: (home.state(derived) or {}).get("state") not in (None, "unknown"), derived)
        survey = take_survey(home.login)
    finally:
        home.ask("energy/save_prefs", energy_sources=sources)
    without = replace(survey, states={e: s for e, s in survey.states.items() if e != derived})
    found = [propose_battery(each).keys["signals"]["grid"] for each in (survey, without)]
    assert found == [derived, "-sensor.foxess_grid_ct"]


def test_discovery_gives_money_a_history_and_the_manuals_action_sets_the_reserve(home, site):
    (recipe,) = (
        yaml.safe_load(r)
        for r in recipes("reference/home-assistant.md", "yaml")
        if r.startswith("action")
    )
    with daemon(site, live=False):
        choose(home, "auto")
        home.act(recipe["action"], recipe["data"])
        wait_for(
            lambda: re.search("'(value|reserve_percent)': 80", str(state(site))), "the request"
        )
        home.act(recipe["action"], recipe["data"] | {"payload": "80"})
        wait_for(lambda: float(home.state("number.peakhold_reserve")["state"]) == 80, "the reserve")
        wait_for(lambda: home.state("sensor.peakhold_savings")["state"] != "unknown", "the money")
        assert "sensor.peakhold_savings" in str(home.ask("recorder/list_statistic_ids"))


def feed_recipes():
    """The manual's tables for the feeds that come from Home Assistant, by name."""
    found = {}
    for recipe in recipes("reference/feeds.md", "toml"):
        (name,) = tomllib.loads(recipe)["feeds"]
        found["octopus" if "dispatch_entities" in recipe else name] = recipe
    return found


def give_octopus_rates(home, recipe):
    """Six hours of dispatches are planned at 0.07. Gives the end of the hour that has started."""

    def span(first, last):
        start, end = (datetime.fromtimestamp(now_s + 1800 * n, UTC) for n in (first, last))
        return {"start": start.isoformat(), "end": end.isoformat()}

    now_s, source = time.time() // 1800 * 1800, tomllib.loads(recipe)["feeds"]["entity_prices"]
    planned = {"value_inc_vat": 0.07, "is_intelligent_adjusted": True}
    rates = [span(n, n + 1) | (planned if n < 12 else {"value_inc_vat": 0.29}) for n in range(24)]
    lists = {"rates": rates}, {"rates": []}, {"started_dispatches": [span(0, 2)]}
    for entity, each in zip(
        [*source["entities"], *source["dispatch_entities"]], lists, strict=True
    ):
        home.post(f"/api/states/{entity}", json={"state": "on", "attributes": each})
    return now_s + 3600


@pytest.mark.parametrize("name", feed_recipes())
def test_each_feed_in_the_manual_reaches_the_plan(home, site, name):
    text, recipe = site.read_text().partition("[feeds.")[0], feed_recipes()[name]
    site.write_text(f"{text}[tariff.spot]\nimport_factor = 1\n{recipe}")
    started_until_s = give_octopus_rates(home, recipe) if name == "octopus" else None
    kind = "solar" if "solar" in name else "price"
    with Listener(BROKER_PORT, "peakhold/plan") as heard, daemon(site, live=False):
        home.act("template.reload", {})  # statestream sends only what changes
        if name == "mqtt_prices":  # the recipe's unit is not this sensor's, and that is noticed
            wait_for(lambda: "cents per kWh" in state(site)["faults"].get("price feed", ""), "it")
            assert not state(site)["feeds"]["price"]["ahead_s"]
            return
        wait_for(lambda: state(site)["feeds"][kind]["ahead_s"], "the feed")

        def priced():
            plan = heard.last("peakhold/plan")
            if plan and started_until_s:
                prices = dict(zip(plan["time"], plan["import_price"], strict=False))
                around = [prices[plan["time"][0]], prices.get(started_until_s)]
                return around == pytest.approx([0.3 + 0.07, 0.3 + 0.29])
            hour = plan and plan["time"][0] // 3600 % 24
            spot = 0.25 if name == "entity_prices" else (100 + (hour or 0)) / 1000
            return plan and plan["import_price"][0] == pytest.approx(0.3 + spot)

        wait_for(lambda: kind == "solar" or priced(), "the price in the plan", 300)


@pytest.mark.parametrize("number", range(len(recipes("reference/home-assistant.md", "toml"))))
def test_each_configuration_in_the_manual_passes_check(home, site, number):
    recipe = recipes("reference/home-assistant.md", "toml")[number]
    site.write_text(site.read_text().partition("[inverter]")[0] + recipe)
    done = peakhold("check", site, PEAKHOLD_HOME_ASSISTANT__url=URL)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_manuals_statestream_gives_steady_sensors_and_no_old_value(home, site):
    (recipe,) = (
        recipe for recipe in recipes("reference/mqtt.md", "toml") if "statestream" in recipe
    )
    site.write_text(site.read_text().partition("[inverter]")[0] + recipe)
    with daemon(site, live=False):
        wait_for(lambda: state(site)["solar_kw"] == 0.5, "a sensor that never changes")
        home.stop()
        home.inverter.solar_kw = 0.0
        wait_for(lambda: not state(site)["signals"]["solar"]["fresh"], "it to be unknown", 10)
        home.start()
        wait_for(lambda: state(site)["signals"]["solar"]["fresh"], "it to come again")
        assert state(site)["solar_kw"] == 0
    home.inverter.solar_kw = 0.5
