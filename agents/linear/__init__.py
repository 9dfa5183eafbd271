"""Linear models (`model.py`) and their solvers (`solvers.py`), on which both experts are written.

Importing this package loads HiGHS, so only the experts do.
"""

from ebus_gym.agents.linear.model import Curve, Linear, Matrices, Model, Sums, curve
from ebus_gym.agents.linear.solvers import Backend, HighsSolver, Solution, Solver, solver_of
