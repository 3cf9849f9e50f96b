"""The planner's constants. One set serves every home; benchmarks/ingredients.py varies them."""

from dataclasses import dataclass

from controller.forecast.tuning import ModelTuning


@dataclass(frozen=True)
class Tuning(ModelTuning):
    """Sizes of grids, cadences and small prices that settle ties."""

    stochastic: bool = True  # False plans on the mean forecast alone
    charge_levels: int = 32
    peak_levels: int = 16
    peak_crowding: float = 2.0  # the power by which peak levels crowd towards the peak so far
    fresh_h: float = 2.0  # for which a plan, or a schedule, serves
    near_h: float = 24.0  # which is then solved again
    tail_days: int = 3  # for which the rest is reused, after the day on which it was solved
    early_share: float = 0.003  # of the price, credited for energy in hand, to settle ties
    early_h: float = 12.0  # after which holding it has cost as much again
    # On the import that a spike forces. A scenario is known once it begins; a real spike is not.
    spike_caution: float = 1.3
    extra_days: int = 3  # planned beyond the end of the billing period
    to_period_end: bool = True
    soft_share: float = 0.1  # of another charge's price, paid for passing its likely cap
    tier_days: int = 14  # from which the kWh still to come are estimated
    tier_trust_days: float = 7.0  # their mean is as sure as that of so many independent days
    sessions: int = 24  # of a flexible load's latest, which stand for those to come
    prior_urgent_sessions: float = 0.5  # counted among the sessions that soon followed a brief stay
    urgent_session_h: float = 2.5  # the length of one
    arrival_concentration: float = (
        2.0  # how closely they keep to their time of day, as a von Mises concentration
    )
    first_gap_days: float = 3.0  # expected between sessions, when only one has been seen
    drift_share: float = 0.1  # of the battery or of a need, by which a schedule may be out
