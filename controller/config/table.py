"""The base of every table in a configuration, and the value types that tables share."""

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


class Table(BaseModel):
    """Frozen, with finite numbers, and no key that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Keys that people will try, for rules that would be billed wrongly if they were ignored.
    not_modelled: ClassVar[Mapping[str, str]] = {}

    def secrets(self) -> Iterator[str]:
        for _, value in self:
            if isinstance(value, SecretStr):
                yield value.get_secret_value()
            elif isinstance(value, Table):
                yield from value.secrets()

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


def suggest(word: str, known: list[str]) -> str:
    """The end of a sentence that offers the nearest known word, or all of them."""
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f", did you mean {nearest[0]!r}?"
    return f", expected one of: {', '.join(known)}"


def _refuse_flag(value: Any) -> Any:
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
Number = Annotated[float, Field(ge=-1e9, le=1e9), BeforeValidator(_refuse_flag)]
Whole = Annotated[int, BeforeValidator(_refuse_flag)]
Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_refuse_flag)]
NonNegative = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_refuse_flag)]
Percent = Annotated[float, Field(ge=0, le=100), BeforeValidator(_refuse_flag)]
Minutes = Annotated[Whole, Field(gt=0), AfterValidator(_divides_hour)]
Name = Annotated[str, Field(max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]
Topic = Annotated[str, Field(max_length=500), AfterValidator(_plain_topic)]
FilePath = Annotated[Path, AfterValidator(_from_folder)]
