"""Days in the rows of flat arrays: how a model stores, copies and forks them."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym._engine._fleet import FleetView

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
