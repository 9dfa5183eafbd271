"""Days in the rows of flat arrays: how a model stores, copies and forks them."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.engine.intrinsics import CACHE_LINE
from ebus_gym.engine.jit import EntryPoint

# PART: Structured arrays, which give compiled code named fields.

Record = Any
"""One element of a structured array, with its fields as attributes."""
Records = Any
_HUGE_PAGE = 2 << 20


def record(*kinds: tuple[str, Any]) -> np.dtype[Any]:
    """From pairs of names, separated by spaces, and their type."""
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def table(dtype: np.dtype[Any], rows: int, **columns: Any) -> Records:
    """Other columns are zero."""
    filled = np.zeros(rows, dtype)
    for name, values in columns.items():
        filled[name] = values
    return filled


def rows_of(days: int, *layouts: tuple[np.dtype[Any], tuple[int, ...]]) -> list[Records]:
    """Zeroed arrays cut from one block. NumPy backs a block of 4 MB with huge pages, which steps faster."""
    sizes = [-(-days * dtype.itemsize * math.prod(shape) // CACHE_LINE) * CACHE_LINE for dtype, shape in layouts]
    alignment = _HUGE_PAGE if sum(sizes) > _HUGE_PAGE // 2 else CACHE_LINE
    block = np.zeros(sum(sizes) + 2 * alignment, np.uint8)
    starts = -block.ctypes.data % alignment + np.cumsum([0, *sizes[:-1]])
    return [
        np.ndarray((days, *shape), dtype, block, start) for (dtype, shape), start in zip(layouts, starts, strict=True)
    ]


# PART: How a model's whole-fleet observation is put together.


class FleetView:
    """`columns` names the features of each table, of the `globals`, and of the `decision`, which has those too.

    A table has the name of the array that it describes. `describe` takes the arrays, and the tables to fill.
    """

    def __init__(self, columns: dict[str, tuple[str, ...]], describe: EntryPoint, bound: float) -> None:
        self._columns, self._describe, self._bound = columns, describe, bound
        self._tables = [key for key in columns if key not in ("globals", "decision")]
        self._globals = [columns["decision"].index(name) for name in columns["globals"]]

    def shapes(self, arrays: Any) -> dict[str, tuple[int, ...]]:
        """Of one row's observation."""
        rows = {key: (getattr(arrays, key).shape[1],) for key in self._tables}
        return {key: (*rows.get(key, ()), len(names)) for key, names in self._columns.items()}

    def observation(self, arrays: Any, obs: Any) -> dict[str, Any]:
        """Of every row of the arrays. `obs` is their default observation."""
        shapes = self.shapes(arrays)
        tables = {key: np.zeros((len(obs), *shapes[key]), np.float32) for key in self._tables}
        self._describe.call(arrays, *tables.values())
        clipped = {key: np.clip(table, -self._bound, self._bound, out=table) for key, table in tables.items()}
        return clipped | {"globals": obs[:, self._globals], "decision": obs}


# PART: Days in the rows of flat arrays: how a model stores, copies and forks them.

Flags = NDArray[np.bool_]


class ArrayDays(ABC):
    """The base of a model whose state is a named tuple of arrays. Its `days` have the fields `over` and `seed`."""

    _changing: ClassVar[tuple[str, ...]]
    """The arrays with a row for each day."""
    _logs: ClassVar[tuple[str, ...]]
    """Those that hold the trace of a model of one row."""
    _fleet: ClassVar[FleetView]

    arrays: Any
    size: int
    tracing = False
    """Whether a model of one row keeps a trace."""

    @abstractmethod
    def _new_arrays(self, size: int) -> Any:
        """For so many days, none of them started."""

    @abstractmethod
    def _redraw_futures(self, seeds: NDArray[np.uint64]) -> None:
        """Make again, for each row from its seed, every draw that has yet to play out."""

    def _hold(self, arrays: Any) -> None:
        self.arrays = arrays

    def _allocate(self, size: int) -> None:
        self.size = size
        self._hold(self._new_arrays(size))
        self.fleet_shapes = self._fleet.shapes(self.arrays)

    def __getstate__(self) -> dict[str, Any]:
        """The network follows from the scenario, so only what changes is stored."""
        return vars(self) | {"arrays": {name: getattr(self.arrays, name) for name in self._changing + self._logs}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays may be read-only, shared or unaligned, and a kernel checks nothing. So they are copied."""
        vars(self).update(state)
        self._allocate(self.size)
        for name in state["arrays"].keys() & self._changing:  # an older release had fewer
            getattr(self.arrays, name)[:] = state["arrays"][name]
        self._hold(self.arrays._replace(**{name: state["arrays"][name].copy() for name in self._logs}))

    def forked(self, seeds: NDArray[np.uint64]) -> Self:
        """A row for each seed, with the first row's present and a future of its own. It keeps no trace."""
        fork = object.__new__(type(self))
        vars(fork).update(vars(self), tracing=False)
        fork._allocate(len(seeds))
        for name in self._changing:
            getattr(fork.arrays, name)[:] = getattr(self.arrays, name)[0]
        fork._redraw_futures(seeds)
        return fork

    def cut_short(self, chosen: Flags) -> None:
        self.arrays.days["over"][chosen] = True

    def copy_rows(self, sources: NDArray[np.integer]) -> None:
        for name in self._changing:
            getattr(self.arrays, name)[:] = getattr(self.arrays, name)[sources]

    def over(self) -> Flags:
        over: Flags = self.arrays.days["over"] != 0
        return over

    def fleet_observation(self, obs: NDArray[np.float32]) -> dict[str, Any]:
        return self._fleet.observation(self.arrays, obs)

    def seed(self, row: int) -> int:
        return int(self.arrays.days["seed"][row])
