"""The environment ids, and their registration with Gymnasium."""

import gymnasium

from ebus_gym._errors import InputError

FULL_ENV = "EBusCharging-v0"
TERMINAL_ENV = "EBusChargingTerminal-v0"


def is_terminal_only(env_id: str) -> bool:
    if env_id not in (FULL_ENV, TERMINAL_ENV):
        raise InputError(f"Unknown environment {env_id!r}. Choose {FULL_ENV} or {TERMINAL_ENV}.")
    return env_id == TERMINAL_ENV


def register() -> None:
    for env_id, name in ((FULL_ENV, "EBusCharging"), (TERMINAL_ENV, "EBusChargingTerminal")):
        # The environments check order and actions themselves, so no wrapper has to slow them.
        gymnasium.register(
            env_id,
            entry_point=f"ebus_gym.envs:{name}Env",
            vector_entry_point=f"ebus_gym.envs:{name}VectorEnv",
            order_enforce=False,
            disable_env_checker=True,
        )
