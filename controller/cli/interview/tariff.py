"""The tariff: a preset, a URDB record, or the owner's own prices."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import typer
from pydantic import ValidationError

from controller.cli.interview.prompts import ask, choose, finite
from controller.cli.output import err
from controller.config.feeds import Feeds
from controller.config.loading import preset_names
from controller.errors import InputError
from controller.setup.presets import Keys, tariff_keys, tariff_remarks
from controller.setup.urdb import import_tariff
from controller.setup.urdb_record import read_record

_FLAT, _OWN = "flat", "own"
_HOURS = re.compile(
    r"(?:(weekdays|weekends) +)?(\d\d?)(?:[:.](\d\d))? ?[-–] ?(\d\d?)(?:[:.](\d\d))?"
)
_MARKETS: dict[str, Keys] = {
    "Germany, from aWATTar": {"awattar": {}},
    "Austria, from aWATTar": {"awattar": {"url": "https://api.awattar.at/v1"}},
    "Britain, from Octopus": {"octopus": {}},
    "Somewhere else": {},
}


@dataclass
class TariffChoice:
    """The [tariff] and [feeds] tables to write, and remarks to print about them."""

    keys: Keys
    remarks: list[str] = field(default_factory=list)
    feeds: Keys = field(default_factory=dict)


def ask_which() -> str | Path:
    def parse(answer: str) -> str | Path:
        if Path(answer).expanduser().is_file():
            return Path(answer).expanduser()
        if answer not in (_FLAT, _OWN):
            tariff_keys(answer, _FLAT, _OWN)
        return answer

    for name in preset_names():
        err.print(f"  {name:20}{tariff_keys(name).get('name', '')}")
    err.print(f"  {_FLAT:20}One price all day")
    err.print(f"  {_OWN:20}Your own prices, by the hour or the spot market, and demand charge")
    return ask("Tariff, or the file of a URDB record", parse)


def named(name: str, import_price: float | None, export_price: float | None) -> TariffChoice:
    is_preset = name not in (_FLAT, _OWN)
    preset = tariff_keys(name, _FLAT, _OWN) if is_preset else {}
    choice = TariffChoice({"preset": name}, tariff_remarks(name)) if is_preset else TariffChoice({})
    if "energy" in preset and import_price is None:
        if export_price is not None:
            rules = preset["energy"]
            choice.keys["energy"] = [{**rule, "export_price": export_price} for rule in rules]
        return choice
    _add_energy(choice, import_price, export_price)
    if name == _OWN:
        _add_demand(choice)
    return choice


def imported(
    path: Path, import_price: float | None, export_price: float | None, minutes: int | None
) -> TariffChoice:
    if import_price is not None:
        raise InputError("--import-price: a URDB record has its own prices")
    record = read_record(path)
    if minutes is not None:
        record.demandwindow = None
    keys, remarks = import_tariff(record, lambda: minutes or _ask_minutes(), export_price)
    return TariffChoice(keys=keys, remarks=remarks)


def _add_energy(
    choice: TariffChoice, import_price: float | None, export_price: float | None
) -> None:
    def price_or_kind(text: str) -> float | str:
        return text.lower() if text.lower() in ("hours", "spot") else finite(text)

    question = "Your price for a kWh, or 'hours' if it varies by time of day, or 'spot'"
    asks = import_price is None
    answer = ask(question, price_or_kind, flag="--import-price") if asks else import_price
    rules: list[Keys]
    if answer == "hours":
        rules = _timed_rules()
    elif answer == "spot":
        rules = [{"import_price": ask("What you pay for a kWh on top of spot, with taxes", finite)}]
        vat = ask("The VAT on the spot price, in percent", lambda text: finite(text.rstrip(" %")))
        sold = typer.confirm("Does an exported kWh earn the spot price", err=True)
        choice.keys["spot"] = {"import_factor": 1 + vat / 100, "export_factor": float(sold)}
        choice.feeds = _ask_market()
        export_price = (export_price or 0.0) if sold else export_price
    else:
        rules = [{"import_price": answer}]
        choice.remarks.append(
            "Energy has one price at all hours; config.example.toml shows how to vary it."
        )
    if asks and export_price is None:
        export_price = ask("What an exported kWh earns", finite, "0")
    choice.keys["energy"] = [rule | {"export_price": export_price or 0.0} for rule in rules]


def _timed_rules() -> list[Keys]:
    rules, question = [], "Hours with a price of their own, like 22-06 or weekdays 16:00-21:00"
    while window := ask(question, _window, ""):
        rules.append(window | {"import_price": ask("Their price for a kWh", finite)})
        question = "More such hours, or Enter if there are none"
    return [*rules, {"import_price": ask("The price at all other hours", finite)}]


def _window(text: str) -> Keys:
    """Parse hours like "weekdays 16-21" into a window's keys. Empty text gives no keys."""
    if not text:
        return {}
    expected = InputError("Expected hours like 22-06, or weekdays 16:00-21:00.")
    if not (found := _HOURS.fullmatch(text.lower())):
        raise expected
    days, *clock = found.groups()
    edges = [(int(hour), int(minute or 0)) for hour, minute in (clock[:2], clock[2:])]
    if not all(edge <= (24, 0) and edge[1] < 60 for edge in edges) or edges[0] == edges[1]:
        raise expected
    hours = "-".join(f"{hour % 24:02}:{minute:02}" for hour, minute in edges)
    return ({"days": days} if days else {}) | {"hours": [hours]}


def _ask_market() -> Keys:
    def octopus(code: str) -> Keys:
        try:
            Feeds.model_validate(feeds := {"octopus": {"tariff": code.upper()}})
        except ValidationError:
            raise InputError("Expected a code like E-1R-AGILE-24-10-01-C.") from None
        return feeds

    feeds = list(_MARKETS.values())[choose("Where are your spot prices from", list(_MARKETS))]
    if "octopus" in feeds:
        err.print("Its prices are whole rates with VAT, so both figures above should be 0.")
        return ask("Your tariff's code", octopus)
    return feeds


def _add_demand(choice: TariffChoice) -> None:
    if price := ask("The demand charge for a kW and month, or 0", finite, "0"):
        charge = {"interval_minutes": _ask_minutes(), "price_per_kw": price}
        window = ask("Its hours, like weekdays 16-21, or Enter for all", _window, "")
        choice.keys["demand"] = [window | charge]


def _ask_minutes() -> int:
    def minutes(text: str) -> int:
        if (count := int(text)) <= 0 or 60 % count:
            raise InputError("Expected a number of minutes that divides 60.")
        return count

    question = "Over how many minutes does your bill measure demand (15, 30 or 60)"
    return ask(question, minutes, flag="--demand-minutes")
