"""Setpoint tracking for one session of a flexible load."""

from math import inf

from controller.config.flexible import Flexible
from controller.control.devices.loads.charge_acceptance import AcceptanceLearner, PastAcceptance
from controller.control.span import RecentSpan, Span
from controller.control.tracking import Deviation, Tolerance, Tracker

RESPONSE_S = 60.0  # from a command until the load's own sensor shows the change
_IDLE_S, _IDLE_TICKS = 300.0, 5  # longer than a car takes to wake
_WAKING_PAUSE_S = 30.0
_STANDBY_KW = 0.3  # that a car's electronics may draw while it does not charge
_HANDSHAKE_S = 60.0  # for which a car may draw as it connects, and then not charge
_UNDER_SHARE = 0.9  # of the expected draw, down to which a load counts as following


class LoadTracking:
    """Detects whether a load is over its limit, full or asleep, and learns its acceptance.

    A load that stops by itself is full. A car that does not start when allowed to is asleep.
    """

    def __init__(
        self, spec: Flexible, tick_s: float, past: PastAcceptance, *, is_car: bool, has_run: bool
    ) -> None:
        self._spec, self._is_car, self._is_started = spec, is_car, has_run
        self._idle_s = max(_IDLE_S, _IDLE_TICKS * tick_s)
        self._tolerance = Tolerance(
            error_kw=min(0.3, spec.max_kw / 2),
            error_share=0.15,  # a limit in amperes is some percent more at a high voltage
            response_s=RESPONSE_S,
            settle_s=RESPONSE_S,
            trial_s=30.0,
            idle_kw=max(min(0.1, spec.max_kw / 4), min(_STANDBY_KW, spec.min_kw / 4) * is_car),
            may_fall_short=True,
        )
        self.idle_kw = self._tolerance.idle_kw
        self._tracker, self._limits = Tracker(self._tolerance), RecentSpan(RESPONSE_S)
        self.learner = AcceptanceLearner(spec, past, is_car=is_car and spec.min_kw < spec.max_kw)
        self._now_s = self._pause_until_s = self._drawing_s = 0.0
        self.is_full = self.is_asleep = False

    @property
    def is_over_limit(self) -> bool:
        return self._tracker.distrust is Deviation.ABOVE

    @property
    def ignores_limit(self) -> bool:
        return self._tracker.is_faulty

    @property
    def is_pausing(self) -> bool:
        """A sleeping car may wake when its power is cut and comes back."""
        return self.is_asleep and self._now_s < self._pause_until_s

    def record(
        self, seconds: float, limit_kw: float | None, drawn_kw: float, may_draw: bool
    ) -> None:
        """Take the limit and the mean draw over the last `seconds`.

        `limit_kw` is None after a release, which may have restored the owner's own limit.
        `may_draw` is false if the plug is out or commands are failing, when a low draw is no
        evidence.
        """
        tracker, spec = self._tracker, self._spec
        expected_kw = Span(0.0, inf if limit_kw is None else limit_kw)
        if limit_kw and may_draw:
            usual_kw = self.learner.acceptance(None).drawn_kw(
                max(limit_kw - spec.kw_per_a, spec.min_kw)
            )
            expected_kw = Span(_UNDER_SHARE * usual_kw, limit_kw)
        self._limits.add(self._now_s, spec.max_kw if limit_kw is None else limit_kw)
        self._now_s += seconds
        was_over_limit = self.is_over_limit
        trial = tracker.record(seconds, (limit_kw or 0.0) * may_draw, expected_kw, drawn_kw)
        if was_over_limit and not self.is_over_limit:
            tracker.forget_retries()
        if not self.is_over_limit:
            self.learner.observe(self._limits.span.high, drawn_kw)
            if trial and trial.measured_kw > self.idle_kw:
                self.learner.learn(trial)
        if drawn_kw > self.idle_kw:
            self._drawing_s += seconds
            self._is_started |= self._drawing_s > _HANDSHAKE_S or not self._is_car
            self.is_full = self.is_asleep = False
        elif limit_kw == 0 and not tracker.idle_s:
            self._is_started, self._drawing_s = False, 0.0
        elif tracker.idle_s >= self._idle_s and not (self.is_full or self.is_asleep):
            self.is_asleep = self._is_car and not self._is_started
            self.is_full = not self.is_asleep

    def is_retry_due(self) -> bool:
        """Whether to give the command again, since the charger may have restarted."""
        if is_due := self._tracker.is_retry_due(self._tracker.is_deviating or self.is_full):
            self._pause_until_s = self._now_s + _WAKING_PAUSE_S * self.is_asleep
        return is_due

    def reconsider(self) -> None:
        """Clear the full and asleep states, because the need has changed."""
        self.is_full = self.is_asleep = False
        self._tracker.idle_s = 0.0
