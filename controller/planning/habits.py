"""Which sessions a flexible load may bring, and when, judged by those that it has brought."""

import numpy as np

from controller.arrays import Floats
from controller.planning.needs import DONE_KWH, Claim, Need
from controller.planning.timeline import Timeline
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S

_BRIEF_S = 6 * 3600  # a shorter stay, or a shorter time away, is part of a run of errands


def expected_sessions(
    claim: Claim, timeline: Timeline, tuning: Tuning
) -> tuple[list[Need], Floats]:
    """The latest sessions and then a rush, with the chance that one like each begins in each step.

    A rush runs at full power with no time to spare. It may follow a brief stay, seen before or not.
    """
    needs = [need for need in claim.sessions if need.energy_kwh > DONE_KWH][-tuning.sessions :]
    if not needs:
        return [], np.empty((0, len(timeline)))
    rush = Need(needs[-1].plugged_s, 0.0, tuning.rush_h * claim.max_kw, at_once=True)
    times_s = timeline.start_s + timeline.step_s * np.arange(len(timeline))
    plugged_s, ready_s = np.array([(need.plugged_s, need.ready_by_s) for need in needs]).T

    days = max(timeline.start_s - plugged_s.min(), 0.0) / DAY_S + tuning.first_gap_days
    angle = 2 * np.pi * (times_s[: DAY_S // timeline.step_s] - plugged_s[:, None]) / DAY_S
    habit = np.exp(tuning.habit * np.cos(angle)) / np.i0(tuning.habit)
    habit = np.vstack([habit, 0 * habit[0]])
    per_s = habit[:, np.arange(len(timeline)) % habit.shape[1]] / days / DAY_S

    # Errands come in runs. What soon followed a stay as long as the last may do so again.
    stays_s = np.maximum(ready_s - plugged_s, 1.0)
    like = np.minimum(stays_s / stays_s[-1], stays_s[-1] / stays_s)
    followed = plugged_s[1:] - ready_s[:-1] < _BRIEF_S
    follows = (
        like * np.append(followed, tuning.errand_rushes * (stays_s[-1] < _BRIEF_S)) / like.sum()
    )
    left_s = claim.due_s if claim.need else min(ready_s[-1], timeline.start_s)
    away_s, usual_s = times_s - left_s, _BRIEF_S / 2
    per_s[1:] += np.outer(follows, np.exp(-away_s.clip(0) / usual_s) / usual_s)
    return [*needs, rush], per_s * (away_s >= 0) * timeline.step_s
