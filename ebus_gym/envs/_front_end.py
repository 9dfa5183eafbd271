"""The front ends' base classes, by which an environment tells what it simulates."""

from dataclasses import replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from ebus_gym.envs._batch import Batch
from ebus_gym.scenario import AnyScenario, load_scenario
from ebus_gym.scenario._load import BUILTIN_NAMES


def portable(scenario: AnyScenario) -> str | dict[str, Any]:
    """A built-in scenario's name, or else all its keys."""
    named = scenario.name in BUILTIN_NAMES and scenario == load_scenario(scenario.name)
    return scenario.name if named else scenario.model_dump(mode="json")


class FrontEnd:
    """What the single, vector and SB3 front ends share."""

    _batch: Batch

    @property
    def scenario(self) -> Any:
        """A `Scenario` or a `CityScenario`, by the environment's model."""
        return self._batch.model.scenario

    @property
    def fleet_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of one day's `fleet_observation`, by key."""
        return dict(self._batch.model.fleet_shapes)

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now, a row for each day."""
        return self._batch.fleet_observation()


class GymnasiumFrontEnd(FrontEnd):
    """What the single and the vector front end share."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Gymnasium records `make`'s arguments. Minari stores them as JSON, which a path or a `Scenario` is not."""
        if spec is not None and not isinstance(spec.kwargs.get("scenario", ""), str):
            spec = replace(spec, kwargs=spec.kwargs | {"scenario": portable(self.scenario)})
        self._spec = spec
