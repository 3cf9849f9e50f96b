"""One step of a mode in Home Assistant: as an owner writes it, and as a profile may."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.options import Options
from adapters.script_options import PLACEHOLDERS, StepTemplate, check_placeholders

NUMBERS, SELECTS = ("number", "input_number"), ("select", "input_select")
SWITCHES, BUTTONS = ("switch", "input_boolean"), ("button", "input_button")
ID_PATTERN = r"[a-z0-9_]{1,100}\.[a-z0-9_]{1,255}"
ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])


def shaped(pattern: str, expected: str) -> AfterValidator:
    """A validator of text against a pattern, whose error says what was `expected`."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"expected {expected}")
        return text

    return AfterValidator(check)


def _known_placeholders(text: str) -> str:
    return check_placeholders(text, (*PLACEHOLDERS, "soc", "reserve"), reads_entities=True)


EntityId = Annotated[str, shaped(ID_PATTERN, "an entity's id, like number.charge_power")]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_known_placeholders)]
ActionData = Annotated[dict[str, bool | int | float | Text], Field(max_length=16)]
States = Annotated[tuple[str, ...], ONE_OR_MORE, Field(max_length=16)]
Condition = Annotated[dict[EntityId, States], Field(max_length=8)]  # met if any entity is in one


class Step(Options):
    """A value for an entity, the press of a button, or an action with its data."""

    entity: EntityId | None = None
    value: Text | None = None
    shows: str | None = None  # the state that confirms it, where that is not the value
    most: float | None = None  # a limit below the one that a number states
    action: Annotated[str, shaped(ID_PATTERN, "an action, like button.press")] | None = None
    data: ActionData = Field({})
    renew_s: Annotated[float, Field(ge=1, le=86400)] | None = None
    stored: bool = True  # whether it may reach the device's flash
    unless: Condition = Field({})

    @property
    def domain(self) -> str:
        return (self.entity or "").partition(".")[0]

    @property
    def texts(self) -> list[str]:
        """All in which a placeholder may stand."""
        return [text for text in (self.value, *self.data.values()) if isinstance(text, str)]

    @property
    def sources(self) -> list[str]:
        """The entities whose states it is filled with."""
        names = (name for text in self.texts for name in StepTemplate(text).get_identifiers())
        return [name for name in names if "." in name]

    def entities(self) -> Iterator[str]:
        """Those that it writes or reads."""
        yield from filter(None, (self.entity, *self.sources, *self.unless))

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        given = self.model_fields_set & {"entity", "value", "shows", "most", "action", "data"}
        if self.domain in BUTTONS:
            if given != {"entity"}:
                raise ValueError("a button is only pressed, so give just its entity")
            return self
        sets = {"entity", "value"} <= given <= {"entity", "value", "shows", "most"}
        if not (sets or {"action"} <= given <= {"action", "data"}):
            raise ValueError("give an entity and its value, or an action and its data")
        if self.entity and self.domain not in (*NUMBERS, *SELECTS, *SWITCHES):
            raise ValueError(
                f"a {self.domain} cannot be set; use a number, select, switch, button or action"
            )
        if self.domain in SWITCHES and self.value not in ("on", "off"):
            raise ValueError('the value of a switch is "on" or "off"')
        return self


class ProfileStep(Step):
    """A step with the further keys that only Peakhold's own profiles have."""

    # With this, the entity gets its owner's state back. `value` stands in for one of these.
    restore_unless: States | None = None
    only_if_stored: bool = False  # `value` never stands in, so such a state may be the owner's
    rounds_down: bool = False  # written back as it was read, a number may land one step lower
    cooldown_s: float = 0.0  # the least time since the entity was written, or stopped showing it
    capped_by: tuple[EntityId, ...] = ()  # the first that exists has the highest power as its `max`
    ac_side: bool = False  # its power is the inverter's AC flow, and not the battery's
    solar: EntityId | None = None  # that inverter's own solar power
    session: EntityId | None = None  # it lasts only while this entity keeps its state
    unconfirmed_if: Condition = Field({})  # it cannot show then, so it is made once and not checked
    most_repairs: int | None = None
    guessed: frozenset[str] = frozenset()  # those of its entities that need not exist

    @classmethod
    def of(cls, step: Step, **changes: Any) -> "ProfileStep":
        return cls.model_construct(None, **dict(step) | changes)

    def entities(self) -> Iterator[str]:
        yield from super().entities()
        yield from filter(None, (*self.capped_by, self.solar, self.session, *self.unconfirmed_if))


Steps = Annotated[tuple[Step, ...], Field(max_length=32)]
