"""What the environments offer to planners, on any model. None of it holds a draw that has yet to play out.

The *network* is what never changes, and a *snapshot* is a copy of what does. A *fork* has the same present as its day,
and a future that is drawn afresh. A *trace* is the record of a day so far.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar

from gymnasium.error import ResetNeeded

from ebus_gym.envs.batch import Batch, FrontEnd, as_seeds
from ebus_gym.envs.mixed import MixedModel
from ebus_gym.envs.registry import vector_class
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.errors import InputError

_Network = TypeVar("_Network")
_Snapshot = TypeVar("_Snapshot")


class Planning(FrontEnd, Generic[_Network, _Snapshot]):
    """What a planner can read on a single or a vector environment. A binding names its model's three functions."""

    _network_of: Callable[[Any], _Network]
    _open_decisions: Callable[[Any], Any]
    _take_snapshot: Callable[[Any, int], _Snapshot]

    @property
    def network(self) -> _Network:
        """What never changes during a day, as read-only tables. In a town with a year, they are the first row's."""
        return self._network_of(self.scenario and self.day_scenario())  # which refuses several scenarios

    def day_scenario(self, row: int = 0) -> Any:
        """Give the scenario of one row's day.

        Args:
            row: Which day of a vector environment.

        Returns:
            In a town with a year, a town that has this day's prices, demand charges and temperature, and no year.
            Otherwise, and before the first day, the environment's own scenario.

        Raises:
            InputError: There is no such row.
        """
        return self._batch.model.day_scenario(self._checked(row))

    def open_decisions(self) -> Any:
        """Tell who must decide what. It is much faster than a snapshot.

        Returns:
            A structured array with a row for each day: the decision's `kind`, `time_s` and `bus`, and that bus's
            place, times in seconds and energy in kWh.

        Raises:
            ResetNeeded: No day has been started.
        """
        model = self._started_model()
        if isinstance(model, MixedModel):
            return model.merged([self._open_decisions(self._arrays_of(part)) for part in model.parts])
        return self._open_decisions(self._arrays_of(model))

    def snapshot(self, row: int = 0) -> _Snapshot:
        """Copy the whole state of one day, as far as a dispatcher could know it.

        Args:
            row: Which day of a vector environment.

        Raises:
            InputError: There is no such row.
            ResetNeeded: No day has been started.
        """
        model, row = self._started_model(), self._checked(row)
        model, row = model.part_with(row) if isinstance(model, MixedModel) else (model, row)
        return self._take_snapshot(self._arrays_of(model), row)

    def _checked(self, row: int) -> int:
        if not -self._batch.size <= row < self._batch.size:
            raise InputError(f"row must be from 0 to {self._batch.size - 1}, not {row!r}.")
        return row

    def _started_model(self) -> Any:
        self._batch.check_started()
        return self._batch.model

    @staticmethod
    def _arrays_of(model: Any) -> Any:
        """The state that the model's functions read."""
        return model.arrays

    def _arrays(self) -> Any:
        return self._arrays_of(self._started_model())


class ForkableFrontEnd(SingleFrontEnd):
    """A single environment that can be forked. Its arguments are `SingleFrontEnd`'s."""

    def fork(self, *, seed: int) -> Self:
        """Make a new environment in this state, with a future of its own.

        The traffic of links under way and the passengers whom no bus has met are drawn again too, so nothing
        of this environment's future is in it. A `deepcopy` knows the real future, and is no fair way to plan.

        Args:
            seed: Forks with one seed meet the same future.

        Returns:
            An environment that is ready for `step`. It neither renders nor traces.

        Raises:
            InputError: The seed is not a whole number of at least 0.
            ResetNeeded: No day is in progress.
        """
        env = copy.copy(self)
        env._hold(self._forked([seed]), None)
        env._np_random = None
        return env

    def fork_vector(self, *, seeds: Sequence[int]) -> Any:
        """Make a `fork` for each seed, as the rows of a vector environment.

        Args:
            seeds: One for each row. Rows with one seed meet the same future.

        Returns:
            This id's vector environment, ready for `step`.

        Raises:
            InputError: There is no seed, or one is wrong.
            ResetNeeded: No day is in progress.
        """
        return vector_class(self.env_id)._around(self._forked(seeds))

    def _forked(self, seeds: Sequence[int]) -> Batch:
        numbers = as_seeds(seeds)
        if not len(numbers):
            raise InputError("A fork needs at least one seed.")
        if not self._running:
            raise ResetNeeded("Only a day in progress can be forked. Call reset() first.")
        return self._batch.around(self._batch.model.forked(numbers))

    def _check_tracing(self) -> None:
        if not self._batch.model.tracing:
            raise InputError("The trace is off. Make the environment with trace=True.")
