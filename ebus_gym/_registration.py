"""Making the environments known to Gymnasium."""

import gymnasium

from ebus_gym._ids import CITY_ENV, FULL_ENV, TERMINAL_ENV


def register() -> None:
    for env_id in (FULL_ENV, TERMINAL_ENV, CITY_ENV):
        name = env_id.removesuffix("-v0")
        # The environments check order and actions themselves, so no wrapper has to slow them.
        gymnasium.register(
            env_id,
            entry_point=f"ebus_gym.envs:{name}Env",
            vector_entry_point=f"ebus_gym.envs:{name}VectorEnv",
            order_enforce=False,
            disable_env_checker=True,
        )
