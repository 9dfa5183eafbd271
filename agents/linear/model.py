"""Linear models that are written a whole vector at a time, so that a constraint reads like its equation.

    model = Model()
    x = model.variables(3, upper=10, cost=[1, 2, 3])
    model.require(x[1:] >= x[:-1] + 1)
    solution = HighsSolver(model.matrices()).solve_lp()
    x.at(solution.values)  # 0, 1, 2

A plan has a few milliseconds to build its model, which rules out the modelling libraries.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ebus_gym.agents.base import Flags, Floats, Ints

NO_ROW = -1
"""In place of the row of a constraint that was left out."""
_FAR = 1e5
"""Stands for infinity where widths are added up."""


# Expressions


@dataclass(slots=True, eq=False)
class Linear:
    """A vector of expressions. Entry i is `constant[i]` plus the sum over k of `weights[k, i] * x[columns[k, i]]`.

    Arithmetic and indexing work as on an array. A comparison gives a `Relation`, for `Model.require`.
    """

    columns: Ints
    weights: Floats
    constant: Floats

    __array_ufunc__ = None  # so that `array * expression` comes here

    @staticmethod
    def of(columns: Ints) -> "Linear":
        """The variables in these columns."""
        return Linear(columns[None], np.ones((1, len(columns))), np.zeros(len(columns)))

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, entries: Any) -> "Linear":
        return Linear(self.columns[:, entries], self.weights[:, entries], self.constant[entries])

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.columns, self.weights, self.constant + other)
        columns, weights = np.concatenate((self.columns, other.columns)), np.concatenate((self.weights, other.weights))
        return Linear(columns, weights, self.constant + other.constant)

    def __mul__(self, factor: Any) -> "Linear":
        return Linear(self.columns, self.weights * factor, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Linear":
        return self.__add__(other * -1.0)

    def __rsub__(self, other: Any) -> "Linear":
        return (self * -1.0).__add__(other)

    def __eq__(self, other: Any) -> "Relation":  # type: ignore[override]
        return Relation(self - other, 0.0, 0.0)

    def __le__(self, other: Any) -> "Relation":
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> "Relation":
        return Relation(self - other, 0.0, np.inf)

    def sum_by(self, groups: Ints, count: int) -> "Linear":
        """`count` entries, each the sum of those whose group is its index."""
        order = np.argsort(groups, kind="stable")
        place = np.empty(len(groups), int)
        place[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
        shape = (len(self.columns), place.max(initial=0) + 1, count)
        columns, weights = np.zeros(shape, int), np.zeros(shape)
        columns[:, place, groups], weights[:, place, groups] = self.columns, self.weights
        flat = (shape[0] * shape[1], count)
        constant: Any = np.bincount(groups, self.constant, count)
        return Linear(columns.reshape(flat), weights.reshape(flat), constant)

    def at(self, values: Floats) -> Floats:
        """Its value in a solution."""
        result: Floats = self.constant + (self.weights * values[self.columns]).sum(axis=0)
        return result

    @property
    def column(self) -> Ints:
        """The variables' columns, if each entry is just one variable."""
        (columns,) = self.columns
        return np.asarray(columns)


class Relation(NamedTuple):
    """`lower <= expression + sums <= upper`, for each entry."""

    expression: Linear
    lower: float
    upper: float
    sums: tuple[tuple[Linear, Ints], ...] = ()
    """The parts of a `Sums`."""


@dataclass(frozen=True, eq=False)
class Sums:
    """A vector of sums, for the left side of a relation. Each term counts towards the entry that its group names.

    Use it where groups differ much in size. `Linear.sum_by` gives every group as much memory as the largest.
    """

    parts: tuple[tuple[Linear, Ints], ...]

    @staticmethod
    def of(terms: Linear, groups: Ints) -> "Sums":
        return Sums(((terms, groups),))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.parts + other.parts)

    def _between(self, lower: float, upper: float, other: Linear | Floats) -> Relation:
        if not isinstance(other, Linear):
            other = Linear(np.zeros((0, len(other)), int), np.zeros((0, len(other))), other)
        return Relation(other * -1.0, lower, upper, self.parts)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        return self._between(0.0, 0.0, other)

    def __le__(self, other: Linear | Floats) -> Relation:
        return self._between(-np.inf, 0.0, other)

    def __ge__(self, other: Linear | Floats) -> Relation:
        return self._between(0.0, np.inf, other)


# Piecewise linear costs


@dataclass(frozen=True)
class Curve:
    """A convex, piecewise linear cost of a quantity, for each entry of a vector. It is 0 at `anchor`.

    Piece k lets the quantity move by up to `widths[k]`, downwards if that is negative, at `prices[k]` a unit.
    """

    anchor: Floats
    widths: Floats
    prices: Floats

    def __getitem__(self, entries: Any) -> "Curve":
        return Curve(self.anchor[entries], self.widths[:, entries], self.prices[:, entries])

    def within(self, lower: Floats, upper: Floats) -> "Curve":
        """Cut to these bounds, which the anchor is moved into. Pieces must be listed from the anchor outwards."""
        anchor, widths = np.clip(self.anchor, lower, upper), np.zeros(self.widths.shape)
        for sign, room in ((-1, anchor - lower), (1, upper - anchor)):
            reach = np.minimum(np.cumsum(np.maximum(sign * self.widths, 0), axis=0), np.minimum(room, _FAR))
            widths += sign * np.diff(reach, axis=0, prepend=0)
        return Curve(anchor, widths, self.prices)


def curve(anchor: Floats, *pieces: tuple[Any, Any]) -> Curve:
    """A `Curve` from its pieces. Each is a width and a price, as numbers or as arrays like `anchor`."""
    table = np.empty((2, len(pieces), len(anchor)))
    for index, (width, price) in enumerate(pieces):
        table[0, index], table[1, index] = width, price
    return Curve(anchor, *table)


# The model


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


def _filled(value: ArrayLike, count: int, dtype: Any = np.float64) -> Any:
    array = np.empty(count, dtype)
    array[:] = value
    return array


class Model:
    """A minimisation, to which variables and constraints are added a vector at a time."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []

    def variables(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, cost: ArrayLike = 0, integer: bool = False
    ) -> Linear:
        """Add `count` variables. Their bounds and costs are numbers, or arrays of that length."""
        self._columns.append((*(_filled(x, count) for x in (cost, lower, upper)), _filled(integer, count, bool)))
        self.column_count += count
        return Linear.of(np.arange(self.column_count - count, self.column_count))

    def priced(self, curve: Curve) -> Linear:
        """A quantity that costs as its curve says. Each piece with a width gets a variable."""
        used = np.abs(curve.widths) > 1e-6
        columns = np.zeros(used.shape, int)
        columns[used] = self.variables(int(used.sum()), 0, np.abs(curve.widths[used]), curve.prices[used]).column
        return Linear(columns, np.where(used, np.sign(curve.widths), 0.0), curve.anchor)

    def require(self, relation: Relation, where: Flags | bool = True) -> Ints:
        """Add a row for each entry that `where` chooses. Returns each entry's row, or `NO_ROW`.

        A row's dual is the cost of one more unit on the relation's right side.
        """
        count = len(relation.expression)
        chosen, constant = _filled(where, count, bool), np.zeros(count)
        rows = np.where(chosen, self.row_count + np.cumsum(chosen) - 1, NO_ROW)
        for terms, groups in ((relation.expression, np.arange(count)), *relation.sums):
            present = np.nonzero((terms.weights != 0) & chosen[groups])
            self._entries.append((rows[groups[present[1]]], terms.columns[present], terms.weights[present]))
            constant += np.bincount(groups, terms.constant, count)
        self._rows.append((relation.lower - constant[chosen], relation.upper - constant[chosen]))
        self.row_count += int(chosen.sum())
        return rows

    def matrices(self) -> Matrices:
        """The model so far, for a solver. Terms of the same row and column are added up."""
        cost, lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._rows, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        cells, which = np.unique(rows * self.column_count + columns, return_inverse=True)
        sums: Any = np.bincount(which, values)
        present = np.abs(sums) > 1e-9
        rows, columns = np.divmod(cells[present], self.column_count)
        starts = np.searchsorted(rows, np.arange(self.row_count + 1))
        return Matrices(cost, lower, upper, integer, row_lower, row_upper, starts, columns, sums[present])
