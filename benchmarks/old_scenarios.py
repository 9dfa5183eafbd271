"""The released scenarios against the last release: the same days, and the speed of a step. Use an idle machine."""

import hashlib
import os
from typing import Any

from release import VERSION, Side

SCENARIOS = ("paper", "slack", "rush-hour", "hub", "ann-arbor", "cairns", "chengdu")
SEEDS = 5
NEW_METRICS = ("early_starts",)
"""The release does not have these."""


def _as_released(info: dict[str, Any]) -> dict[str, Any]:
    """A vector environment has a mask for each metric, whose name starts with an underscore."""
    metrics = {name: x for name, x in info.get("metrics", {}).items() if name.lstrip("_") not in NEW_METRICS}
    return info | {"metrics": metrics}


def fingerprint(scenario: str) -> str:
    """Of every observation, reward and info of some days under random actions, on both ids, single and vector."""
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
                digest.update(obs.tobytes() + repr((reward, _as_released(info))).encode())
        envs: Any = gym.make_vec(f"ebus_gym:{env_id}", SEEDS, scenario=scenario)
        envs.reset(seed=0)
        rng, done = np.random.default_rng(0), np.zeros(SEEDS, np.bool_)
        while not done.all():
            actions = rng.uniform(-1, 1, (SEEDS, 3)) * (1, 0.2, 0.4)
            obs, rewards, terminated, _, info = envs.step(actions[:, -envs.action_space.shape[1] :])
            columns = _as_released(info)
            for column in (obs, rewards, *columns.pop("metrics").values(), *columns.values()):
                digest.update(column.tobytes())
            done |= terminated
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
