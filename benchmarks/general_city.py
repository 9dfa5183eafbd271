"""The city's general policy on towns that it never trained on, and what its days show. Needs the `gtfs` extra."""

from statistics import fmean
from typing import Any

from city_cases import towns
from common import benchmark, built_in, publish, share
from feed_files import ALL_FEEDS, feed_arguments

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_day, summarize
from ebus_gym.experiments._tables import Table, interval
from ebus_gym.scenario import CityScenario

DAYS = 10
AGENTS = ("fcfs", "balanced", "milp", "general")
SAME_AS = {"ann_arbor": "ann-arbor-city", "cairns": "cairns-city"}
"""These feeds give built-in towns."""
WATCHED = {
    "waiting_cost": "Waiting",
    "riding_cost": "Riding",
    "early_cost": "Leaving early",
    "gave_up": "Gave up, people",
    "electricity_cost": "Electricity",
    "peak_cost": "Peaks",
    "shortfall_cost": "Shortfall",
    "used_kwh": "Used, kWh",
}


def measure(name: str, town: CityScenario, workers: int | None) -> dict[str, Any]:
    """Decisions are timed on a single environment, as the expert can play no other."""
    played = summarize(benchmark(f"city-{SAME_AS.get(name, name)}", built_in(*AGENTS), DAYS, workers, town), ["fcfs"])
    agents, general = played["agents"], played["agents"]["general"]
    means = {agent: own["mean"] for agent, own in agents.items()}
    days = {agent: run_day(town, AgentSpec.resolve(agent), 0) for agent in ("milp", "general")}
    return {
        "versus_fcfs": {agent: agents[agent]["versus"]["fcfs"] for agent in AGENTS[1:]},
        "share": share(*(means[agent]["total_cost"] for agent in ("fcfs", "milp", "general"))),
        "stranded": [means[agent]["stranded"] for agent in ("general", "fcfs")],
        "lowest_soc": general["lowest_soc"],
        "decision_us": {agent: day.decision_us for agent, day in days.items()},
        "less_fcfs": {key: means["general"][key] - means["fcfs"][key] for key in WATCHED},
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
    rows.append(
        ["Mean of the feeds", "", "", "", f"{fmean(figures[name]['share'] for name in ALL_FEEDS):.0f}", "", "", ""]
    )
    header = ["Town", *AGENTS[1:], "Share, %", "Stranded: general / fcfs", "Lowest charge", "Times as fast as milp"]
    return Table(f"Percent against fcfs on {DAYS} days", header, rows)


def main() -> None:
    args = feed_arguments(__doc__)
    named = {name: town for name, town in towns(args.feeds).items() if name not in SAME_AS.values()}
    figures = {name: measure(name, town, args.workers) for name, town in named.items()}
    rows = [[name, *(f"{change:+.0f}" for change in own["less_fcfs"].values())] for name, own in figures.items()]
    parts = Table("Where general's day differs from that of fcfs", ["Town", *WATCHED.values()], rows)
    publish("general_city", figures, {"general-city": [savings_table(figures), parts]})


if __name__ == "__main__":
    main()
