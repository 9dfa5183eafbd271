"""Timing steps. Both sides of a ratio replay random actions, return whole observations, and reset at the end."""

import time
from collections.abc import Callable
from itertools import cycle, islice
from statistics import median
from typing import Any

import gymnasium as gym

from ebus_gym.envs import CITY_ENV

ENV, TURNS, ROWS = "EBusCharging-v0", 45, 1024
Turn = Callable[[], float]
"""Steps for a moment, and returns the steps a second."""


def actions_for(env: Any) -> Any:
    """Holds and charges are scaled down so that the buses stay in service, and a day has its usual length."""
    env.action_space.seed(0)
    samples = [env.action_space.sample() for _ in range(63)]
    for sample in samples if env.spec.id == ENV else ():
        sample[..., 1:] = 0.1 * sample[..., 1:] + (0, 0.2)
    for sample in samples if env.spec.id == CITY_ENV else ():
        sample *= 0.1
    return cycle(samples)


def single(env_id: str, **options: Any) -> Turn:
    env = gym.make(env_id, **options)
    env.reset(seed=1000)
    actions = actions_for(env)

    def turn(steps: int = 20_000) -> float:
        start = time.perf_counter()
        for action in islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - start)

    return turn


def vector(env_id: str, stagger: bool = False, **options: Any) -> Turn:
    env = gym.make_vec(env_id, ROWS, **options)
    env.reset(seed=1000, options={"stagger": True} if stagger else None)
    actions = actions_for(env)

    def turn(steps: int = 400) -> float:
        start = time.perf_counter()
        for action in islice(actions, steps):
            env.step(action)
        return steps * ROWS / (time.perf_counter() - start)

    return turn


def compare(one: Turn, other: Turn) -> tuple[float, float, float]:
    """The ratio of their rates, and each rate."""
    rates = [(one(), other()) for _ in range(TURNS + 1)][1:]
    return median(a / b for a, b in rates), median(a for a, _ in rates), median(b for _, b in rates)
