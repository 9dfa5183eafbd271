"""Fit an expert's constants on generated networks or towns, none of which is used to report on it.

In each round, every network plays one day with all constants changed at random, and the same day with the opposite
changes. A constant then moves as far as the evidence on it is clear. About half an hour on two cores. It prints the
constants, which go into the expert's source.
"""

import argparse
import json
import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.milp import CityMilpAgent, MilpAgent
from ebus_gym.experiments import run_day
from ebus_gym.scenario import AnyScenario, CityScenario, generate_scenario, generate_town
from ebus_gym.utils import write_atomic

TERMINAL_START = {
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
CITY_START = {
    "margin": 0.7,
    "night_margin_s": 300,
    "recovery_s": 400,
    "lateness": 1.4,
    "patience": 2.0,
    "doubt": 2.0,
    "queueing": 0.2,
    "risk": 0.12,
    "haste": 0.001,
    "spare": 0.03,
    "scarce": 1.5,
}
"""Both are set by hand, from traces of days on seeds from 1000.

The city's constants for the reserve are not fitted: the cost has no price for it, so a fit would give it up.
"""


class Expert(NamedTuple):
    agent: Any
    start: dict[str, float]
    generate: Callable[[int], AnyScenario]
    scale: str
    """The part of FCFS's cost against which a saving is measured."""


EXPERTS = {
    "terminal": Expert(MilpAgent, TERMINAL_START, generate_scenario, "total_cost"),
    "city": Expert(CityMilpAgent, CITY_START, generate_town, "charging_cost"),
}
ROUNDS, NETWORKS, MOST_BUSES = 2, 120, 45
SPREAD = 0.5
"""Of the changes, in the logarithm."""
CLEAR = 1.5
"""Standard errors, below which a constant stays."""


def scores(expert: Expert, seed: int, *tried: dict[str, float]) -> list[float]:
    """Lower is better. A percent counts for most where the expert is level with FCFS, so that it loses nowhere."""
    scenario, found = expert.generate(seed), []
    fcfs = run_day(scenario, AgentSpec.resolve("fcfs"), seed).metrics
    for constants in tried:
        expert.agent._tuning = replace(expert.agent._tuning, **constants)
        cost = run_day(scenario, AgentSpec.resolve("milp"), seed).metrics["total_cost"]
        found.append(math.asinh(20 * (cost - fcfs["total_cost"]) / abs(fcfs[expert.scale])))
    return found


def changed(constants: dict[str, float], logs: Any) -> dict[str, float]:
    return {name: constants[name] * math.exp(log) for name, log in zip(constants, logs, strict=True)}


def buses_of(scenario: AnyScenario) -> int:
    return len(scenario.duties) if isinstance(scenario, CityScenario) else sum(line.buses for line in scenario.lines)


def networks(expert: Expert, first_seed: int) -> list[int]:
    """The larger ones take too long."""
    small = (seed for seed in count(first_seed) if buses_of(expert.generate(seed)) <= MOST_BUSES)
    return list(islice(small, NETWORKS))


def improved(
    pool: ProcessPoolExecutor, expert: Expert, constants: dict[str, float], first_seed: int
) -> dict[str, float]:
    signs = np.random.default_rng(first_seed).choice([-1, 1], (NETWORKS, len(constants)))
    up, down = ([changed(constants, way * SPREAD * row) for row in signs] for way in (1, -1))
    rises = -np.diff(list(pool.map(partial(scores, expert), networks(expert, first_seed), up, down)))
    limit = np.quantile(np.abs(rises), 0.9)  # or a few wild days would decide
    effects = np.clip(rises, -limit, limit) * signs
    clearness = effects.mean(axis=0) / effects.std(axis=0) * math.sqrt(NETWORKS)
    print({name: round(value, 1) for name, value in zip(constants, clearness.tolist(), strict=True)}, flush=True)
    steps = -SPREAD * np.clip(clearness / 4, -1, 1) * (np.abs(clearness) > CLEAR)
    return {name: float(f"{value:.2g}") for name, value in changed(constants, steps).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    parser.add_argument("--model", choices=EXPERTS, default="terminal")
    args = parser.parse_args()
    expert = EXPERTS[args.model]
    checkpoint = Path("runs", f"tune-{args.model}-expert.json")
    rounds = json.loads(checkpoint.read_text()) if checkpoint.exists() else [expert.start]
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        while len(rounds) <= ROUNDS:
            rounds.append(improved(pool, expert, rounds[-1], first_seed=10_000 * len(rounds)))
            write_atomic(checkpoint, json.dumps(rounds), overwrite=True)
    print(rounds[-1])


if __name__ == "__main__":
    main()
