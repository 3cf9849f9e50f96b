"""Checks of what an adapter declares and returns, since a plug-in may give anything."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from decimal import Decimal
from math import inf, nan
from numbers import Real
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from adapters import Capabilities, Control, DeviceReading, Readable
from controller.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Seconds = Annotated[float, Field(ge=0, le=86400)]
_NUMBERS = {f"{name}_kw": name for name in ("load", "solar", "grid", "battery")} | {
    "soc_percent": "soc"
}
_MOST_TOPIC_BYTES = 65535


class AdapterTraits(BaseModel):
    """An adapter's optional attributes, as docs/reference/adapters.md lists them."""

    model_config = ConfigDict(frozen=True, from_attributes=True)

    signals: frozenset[str] = frozenset()
    live_readings: bool = False
    slowest_send_s: Seconds = 0.0
    longest_tick_s: Annotated[float, Field(gt=0)] = inf
    last_words: Mapping[str, str] = {}  # payloads by topic, for the broker if the daemon dies


class _CapabilityLimits(BaseModel):
    """The values that each field of `Capabilities` may have."""

    model_config = ConfigDict(from_attributes=True)

    control: Control = Control.WATTS
    grid_charge_kw: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    hold_stores_solar: bool = False
    dwell_s: Seconds = 0.0
    writes_per_day: Annotated[int, Field(ge=0)] | None = None
    expires: bool = True
    lag_s: Seconds = 0.0


def checked_declarations(adapter: object, owner: str) -> tuple[Capabilities, AdapterTraits]:
    """Raises InputError, naming `owner` and the attribute."""
    declared = getattr(adapter, "capabilities", None)
    if not (hasattr(declared, "control") and callable(getattr(adapter, "send", None))):
        raise InputError(f"the adapter of the {owner} needs a Capabilities, and a method send")
    limits = _validated(_CapabilityLimits, declared, f"the adapter of the {owner}: capabilities.")
    traits = _validated(AdapterTraits, adapter, f"the adapter of the {owner}: ")
    if not isinstance(adapter, Readable):
        traits = traits.model_copy(update={"signals": frozenset()})
    capabilities = Capabilities(**limits.model_dump())
    return replace(capabilities, writes_per_day=limits.writes_per_day or None), traits


def checked_reading(reading: object, signals: frozenset[str]) -> tuple[DeviceReading, str | None]:
    """The reading with each non-number as NaN, and any error in the declared `signals`."""
    if not isinstance(reading, DeviceReading):
        return DeviceReading(), f"it gave a {type(reading).__name__}, not a DeviceReading"
    mended: dict[str, Any] = {}
    wrong = []
    for name in (field.name for field in fields(DeviceReading)):
        value = getattr(reading, name)
        mended[name] = good = _number(value) if name in _NUMBERS else _flag(value)
        if name in _NUMBERS and good is None:
            mended[name] = nan
        is_wrong = good is None and (name in _NUMBERS or value is not None)
        if is_wrong and _NUMBERS.get(name, name) in signals:
            wrong.append(f"{name} is {'None' if value is None else f'a {type(value).__name__}'}")
    return replace(reading, **mended), ", ".join(wrong) or None


def checked_text(value: object, what: str) -> str:
    """Text that SQLite and MQTT can carry. Raises TypeError or UnicodeError, in the adapter."""
    if not isinstance(value, str):
        raise TypeError(f"{what} must be text, not {type(value).__name__}")
    value.encode()
    return value


def checked_topic(topic: object) -> str:
    """Validate a topic filter, since a bad one makes the broker drop the whole connection."""
    text = checked_text(topic, "a topic")
    levels = text.split("/")
    is_odd = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
    if (
        is_odd
        or "#" in levels[:-1]
        or "\0" in text
        or not 0 < len(text.encode()) <= _MOST_TOPIC_BYTES
    ):
        raise ValueError(f"{text[:100]!r} is not an MQTT topic")
    return text


def _validated(model: type[Model], source: object, prefix: str) -> Model:
    try:
        return model.model_validate(source)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise InputError(f"{prefix}{first['loc'][0]}: {first['msg']}") from None


def _number(value: object) -> float | None:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            return float(value)
    return None


def _flag(value: object) -> bool | None:
    with suppress(TypeError, ValueError):  # an array's truth value is ambiguous
        if value in (False, True):
            return bool(value)
    return None
