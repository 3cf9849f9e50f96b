"""The models' constants. One set serves every home; benchmarks/ingredients.py varies them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelTuning:
    """Lengths of history, half-lives and priors of the forecast."""

    history_days: int = 112  # in which load regimes are counted
    everyday_days: int = 56  # on which all else is fitted
    load_half_life_days: float = 14.0
    solar_half_life_days: float = 14.0
    other_day_type_weight: float = 0.3  # of a weekday in the weekend's profile, and the reverse
    load_pooling_h: float = 0.9
    solar_pooling_h: float = 0.6
    load_rescaling: float = 0.5
    memories_h: tuple[float, ...] = (3.0, 30.0)  # running means that join the state
    prior_days: float = 1.5  # weight of the prior on a variable's own dynamics
    cross_prior_days: float = 30.0  # weight of the prior that one variable does not drive another
    persistence_h: float = 2.0  # the chain matches the model's correlation at this lag
    dynamics_half_life_days: float = 21.0
    spread: tuple[float, float] = (1.0, 1.0)  # factors on the fitted deviations of load and solar
    weather: bool = True
    levels: int = 9
    level_span: tuple[float, float] = (-2.0, 3.2)  # normal scores of the outermost levels
    load_tail: float = 0.07
    load_regimes: bool = True
    regime_means: float = 5.0  # the threshold of a heavy load, as a multiple of the mean load
    regime_kw: tuple[float, float] = (3.0, 4.5)  # the bounds of that threshold
    regime_half_life_days: float = 56.0
    regime_pooling_h: float = 0.75
    # Weight of all-day transitions, relative to those near a slot.
    regime_any_time_weight: float = 0.3
    regime_prior_steps: float = 0.1
    other_window_weight: float = 0.02  # of transitions across a demand window's edge
    surprise_days: float = 40.0  # mean time between heavy loads that the history does not predict
    price_half_life_days: float = 7.0
    # For each price residual: the time constants with which it is averaged and then decays.
    price_drifts_h: tuple[tuple[float, float], ...] = ((16.0, 240.0), (0.7, 20.0))
