"""The policies' names, kept apart from their code so that the command line starts quickly."""

from enum import StrEnum


class PolicyName(StrEnum):
    """What may run the battery in a replay."""

    PEAKHOLD = "peakhold"
    DETERMINISTIC = "deterministic"
    SELF_CONSUMPTION = "self-consumption"
    TIMER = "timer"
    NONE = "none"

    @property
    def plans(self) -> bool:
        return self in (PolicyName.PEAKHOLD, PolicyName.DETERMINISTIC)
