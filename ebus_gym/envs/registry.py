"""The model behind each environment id, and the id that runs a scenario."""

from collections.abc import Sequence
from typing import Any

from ebus_gym.city import CityModel
from ebus_gym.envs.model import Model
from ebus_gym.errors import InputError
from ebus_gym.ids import CITY_ENV, FULL_ENV, TERMINAL_ENV
from ebus_gym.scenario import KINDS, AnyScenario, kind_of, load_as
from ebus_gym.sim import RegulatedTerminalModel, TerminalModel

MODELS: dict[str, type[Model]] = {FULL_ENV: TerminalModel, TERMINAL_ENV: RegulatedTerminalModel, CITY_ENV: CityModel}


def model_of(env_id: str) -> type[Model]:
    if env_id not in MODELS:
        raise InputError(f"Unknown environment {env_id!r}. Choose {' or '.join(MODELS)}.")
    return MODELS[env_id]


def env_id_of(env: Any) -> str | None:
    """The id of a single, vector, SB3 or PettingZoo environment, or of a collection of them, whatever wraps it.

    It is None if the environment is not one of this package's.
    """
    inner = getattr(env, "single", env)
    inner = getattr(inner, "unwrapped", inner)
    if hasattr(inner, "envs"):  # SyncVectorEnv, DummyVecEnv
        return env_id_of(inner.envs[0])
    in_workers = hasattr(inner, "processes")  # AsyncVectorEnv, SubprocVecEnv
    model = inner.get_attr("model_class")[0] if in_workers else getattr(inner, "model_class", None)
    return next((env_id for env_id, known in MODELS.items() if known is model), None)


def model_revision(env_id: str) -> int:
    """It rises with each correction that moves an environment's results. Stored work that names none is of 1."""
    return model_of(env_id).revision


def default_scenario(env_id: str | None) -> str:
    """The name of the one that an environment runs if it is given none."""
    model_of(env_id := env_id or FULL_ENV)
    return next(kind.builtin[0] for kind in KINDS.values() if env_id in kind.env_ids)


def env_id_for(scenario: AnyScenario, env_id: str | None = None) -> str:
    """The environment that runs a scenario: `env_id` if one is given, and else its model's own."""
    if env_id is None:
        return kind_of(scenario).env_ids[0]
    model_of(env_id)
    load_as(scenario, next(kind.schema for kind in KINDS.values() if env_id in kind.env_ids), env_id)
    return env_id


def shared_env_id(scenarios: Sequence[AnyScenario], env_id: str | None = None) -> str:
    """`env_id_for` the first, which must run the others too."""
    env_id = env_id_for(scenarios[0], env_id)
    for scenario in scenarios[1:]:
        env_id_for(scenario, env_id)
    return env_id


def only_env_id(scenario: AnyScenario) -> str | None:
    """The environment that runs a scenario, if there is no choice."""
    first, *others = kind_of(scenario).env_ids
    return None if others else first
