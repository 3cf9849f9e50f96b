"""The base of every table in a configuration, and the value types that tables share."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

_SECRET_KEY = re.compile(r"pass|secret|token|credential|auth|(^|_)(api)?(key|pin)$", re.IGNORECASE)


class Table(BaseModel):
    """A TOML table: immutable, with finite numbers only. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Keys that people will try, for rules that would be billed wrongly if they were ignored.
    not_modelled: ClassVar[Mapping[str, str]] = {}

    def secrets(self) -> Iterator[str]:
        for _, value in self:
            for each in value if isinstance(value, tuple) else [value]:
                if isinstance(each, SecretStr):
                    yield each.get_secret_value()
                elif isinstance(each, Table):
                    yield from each.secrets()

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        unknown = (
            [key for key in data if key not in cls.model_fields] if isinstance(data, dict) else []
        )
        if unknown:
            raise ValueError("; ".join(map(cls._describe_unknown, unknown)))
        return data

    @classmethod
    def _describe_unknown(cls, key: str) -> str:
        if key in cls.not_modelled:
            return f"{key!r}: Peakhold does not model {cls.not_modelled[key]}"
        return f"unknown key {key!r}{suggest(key, list(cls.model_fields))}"


def secrets_in(value: Any, is_secret: bool = False) -> Iterator[str]:
    """The values under keys that are named like a secret, at any depth."""
    if isinstance(value, dict):
        for key, inner in value.items():
            named = bool(_SECRET_KEY.search(key)) and not key.endswith("_file")
            yield from secrets_in(inner, is_secret or named)
    elif isinstance(value, list):
        for inner in value:
            yield from secrets_in(inner, is_secret)
    elif is_secret and not isinstance(value, bool):
        yield str(value)


def suggest(word: str, known: list[str]) -> str:
    """The end of a sentence that offers the nearest known word, or all of them."""
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f", did you mean {nearest[0]!r}?"
    return f", expected one of: {', '.join(known)}"


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _divides_hour(minutes: int) -> int:
    if 60 % minutes:
        raise ValueError(f"{minutes} does not divide 60")
    return minutes


def _plain_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("expected one MQTT topic, with no + or # wildcard")
    return topic


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return (info.context or {}).get("folder", Path()) / path.expanduser()


# The bound keeps sums of money and energy well inside what a float32 can hold.
Number = Annotated[float, Field(ge=-1e9, le=1e9), BeforeValidator(_refuse_bool)]
Whole = Annotated[int, BeforeValidator(_refuse_bool)]
Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_refuse_bool)]
NonNegative = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_refuse_bool)]
Percent = Annotated[float, Field(ge=0, le=100), BeforeValidator(_refuse_bool)]
Minutes = Annotated[Whole, Field(gt=0), AfterValidator(_divides_hour)]
Name = Annotated[str, Field(max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]
Topic = Annotated[str, Field(max_length=500), AfterValidator(_plain_topic)]
FilePath = Annotated[Path, AfterValidator(_from_folder)]
