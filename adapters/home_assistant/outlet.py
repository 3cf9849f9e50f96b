"""Each mode's steps as calls, for the entities as they now are."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

from adapters.guards import reserve_percent, warn_of_reserve
from adapters.home_assistant.ac_side import AcSideConverter
from adapters.home_assistant.calls import Call, action_call, entity_call
from adapters.home_assistant.client import Client
from adapters.home_assistant.options import HomeAssistantOptions
from adapters.home_assistant.owner import OwnerSettings
from adapters.home_assistant.signals import KW_PER, in_unit, is_met, number
from adapters.home_assistant.steps import ProfileStep
from adapters.home_assistant.values import StepValues
from adapters.inverter import Command, Context, DeviceError, Mode
from adapters.writes import UnreadyError

_NUMBER = r"-?(0|[1-9]\d*)(\.\d+)?"


class HomeAssistantOutlet:
    """Turns a command into calls. An entity that a mode leaves out gets its owner's state back."""

    is_live = True

    def __init__(self, options: HomeAssistantOptions, context: Context, client: Client) -> None:
        self._options, self._client = options, client
        self._reserve_percent = reserve_percent(context.battery)
        self._reserves = {str(s.entity) for s in options.every_step if s.value == "$reserve"}
        # With no reserve configured, they keep the one that the owner had set in the device.
        self._kept_reserves = set() if self._reserve_percent else self._reserves
        self._steps = {mode: [self._keeping(s) for s in options.steps(mode)] for mode in Mode}
        own_steps = {mode: self._steps[mode] if getattr(options, mode) else [] for mode in Mode}
        self.owner = OwnerSettings(own_steps, context.memory, client)
        self._values = StepValues(options, context, client)
        ac_steps = [s for m in (Mode.CHARGE, Mode.DISCHARGE) for s in self._steps[m] if s.ac_side]
        self._ac_side = None
        if len(ac_steps) == 2:  # or the owner has steps of their own for one way
            self._ac_side = AcSideConverter(ac_steps[0], options.signals.solar, client)
        self.hands_back = True  # false while a release only sets a load to its safe power

    def is_in_control(self, mode: Mode) -> bool:
        return mode is not Mode.RELEASE or not self.hands_back

    def prepare(self, command: Command) -> None:
        """To be called before a command is sent, to store what it will overwrite."""
        self._values.follow_charge(command.mode)
        if not self.is_in_control(command.mode):
            return
        with suppress(DeviceError):  # `writes` will say why the command cannot be given
            command = self._converted(command)
        self.owner.remember(steps := self._steps_now(command.mode))
        for entity in self._reserves:
            warn_of_reserve(self.owner.value(entity), self._reserve_percent)
        for step in steps:
            with suppress(DeviceError):
                if self.owner.needs_storing(step) and not self._restores(step, command):
                    self.owner.note_overwrite(str(step.entity))

    def writes(self, command: Command) -> list[Call]:
        calls = self._calls(command := self._converted(command))
        if command.mode is not Mode.RELEASE:  # half a mode may be worse than none
            for call in calls:
                call.check_ready()
        return calls + self._restoring_calls(command.mode)

    def handing_back(self, release: Command) -> list[Call]:
        """The calls that would leave the device to its owner."""
        hands_back, self.hands_back = self.hands_back, True
        try:
            return [call for call in self.writes(release) if not call.obstacle]
        finally:
            self.hands_back = hands_back

    def _keeping(self, step: ProfileStep) -> ProfileStep:
        keeps = step.entity in self._kept_reserves and step.value == "$reserve"
        return ProfileStep.of(step, restore_unless=()) if keeps else step

    def _converted(self, command: Command) -> Command:
        return self._ac_side.converted(command) if self._ac_side else command

    def _steps_now(self, mode: Mode) -> list[ProfileStep]:
        """Without those whose entity is not expected to be there, and is not."""

        def is_absent(step: ProfileStep) -> bool:
            may_be = step.entity in step.guessed or is_met(step.unconfirmed_if, self._client.states)
            return may_be and not self._client.state(step.entity or "").is_known

        return [step for step in self._steps[mode] if not is_absent(step)]

    def _calls(self, command: Command) -> list[Call]:
        calls: list[Call | None] = []
        for step in self._steps_now(command.mode):
            try:
                if self._restores(step, command):
                    calls.append(self.owner.restoring_call(str(step.entity)))
                elif not is_met(step.unless, self._client.states):
                    calls.append(self._with_traits(self._call(step, command), step))
            except UnreadyError as error:  # a release still makes its other steps
                unmade = action_call(self._client, str(step.action or step.entity), {})
                calls.append(replace(unmade, obstacle=str(error)))
        return _numbered([call for call in calls if call])

    def _restoring_calls(self, mode: Mode) -> list[Call]:
        entities = self.owner.left_out(self._steps_now(mode))
        return [call for call in map(self.owner.restoring_call, entities) if call]

    def _restores(self, step: ProfileStep, command: Command) -> bool:
        """Whether the owner's state takes the place of the step's value."""
        if step.restore_unless is not None:
            return self.hands_back
        if step.entity not in self._kept_reserves:
            return False
        wanted = self._call(step, command).data.get("value")
        return self.owner.value(str(step.entity)) >= number(wanted)

    def _call(self, step: ProfileStep, command: Command) -> Call:
        options, values = self._options, self._values.of(step, command)
        if step.action:
            data = {key: self._datum(datum, values) for key, datum in step.data.items()}
            return action_call(self._client, step.action, data)
        entity, text = str(step.entity), step.value or ""
        unit = self._client.state(entity).unit
        if isinstance(kw := values.get(text.removeprefix("$")), float) and text.startswith("$"):
            per_kw = 1 / KW_PER[unit] if unit in KW_PER else options.scale
            text = options.spelled(kw, per_kw, options.step * per_kw / options.scale)
        elif step.sources and text == f"${{{step.sources[0]}}}":
            source = self._client.state(step.sources[0])
            text = in_unit(source.text, source.unit, unit)
        else:
            text = options.filled(text, values)
        return entity_call(self._client, entity, text, shows=step.shows, most=step.most)

    def _with_traits(self, call: Call, step: ProfileStep) -> Call:
        session = f" in session {self._client.state(step.session).text}" if step.session else ""
        is_unstored = self.owner.needs_storing(step) and step.entity not in self.owner.found
        return replace(
            call,
            target=call.target + session,
            renew_s=step.renew_s or inf,
            cooldown_s=step.cooldown_s,
            is_stored=step.stored,
            follows_sensor=bool(step.sources) and not step.session,
            most_repairs=step.most_repairs or inf,
            must_show=not is_met(step.unconfirmed_if, self._client.states),
            obstacle=f"{step.entity} is unknown, so it could not be put back" * is_unstored or None,
        )

    def _datum(self, datum: object, values: Mapping[str, float | str]) -> object:
        if not isinstance(datum, str):
            return datum
        text = self._options.filled(datum, values)
        return json.loads(text) if datum.startswith("$") and re.fullmatch(_NUMBER, text) else text


def _numbered(calls: list[Call]) -> list[Call]:
    """An action may come twice in a mode, as for two registers."""
    targets = [call.target for call in calls]
    counts = (targets[:place].count(target) for place, target in enumerate(targets))
    return [
        replace(call, target=f"{call.target} #{count + 1}") if count else call
        for call, count in zip(calls, counts, strict=True)
    ]
