"""What the public environments of both models offer beyond Gymnasium's interface: forks and traces."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

from gymnasium.error import ResetNeeded

from ebus_gym.engine import ArrayDays
from ebus_gym.envs.batch import Batch, as_seeds
from ebus_gym.envs.model import Model
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.errors import InputError


class ForkableFrontEnd(SingleFrontEnd):
    """A single environment whose model keeps its days in arrays."""

    _kind: ClassVar[type[Model]]
    _vector_env: ClassVar[type[VectorFrontEnd]]

    def __init__(self, scenario: Any, render_mode: str | None, trace: bool, observation: str) -> None:
        super().__init__(self._kind, scenario, render_mode, observation)
        self._days().tracing = trace

    def fork(self, *, seed: int) -> Self:
        """A new environment in this state, with a future of its own. It neither renders nor traces.

        The traffic of links under way and the passengers whom no bus has met are drawn again too, so nothing
        of this environment's future is in it. A `deepcopy` knows the real future, and is no fair way to plan.
        """
        return self._copy_around(self._forked([seed]))

    def fork_vector(self, *, seeds: Sequence[int]) -> Any:
        """`fork` for each seed, as the rows of a vector environment. Rows with one seed meet the same future."""
        return self._vector_env._around(self._forked(seeds))

    def _days(self) -> ArrayDays:
        return cast(ArrayDays, self._batch.model)

    def _traced_arrays(self) -> Any:
        if not self._days().tracing:
            raise InputError("The trace is off. Make the environment with trace=True.")
        self._batch.check_started()
        return self._days().arrays

    def _forked(self, seeds: Sequence[int]) -> Batch:
        numbers = as_seeds(seeds)
        if not len(numbers):
            raise InputError("A fork needs at least one seed.")
        if not self._running:
            raise ResetNeeded("Only a day in progress can be forked. Call reset() first.")
        return self._batch.around(cast(Model, self._days().forked(numbers)))
