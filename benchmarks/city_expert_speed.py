"""The city expert's time: where a day's goes, and how a plan's grows. Run it on an idle machine. About 2 minutes.

The rest of a day's time is the simulator's and the agent's overhead.
"""

import cProfile
import pstats
import time
from typing import Any

import gymnasium as gym
from city_cases import towns
from city_speed import larger_town
from common import publish
from feed_files import feed_arguments

from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.envs import CITY_ENV
from ebus_gym.experiments import Table, run_day
from ebus_gym.scenario import CityScenario

DAYS_OF = ("town", "cairns-city", "metro", "kaunas")
COPIES, PLANS = (2, 5, 10, 21, 42, 84), 2
PARTS = {"Day LP": "solve_lp", "Building it": "plan_day", "MILPs": "best_order", "Site rules": "_plan_site"}
"""Each function's time, less that of those before it in the list that it calls."""


def day(town: CityScenario) -> dict[str, float]:
    """The shares are from a second day, as profiling slows Python."""
    expert, profile = AgentSpec.resolve("milp"), cProfile.Profile()
    run_day(town, AgentSpec.resolve("fcfs"), 0)  # which loads the compiled step
    start_s, metrics = time.perf_counter(), run_day(town, expert, 0).metrics
    seconds = time.perf_counter() - start_s
    profile.runcall(run_day, town, expert, 0)
    stats: Any = pstats.Stats(profile)
    spent_s = {name: row[3] for (_, _, name), row in stats.stats.items()}
    solving, planning, ordering, deciding = (spent_s.get(name, 0) / stats.total_tt for name in PARTS.values())
    shares = dict(zip(PARTS, (solving, planning - solving, ordering, deciding - planning - ordering), strict=True))
    return {"buses": len(town.duties), "seconds": seconds, "conflicts": metrics["conflicts"], **shares}


def plan(town: CityScenario) -> dict[str, float]:
    """The longest of the day's first plans, which have the most left to plan."""
    env = gym.make(CITY_ENV, scenario=town)
    agent, (obs, _), longest_s = make_agent("milp", env), env.reset(seed=0), 0.0
    while agent.diagnostics()["plans"] < PLANS:
        start_s, action = time.perf_counter(), agent.act(obs)
        longest_s = max(longest_s, time.perf_counter() - start_s)
        obs = env.step(action)[0]
    return {"buses": len(town.duties), "seconds": longest_s, "fallbacks": agent.diagnostics()["fallbacks"]}


def main() -> None:
    named = towns(feed_arguments(__doc__).feeds)
    days = {name: day(named[name]) for name in DAYS_OF}
    plans = [plan(larger_town(copies)) for copies in COPIES]
    day_rows = [
        [name, str(x["buses"]), f"{x['seconds']:.1f}", f"{x['conflicts']:.0f}", *(f"{x[part]:.0%}" for part in PARTS)]
        for name, x in days.items()
    ]
    tables = [
        Table("A day of milp, and where its time goes", ["Town", "Buses", "Seconds", "Conflicts", *PARTS], day_rows),
        Table(
            "A plan, on copies of town that share its two sites",
            ["Buses", *(str(x["buses"]) for x in plans)],
            [["Seconds", *(f"{x['seconds']:.2f}" for x in plans)]],
        ),
    ]
    publish("city_expert_speed", {"days": days, "plans": plans}, tables)


if __name__ == "__main__":
    main()
