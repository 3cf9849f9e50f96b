import re
import tomllib
import typing

import pytest
from pydantic import BaseModel

from controller.config import Config, load_config
from controller.errors import InputError
from tests.support import EVENING, ROOT, SHARED, make_config, needs_shared, peakhold, write_config

EXAMPLE = ROOT / "config.example.toml"


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys_of(inner)


def test_the_example_loads():
    assert load_config(EXAMPLE).battery.reserve_kwh == pytest.approx(1.35)


def test_the_example_loads_with_every_option_on_and_then_names_every_key(tmp_path):
    text = re.sub(r"^# (?=\[|\w+ = )", "", EXAMPLE.read_text(), flags=re.M)
    (tmp_path / "all.toml").write_text(text)
    assert load_config(tmp_path / "all.toml").tariff.spot.import_factor == 1.25
    alternatives = re.findall(r"^#   (\[.*\n(?:#   .*\n)*)", text, flags=re.M)
    tables = [tomllib.loads(block.replace("#   ", "")) for block in alternatives]
    for table in tables:
        make_config(**table)
    written = set(re.findall(r"'(\w+)':", repr([tomllib.loads(text), tables])))
    assert set(keys_of(Config)) - written == set()


@needs_shared
def test_every_scenario_loads_unchanged():
    configs = [load_config(path) for path in (SHARED / "scenarios").glob("*.toml")]
    assert len(configs) == 8
    assert all(config.simulation.data.is_file() for config in configs)


def demand(**keys):
    return {"tariff": {"demand": [{"interval_minutes": 30, **keys}]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"battery": {"capacity_kw": 5}},
            "battery: unknown key 'capacity_kw', did you mean 'capacity_kwh'",
        ),
        ({"batery": {}}, "unknown key 'batery', did you mean 'battery'"),
        ({"mqtt": {"tls": False, "ca_file": "a"}}, "tls is false, but a certificate"),
        ({"mqtt": {"host": "a..b"}}, "mqtt.host: expected a host"),
        ({"battery": {"capacity_kwh": -1}}, "battery.capacity_kwh: should be greater"),
        ({"battery": {"capacity_kwh": True}}, "battery.capacity_kwh: expected a number"),
        ({"battery": {"capacity_kwh": "nan"}}, "battery.capacity_kwh: should be"),
        (
            {"battery": {"charge_efficiency": 95}},
            "charge_efficiency: should be less than or equal to 1, not 95",
        ),
        ({"site": {"timezone": "europe/berlim"}}, "did you mean 'Europe/Berlin'"),
        ({"site": {"timezone": "../../etc"}}, "site.timezone: unknown time zone"),
        ({"telemetry": {"load": {"topic": "a"}}}, "telemetry.load.unit: is required"),
        (
            {"telemetry": {"load": {"topic": "a/#", "unit": "W"}}},
            "load.topic: expected one MQTT topic",
        ),
        (
            {"tariff": {"energy": [{"hours": ["01:00-02:00"], "import_price": 1}]}},
            "no energy rule covers 00:00",
        ),
        ({"tariff": {"energy": {"import_price": 1}}}, "tariff.energy: should be a list"),
        ({"tariff": {"energy": [{}]}}, "energy[1]: give exactly one of import_price and tiers"),
        (
            {"tariff": {"energy": [{"tiers": [{"up_to_kwh": 9, "import_price": 1}]}]}},
            "energy[1]: tiers: each needs up_to_kwh except the last",
        ),
        ({"tariff": {"net_metering": True}}, "'net_metering': Peakhold does not model"),
        ({"tariff": {"preset": "srp-27"}}, "did you mean 'srp-e27'"),
        ({"tariff": {"holidays": {"country": "XX"}}}, "tariff.holidays: no holiday calendar"),
        ({"tariff": {"holidays": {"country": "US", "names": ["Diwali"]}}}, "no holiday 'Diwali'"),
        (
            {"tariff": {"demand": [EVENING, {**EVENING, "interval_minutes": 45}]}},
            "demand[2].interval_minutes: 45 does not divide 60",
        ),
        (demand(price_per_kw=1, hours=["4pm-9pm"]), "hours[1]: '4pm-9pm' is not a span"),
        (demand(price_per_kw=1, months=[]), "months: the list is empty"),
        (demand(price_per_kw=1, top_days="most"), "demand[1].top_days: should be"),
        (demand(rolling=True), "does not model demand over a sliding interval"),
        (demand(price_per_kw=1, top_days=2, top_intervals=3), "either top_days or top_intervals"),
        (
            {"tariff": {"change": [{"start": "2025-02-01"}, {"start": "2025-01-01"}]}},
            "change[2].start: must be later than 2025-02-01",
        ),
        (
            {"tariff": {"change": [{"start": "2025-02-01", "energy": []}]}},
            "tariff.change[1].energy: no energy rule covers 00:00",
        ),
        (demand(), "exactly one of price_per_kw, tiers and steps"),
        (demand(tiers=[{"up_to_kw": 3, "price_per_kw": 1}]), "except the last"),
        (demand(steps=[{"up_to_kw": 3, "price": 2}, {"price": 1}]), "cannot cost less"),
        ({"simulation": {"start": "2025-02-01", "end": "2025-01-01"}}, "must be before end"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load_config(write_config(tmp_path / "site.toml", **changes))
    assert str(caught.value).startswith(str(tmp_path / "site.toml"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[site]\ntimezone = UTC", "line 2"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"#" * (2 << 20), "limit of 1 MiB"),
        (b"\x89PNG\0\0\0", "not a text file"),
    ],
    ids=["syntax", "nesting", "size", "binary"],
)
def test_an_unreadable_file_is_refused(tmp_path, content, message):
    (tmp_path / "site.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_encoding_makes_no_difference(tmp_path, encoding, caplog):
    text = EXAMPLE.read_text().replace("USD", "€").replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "site.toml").site.currency == "€"
    assert bool(caplog.records) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "руб"), ("cp1250", "zł"), ("gbk", "人民币")]
)
def test_another_code_page_is_never_misread_in_silence(tmp_path, encoding, name):
    site = write_config(tmp_path / "site.toml")
    site.write_bytes(site.read_text().replace("EUR", name).encode(encoding))
    said = peakhold("status", site).stderr
    assert "site.toml: line 3 is not UTF-8" in said
    assert "save the file as UTF-8" in said


def test_the_environment_overrides_one_key_and_leaves_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setenv("PEAKHOLD_MQTT__PASSWORD", "12345")
    monkeypatch.setenv("PEAKHOLD_BATTERY__CAPACITY_KWH", "7")
    config = load_config(write_config(tmp_path / "site.toml", mqtt={"port": 1999}))
    assert (config.mqtt.password.get_secret_value(), config.mqtt.port) == ("12345", 1999)
    assert (config.battery.capacity_kwh, config.battery.max_charge_kw) == (7, 5)
    assert "12345" not in repr(config)


def test_a_fault_in_the_environment_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PEAKHOLD_MQTT__PORT", "many")
    with pytest.raises(InputError, match="PEAKHOLD_MQTT__PORT"):
        load_config(write_config(tmp_path / "site.toml"))


def test_a_wrong_password_is_not_echoed(tmp_path):
    with pytest.raises(InputError, match=r"mqtt\.password") as caught:
        load_config(write_config(tmp_path / "site.toml", mqtt={"password": 8675309}))
    assert "8675309" not in str(caught.value)


def test_paths_start_at_the_files_folder(tmp_path):
    config = load_config(write_config(tmp_path / "site.toml", simulation={"data": "a/b.csv"}))
    assert config.simulation.data == tmp_path / "a/b.csv"
    assert config.storage.directory == tmp_path / "state"


def test_a_credential_file_beats_the_file_and_loses_to_the_environment(tmp_path, monkeypatch):
    site = write_config(tmp_path / "site.toml", mqtt={"password": "first"})
    (tmp_path / "credentials").mkdir()
    for name, text in {
        "mqtt.password": " second \r\n",
        "mqtt.ca_file": "",
        "notes.txt": "",
    }.items():
        (tmp_path / "credentials" / name).write_text(text)
    config = load_config(site)
    assert list(config.secrets()) == [" second "]
    assert config.mqtt.ca_file == tmp_path / "credentials" / "mqtt.ca_file"
    monkeypatch.setenv("PEAKHOLD_MQTT__PASSWORD", "third")
    assert list(load_config(site).secrets()) == ["third"]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("a\u00a0= 1", "no-break space (U+00A0)"),
        ("a =\u202f1", "narrow no-break space"),
        ("\u00a0 a = 1", "no-break space"),
        ("a = 1\u200b", "zero width space"),
        ("a = “b”", "left double quotation mark"),
        ("a = −1", "minus sign"),
    ],
)
def test_a_pasted_character_is_named(tmp_path, line, name):
    (tmp_path / "site.toml").write_text(f"[site]\n{line}\n")
    with pytest.raises(InputError, match=f"line 2.*that is a {re.escape(name)}"):
        load_config(tmp_path / "site.toml")


def test_an_adapters_options_come_from_every_source_and_their_secrets_are_known(
    tmp_path, monkeypatch
):
    options = {"host": "gateway", "cloud": {"api_key": 1234}}
    site = write_config(tmp_path / "site.toml", inverter={"options": options})
    (tmp_path / "credentials").mkdir()
    for name in ("password", "key_file"):
        (tmp_path / "credentials" / f"inverter.options.{name}").write_text("sesame\n")
    monkeypatch.setenv("PEAKHOLD_INVERTER__OPTIONS__TOKEN", "1e5")
    config = load_config(site)
    assert sorted(config.secrets()) == ["1234", "1e5", "sesame"]
    assert config.inverter.options["key_file"].endswith("credentials/inverter.options.key_file")
    assert (config.inverter.options["host"], config.inverter.directory) == ("gateway", tmp_path)
    assert "sesame" not in repr(config)


def test_options_that_are_no_table_are_not_echoed(tmp_path):
    with pytest.raises(InputError, match=r"inverter\.options: should be a table$"):
        load_config(write_config(tmp_path / "site.toml", inverter={"options": "sesame"}))
