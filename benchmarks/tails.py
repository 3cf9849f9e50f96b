"""The chain's forecasts of energy above a cap, against what came.

    python benchmarks/tails.py

The cap is the home's 95th percentile of net load. Each forecast is for the next four hours, and
is made when the net load has just been above the cap: the moment at which a cap is chosen.
"""

from dataclasses import replace

import numpy as np
from cases import scenario
from joblib import Parallel, delayed

from controller.forecast.home import HomeModel
from controller.forecast.series import LOAD, SOLAR
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S

CASES = ("hard/night-load", "hard/five-minutes", "hard/heat-pump", "wisconsin-flanders")
AHEAD_S = 4 * 3600


def forecasts_kwh(name: str, tuning: Tuning) -> np.ndarray:
    """Pairs of the expected energy above the cap and the real one."""
    case = scenario(name)
    history, step_s, pairs = case.in_steps(case.home), case.step_s, []
    net = replace(history, values=history.values[:, LOAD] - history.values[:, SOLAR])
    cap_kw, calendar = np.nanquantile(net.values, 0.95), case.tariff.calendar
    starts_s = net.times_s[net.values > cap_kw] + step_s
    starts_s = starts_s[(starts_s >= case.times_s[0]) & (starts_s + AHEAD_S <= net.end_s)]
    days, _ = calendar.locate_all(starts_s)
    for day in np.unique(days).tolist():
        model = HomeModel(
            history, calendar.instant_s(day), 2 * DAY_S // step_s, case.tariff, tuning
        )
        for start_s in starts_s[days == day].tolist():
            chain = model.chain(history, start_s, AHEAD_S // step_s)
            expected_kw = (chain.chances * (chain.net_kw - cap_kw).clip(0)).sum()
            real_kw = (net.between(start_s, start_s + AHEAD_S).values - cap_kw).clip(0).sum()
            pairs.append((expected_kw, real_kw))
    return np.array(pairs) * step_s / 3600


def measure(name: str) -> str:
    cells = []
    for tuning in (replace(Tuning(), load_regimes=False), Tuning()):
        expected, real = forecasts_kwh(name, tuning).T
        cells += [expected.mean(), np.sqrt(np.mean((expected - real) ** 2))]
    return f"| `{name}` | {' | '.join(f'{kwh:.2f}' for kwh in (real.mean(), *cells))} |"


if __name__ == "__main__":
    print("| Case | Came, kWh | Expected without regimes | Its error | With regimes | Its error |")
    print(*Parallel(n_jobs=-1)(map(delayed(measure), CASES)), sep="\n")
