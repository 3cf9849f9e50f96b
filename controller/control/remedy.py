"""What is done about a battery that does not follow its commands."""

from math import inf

from adapters import Mode

_FIRST_WAIT_S, _LONGEST_WAIT_S = 180.0, 3600.0
_SHUNNED_S = 1800.0


class Remedy:
    """The command is given again, at growing intervals. A hold that still imports is given up."""

    def __init__(self) -> None:
        self._tried_s, self._wait_s, self._shunned_until_s = -inf, 0.0, -inf

    def is_due(self, now_s: float, mode: Mode, astray: bool, imports: bool) -> bool:
        """Whether to give the command again. `mode` is the one that has been standing."""
        if not astray and now_s - self._tried_s > 2 * self._wait_s:  # the cure has lasted
            self._wait_s = 0.0
        if not astray or now_s - self._tried_s < self._wait_s:
            return False
        if imports and mode is Mode.HOLD and self._wait_s:
            self._shunned_until_s = now_s + _SHUNNED_S
        self._tried_s = now_s
        self._wait_s = min(max(2 * self._wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S)
        return True

    def shuns(self, now_s: float, mode: Mode) -> bool:
        return mode is Mode.HOLD and now_s < self._shunned_until_s
