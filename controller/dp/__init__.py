"""Dynamic programming with objectives that are not sums.

The method of Jones and Peet, "Extensions of the Dynamic Programming Framework: Battery
Scheduling, Demand Charges, and Renewable Integration", whose numbering these modules follow:

1. Write the objective as maps that carry a short memory w forward (`objective`, `blocks`).
2. Add w to the state, which restores the principle of optimality (`augmentation`).
3. Keep finitely many states at each stage (`compact` and `grid`, or `reachable`).
4. Run Bellman's recursion on them (`bellman`).
5. Read off a policy that is feasible for the original problem (`solution`).

`solve` does steps 2 to 5. The manual is docs/reference/library.md.
"""

from controller.dp.augmentation import augment
from controller.dp.blocks import count, history, maximum, p_norm, total, utility, variance
from controller.dp.errors import InfeasibleError, TooLargeError
from controller.dp.noise import Gaussian, Noise, markov
from controller.dp.objective import Objective
from controller.dp.problem import Problem, box
from controller.dp.solution import Solution, Trajectory
from controller.dp.solver import solve

__all__ = [
    "Gaussian",
    "InfeasibleError",
    "Noise",
    "Objective",
    "Problem",
    "Solution",
    "TooLargeError",
    "Trajectory",
    "augment",
    "box",
    "count",
    "history",
    "markov",
    "maximum",
    "p_norm",
    "solve",
    "total",
    "utility",
    "variance",
]
