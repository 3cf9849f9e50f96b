"""An adapter's own settings, and the library that it needs."""

from collections.abc import Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from adapters.inverter import Context, SetupError

Host = Annotated[str, Field(pattern=r"^[\w.:-]+$", max_length=255)]
Port = Annotated[int, Field(ge=1, le=65535)]
Timeout = Annotated[float, Field(ge=0.05, le=60)]


class Options(BaseModel):
    """The base of an adapter's options, which refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,  # a password or a payload may be all digits
    )


Model = TypeVar("Model", bound=Options)


def read_options(
    model: type[Model], context: Context, keys: Mapping[str, object] | None = None
) -> Model:
    """The table of options as a model. Raises SetupError, which quotes no value."""
    try:
        return model.model_validate(dict(context.options if keys is None else keys))
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            place = [str(part) for part in fault["loc"]]
            cause = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "missing":
                cause = "is required"
            elif fault["type"] == "extra_forbidden":
                nearest = get_close_matches(place[0], model.model_fields, n=1)
                hint = f", did you mean {nearest[0]!r}?" if nearest and len(place) == 1 else ""
                cause = f"unknown key{hint}"
            faults.append(f"{'.'.join([context.options_key, *place])}: {cause}")
    # Raised out here, so that no traceback holds the values.
    raise SetupError("; ".join(faults))


def require_extra(extra: str, module: str) -> None:
    """Raises SetupError if an optional library is not installed."""
    if find_spec(module) is None:
        raise SetupError(
            f"inverter.adapter: {extra} needs a library that is not installed; "
            f"from a clone, run pip install '.[{extra}]'"
        )
