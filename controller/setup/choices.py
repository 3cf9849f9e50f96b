"""The batteries and tariffs to compare, as changes to the owner's configuration."""

from pathlib import Path

from controller.config import Config, load_config
from controller.config.settings import Battery
from controller.config.tariff import TariffRules
from controller.setup.presets import battery_keys, tariff_keys


def battery_choice(config: Config, choice: str) -> Battery:
    """The chosen battery. Keys that the choice omits, such as the reserve, stay as configured."""
    return config.battery.model_copy(update=battery_keys(choice))


def tariff_choice(config: Config, choice: str) -> tuple[TariffRules, list[str]]:
    """A preset, or another configuration's tariff, and remarks on it."""
    if choice.lower().endswith(".toml") or Path(choice).is_file():
        return load_config(Path(choice)).tariff, []
    keys, own = tariff_keys(choice, "a .toml file"), config.tariff
    kept = {"billing_day": own.billing_day}
    if "energy" in keys:
        remark = f"The preset {choice} is dated, and may leave out fixed charges and taxes."
        return TariffRules.model_validate(kept | keys), [remark]
    borrowed = {key: value for key, value in own if key not in ("preset", "name", "months_follow")}
    borrowed["change"] = [change.model_copy(update={"demand": None}) for change in own.change]
    remark = f"The preset {choice} has only a demand charge, so your other prices are used."
    return TariffRules.model_validate(kept | borrowed | keys), [remark]
