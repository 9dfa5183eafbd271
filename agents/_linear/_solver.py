"""What a solver must do with a model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents._linear._model import NO_ROW, Matrices


@dataclass(frozen=True)
class Solution:
    values: Floats
    objective: float
    bound: float
    """No solution of the model that was solved costs less."""
    duals: Floats
    """By row, of a linear program. Empty after branch-and-bound."""

    def duals_of(self, rows: Ints) -> Floats:
        """A relation that needed no row has a dual of 0."""
        return np.where(rows == NO_ROW, 0.0, self.duals[rows])


class Solver(Protocol):
    """One model in one solver, on one thread. A solve that finds no solution returns `None`."""

    def __init__(self, matrices: Matrices) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def add_rows(self, columns: Ints, values: Floats) -> None:
        """Append rows `values · x[columns] >= 0`, one for each row of `columns`."""

    def set_row_lower(self, rows: Ints, lower: Floats) -> None:
        """Change rows that `add_rows` made."""

    def solve_lp(self, time_limit_s: float = np.inf) -> Solution | None:
        """Solve without integrality, from the last basis."""

    def solve_mip(self, start: Floats | None, gap: float, time_limit_s: float) -> Solution | None: ...
