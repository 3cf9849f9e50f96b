"""A mixed-integer linear program, built from arrays and solved by HiGHS."""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from controller.arrays import Floats, Ints


class LinearProgram:
    """A minimisation whose variables and constraints are referred to by index."""

    def __init__(self) -> None:
        self._variables: list[Floats] = []  # cost, low, high, whole
        self._ranges: list[Floats] = []  # low, high
        self._entries: list[Floats] = []  # constraint, variable, factor
        self._solver = highspy.Highs()

    def variables(
        self,
        count: int,
        *,
        cost: ArrayLike = 0.0,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        whole: bool = False,
    ) -> Ints:
        return _append(self._variables, count, cost, low, high, whole)

    def constraints(
        self, count: int, *, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Ints:
        """Add constraints low ≤ sum ≤ high, with empty sums. `add` gives them their terms."""
        return _append(self._ranges, count, low, high)

    def add(self, constraints: ArrayLike, variables: ArrayLike, factors: ArrayLike) -> None:
        count = np.broadcast(constraints, variables, factors).size
        _append(self._entries, count, constraints, variables, factors)

    def require(
        self, *terms: tuple[Ints, ArrayLike], low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Ints:
        """Element by element, keep the sum of variable × factor in a range."""
        constraints = self.constraints(
            np.broadcast(*(v for v, _ in terms), low).size, low=low, high=high
        )
        for variables, factors in terms:
            self.add(constraints, variables, factors)
        return constraints

    def costs(self, variables: Ints) -> Floats:
        return np.vstack(self._variables)[variables, 0]

    def minimise(self, time_limit_s: float) -> tuple[Floats, float]:
        """The best solution found, and its absolute optimality gap."""
        cost, low, high, whole = np.vstack(self._variables).T.copy()
        least, most = np.vstack(self._ranges).T.copy()
        entries = np.vstack(self._entries)
        constraint, variable, factor = entries[entries[:, 0].argsort(kind="stable")].T.copy()
        starts = np.searchsorted(constraint, np.arange(len(least)))
        solver = self._solver
        options = {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": 1e-7,
            "time_limit": time_limit_s,
        }
        for option, value in options.items():
            solver.setOptionValue(option, value)
        solver.addCols(len(cost), cost, low, high, 0, [], [], [])
        solver.addRows(
            len(least), least, most, len(factor), starts, variable.astype(np.int32), factor
        )
        integers = np.flatnonzero(whole)
        solver.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        stopped_early = len(integers) and info.primal_solution_status == 2  # 2 is "feasible"
        if status != highspy.HighsModelStatus.kOptimal and not stopped_early:
            raise RuntimeError(f"HiGHS found no solution: {solver.modelStatusToString(status)}")
        gap = info.objective_function_value - info.mip_dual_bound if len(integers) else 0.0
        if len(integers):
            # Fix the integers and re-solve: their tolerance can carry a demand over a step's edge.
            chosen = np.round(solver.getSolution().col_value)[integers]
            solver.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8))
            solver.changeColsBounds(len(integers), integers, chosen, chosen)
            solver.setOptionValue("time_limit", np.inf)
            solver.run()
        return np.array(solver.getSolution().col_value), max(gap, 0.0)

    @property
    def cost(self) -> float:
        """The objective value of the last solution."""
        return self._solver.getInfo().objective_function_value

    def reduced_costs(self, variables: Ints) -> Floats:
        """By how much the last solution's cost would rise with each variable."""
        return np.array(self._solver.getSolution().col_dual)[variables]

    def minimise_within(self, variables: Ints, low: Floats, high: Floats) -> Floats | None:
        """Re-solve from the last solution with new bounds on `variables`. None if infeasible."""
        solver = self._solver
        solver.changeColsBounds(len(variables), variables, low, high)
        solver.run()
        is_solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(solver.getSolution().col_value) if is_solved else None


def _append(blocks: list[Floats], count: int, *columns: ArrayLike) -> Ints:
    first = sum(map(len, blocks))
    blocks.append(np.column_stack([np.broadcast_to(np.asarray(c, float), count) for c in columns]))
    return np.arange(first, first + count)
