"""Linear models and their solvers, on which the experts of both models are written."""

from ebus_gym.agents._linear._highs import HighsSolver
from ebus_gym.agents._linear._solver import Solver
from ebus_gym.utils import require_extra


def solver_of(backend: str) -> type[Solver]:
    if backend == "highs":
        return HighsSolver
    require_extra("gurobi", "The Gurobi backend", "gurobipy")
    from ebus_gym.agents._linear._gurobi import GurobiSolver

    return GurobiSolver
