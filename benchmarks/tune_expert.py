"""Fit the expert's constants on generated networks, none of which is used to report on it.

In each round, every network plays one day with all constants changed at random, and the same day with the opposite
changes. A constant then moves as far as the evidence on it is clear. About half an hour on two cores. A test holds
agents/milp/_tuning.py to the result.
"""

import json
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from itertools import count, islice
from typing import Any

import gymnasium as gym
import numpy as np
from common import RUNS, arguments, publish

from ebus_gym.agents import make_agent
from ebus_gym.agents.milp import MilpAgent
from ebus_gym.agents.milp._tuning import Tuning
from ebus_gym.scenario import generate_scenario
from ebus_gym.utils import write_atomic

START = {
    "smoothing": 0.8,
    "slack_smoothing": 3.0,
    "near_slope": 0.4,
    "drift": 0.8,
    "strained_risk": 0.7,
    "slack_risk": 2.8,
    "timetable_risk": 0.6,
    "tail": 0.3,
    "knock_on": 0.7,
    "near_kink": 0.15,
    "far_kink": 0.5,
    "band": 0.5,
    "evenness": 0.1,
    "margin": 1.7,
    "reserve": 0.7,
    "reserve_price": 0.07,
    "busy_share": 0.45,
    "queueing": 0.9,
    "ahead": 0.3,
    "behind": 0.15,
    "clock": 0.1,
    "lean": 0.15,
    "stick": 0.17,
    "calm": 0.1,
    "doubt": 2.0,
    "follow": 0.7,
    "give_up": 0.75,
    "take_up": 0.75,
}
"""Set by hand, from traces of days on seeds from 1000."""
NAMES = [field.name for field in fields(Tuning)]
ROUNDS, NETWORKS, MOST_BUSES = 2, 120, 45
SPREAD = 0.5
"""Of the changes, in the logarithm."""
CLEAR = 1.5
"""Standard errors, below which a constant stays."""


def cost(seed: int, constants: dict[str, float] | None) -> float:
    """Of one day on the network of this seed, under FCFS if there are no constants."""
    env = gym.make("EBusCharging-v0", scenario=generate_scenario(seed))
    if constants is not None:
        MilpAgent._tuning = Tuning(**constants)
    agent, (obs, info) = make_agent("fcfs" if constants is None else "milp", env), env.reset(seed=seed)
    while "metrics" not in info:
        obs, _, _, _, info = env.step(agent.act(obs))
    return float(info["metrics"]["total_cost"])


def scores(seed: int, *tried: dict[str, float]) -> list[float]:
    """Lower is better. A percent counts for most where the expert is level with FCFS, so that it loses nowhere."""
    fcfs = cost(seed, None)
    return [math.asinh(20 * (cost(seed, constants) - fcfs) / abs(fcfs)) for constants in tried]


def changed(constants: dict[str, float], logs: Any) -> dict[str, float]:
    return {name: constants[name] * math.exp(log) for name, log in zip(NAMES, logs, strict=True)}


def networks(first_seed: int) -> list[int]:
    """The larger ones take too long."""
    small = (seed for seed in count(first_seed) if sum(x.buses for x in generate_scenario(seed).lines) <= MOST_BUSES)
    return list(islice(small, NETWORKS))


def improved(pool: ProcessPoolExecutor, constants: dict[str, float], first_seed: int) -> dict[str, float]:
    signs = np.random.default_rng(first_seed).choice([-1, 1], (NETWORKS, len(NAMES)))
    up, down = ([changed(constants, way * SPREAD * row) for row in signs] for way in (1, -1))
    rises = -np.diff(list(pool.map(scores, networks(first_seed), up, down)))
    limit = np.quantile(np.abs(rises), 0.9)  # or a few wild days would decide
    effects = np.clip(rises, -limit, limit) * signs
    clearness = effects.mean(axis=0) / effects.std(axis=0) * math.sqrt(NETWORKS)
    print({name: round(value, 1) for name, value in zip(NAMES, clearness.tolist(), strict=True)}, flush=True)
    steps = -SPREAD * np.clip(clearness / 4, -1, 1) * (np.abs(clearness) > CLEAR)
    return {name: float(f"{value:.2g}") for name, value in changed(constants, steps).items()}


def main() -> None:
    workers, checkpoint = arguments(__doc__).parse_args().workers, RUNS / "tune-expert.json"
    rounds = json.loads(checkpoint.read_text()) if checkpoint.exists() else [START]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        while len(rounds) <= ROUNDS:
            rounds.append(improved(pool, rounds[-1], first_seed=10_000 * len(rounds)))
            write_atomic(checkpoint, json.dumps(rounds), overwrite=True)
    print(rounds[-1])
    publish("tune_expert", {"start": rounds[0], "tuned": rounds[-1]}, {})


if __name__ == "__main__":
    main()
