"""Linear expressions, sums and piecewise linear costs."""

import numpy as np
import pytest

from ebus_gym.agents.linear import HighsSolver, Model, Sums, curve


def test_expressions_compute_as_arrays_do():
    model, values = Model(), np.array([1.0, 2, 3, 4, 5, 6])
    x, y = model.variables(3), model.variables(3)
    assert (10 - 2 * x + np.array([1, 0, 3]) * y[::-1] - 1).at(values).tolist() == [13, 5, 15]
    assert (x + y + 1).sum_by(np.array([2, 0, 2]), 4).at(values).tolist() == [8, 0, 16, 0]


def test_sums_add_up_by_group_and_only_chosen_entries_get_a_row():
    model = Model()
    x = model.variables(4, cost=[1, 2, 3, 4])
    sums = Sums.of(x + 1, np.array([0, 0, 1, 2]))
    rows = model.require(sums >= np.array([7.0, 9, 3]), where=np.array([True, False, True]))
    solution = HighsSolver(model.matrices()).solve_lp()
    assert model.row_count == 2
    assert x.at(solution.values) == pytest.approx([5, 0, 0, 2])
    assert solution.duals_of(rows) == pytest.approx([1, 0, 4])


def test_a_priced_quantity_costs_what_its_curve_says_and_stays_within_its_bounds():
    cost = curve(np.full(4, 10.0), (-2, 1), (-np.inf, 3), (np.inf, 5))
    model = Model()
    x = model.priced(cost.within(np.array([0, 0, 0, 12]), np.full(4, 20)))
    rows = model.require(x[:3] == np.array([9, 5, 11]))
    solution = HighsSolver(model.matrices()).solve_lp()
    assert (solution.objective, x.at(solution.values)[3]) == pytest.approx((1 + 11 + 5, 12))
    assert solution.duals[rows] == pytest.approx([-1, -3, 5])
    model.require(x[3:] >= 21)
    assert HighsSolver(model.matrices()).solve_lp() is None
