import json
import os
import pty
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from adapters.inverter import VolatileMemory
from controller.cli import app
from controller.config import load_config
from controller.config.loading import preset_names
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.wiring import Wiring
from controller.errors import InputError
from controller.setup.equipment import telemetry_presets
from controller.setup.presets import batteries
from tests.adapters.rigs.hass import Hass
from tests.adapters.rigs.integrations.tesla import RESERVE, TeslaCloudRig
from tests.daemon.feeds.services import Server
from tests.setup.urdb_records import write_record
from tests.support import command, house, peakhold, write_recording

SITE = ["--timezone", "Europe/Oslo"]
FLAT = [*SITE, "--battery", "10", "--tariff", "flat", "--import-price", "0.3"]
HOST = ["--option", "host=127.0.0.1"]
POWERWALL = ["--adapter", "powerwall", *HOST]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


def init(*arguments):
    return CliRunner().invoke(app, ["init", *map(str, arguments)], catch_exceptions=False).output


@pytest.mark.parametrize("tariff", [*preset_names(), "flat"])
def test_every_tariff_gives_a_short_valid_file_in_dry_run(path, tariff):
    own_prices = tariff not in ("flat", "aps-r3", "flanders", "ausgrid")
    price = [] if own_prices else ["--import-price", "0.3", "--export-price", "0.1"]
    init(path, *SITE, "--battery", "10:4", "--tariff", tariff, *price)
    config = load_config(path)
    assert config.control.dry_run
    assert (config.battery.capacity_kwh, config.battery.max_charge_kw) == (10, 4)
    assert bool(config.tariff.demand) == (tariff != "flat")
    assert (config.tariff.energy[-1].import_price == 0.3) != own_prices
    assert len(path.read_text().splitlines()) < 50


@pytest.mark.parametrize("name", batteries())
def test_every_battery(path, name):
    init(path, *FLAT, "--battery", name)
    battery = load_config(path).battery
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    assert round_trip == pytest.approx(batteries()[name]["round_trip"], abs=0.002)
    assert battery.capacity_kwh == batteries()[name]["capacity_kwh"]


def sources(path):
    """Where a daemon would take each signal from. Building its equipment reaches nothing."""
    config = load_config(path)
    assert config.control.dry_run
    return Wiring(config, WallClock(), VolatileMemory(), Faults()).telemetry.sources


@pytest.mark.parametrize(
    ("arguments", "topics"),
    [
        ([], {"load", "solar", "soc"}),
        (POWERWALL, set()),
        (["--adapter", "victron", *HOST, "--option", "portal_id=1234e5"], set()),
        (["--adapter", "sunspec", *HOST], {"load", "solar"}),
        (["--adapter", "sunspec", *HOST, "--option", "meter_unit=200"], {"solar"}),
        (["--adapter", "sunspec", *HOST, "--option", "solar_modules=[1, 2]"], {"load"}),
        (["--adapter", "simulator", "--option", "profile=modes"], {"load", "solar"}),
    ],
)
def test_topics_are_written_only_for_what_the_adapter_cannot_read(
    path, monkeypatch, arguments, topics
):
    said = init(path, *FLAT, *arguments)
    assert ("credentials/inverter.options.password" in said) == (arguments == POWERWALL)
    if arguments == POWERWALL:
        monkeypatch.setenv("PEAKHOLD_INVERTER__OPTIONS__PASSWORD", "secret")
    assert {name for name, source in sources(path).items() if source == "topic"} == topics


@pytest.mark.parametrize("preset", telemetry_presets())
def test_a_telemetry_preset_is_completed_and_never_overridden(path, preset):
    init(path, *FLAT, "--telemetry", preset, "--telemetry-device", "roof")
    assert {"load", "solar", "soc"} <= sources(path).keys()
    lacking = {"shelly-3em": 3, "shelly-3em-gen1": 3, "dsmr-reader": 3, "opendtu": 2}.get(preset, 0)
    assert path.read_text().count('topic = "home/') == lacking


def test_an_export_price_goes_into_a_presets_own_rules(path):
    init(path, *SITE, "--battery", "10", "--tariff", "elvia", "--export-price", "0.5")
    rules = load_config(path).tariff.energy
    assert {rule.export_price for rule in rules} == {0.5}
    assert len({rule.import_price for rule in rules}) > 1


def test_a_file_is_replaced_only_when_asked(path):
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init(path, *FLAT)
    with pytest.raises(InputError, match=r"was not written: tariff\.energy"):
        init(path, *FLAT, "--force", "--import-price", "nan")
    assert [file.read_text() for file in path.parent.iterdir()] == ["mine"]
    init(path, *FLAT, "--force")
    assert load_config(path).tariff.energy[0].import_price == 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --timezone, --battery, --tariff or --urdb"),
        ([*SITE, "--battery", "10", "--tariff", "flanders"], "give --import-price"),
        ([*FLAT, "--battery", "powerwal-2"], "did you mean 'powerwall-2'"),
        ([*FLAT, "--battery", "0"], "out of range"),
        ([*FLAT, "--tariff", "srp-e72"], "did you mean 'srp-e27'"),
        ([*FLAT, "--urdb", "rate.json"], "either --tariff or --urdb"),
        ([*FLAT, "--adapter", "tesla"], "installed: .*powerwall"),
        ([*FLAT, "--adapter", "powerwall"], "give --option host=VALUE"),
        ([*FLAT, *POWERWALL, "--option", "password=x"], "belongs in a file"),
        ([*FLAT, *POWERWALL, "--option", "dwel_s=60"], "--option dwel_s: .*'dwell_s'"),
        ([*FLAT, "--option", "host"], "expected KEY=VALUE"),
        ([*FLAT, "--telemetry", "evc"], "did you mean 'evcc'"),
        ([*FLAT, "--telemetry", "tasmota"], "is one sensor"),
        ([*FLAT, "--telemetry", "sunsynk"], "give --telemetry-device"),
        ([*FLAT, "--telemetry", "evcc", "--telemetry-base", "#"], "was not written"),
        ([*FLAT, "--telemetry-base", "x"], "need --telemetry"),
    ],
)
def test_with_no_terminal_it_names_the_flag_and_writes_nothing(path, arguments, message):
    with pytest.raises(InputError, match=message):
        init(path, *arguments)
    assert not path.exists()


def test_a_records_text_stays_text_and_what_is_left_out_is_named(path):
    name = 'A "plan" \\ [site]'
    record = write_record(
        path.with_name("rate.json"), name=name, label="1\n[mqtt]", annualmincharge=9
    )
    arguments = [path, *SITE, "--battery", "10", "--urdb", record]
    with pytest.raises(InputError, match="--demand-minutes"):
        init(*arguments)
    assert "Not modelled: the minimum bill" in init(*arguments, "--demand-minutes", 30)
    assert "# Not modelled: the minimum bill" in path.read_text()
    tariff = load_config(path).tariff
    assert (tariff.name, tariff.demand[0].interval_minutes) == (name, 30)


def typing(answers, *arguments, **environment):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "".join(f"{answer}\n" for answer in answers).encode() + b"\x04")
    try:
        options = {"capture_output": True, "text": True, "env": os.environ | environment}
        done = subprocess.run(command("init", *arguments), stdin=terminal, timeout=400, **options)
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert done.returncode == 0, done.stderr
    return done


def test_in_a_terminal_it_asks_until_it_understands_and_the_result_replays(path):
    data = write_recording(path.with_name("home.csv"), house(days=2))
    answers = ["Oslo/Europe", "Europe/Oslo", "powerwall-2", "flanders", "lots", "0.3", "", "EUR"]
    done = typing([*answers, "tesla", "sunspec", "127.0.0.1", "evc", "evcc"], path, "--data", data)
    assert "unknown time zone" in done.stderr
    assert "Expected a number" in done.stderr
    config = load_config(path)
    assert (config.site.timezone, config.site.currency) == ("Europe/Oslo", "EUR")
    assert (config.inverter.options, config.telemetry.preset) == ({"host": "127.0.0.1"}, "evcc")
    assert "peaks are understated" in peakhold("simulate", path, "--policy", "timer").stdout


@pytest.mark.parametrize(
    ("first", "days", "hint"),
    [
        ("2025-05-25", 40, " --start 2025-06-01"),
        ("2025-05-26", 70, " --start 2025-07-01"),
        ("2025-05-26", 40, ""),
    ],
)
def test_the_replay_that_it_suggests_has_a_week_to_learn_from(path, first, days, hint):
    data = write_recording(path.with_name("home.csv"), house(first, days, 3600))
    assert init(path, *FLAT, "--data", data).endswith(f"report.html{hint}\n")


def test_a_powerwall_needs_no_key_until_it_is_to_command(path):
    assert "inverter.options.key_file" in init(path, *FLAT, *POWERWALL)
    assert "key_file" not in load_config(path).inverter.options


def daily_files(folder, date="2025-02-0{}"):
    folder.mkdir()
    for day in (1, 2, 3):
        rows = (f"{date.format(day)} {hour:02}:00,{1 + hour % 3}" for hour in range(24))
        (folder / f"{day}.csv").write_text("\n".join(["Time,Load (kW)", *rows]))
    return sorted(folder.iterdir())


def billed(path, *more):
    done = peakhold("simulate", path, "--policy", "none", "--json", *more)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("how", ["folder", "pattern", "shell", "flags"])
def test_every_file_is_kept(path, how):
    files = daily_files(folder := path.with_name("days"))
    data = {"folder": [folder], "pattern": [folder / "*.csv"], "shell": files}.get(how)
    data = data or [files[0], "--data", files[1], "--data", files[2]]
    done = peakhold("init", "--data", *data, path, *FLAT, "--import-price", "0,5")
    assert "144 kWh of load" in done.stdout, done.stderr
    assert billed(path)["bill"]["total"] == pytest.approx(72)


def test_what_is_unclear_is_asked_once_and_serves_a_later_download_too(path):
    first, later, _ = daily_files(path.with_name("days"), "0{}/02/2025")
    assert "--dates day-first" in init(path, *FLAT, "--data", first)
    done = typing(["9", "1"], path, *FLAT, "--force", "--data", first)
    assert ("from 1 to 2" in done.stderr, "from 2025-02-01" in done.stdout) == (True, True)
    assert billed(path)["bill"]["periods"][0]["start"] == "2025-02-01"
    later.write_text(later.read_text().replace("02/02", "04/03"))
    found = billed(path, "--data", later)
    assert found["bill"]["periods"][0]["start"] == "2025-03-01"
    assert "simulation.reading says: --dates day-first" in str(found["notes"])
    assert billed(path, "--dates", "month-first")["bill"]["periods"][0]["start"] == "2025-01-01"


def test_own_prices_and_a_demand_charge_are_taken_by_question(path):
    hours = ["hours", "25-3", "22-6", "0,1", "weekdays 16:30-21", "0,4", "", "0,25", "0,05"]
    typing(
        [*hours, "4,5", "7", "15", "weekdays 7-24"],
        path,
        *SITE,
        "--battery",
        "9,6:5",
        "--tariff",
        "own",
    )
    written = tomllib.loads(path.read_text())
    assert written["battery"]["capacity_kwh"] == 9.6
    assert written["tariff"] == {
        "energy": [
            {"hours": ["22:00-06:00"], "import_price": 0.1, "export_price": 0.05},
            {
                "days": "weekdays",
                "hours": ["16:30-21:00"],
                "import_price": 0.4,
                "export_price": 0.05,
            },
            {"import_price": 0.25, "export_price": 0.05},
        ],
        "demand": [
            {
                "days": "weekdays",
                "hours": ["07:00-00:00"],
                "interval_minutes": 15,
                "price_per_kw": 4.5,
            }
        ],
    }


def awattar_prices(request):
    hours = range(int(request.query["start"]), int(request.query["end"]), 3_600_000)
    price = {"marketprice": 100, "unit": "Eur/MWh"}
    return {"data": [price | {"start_timestamp": h, "end_timestamp": h + 3_600_000} for h in hours]}


@pytest.mark.parametrize("market", ["answers", "fails", "none"])
def test_a_spot_contract_gets_its_past_prices_or_is_told_what_to_bring(path, market):
    daily_files(folder := path.with_name("days"))
    with Server() as server:
        server.answer = awattar_prices if market == "answers" else server.answer
        feed = {} if market == "none" else {"PEAKHOLD_FEEDS__AWATTAR__URL": server.url}
        answers = ["spot", "0,2", "19 %", "y", "1" if feed else "4"]
        flags = *SITE, "--battery", "10", "--tariff", "flat", "--data", folder
        said = typing(answers, path, *flags, **feed).stdout
    if market == "answers":
        assert billed(path)["bill"]["total"] == pytest.approx(144 * (0.2 + 1.19 * 0.1))
    assert ("Bring a CSV" in said, "404" in said) == (market != "answers", market == "fails")


def test_an_owners_own_prices_are_not_replaced_by_fetched_ones(path):
    daily_files(folder := path.with_name("days"))
    (own := path.with_name("spot-prices.csv")).write_text("mine")
    with Server() as server:
        server.answer = awattar_prices
        flags = *SITE, "--battery", "10", "--tariff", "flat", "--data", folder
        answers, feed = ["spot", "0", "0", "y", "1"], {"PEAKHOLD_FEEDS__AWATTAR__URL": server.url}
        said = typing(answers, path, *flags, **feed).stdout
        assert own.read_text() == "mine"
        assert f"{own} exists already" in said
        typing(answers, path, *flags, "--force", **feed)
    assert own.read_text().startswith("timestamp,spot_price\n")


def test_home_assistants_token_is_asked_for_and_kept_apart(path, monkeypatch, capsys):
    with Hass().serving() as hass:
        lists = ("get_states", "config/entity_registry/list", "config_entries/get")
        hass.answers |= dict.fromkeys(lists, lambda _: [])
        flags = *FLAT[2:], "--home-assistant", hass.login.url
        with pytest.raises(InputError, match="needs a token"):
            init(path, *flags)
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
        monkeypatch.setattr(
            typer, "prompt", lambda _, hide_input, err: hide_input and hass.login.token
        )
        app([*map(str, ("init", path, *flags))], standalone_mode=False)
    said = capsys.readouterr().out
    assert "Not found: a sensor for soc" in said
    assert hass.login.token not in said + path.read_text()
    assert load_config(path).home_assistant.login == hass.login
    assert path.with_name("credentials").joinpath("home_assistant.token").stat().st_mode & 0o77 == 0


def test_no_reserve_is_written_that_would_replace_a_powerwalls_own(path):
    assert "Set battery.reserve_percent" in init(path, *FLAT, *POWERWALL)
    assert "reserve_percent =" not in path.read_text()


@pytest.mark.parametrize(("own_percent", "written_percent"), [(30, 30), (100, 0), ("unknown", 0)])
def test_behind_home_assistant_its_own_is_written(path, monkeypatch, own_percent, written_percent):
    rig = TeslaCloudRig(path.parent, monkeypatch, [])
    rig.open()
    hass = rig.hass
    hass.set(RESERVE, own_percent)
    states = [
        {"entity_id": e, "state": s["s"], "attributes": s["a"]} for e, s in hass.states.items()
    ]
    hass.answers["get_states"] = lambda _: states
    monkeypatch.setenv("PEAKHOLD_HOME_ASSISTANT__TOKEN", hass.login.token)
    init(path, *FLAT, "--home-assistant", hass.login.url)
    rig.shut()
    assert load_config(path).battery.reserve_percent == written_percent
