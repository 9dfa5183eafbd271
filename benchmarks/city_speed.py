"""The city model's speed, and each model's compilation on first use. Run it on an idle machine. About 4 minutes.

The two sides of each ratio take turns in one process, and the figure is the median of the turns' ratios.
"""

import time
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
from common import publish
from first_use import first_steps
from stepping import ENV, ROWS, compare, single, vector

from ebus_gym.envs import CITY_ENV, play_days
from ebus_gym.experiments import Table
from ebus_gym.scenario import CityScenario, load_scenario

COMPILATIONS = 3


def larger_town(times: int) -> CityScenario:
    """`town` with that many times its routes and buses, and its chargers and limits. They all share its two sites."""
    table, copies = load_scenario("town").model_dump(), range(times)
    patterns = [
        x | {"name": f"{x['name']}.{n}", "route": f"{x['route']}.{n}"} for n in copies for x in table["patterns"]
    ]
    duties = [
        duty | {"name": f"{duty['name']}.{n}", "trips": [x | {"pattern": f"{x['pattern']}.{n}"} for x in duty["trips"]]}
        for n in copies
        for duty in table["duties"]
    ]
    sites = [site | {key: times * site[key] for key in ("chargers", "site_limit_kw")} for site in table["sites"]]
    town: CityScenario = load_scenario(table | {"patterns": patterns, "duties": duties, "sites": sites})
    return town


def bus_day_ms(town: CityScenario) -> float:
    """Whole days of FCFS, from the reset to the metrics."""
    envs: Any = gym.make_vec(CITY_ENV, ROWS, scenario=town)
    zeros, start = np.zeros(envs.action_space.shape), time.perf_counter()
    play_days(envs, lambda obs: zeros, range(1000, 1000 + ROWS))
    return 1000 * (time.perf_counter() - start) / ROWS / len(town.duties)


def main() -> None:
    town, large = load_scenario("town"), larger_town(10)
    ratios = {
        "One env, over CartPole-v1": compare(single(CITY_ENV), single("CartPole-v1")),
        "One env: town, over ten times the buses": compare(single(CITY_ENV), single(CITY_ENV, scenario=large)),
        "1024 envs: town, over ten times the buses": compare(
            vector(CITY_ENV, stagger=True), vector(CITY_ENV, stagger=True, scenario=large)
        ),
    }
    turns = [{env_id: first_steps(env_id) for env_id in (CITY_ENV, ENV)} for _ in range(COMPILATIONS)]
    others = {
        "A bus's day in 1024 envs on town, ms": bus_day_ms(town),
        "The same with ten times the buses, ms": bus_day_ms(large),
    }
    for env_id in (CITY_ENV, ENV):
        for stage, what in enumerate(("one env", "one env and then a vector env")):
            others[f"First use of {env_id}, {what}, s"] = median(turn[env_id].seconds[stage] for turn in turns)
    compiled = {env_id: turns[0][env_id].packages for env_id in (CITY_ENV, ENV)}
    rows = [[name, f"{ratio:.2f}", f"{one:,.0f}", f"{other:,.0f}"] for name, (ratio, one, other) in ratios.items()]
    figures = [[name, f"{value:.3g}"] for name, value in others.items()]
    figures += [[f"What {env_id} compiles", ", ".join(packages)] for env_id, packages in compiled.items()]
    tables = [
        Table("Steps a second", ["What", "Ratio", "First", "Second"], rows),
        Table("Time", ["What", "Figure"], figures),
    ]
    publish("city_speed", {"ratios": ratios, **others, "compiled": compiled}, tables)


if __name__ == "__main__":
    main()
