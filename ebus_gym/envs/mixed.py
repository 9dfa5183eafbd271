"""Several scenarios in one vector environment: a model for each, which together act as one `Model`.

With n scenarios, row i is row i // n of model number i % n. Those models are the *parts*.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ebus_gym.envs.model import Flags, Metrics, Model, Outputs
from ebus_gym.errors import InputError


class MixedModel:
    """What the vector front ends and the wrappers use of the `Model` protocol, which says what each member does."""

    _started = False
    """A part can report only on days that have begun."""

    def __init__(self, model: type[Model], scenarios: Sequence[Any], size: int, threads: int) -> None:
        count = len(scenarios)
        if size < count:
            raise InputError(f"{count} scenarios need a vector environment with at least {count} rows, not {size}.")
        self.size, self._rows = size, [slice(first, size, count) for first in range(count)]
        self.parts = [model(one, len(range(first, size, count)), threads) for first, one in enumerate(scenarios)]
        self._order = np.argsort(np.concatenate([np.arange(size)[rows] for rows in self._rows]))
        self.action_parts, self.features, self.bound = model.action_parts, model.features, model.bound
        self.fcfs_actions, self.day_s = model.fcfs_actions, min(part.day_s for part in self.parts)

    @property
    def scenario(self) -> Any:
        raise InputError(
            "This needs an environment of one scenario, and this one has several. Its day_scenario(row) and "
            "snapshot(row) give those of a row."
        )

    @property
    def fleet_shapes(self) -> dict[str, tuple[int, ...]]:
        if any(part.fleet_shapes != self.parts[0].fleet_shapes for part in self.parts):
            raise InputError("To observe the whole fleet, all scenarios need as many buses, and chargers or sites.")
        return self.parts[0].fleet_shapes

    # Between the rows and the parts

    def part_with(self, row: int) -> tuple[Model, int]:
        """The part that plays a row, and the row's number there."""
        own, part = divmod(row % self.size, len(self.parts))
        return self.parts[part], own

    def merged(self, by_part: Sequence[Any]) -> Any:
        """The parts' arrays as one, in the order of the rows. So with each array of a named tuple or a dictionary."""
        first = by_part[0]
        if isinstance(first, dict):
            return {key: self.merged([own[key] for own in by_part]) for key in first}
        if isinstance(first, tuple):
            return type(first)(*map(self.merged, zip(*by_part, strict=True)))
        return np.concatenate(by_part)[self._order]

    def _each(self, call: Callable[..., Any], *arrays: Any) -> list[Any]:
        """Call a function with each part, and a copy of its rows of these arrays."""
        return [
            call(part, *(array[rows].copy() for array in arrays))
            for part, rows in zip(self.parts, self._rows, strict=True)
        ]

    # Playing

    def start(self, chosen: Flags, seeds: Any, given: Flags, dates: Sequence[Any] = ()) -> Any:
        def start(rows: Flags) -> list[Any]:
            return self._each(lambda part, *own: part.start(*own), rows, seeds, given, np.array(dates, object))

        if dates and self._started:
            start(np.zeros_like(chosen))  # each part checks its dates, before any row moves
        out, self._started = self.merged(start(chosen)), True
        return out

    def restart(self, chosen: Flags, out: Any) -> None:
        for part, rows in zip(self.parts, self._rows, strict=True):
            if chosen[rows].any():
                own = type(out)(*(array[rows].copy() for array in out))
                part.restart(chosen[rows].copy(), own)
                for array, changed in zip(out, own, strict=True):
                    array[rows] = changed

    def step(self, actions: Any) -> Outputs:
        out: Outputs = self.merged(self._each(lambda part, own: part.step(own), actions))
        return out

    def guard(self, actions: Any) -> None:
        actions[:] = self.merged(self._each(lambda part, own: part.guard(own) or own, actions))

    def cut_short(self, chosen: Flags) -> None:
        self._each(lambda part, own: part.cut_short(own), chosen)

    def copy_rows(self, sources: Any) -> None:
        if ((sources - np.arange(self.size)) % len(self.parts)).any():
            raise InputError("copy_rows can give a row only the state of another on the same scenario.")
        self._each(lambda part, own: part.copy_rows(own), sources // len(self.parts))

    # Looking

    def over(self) -> Any:
        return self.merged([part.over() for part in self.parts])

    def clock_s(self) -> Any:
        return self.merged([part.clock_s() for part in self.parts])

    def day_scenario(self, row: int) -> Any:
        part, own = self.part_with(row)
        return part.day_scenario(own)

    def metrics(self, row: int) -> Metrics:
        part, own = self.part_with(row)
        return part.metrics(own)

    def costs(self, rows: list[int] | slice) -> Any:
        costs = self.merged([part.costs(slice(None)) for part in self.parts])
        return type(costs)(*(array[rows] for array in costs))

    def reserve_used(self) -> Any:
        return self.merged([part.reserve_used() for part in self.parts])

    def potentials(self) -> Any:
        return self.merged([part.potentials() for part in self.parts])

    def fleet_observation(self, obs: Any) -> Any:
        return self.fleet_shapes and self.merged(self._each(lambda part, own: part.fleet_observation(own), obs))

    # By bus. A smaller fleet is filled up with zeros.

    def _by_bus(self, by_part: list[Any]) -> Any:
        whole = np.zeros((self.size, max(part.buses for part in self.parts), *by_part[0].shape[2:]))
        for rows, own in zip(self._rows, by_part, strict=True):
            whole[rows, : own.shape[1]] = own
        return whole

    def keep_bus_costs(self) -> None:
        self._each(lambda part: part.keep_bus_costs())

    def take_bus_costs(self) -> Any:
        return self._by_bus([part.take_bus_costs() for part in self.parts])

    def stored_worth(self) -> Any:
        return self._by_bus([part.stored_worth() for part in self.parts])
