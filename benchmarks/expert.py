"""The expert against a rule tuned for each scenario, and against FCFS on feeds and generated networks.

The tuned rule is FCFS with 26 gains that were fitted to each scenario by itself. The expert has one set of constants
for all. `tune_expert.py` fitted them on 240 generated networks, from starting values that were chosen beforehand, and
before later changes to the model. The design and all chosen values come from days on seeds from 1000: of the built-in
scenarios, the feeds and other generated networks. So only the generated networks here are new to it, but for four.
Their days from seed 1000 set the ceiling of equation 23's weights (7 and 26) and the tracker's aim on a timetable
(20 and 27).

The feeds need the `gtfs` extra. About 15 minutes of one core, once the leaderboard's days are there.
"""

from pathlib import Path
from statistics import median
from typing import Any

import tuned_rule
from common import benchmark, built_in, publish, without_episodes
from feed_files import FEEDS, feed_arguments
from leaderboard import FEWER_SEEDS, SEEDS

from ebus_gym.experiments import Table, summarize
from ebus_gym.experiments.tables import summary_tables
from ebus_gym.scenario import generate_scenario, import_gtfs

FEED_SEEDS, NETWORKS, NETWORK_SEEDS = 3, 30, 2
AGENTS = built_in("fcfs", "milp")
Part = tuple[dict[str, Any], Table]


def pair_table(title: str, summaries: dict[str, Any]) -> Table:
    """Each summary has the same two agents, and sets the second against the first."""
    rows, (rival, agent) = [], next(iter(summaries.values()))["agents"]
    for name, summary in summaries.items():
        costs, pairs, service, *_ = summary_tables(summary)
        lowest = [f"{own['lowest_soc']:.2f}" for own in summary["agents"].values()]
        both = [" / ".join(row[2] for row in service.rows), " / ".join(lowest)]
        rows.append([name, *costs.rows[0][1:3], costs.rows[1][2], *pairs.rows[1][1:3], *both])
    header = ["Scenario", "Days", rival, agent, f"% vs {rival}", "Wins", "Passenger wait s", "Lowest charge"]
    return Table(f"{title}. The last two columns give {rival} / {agent}", header, rows)


def against_rules(workers: int | None) -> Part:
    summaries = {}
    for name, rule in tuned_rule.specs().items():
        results = benchmark(name, {"tuned rule": rule} | built_in("milp"), FEWER_SEEDS.get(name, SEEDS), workers)
        summaries[name] = summarize(results, ["tuned rule"])
    figures = {name: without_episodes(summary) for name, summary in summaries.items()}
    return figures, pair_table("Cost a day", summaries)


def feed_summaries(folder: Path, agent: str, seeds: int, workers: int | None) -> dict[str, Any]:
    """Against FCFS, on each feed with its timetable and with `--steady`."""
    summaries, agents = {}, built_in("fcfs", agent)
    for name, (date, terminal) in FEEDS.items():
        for steady in (False, True):
            label = name + " --steady" * steady
            scenario = import_gtfs(folder / f"{name}.zip", terminal, date=date, steady=steady).scenario
            results = benchmark(f"feed-{name}" + "-steady" * steady, agents, seeds, workers, scenario)
            summaries[label] = summarize(results, ["fcfs"])
    return summaries


def on_feeds(folder: Path, workers: int | None) -> Part:
    summaries = feed_summaries(folder, "milp", FEED_SEEDS, workers)
    figures = {name: without_episodes(summary) for name, summary in summaries.items()}
    return figures, pair_table("Cost a day on imported feeds", summaries)


def on_generated(workers: int | None) -> Part:
    percent, fallbacks = {}, 0.0
    for seed in range(NETWORKS):
        results = benchmark(f"generated-{seed}", AGENTS, NETWORK_SEEDS, workers, generate_scenario(seed))
        expert = summarize(results, ["fcfs"])["agents"]["milp"]
        percent[seed] = expert["versus"]["fcfs"]["percent"]
        fallbacks += sum(day["fallbacks"] for day in expert["episodes"])
    values = list(percent.values())
    row = [f"{sum(x < 0 for x in values)} of {NETWORKS}", *(f"{f(values):+.1f}" for f in (min, median, max))]
    title = f"milp on generated networks 0-{NETWORKS - 1}, {NETWORK_SEEDS} days each: % vs fcfs"
    table = Table(title, ["Cheaper on", "Best", "Median", "Worst", "Fallbacks"], [[*row, f"{fallbacks:.0f}"]])
    return {"percent": percent, "fallbacks": fallbacks}, table


def main() -> None:
    args = feed_arguments(__doc__)
    parts = {
        "rules": against_rules(args.workers),
        "feeds": on_feeds(args.feeds, args.workers),
        "generated": on_generated(args.workers),
    }
    publish("expert", {name: figures for name, (figures, _) in parts.items()}, [table for _, table in parts.values()])


if __name__ == "__main__":
    main()
