"""What do swaps and standby buses save? Every agent, and accepting every offer, on `EBusDispatch-v0`.

The towns are those of towns.py, and `metro-bad-day`. Each change is paired by seed, with its 95% interval. Overtime
and a swap have assumed prices, so `greedy` is also played at three times those. The standby buses are 4% of the
fleet, where the town's own rule puts them, and their own cost is not in a day's: a sweep adds it.

The expert plays 20 days, or 10 with a large fleet. Its saving on `EBusCity-v0` is that of towns.py's days. The troubles
are `town` with ten times the incidents; with towns.py's outage; with a demand charge of 1.4 a kW from 16:00 to 21:00;
`town-year`; and all of these at once.

Needs the `gtfs` extra. About 50 minutes of one core.
"""

import math
from collections.abc import Callable
from statistics import fmean
from typing import Any

import gymnasium as gym
import numpy as np
from support.common import LARGE_FLEET, benchmark, built_in, change, publish
from support.feed_files import feed_arguments
from towns import BASELINES, outage, totals_table, towns
from towns import DAYS as CITY_DAYS

from ebus_gym.agents import make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS, play_days
from ebus_gym.experiments import Table, summarize
from ebus_gym.experiments.tables import interval
from ebus_gym.scenario import CityScenario, load_scenario, with_values

DAYS, STANDBY_SHARE = 100, 0.04
EXPERT_DAYS, TROUBLED_DAYS = 20, 30
OWN_TOWNS = ("town", "metro", "metro-bad-day")
"""The others come from feeds."""
PARTS = ("swaps", "breakdowns", "waiting_cost", "overtime_cost", "swap_cost", "reserve_cost", "stranded")
Days = list[dict[str, float]]


# The rules


def _accept_all(obs: Any) -> Any:
    return np.tile([0.0, 0, 0, 1], (len(obs), 1))


def play(town: CityScenario, agent: str | Callable[[Any], Any]) -> Days:
    envs = gym.make_vec(DISPATCH_ENV, DAYS, scenario=town)
    return play_days(envs, make_agent(agent, envs).act if isinstance(agent, str) else agent, EVALUATION_SEEDS[:DAYS])


def measure(town: CityScenario) -> dict[str, Any]:
    fcfs, greedy = play(town, "fcfs"), play(town, "greedy")
    quiet = with_values(town, {"incidents.factor": 0})
    dear = with_values(town, {"costs.overtime_per_h": "300%", "costs.per_swap": "300%"})
    standby = with_values(town, {"standby.buses": town.standby.count + max(round(STANDBY_SHARE * len(town.duties)), 1)})
    changes = {
        "greedy": change(greedy, fcfs),
        "Accepting all": change(play(town, _accept_all), fcfs),
        "greedy, no incidents": change(play(quiet, "greedy"), play(quiet, "fcfs")),
        "greedy, triple prices": change(play(dear, "greedy"), fcfs),
        "greedy, 4% more standby": change(play(standby, "greedy"), fcfs),
    }
    means = {
        name: {x: fmean(day[x] for day in days) for x in PARTS} for name, days in (("fcfs", fcfs), ("greedy", greedy))
    }
    return {"fcfs_cost": fmean(day["total_cost"] for day in fcfs), "changes": changes, "means": means}


def rule_tables(figures: dict[str, Any]) -> list[Table]:
    totals = [
        [name, f"{own['fcfs_cost']:.0f}", *(interval(mean, width, 1, "+") for mean, width in own["changes"].values())]
        for name, own in figures.items()
    ]
    digits = {part: 0 if part.endswith("cost") else 2 for part in PARTS}
    parts = [
        [name, *(" / ".join(f"{agent[x]:.{digits[x]}f}" for agent in own["means"].values()) for x in PARTS)]
        for name, own in figures.items()
    ]
    header = ["Town", "fcfs, a day", *figures["town"]["changes"]]
    return [
        Table(f"The rules' total cost, in percent against fcfs on {DAYS} days", header, totals),
        Table("A mean day, under fcfs / greedy", ["Town", *PARTS], parts),
    ]


# The expert


def troubles() -> dict[str, CityScenario]:
    town, year, incidents = load_scenario("town"), load_scenario("town-year"), {"incidents.factor": 10}

    def with_window(own: CityScenario) -> CityScenario:
        costs = own.costs.model_dump() | {"demand_charges": [{"per_kw": 1.4, "start": "16:00", "end": "21:00"}]}
        return CityScenario.model_validate(own.model_dump() | {"costs": costs})

    return {
        "incidents": with_values(town, incidents),
        "outage": outage(town),
        "window": with_window(town),
        "year": year,
        "all": with_window(outage(with_values(year, incidents))),
    }


def measure_expert(name: str, town: CityScenario, days: int, workers: int | None) -> dict[str, Any]:
    players = built_in(*BASELINES, "greedy", "general", "milp")
    results = benchmark(f"dispatch-{name}", players, days, workers, town, DISPATCH_ENV)
    agents = summarize(results, ("fcfs", "greedy"))["agents"]
    everyone = {x: {"versus_fcfs": agents[x]["versus"].get("fcfs")} for x in players}
    batteries = {key: [agents[x]["mean"][key] for x in ("milp", "fcfs")] for key in ("reserve_kwh", "stranded")}
    return {"days": days, "versus": agents["milp"]["versus"], "agents": everyone} | batteries


def on_city(name: str, town: CityScenario, workers: int | None) -> Any:
    results = benchmark(f"city-{name}", built_in("fcfs", "milp"), CITY_DAYS, workers, town)
    return summarize(results)["agents"]["milp"]["versus"]["fcfs"]


def expert_table(title: str, figures: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            str(own["days"]),
            *(interval(pair["percent"], pair["percent_ci95"], 1, "+") for pair in own["versus"].values()),
            " / ".join(f"{kwh:.1f}" for kwh in own["reserve_kwh"]),
            " / ".join(f"{buses:.2f}" for buses in own["stranded"]),
        ]
        for name, own in figures.items()
    ]
    header = [title, "Days", "Against fcfs, %", "Against greedy, %", "Reserve used, kWh", "Stranded"]
    return Table("milp's total cost, and a mean day's batteries under milp / fcfs", header, rows)


def feeds_table(expert: dict[str, Any], city: dict[str, Any]) -> Table:
    def mean(pairs: list[dict[str, float]]) -> tuple[float, float]:
        return -fmean(x["percent"] for x in pairs), math.hypot(*(x["percent_ci95"] for x in pairs)) / len(pairs)

    charging, dispatching = mean(list(city.values())), mean([expert[name]["versus"]["fcfs"] for name in city])
    ratio = dispatching[0] / charging[0]
    ratio_width = ratio * math.hypot(*(width / saving for saving, width in (charging, dispatching)))
    row = [interval(*charging, 1), interval(*dispatching, 1), interval(ratio, ratio_width, 2)]
    return Table(f"milp's mean saving on the {len(city)} feeds, %", [CITY_ENV, DISPATCH_ENV, "Ratio"], [row])


def main() -> None:
    args = feed_arguments(__doc__).parse_args()
    named, workers = towns(args.feeds) | {"metro-bad-day": load_scenario("metro-bad-day")}, args.workers
    troubled = {name: measure_expert(name, town, TROUBLED_DAYS, workers) for name, town in troubles().items()}
    days = {name: EXPERT_DAYS // (2 if len(town.duties) > LARGE_FLEET else 1) for name, town in named.items()}
    expert = {name: measure_expert(name, town, days[name], workers) for name, town in named.items()}
    city = {name: on_city(name, town, workers) for name, town in named.items() if name not in OWN_TOWNS}
    rules = {name: measure(town) for name, town in named.items()}
    tables = [expert_table("Town", expert), feeds_table(expert, city), expert_table("Trouble", troubled)]
    tables += [totals_table({x: own["agents"] for x, own in part.items()}, "those days") for part in (expert, troubled)]
    figures = {"expert": expert, "on_city": city, "troubles": troubled, "towns": rules}
    publish("dispatch", figures, tables + rule_tables(rules))


if __name__ == "__main__":
    main()
