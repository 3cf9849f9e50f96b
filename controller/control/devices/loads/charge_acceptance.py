"""Learn a flexible load's charge acceptance: the power that it really takes under a limit.

    drawn = min(gain × limit, ceiling)

A car on one phase of three has a gain of a third. Its own charger, a cold battery or the taper
near full give it a ceiling.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from controller.config.flexible import Flexible
from controller.control.tracking import Trial

_FULL_SHARE = 0.97  # two powers are equal if their ratio is at least this
_UNDER_SHARE, _OVER_SHARE = 0.9, 1.1  # drawn / limit, where a car follows its limit
_NOISE_KW = 0.2
_LEAST_GAIN = 0.2
_PLATEAU_KWH = 2.0  # energy drawn at a ceiling before it counts as a plateau, not a taper
_KEPT_PLATEAUS = 5
_LONGEST_TAPER_S = 7200.0
_USUAL_TAPER_S, _TAPERS_FROM_PERCENT = 1800.0, 95.0  # defaults until a taper is measured


@dataclass(frozen=True)
class Acceptance:
    """The estimate of what a load draws under a limit. Powers are those drawn, in kW."""

    gain: float
    most_kw: float
    proven_kw: float  # the highest that it has held in this session
    sure_kw: float  # the power of the slowest likely car; equal to `most_kw` once measured
    taper_s: float = 0.0  # the time that the taper will add to the rest of the session

    @classmethod
    def ideal(cls, spec: Flexible) -> "Acceptance":
        return cls(1.0, spec.max_kw, spec.max_kw, spec.max_kw)

    def drawn_kw(self, limit_kw: float) -> float:
        return min(self.gain * limit_kw, self.most_kw)

    def limit_kw(self, spec: Flexible, drawn_kw: float, most_drawn_kw: float) -> float:
        """The limit that yields `drawn_kw`. At the ceiling it is higher, to test for a rise."""
        if not drawn_kw:
            return 0.0
        is_capped = self.most_kw < self.gain * spec.max_kw
        if is_capped and drawn_kw >= _FULL_SHARE * self.most_kw:
            drawn_kw = max(most_drawn_kw, drawn_kw)
        least_kw = spec.min_kw if is_capped or self.gain < 1 else 0.0
        return min(max(drawn_kw / self.gain, least_kw), spec.max_kw)


@dataclass(frozen=True)
class PastAcceptance:
    """Charge acceptance learnt in earlier sessions, as it is stored."""

    rated_kw: float  # the `max_kw` for which the other fields are valid
    plateaus_kw: tuple[float, ...] = ()  # the highest power of each recent session, oldest first
    tapers_s: Mapping[int, float] = field(default_factory=dict)  # by target in %, or 0 for none


class AcceptanceLearner:
    """Learns one session's acceptance. It starts from the last, as the car is likely the same."""

    def __init__(self, spec: Flexible, past: PastAcceptance, *, is_car: bool) -> None:
        self._spec, self._past = spec, past
        self._gain, self._ceiling_kw = (
            1.0,
            past.plateaus_kw[-1] if past.plateaus_kw else spec.max_kw,
        )
        guess_kw = spec.max_kw / max(spec.phases, 2) if is_car else spec.max_kw
        self._slowest_kw = min(past.plateaus_kw, default=guess_kw)
        self._last: Trial | None = None
        self._is_measured = False  # a trial has shown its ceiling
        self._proven_kw = self._plateau_kwh = self._tapered_s = 0.0
        self._untapered_kw = self._ceiling_kw

    @property
    def most_kw(self) -> float:
        return min(self._gain * self._spec.max_kw, self._ceiling_kw)

    def acceptance(self, target_percent: float | None) -> Acceptance:
        most_kw = self.most_kw
        sure_kw = min(max(self._slowest_kw, self._proven_kw), most_kw)
        return Acceptance(
            gain=self._gain,
            most_kw=most_kw,
            proven_kw=self._proven_kw,
            sure_kw=most_kw if self._is_measured else sure_kw,
            taper_s=max(self._expected_taper_s(target_percent) - self._tapered_s, 0.0),
        )

    def observe(self, highest_limit_kw: float, drawn_kw: float) -> None:
        """Reset the gain or the ceiling at once if the draw exceeds it, to protect the fuse."""
        if drawn_kw > _OVER_SHARE * self._gain * highest_limit_kw + _NOISE_KW > _NOISE_KW:
            self._gain = 1.0
        if drawn_kw > _OVER_SHARE * self._ceiling_kw + _NOISE_KW:
            self._ceiling_kw = self._untapered_kw = self._spec.max_kw
            self._is_measured = False

    def learn(self, trial: Trial) -> None:
        """Update the gain, ceiling and taper from a trial in which the load kept its limit."""
        (limit_kw, drawn_kw, seconds), spec, last = trial, self._spec, self._last
        gain, is_full = self._phase_gain(trial), limit_kw >= _FULL_SHARE * spec.max_kw
        ignores_limit = (
            last is not None
            and _is_same(drawn_kw, last.measured_kw)
            and not _UNDER_SHARE < limit_kw / last.commanded_kw < _OVER_SHARE
        )
        is_tapering = drawn_kw < _UNDER_SHARE * self._proven_kw
        if ignores_limit and gain != 1:
            self._gain = 1.0
        elif gain and not (is_full and is_tapering):
            self._gain = gain
        elif not is_full:
            self._gain = max(drawn_kw / limit_kw, _LEAST_GAIN)
        if is_full or (ignores_limit and gain != 1):
            self._set_ceiling(drawn_kw)
            if is_tapering:
                self._tapered_s += seconds * max(1 - drawn_kw / self._untapered_kw, 0.0)
            else:
                self._untapered_kw = drawn_kw
                self._plateau_kwh += drawn_kw * seconds / 3600
        self._last, self._proven_kw = trial, max(self._proven_kw, drawn_kw)

    def past(self, target_percent: float | None, *, is_complete: bool) -> PastAcceptance:
        """The stored acceptance, updated by this session. The taper needs a complete one."""
        past = self._past
        if self._plateau_kwh >= _PLATEAU_KWH:
            plateau_kw = round(min(self._proven_kw, self._spec.max_kw), 2)
            past = replace(past, plateaus_kw=(*past.plateaus_kw, plateau_kw)[-_KEPT_PLATEAUS:])
        if is_complete and self._is_measured:
            taper_s = float(round(min(self._tapered_s, _LONGEST_TAPER_S)))
            past = replace(past, tapers_s={**past.tapers_s, round(target_percent or 0): taper_s})
        return past

    def _set_ceiling(self, drawn_kw: float) -> None:
        if not _is_same(drawn_kw, self.most_kw):  # so that noise calls for no new plan
            self._ceiling_kw = drawn_kw
        self._is_measured = True

    def _phase_gain(self, trial: Trial) -> float | None:
        """The share of the phases in use, if a whole number of them explains the power."""
        spec = self._spec
        rounded_kw = trial.commanded_kw - spec.kw_per_a  # a limit is rounded down to an ampere
        for gain in (phases / spec.phases for phases in range(spec.phases, 0, -1)):
            if (
                _UNDER_SHARE * rounded_kw
                <= trial.measured_kw / gain
                <= _OVER_SHARE * trial.commanded_kw
            ):
                return gain
        return 1.0 if trial.measured_kw > trial.commanded_kw else None

    def _expected_taper_s(self, target_percent: float | None) -> float:
        """The taper measured for this target, or else the longest of default and lower ones."""
        tapers_s, target = self._past.tapers_s, round(target_percent or 0)
        if target in tapers_s:
            return tapers_s[target]
        usual_s = _USUAL_TAPER_S if target >= _TAPERS_FROM_PERCENT else 0.0
        return max([usual_s, *(s for lower, s in tapers_s.items() if 0 < lower < target)])


def _is_same(kw: float, other_kw: float) -> bool:
    return _FULL_SHARE <= kw / other_kw <= 1 / _FULL_SHARE
