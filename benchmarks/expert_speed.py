"""The expert's time: a day beside the last release's, and a plan as the fleet grows. About 10 minutes."""

import os
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from release import VERSION, Side

DAYS = {"paper": 4, "hub": 1}
TURN_S = 1800
COPIES = (1, 5, 10, 20, 46)
PLANS = 7


def day_in_turns(scenario: str, seed: int) -> Callable[[], float | None]:
    """Each call plays on for half an hour and returns the processor time that took; after the day's end, `None`."""
    import gymnasium as gym

    from ebus_gym.agents import make_agent

    env = gym.make("EBusCharging-v0", scenario=scenario)
    agent, (obs, info) = make_agent("milp", env), env.reset(seed=seed)
    obs, _, _, _, info = env.step(agent.act(obs))  # which loads the compiled step

    def turn() -> float | None:
        nonlocal obs, info
        if "metrics" in info:
            return None
        start_s, until_s = time.process_time(), (info["time_s"] // TURN_S + 1) * TURN_S
        while "metrics" not in info and info["time_s"] < until_s:
            obs, _, _, _, info = env.step(agent.act(obs))
        return time.process_time() - start_s

    return turn


def day_s(sides: tuple[Side, Side], scenario: str, days: int) -> list[float]:
    totals_s = [0.0, 0.0]
    for seed in range(days):
        turns = [side.prepare("expert_speed:day_in_turns", scenario, seed) for side in sides]
        while any(taken_s := [turn() for turn in turns]):
            totals_s = [total_s + (own_s or 0) / days for total_s, own_s in zip(totals_s, taken_s, strict=True)]
    return totals_s


def plan_s(copies: int) -> dict[str, float]:
    """A day's first plan includes the longest day plan. The median is of those that follow."""
    import gymnasium as gym
    from common import copies_of_paper

    from ebus_gym.agents import make_agent

    env: Any = gym.make("EBusCharging-v0", scenario=copies_of_paper(copies))
    agent, (obs, _), times_s = make_agent("milp", env), env.reset(seed=0), list[float]()
    while len(times_s) <= PLANS:
        start_s, action = time.process_time(), agent.act(obs)
        if agent.diagnostics()["plans"] > len(times_s):
            times_s.append(time.process_time() - start_s)
        obs = env.step(action)[0]
    figures = {"buses": len(env.unwrapped.network.bus_line), "first_s": times_s[0], "median_s": median(times_s[1:])}
    return figures | agent.diagnostics()


def main() -> None:
    from common import publish

    from ebus_gym.experiments._tables import Table

    if hasattr(os, "sched_setaffinity"):  # both sides take turns on one core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    sides = Side(released=True), Side(released=False)
    days = {name: day_s(sides, name, count) for name, count in DAYS.items()}
    growth = [plan_s(copies) for copies in COPIES]
    beside = [[name, f"{old_s:.1f}", f"{new_s:.1f}", f"{new_s / old_s:.2f}"] for name, (old_s, new_s) in days.items()]
    grown = [[str(x["buses"]), f"{x['median_s']:.2f}", f"{x['first_s']:.2f}", f"{x['fallbacks']:.0f}"] for x in growth]
    tables = [
        Table("Seconds for a day of milp", ["Scenario", VERSION, "Now", "Ratio"], beside),
        Table("Seconds for a plan, on copies of paper", ["Buses", "Median", "The day's first", "Fallbacks"], grown),
    ]
    publish("expert-speed", {"days": days, "growth": growth}, {"expert-speed": tables})


if __name__ == "__main__":
    main()
