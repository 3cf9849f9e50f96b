"""What each entity showed before Peakhold first wrote it, and the calls that put that back."""

from collections.abc import Mapping
from functools import cached_property

from adapters.guards import Record
from adapters.home_assistant.calls import Call, entity_call
from adapters.home_assistant.client import Client, State
from adapters.home_assistant.signals import in_unit, is_among, is_met, number
from adapters.home_assistant.steps import BUTTONS, NUMBERS, ProfileStep
from adapters.inverter import Memory, Mode


class OwnerSettings:
    """The owner's states of the entities that modes write. They are stored until all are back."""

    def __init__(
        self, steps: Mapping[Mode, list[ProfileStep]], memory: Memory, client: Client
    ) -> None:
        """`steps` are each mode's own, without a default."""
        self._record, self._client = Record(memory, "home-assistant.owner"), client
        release = steps[Mode.RELEASE]
        others = (step for mode in Mode if mode is not Mode.RELEASE for step in steps[mode])
        commanded = {step.entity for step in others if step.restore_unless is None}
        self._in_release = {step.entity for step in release}
        self._restoring = {str(s.entity): s for s in release if s.restore_unless is not None}
        # No step sets these, but the device may change them when it is commanded.
        self._side_effects = self._restoring.keys() - commanded
        self._overwritten: set[str] = set()
        self._last_seen: dict[str, str] = {}  # while nothing was stored

    @cached_property
    def found(self) -> dict[str, list[str]]:
        """The state and unit, by entity."""
        found = self._record.load() or {}
        # Earlier releases stored nothing of these, so what they now show may be Peakhold's.
        unstored = {
            entity: [str(step.value), ""]
            for entity, step in self._restoring.items()
            if found and step.restore_unless and entity not in self._side_effects
        }
        return unstored | found

    def needs_storing(self, step: ProfileStep) -> bool:
        """Whether the step may only be made once its entity's state is stored."""
        if step.entity is None or step.domain in BUTTONS or step.entity in self._side_effects:
            return False
        return step.entity in self._restoring or step.entity not in self._in_release

    def remember(self, steps: list[ProfileStep]) -> None:
        """To be called before the steps are made."""
        entities = [str(step.entity) for step in steps if self.needs_storing(step)]
        for entity in (*entities, *self._side_effects):
            if entity not in self.found and (state := self._owners_state(entity)):
                self.found[entity] = [state.text, state.unit]
        if self.found and self.found != self._record.load():  # `peakhold release` may clear it
            self._record.save(self.found)

    def note_overwrite(self, entity: str) -> None:
        self._overwritten.add(entity)

    def forget(self) -> None:
        """The owner has everything back."""
        self._overwritten.clear()
        if self.found:
            self._last_seen |= {entity: text for entity, (text, _) in self.found.items()}
            self.found.clear()
            self._record.clear()

    def value(self, entity: str) -> float:
        """Of a number, in the unit that it now has. NaN if none is stored."""
        text, unit = self.found.get(entity, ("", ""))
        return number(in_unit(text, unit, self._client.state(entity).unit))

    def left_out(self, steps: list[ProfileStep]) -> list[str]:
        """The entities that a mode gives back by leaving them out."""
        listed = self._in_release | {step.entity for step in steps}
        return [entity for entity in self.found if entity not in listed]

    def restoring_call(self, entity: str) -> Call | None:
        """None where nothing is to be written."""
        if entity not in self.found:
            return self._unstored_call(entity)
        state, (text, unit) = self._client.state(entity), self.found[entity]
        shows = text = in_unit(text, unit, state.unit)
        step = self._restoring.get(entity)
        if step and step.rounds_down and 0 < number(state.text) < number(text):
            text = str(number(text) + 1)
        call = entity_call(self._client, entity, text, shows=shows, exact=True)
        # A setting may not survive being written back, as with a Powerwall's reserve of 90 %.
        return None if call.is_shown() and entity not in self._overwritten else call

    def _owners_state(self, entity: str) -> State | None:
        state, step = self._client.state(entity), self._restoring.get(entity)
        if not state.is_known:
            return None
        if not (step and is_among(state.text, step.restore_unless or ())):
            return state
        stand_in = State(self._last_seen.get(entity, str(step.value)))
        return None if entity in self._side_effects else stand_in

    def _unstored_call(self, entity: str) -> Call | None:
        """What the owner sets is left alone, but a forced state is ended, whoever began it."""
        state, step = self._client.state(entity), self._restoring.get(entity)
        if step is None or step.only_if_stored or is_met(step.unless, self._client.states):
            return None
        if not is_among(state.text, step.restore_unless or ()):
            if state.is_known:
                self._last_seen[entity] = state.text
            if step.domain in NUMBERS or not step.restore_unless:
                return None
        return entity_call(self._client, entity, self._last_seen.get(entity, str(step.value)))
