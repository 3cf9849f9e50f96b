"""Write a first configuration as TOML."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from controller.setup.equipment import Equipment
from controller.setup.presets import Keys


@dataclass(frozen=True)
class Draft:
    """A first configuration's tables, before they are written as TOML."""

    site: Keys
    battery: Keys
    tariff: Keys
    remarks: list[str]  # on the tariff
    data: list[str]  # paths relative to the configuration's folder
    reading: Keys
    equipment: Equipment

    @property
    def text(self) -> str:
        templates = Environment(
            loader=FileSystemLoader(Path(__file__).parent),
            undefined=StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        templates.filters |= {"toml": _spell, "comment": _comment}
        return templates.get_template("config.toml.j2").render(vars(self))


def _spell(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} = {_spell(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spell, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings are TOML's too


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="#   ")
