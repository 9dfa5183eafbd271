"""A linear model: built a family of variables or constraints at a time, and handed over as sparse arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._linear._algebra import Curve, Linear, Relation, SumRelation

NO_ROW = -1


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
    integer: Flags
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    columns: Ints
    values: Floats


class Model:
    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []

    def variables(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, cost: ArrayLike = 0, integer: bool = False
    ) -> Linear:
        self._columns.append((*(_filled(x, count) for x in (cost, lower, upper)), _filled(integer, count, bool)))
        self.column_count += count
        return Linear.of(np.arange(self.column_count - count, self.column_count))

    def priced(self, curve: Curve) -> Linear:
        """A quantity that costs as its curve says. Each piece with a width gets a variable."""
        used = np.abs(curve.widths) > 1e-6
        columns = np.zeros(used.shape, int)
        columns[used] = self.variables(int(used.sum()), 0, np.abs(curve.widths[used]), curve.prices[used]).column
        return Linear(columns, np.where(used, np.sign(curve.widths), 0.0), curve.anchor)

    def require(self, relation: Relation) -> Ints:
        """Returns the rows. A row's dual is the cost of one more unit on the relation's right side."""
        expression, rows = relation.expression, np.arange(self.row_count, self.row_count + len(relation.expression))
        self._add_terms(expression, rows)
        self._add_rows(relation, expression.constant)
        return rows

    def require_sums(self, relation: SumRelation, where: Flags | bool = True) -> Ints:
        """The same, for the entries that `where` chooses. The others have `NO_ROW`."""
        chosen = _filled(where, len(relation.rest.expression), bool)
        rows = np.where(chosen, self.row_count + np.cumsum(chosen) - 1, NO_ROW)
        constant = np.zeros(len(rows))
        for terms, groups in ((relation.rest.expression, np.arange(len(rows))), *relation.sums.parts):
            self._add_terms(terms[chosen[groups]], rows[groups[chosen[groups]]])
            constant += np.bincount(groups, terms.constant, len(rows))
        self._add_rows(relation.rest, constant[chosen])
        return rows

    def _add_terms(self, expression: Linear, rows: Ints) -> None:
        terms, entries = np.nonzero(expression.weights)
        self._entries.append((rows[entries], expression.columns[terms, entries], expression.weights[terms, entries]))

    def _add_rows(self, relation: Relation, constant: Floats) -> None:
        self._rows.append((relation.lower - constant, relation.upper - constant))
        self.row_count += len(constant)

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
