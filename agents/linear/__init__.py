"""Linear models and their solvers, on which the experts of both models are written."""

from ebus_gym.agents.linear.model import Curve, Linear, Matrices, Model, Sums, curve
from ebus_gym.agents.linear.solvers import HighsSolver, Solution, Solver
from ebus_gym.utils import require_extra

__all__ = ["Curve", "HighsSolver", "Linear", "Matrices", "Model", "Solution", "Solver", "Sums", "curve"]


def solver_of(backend: str) -> type[Solver]:
    if backend == "highs":
        return HighsSolver
    require_extra("gurobi", "The Gurobi backend", "gurobipy")
    from ebus_gym.agents.linear.gurobi import GurobiSolver

    return GurobiSolver
