"""A linear model held as sparse arrays, and what a solver must do with one."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Term = tuple[ArrayLike, ArrayLike]
"""A column and a coefficient for each row of a family."""


def _filled(value: ArrayLike, count: int, dtype: Any = np.float64) -> Any:
    array = np.empty(count, dtype)
    array[:] = value
    return array


@dataclass(frozen=True)
class Matrices:
    """Minimise cost·x, with bounds on x and on the rows of a CSR matrix. No row has two different bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    columns: Ints
    values: Floats


class Model:
    """Collects columns and rows a family at a time."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []

    def columns(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, cost: ArrayLike = 0, integer: bool = False
    ) -> Ints:
        self._columns.append((*(_filled(x, count) for x in (cost, lower, upper)), _filled(integer, count, bool)))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(self, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        count = np.size(terms[0][0])
        self._rows.append((_filled(lower, count), _filled(upper, count)))
        self.row_count += count
        rows = np.arange(self.row_count - count, self.row_count)
        self.extend(rows, *terms)
        return rows

    def equations(self, *terms: Term, equal: ArrayLike) -> Ints:
        return self.rows(*terms, lower=equal, upper=equal)

    def extend(self, rows: Ints, *terms: Term) -> None:
        """Add terms to rows that exist."""
        for columns, values in terms:
            self._entries.append((rows, _filled(columns, len(rows), np.int64), _filled(values, len(rows))))

    def matrices(self) -> Matrices:
        cost, lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._rows, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        cells, which = np.unique(rows * self.column_count + columns, return_inverse=True)
        sums: Any = np.bincount(which, values)
        present = np.abs(sums) > 1e-9
        rows, columns = np.divmod(cells[present], self.column_count)
        starts = np.searchsorted(rows, np.arange(self.row_count + 1))
        return Matrices(cost, lower, upper, integer, row_lower, row_upper, starts, columns, sums[present])


@dataclass(frozen=True)
class Solution:
    values: Floats
    objective: float
    bound: float
    """No solution of the model that was solved costs less."""
    duals: Floats
    """By row, of a linear program. Empty after branch-and-bound."""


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
