"""The environment ids, and their registration with Gymnasium."""

import gymnasium

FULL_ENV = "EBusCharging-v0"
TERMINAL_ENV = "EBusChargingTerminal-v0"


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
