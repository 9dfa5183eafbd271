"""The expert's processor time on the terminal model: for a day, and for a plan as the fleet grows.

The copies of `paper` have a charger for every 11 buses. The day's first plan includes the longest of its hourly day
plans. About 3 minutes.
"""

import time
from statistics import fmean, median
from typing import Any

import gymnasium as gym
from common import copies_of_paper, publish

from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.experiments import Table, run_day

DAYS = {"paper": 4, "hub": 1}
COPIES = (1, 5, 10, 20, 46)
PLANS = 7


def day_s(scenario: str, seed: int) -> float:
    run_day(scenario, AgentSpec.resolve("fcfs"), seed)  # which loads the compiled step
    start_s = time.process_time()
    run_day(scenario, AgentSpec.resolve("milp"), seed)
    return time.process_time() - start_s


def plan_s(copies: int) -> dict[str, float]:
    """A day's first plan includes the longest day plan. The median is of those that follow."""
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
    days = {name: fmean(day_s(name, seed) for seed in range(count)) for name, count in DAYS.items()}
    growth = [plan_s(copies) for copies in COPIES]
    grown = [[str(x["buses"]), f"{x['median_s']:.2f}", f"{x['first_s']:.2f}", f"{x['fallbacks']:.0f}"] for x in growth]
    tables = [
        Table("A day of milp", ["Scenario", "Seconds"], [[name, f"{time_s:.1f}"] for name, time_s in days.items()]),
        Table("Seconds for a plan, on copies of paper", ["Buses", "Median", "The day's first", "Fallbacks"], grown),
    ]
    publish("expert_speed", {"days": days, "growth": growth}, tables)


if __name__ == "__main__":
    main()
