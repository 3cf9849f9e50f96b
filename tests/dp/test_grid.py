"""Discretisation: reading values, the compact sets, and the policy off the grid."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from controller import dp
from controller.dp import grid as grid_module
from controller.dp.grid import ProductGrid

AXES = [np.array([0.0, 1.0, 4.0]), np.array([-1.0, 2.0])]


def regulator(**changes):
    """A scalar linear-quadratic problem."""
    problem = dp.Problem(
        dynamics=lambda x, u, t, v=0: 0.9 * x + u + 0.5 * v,
        objective=dp.total(lambda x, u, t: x**2 + u**2, lambda x: x**2),
        x0=2,
        horizon=4,
        inputs=np.linspace(-3, 3, 121),
    )
    return replace(problem, **changes)


def riccati(sigma):
    S, noise_cost = 1.0, 0.0
    for _ in range(4):
        noise_cost += S * sigma**2
        S = 1 + 0.81 * S / (1 + S)
    return S * 2**2 + noise_cost


def test_interpolation_is_exact_for_a_multilinear_function():
    def g(a, b):
        return 1 + 2 * a - b + 3 * a * b

    a, b = np.random.default_rng(0).uniform((0, -1), (4, 2), (50, 2)).T
    assert ProductGrid(AXES, True).read(g(*np.ix_(*AXES)), (a, b)) == pytest.approx(g(a, b))


@pytest.mark.parametrize(("interpolate", "between"), [(False, 2), (True, 2.8)])
def test_between_and_beyond_grid_points(interpolate, between):
    table = np.arange(6.0).reshape(3, 2)
    z = np.array([2.2, -7, 9]), np.array([-1, -7, 9])
    assert ProductGrid(AXES, interpolate).read(table, z) == pytest.approx([between, 0, 5])


def test_an_infeasible_point_spoils_its_cells_but_not_its_neighbours():
    z = (np.array([0.5, 1, 1 + 1e-13, 1.1, 4]),)
    values = ProductGrid(AXES[:1], True).read(np.array([0, 2, np.inf]), z)
    assert values.tolist() == [1, 2, 2, np.inf, np.inf]


@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("noise", [None, dp.Gaussian()])
def test_value_converges_to_riccatis(noise, interpolate):
    values = [dp.solve(regulator(noise=noise), k, interpolate=interpolate).value for k in (9, 801)]
    coarse, fine = abs(np.array(values) - riccati(0.5 if noise else 0))
    assert fine < 0.02 < coarse


def test_simulated_cost_is_the_predicted_one():
    solution = dp.solve(regulator(noise=dp.Gaussian(nodes=3)), 201)
    costs = solution.simulate(2000).cost
    assert abs(costs.mean() - riccati(0.5)) < 3 * costs.std() / 2000**0.5


@pytest.mark.parametrize("epsilon", [0.2, 0.01])
def test_compact_sets_are_left_with_probability_at_most_epsilon(epsilon):
    solution = dp.solve(regulator(noise=dp.Gaussian()), 11, epsilon=epsilon)
    assert solution.axes(0)[0].tolist() == [2]
    for t in range(3):
        (now,), (then,) = solution.axes(t), solution.axes(t + 1)
        laws = [NormalDist(0.9 * x + u, 0.5) for x in now for u in (-3, 0, 3)]
        worst = max(law.cdf(then[0]) + 1 - law.cdf(then[-1]) for law in laws)
        # The lower limit shows that the set is no larger than it has to be.
        assert 0.499 * epsilon < worst < epsilon


def test_compact_sets_respect_constraints_and_impossible_outcomes():
    noise = dp.Noise([-1, 1, 50], [0.5, 0.5, 0])
    solution = dp.solve(regulator(states=dp.box(0, 9), noise=noise), 5)
    assert solution.axes(1)[0] == pytest.approx(np.linspace(0, 1.8 + 3 + 0.5, 5), abs=1e-9)


def test_the_grids_policy_is_moved_to_the_nearest_feasible_input():
    problem = dp.Problem(
        dynamics=lambda x, u, t: x + u,
        objective=dp.total(lambda x, u, t: -u * (t == 0)),
        x0=0.4,
        horizon=2,
        inputs=[0, 0.25, 0.5, 0.75, 1],
        states=dp.box(0, 1),
    )
    solution = dp.solve(problem, [[0, 1]], interpolate=False)
    x = np.array([0, 0.4, 0.6])
    # 0.4 takes the input of 0, cut to what fits. 0.6 takes that of 1, where lookahead finds more.
    assert solution.policy(x, 0, lookahead=False).tolist() == [1, 0.5, 0]
    assert solution.policy(x, 0).tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize("lookahead", [False, True])
def test_a_coarse_policy_is_still_feasible_under_the_true_dynamics(lookahead):
    problem = regulator(
        objective=dp.total(lambda x, u, t: (-1) ** t * u),
        states=dp.box(1, 2.3),
        noise=dp.Noise([-0.3, 0.4]),
    )
    paths = dp.solve(problem, 3, interpolate=False).simulate(100, lookahead=lookahead)
    assert 1 - 1e-9 <= paths.states.min() < 1.1
    assert 2.2 < paths.states.max() <= 2.3 + 1e-9
    v = (paths.states[:, 1:] - 0.9 * paths.states[:, :-1] - paths.inputs) / 0.5
    assert set(v.round(9).flat) == {-0.3, 0.4}


def test_vector_states_and_inputs():
    problem = dp.Problem(
        dynamics=lambda x, u, t: (x[0] + u[0], x[1] + u[1]),
        objective=dp.p_norm(2, terminal=lambda x: x),
        x0=(2, -1),
        horizon=3,
        inputs=[(0, 0), (-1, 0), (0, 1)],
    )
    solution = dp.solve(problem)
    path = solution.simulate()
    assert path.cost == pytest.approx((5 + 2 + 1) ** 0.5)
    assert (path.inputs.shape, path.states.shape) == ((3, 2), (4, 2))
    assert path.memory.tolist() == pytest.approx([0, 5, 7, 8])
    assert solution.policy((2, -1, 0), 0) == (-1, 0)
    assert solution.simulate(5).states.shape == (5, 4, 2)


def test_states_are_evaluated_in_large_batches():
    calls = []

    def dynamics(x, u, t):
        calls.append(t)
        return x + u

    dp.solve(regulator(dynamics=dynamics, inputs=[-1, 0, 1]), [np.linspace(-5, 5, 100_000)])
    assert len(calls) <= 4 * 4


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    peak = dp.maximum(lambda x, u, t: abs(u))
    problem = regulator(objective=regulator().objective + peak, inputs=np.linspace(-2, 2, 9))
    z = np.ix_(np.linspace(-3, 3, 11), np.linspace(0, 2, 7))
    whole = dp.solve(problem, 13).cost_to_go(z, 1)
    monkeypatch.setattr(grid_module, "BLOCK", 50)
    assert (dp.solve(problem, 13).cost_to_go(z, 1) == whole).all()


def test_paths_that_differ_only_by_rounding_meet():
    problem = regulator(dynamics=lambda x, u, t: x + u, inputs=[-0.1, 0.2], x0=0, horizon=40)
    solution = dp.solve(problem)
    assert len(solution.axes(39)[0]) == 40
    assert solution.simulate().cost == pytest.approx(solution.value)
