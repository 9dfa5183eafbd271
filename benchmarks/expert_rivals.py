"""The expert against `general` and FCFS: on the built-in scenarios, and where chargers are scarce or dear.

The feeds are imported with one charger fewer than the import chooses, but at least one. They need the `gtfs` extra.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from common import benchmark, built_in, publish, without_episodes
from expert import FEED_SEEDS
from feed_files import ALL_FEEDS, feed_arguments
from leaderboard import FEWER_SEEDS, SEEDS

from ebus_gym.experiments import Table, summarize
from ebus_gym.experiments.tables import interval, marked, mean_cell
from ebus_gym.scenario import Scenario, builtin_scenarios, import_gtfs, load_scenario

PEAK_PRICES = {"00:00": 0.13, "07:00": 0.21, "10:00": 0.12, "16:00": 0.23, "20:00": 0.16}
VARIANT_SEEDS = 5
AGENTS = built_in("fcfs", "general", "milp")


class Case(NamedTuple):
    label: str
    folder: str
    scenario: Scenario
    seeds: int


def built_in_cases() -> Iterator[Case]:
    for name in builtin_scenarios():
        yield Case(name, name, load_scenario(name), FEWER_SEEDS.get(name, SEEDS))


def cairns_cases() -> Iterator[Case]:
    cairns = load_scenario("cairns").model_dump()
    few_chargers = cairns | {"terminal": cairns["terminal"] | {"chargers": 3}}
    yield Case("cairns, 3 chargers", "cairns-few-chargers", load_scenario(few_chargers), VARIANT_SEEDS)
    peak_prices = cairns | {
        "prices": [{"start": start, "per_kwh": price} for start, price in PEAK_PRICES.items()],
        "costs": cairns["costs"] | {"peak_per_kw": 0.19, "overnight_per_kwh": 0.12},
    }
    yield Case("cairns, peak prices", "cairns-peak-prices", load_scenario(peak_prices), VARIANT_SEEDS)


def feed_cases(folder: Path) -> Iterator[Case]:
    """With one charger fewer than the import chooses, but at least one."""
    for name, (date, terminal) in ALL_FEEDS.items():
        path = folder / f"{name}.zip"
        scenario = import_gtfs(path, terminal, date=date).scenario
        chosen = scenario.terminal.chargers
        if chosen == 1:
            yield Case(f"{name} feed, its 1 charger", f"feed-{name}", scenario, FEED_SEEDS)
        else:
            scenario = import_gtfs(path, terminal, date=date, chargers=chosen - 1).scenario
            yield Case(f"{name} feed, {chosen - 1} of {chosen} chargers", f"feed-{name}-scarce", scenario, FEED_SEEDS)


def row(label: str, agents: dict[str, Any]) -> list[str]:
    expert = agents["milp"]
    costs = [marked(mean_cell(own, "total_cost", 0), len(own["failures"]), own["flat_days"]) for own in agents.values()]
    pairs = [interval(pair["percent"], pair["percent_ci95"], 1, "+") for pair in expert["versus"].values()]
    early = [interval(agents[name]["mean"].get("early_starts"), None, 3) for name in ("general", "milp")]
    return [label, str(len(expert["episodes"])), *costs, *pairs, " / ".join(early)]


def main() -> None:
    args, summaries = feed_arguments(__doc__), {}
    for case in (*built_in_cases(), *cairns_cases(), *feed_cases(args.feeds)):
        results = benchmark(case.folder, AGENTS, case.seeds, args.workers, case.scenario)
        summaries[case.label] = summarize(results, ["fcfs", "general"])
    table = Table(
        "Cost a day, and milp's paired difference. Early starts are those of general / milp",
        ["Scenario", "Days", *AGENTS, "% vs fcfs", "% vs general", "Early starts"],
        [row(label, summary["agents"]) for label, summary in summaries.items()],
    )
    figures = {label: without_episodes(summary) for label, summary in summaries.items()}
    publish("expert_rivals", figures, [table])


if __name__ == "__main__":
    main()
