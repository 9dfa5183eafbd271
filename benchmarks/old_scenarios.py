"""The released scenarios against the last release: the same days, and the speed of a step. Use an idle machine."""

import hashlib
import os
from typing import Any

from release import VERSION, Side

SCENARIOS = ("paper", "slack", "rush-hour", "hub", "ann-arbor")
SEEDS = 5


def fingerprint(scenario: str) -> str:
    """Of every observation, reward and info of some days under random actions, on both environments."""
    import gymnasium as gym
    import numpy as np

    digest = hashlib.sha256()
    for env_id in ("EBusCharging-v0", "EBusChargingTerminal-v0"):
        env: Any = gym.make(f"ebus_gym:{env_id}", scenario=scenario)
        for seed in range(SEEDS):
            obs, rng, ended = env.reset(seed=seed)[0], np.random.default_rng(seed), False
            while not ended:
                action = rng.uniform(-1, 1, 3) * (1, 0.2, 0.4)
                obs, reward, ended, _, info = env.step(action[-env.action_space.shape[0] :])
                digest.update(obs.tobytes() + repr((reward, info)).encode())
    return digest.hexdigest()


def turn(kind: str, scenario: str) -> Any:
    import stepping

    return getattr(stepping, kind)(stepping.ENV, scenario=scenario)


def main() -> None:
    from common import publish
    from stepping import compare

    from ebus_gym.experiments._tables import Table

    if hasattr(os, "sched_setaffinity"):  # both sides take turns on one core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    sides, figures = (Side(released=True), Side(released=False)), dict[str, Any]()
    for name in SCENARIOS:
        figures[name] = {"same": len({side.call("old_scenarios:fingerprint", name) for side in sides}) == 1}
        for kind in ("single", "vector"):
            figures[name][kind] = compare(*(side.prepare("old_scenarios:turn", kind, name) for side in sides))[0]
    rows = [
        [name, "yes" if x["same"] else "NO", f"{x['single']:.2f}", f"{x['vector']:.2f}"] for name, x in figures.items()
    ]
    header = ["Scenario", "Same days, bit for bit", "One env", "1024 envs"]
    publish(
        "old_scenarios", figures, {"old-scenarios": [Table(f"Time of a step, over that of {VERSION}", header, rows)]}
    )


if __name__ == "__main__":
    main()
