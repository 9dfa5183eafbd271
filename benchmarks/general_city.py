"""The city's `general` as it ships, on towns that it was not trained on: built-in ones and six imported feeds.

Its share is its saving against FCFS over the expert's, on the same days. The feeds of Ann Arbor and Cairns give the
built-in towns of those names. Decisions are timed over a day on a single environment. Needs the `gtfs` extra.
"""

from statistics import fmean
from typing import Any

from city_cases import BUILT_IN_AS, towns
from common import benchmark, built_in, publish, share
from feed_files import ALL_FEEDS, feed_arguments

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Table, run_day, summarize
from ebus_gym.experiments.tables import interval
from ebus_gym.scenario import CityScenario

DAYS = 10
AGENTS = ("fcfs", "balanced", "milp", "general")


def measure(name: str, town: CityScenario, workers: int | None) -> dict[str, Any]:
    """Decisions are timed on a single environment, as the expert can play no other."""
    played = summarize(benchmark(f"city-{name}", built_in(*AGENTS), DAYS, workers, town), ["fcfs"])
    agents, general = played["agents"], played["agents"]["general"]
    means = {agent: own["mean"] for agent, own in agents.items()}
    days = {agent: run_day(town, AgentSpec.resolve(agent), 0) for agent in ("milp", "general")}
    return {
        "versus_fcfs": {agent: agents[agent]["versus"]["fcfs"] for agent in AGENTS[1:]},
        "share": share(*(means[agent]["total_cost"] for agent in ("fcfs", "milp", "general"))),
        "stranded": [means[agent]["stranded"] for agent in ("general", "fcfs")],
        "lowest_soc": general["lowest_soc"],
        "decision_us": {agent: day.decision_us for agent, day in days.items()},
    }


def savings_table(figures: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            *(interval(pair["percent"], pair["percent_ci95"], 1, "+") for pair in own["versus_fcfs"].values()),
            f"{own['share']:.0f}",
            " / ".join(f"{count:.3g}" for count in own["stranded"]),
            f"{own['lowest_soc']:.2f}",
            f"{own['decision_us']['milp'] / own['decision_us']['general']:.0f}",
        ]
        for name, own in figures.items()
    ]
    mean = fmean(figures[BUILT_IN_AS.get(name, name)]["share"] for name in ALL_FEEDS)
    rows.append(["Mean of the six feeds", "", "", "", f"{mean:.0f}", "", "", ""])
    header = ["Town", *AGENTS[1:], "Share, %", "Stranded: general / fcfs", "Lowest charge", "Times as fast as milp"]
    return Table(f"Percent against fcfs on {DAYS} days", header, rows)


def main() -> None:
    args = feed_arguments(__doc__)
    figures = {name: measure(name, town, args.workers) for name, town in towns(args.feeds).items()}
    publish("general_city", figures, [savings_table(figures)])


if __name__ == "__main__":
    main()
