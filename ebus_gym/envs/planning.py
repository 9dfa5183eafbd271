"""What a single environment offers to planners on any model: forks of its day, and its trace.

A *fork* has the same present as its day, and a future that is drawn afresh. A *trace* is the record of a day so far.
"""

import copy
from collections.abc import Sequence
from typing import Any, Self

from gymnasium.error import ResetNeeded

from ebus_gym.envs.batch import Batch, as_seeds
from ebus_gym.envs.registry import vector_class
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.errors import InputError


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

    def _traced_model(self) -> Any:
        """The model, for a binding to read the trace from."""
        if not self._batch.model.tracing:
            raise InputError("The trace is off. Make the environment with trace=True.")
        return self._started_model()
