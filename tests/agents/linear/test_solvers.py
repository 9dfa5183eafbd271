"""Both backends, on programs small enough to work out by hand."""

import numpy as np
import pytest

from ebus_gym.agents.linear import Model, solver_of

pytestmark = pytest.mark.parametrize("backend", ["highs", "gurobi"])


def test_a_program_can_be_changed_and_solved_again(backend):
    model = Model()
    x = model.variables(2, cost=[1, 2])
    rows = model.require(x[:1] + x[1:] >= 6)
    solver = solver_of(backend)(model.matrices())
    assert solver.solve_lp().duals[rows] == pytest.approx([1])
    solver.add_rows(x.column[None], np.array([-1.0, 1.0]))  # the second is at least the first
    assert solver.solve_lp().values == pytest.approx([3, 3])
    solver.set_row_lower(np.array([1]), np.array([-np.inf]))
    assert solver.solve_lp().values == pytest.approx([6, 0])
    solver.set_bounds(x.column, np.zeros(2), np.ones(2))
    assert solver.solve_lp() is None


@pytest.mark.parametrize(("integer", "best"), [(True, 3), (False, 2.5)])
def test_branch_and_bound_keeps_integers_whole_and_proves_its_bound(backend, integer, best):
    model = Model()
    model.require(model.variables(1, cost=1, integer=integer) >= 2.5)
    solution = solver_of(backend)(model.matrices()).solve_mip(None, gap=0, time_limit_s=60)
    assert (solution.objective, solution.bound) == pytest.approx((best, best))
