"""Estimate the arrival rates of a flexible load's future sessions from its past sessions."""

import numpy as np

from controller.arrays import Floats
from controller.planning.horizon import Horizon
from controller.planning.loads.needs import DONE_KWH, EnergyNeed, LoadInputs
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S

_BRIEF_S = 6 * 3600  # a shorter session, or gap between sessions, is part of a run of errands


def expected_sessions(
    load: LoadInputs, horizon: Horizon, tuning: Tuning
) -> tuple[list[EnergyNeed], Floats]:
    """Candidate sessions, and by step the probability that one like each begins.

    The candidates are the latest sessions and then a rush, which runs at full power with no slack.
    A rush may follow any brief session, even if none has been seen before.
    """
    needs = [need for need in load.sessions if need.energy_kwh > DONE_KWH][-tuning.sessions :]
    if not needs:
        return [], np.empty((0, len(horizon)))
    rush = EnergyNeed(needs[-1].plugged_s, 0.0, tuning.urgent_session_h * load.max_kw, at_once=True)
    times_s = horizon.start_s + horizon.step_s * np.arange(len(horizon))
    plugged_s, ready_s = np.array([(need.plugged_s, need.ready_by_s) for need in needs]).T

    days = max(horizon.start_s - plugged_s.min(), 0.0) / DAY_S + tuning.first_gap_days
    angle = 2 * np.pi * (times_s[: DAY_S // horizon.step_s] - plugged_s[:, None]) / DAY_S
    time_of_day = np.exp(tuning.arrival_concentration * np.cos(angle)) / np.i0(
        tuning.arrival_concentration
    )
    time_of_day = np.vstack([time_of_day, 0 * time_of_day[0]])
    per_s = time_of_day[:, np.arange(len(horizon)) % time_of_day.shape[1]] / days / DAY_S

    # Errands come in runs: a session that soon followed one as long as the latest may recur.
    stays_s = np.maximum(ready_s - plugged_s, 1.0)
    like = np.minimum(stays_s / stays_s[-1], stays_s[-1] / stays_s)
    followed = plugged_s[1:] - ready_s[:-1] < _BRIEF_S
    follows = (
        like
        * np.append(followed, tuning.prior_urgent_sessions * (stays_s[-1] < _BRIEF_S))
        / like.sum()
    )
    left_s = load.due_s if load.need else min(ready_s[-1], horizon.start_s)
    away_s, usual_s = times_s - left_s, _BRIEF_S / 2
    per_s[1:] += np.outer(follows, np.exp(-away_s.clip(0) / usual_s) / usual_s)
    return [*needs, rush], per_s * (away_s >= 0) * horizon.step_s
