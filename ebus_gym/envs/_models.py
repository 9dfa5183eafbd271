"""The model behind each environment id."""

from ebus_gym._errors import InputError
from ebus_gym._ids import FULL_ENV, TERMINAL_ENV
from ebus_gym.envs._model import Model
from ebus_gym.sim._model import RegulatedTerminalModel, TerminalModel

MODELS: dict[str, type[Model]] = {FULL_ENV: TerminalModel, TERMINAL_ENV: RegulatedTerminalModel}


def model_of(env_id: str) -> type[Model]:
    if env_id not in MODELS:
        raise InputError(f"Unknown environment {env_id!r}. Choose {' or '.join(MODELS)}.")
    return MODELS[env_id]
