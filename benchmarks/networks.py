"""Do `milp` and `general` hold up on your own terminal? They play real feeds, scarce chargers and generated networks.

Each has one set of constants or weights for all networks. `general` trained on generated networks with other seeds.
`recipes/tune_expert.py` fitted the expert's constants on 240 such networks, from starting values that were chosen
beforehand, and before later changes to the model. Its design and all chosen values come from days on seeds from 1000:
of the built-in scenarios, the feeds and other generated networks. So only the generated networks here are new to it,
but for four. Their days from seed 1000 set the ceiling of equation 23's weights (7 and 26) and the tracker's aim on a
timetable (20 and 27).

Needs the `gtfs` extra. About 25 minutes of one core.
"""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from support.common import benchmark, built_in, publish, without_episodes
from support.feed_files import ALL_FEEDS, FEEDS, feed_arguments

from ebus_gym.experiments import Table, summarize
from ebus_gym.experiments.tables import interval, marked, mean_cell
from ebus_gym.files import slug
from ebus_gym.scenario import Scenario, generate_scenario, import_gtfs, load_scenario

AGENTS = built_in("fcfs", "general", "milp")
DAYS = 3
GENERATED = {"milp": (30, 2), "general": (100, 8)}
"""For each agent, how many networks it plays, and how many days on each."""
PEAK_PRICES = {"00:00": 0.13, "07:00": 0.21, "10:00": 0.12, "16:00": 0.23, "20:00": 0.16}


def cairns_cases() -> Iterator[tuple[str, Scenario]]:
    """The built-in scenario with few chargers, and with a tariff that has peaks."""
    cairns = load_scenario("cairns").model_dump()
    yield "cairns, 3 chargers", load_scenario(cairns | {"terminal": cairns["terminal"] | {"chargers": 3}})
    prices = [{"start": start, "per_kwh": price} for start, price in PEAK_PRICES.items()]
    costs = cairns["costs"] | {"peak_per_kw": 0.19, "overnight_per_kwh": 0.12}
    yield "cairns, peak prices", load_scenario(cairns | {"prices": prices, "costs": costs})


def feed_cases(folder: Path) -> Iterator[tuple[str, Scenario]]:
    """Each feed as it is imported, and with one charger fewer. Some are also imported with `--steady`."""
    for name, (date, terminal) in ALL_FEEDS.items():
        path = folder / f"{name}.zip"
        scenario = import_gtfs(path, terminal, date=date).scenario
        yield f"{name} feed", scenario
        if name in FEEDS:
            yield f"{name} feed, --steady", import_gtfs(path, terminal, date=date, steady=True).scenario
        if (chosen := scenario.terminal.chargers) > 1:
            scarce = import_gtfs(path, terminal, date=date, chargers=chosen - 1).scenario
            yield f"{name} feed, {chosen - 1} of {chosen} chargers", scarce


def cases_table(summaries: dict[str, Any]) -> Table:
    rows = []
    for label, summary in summaries.items():
        agents = summary["agents"]
        costs = [marked(mean_cell(x, "total_cost", 0), len(x["failures"]), x["flat_days"]) for x in agents.values()]
        pairs = [agents["general"]["versus"]["fcfs"], *agents["milp"]["versus"].values()]
        percents = [interval(pair["percent"], pair["percent_ci95"], 1, "+") for pair in pairs]
        rows.append([label, *costs, *percents, " / ".join(f"{x['lowest_soc']:.2f}" for x in agents.values())])
    header = ["Scenario", *AGENTS, "general, % vs fcfs", "milp, % vs fcfs", "milp, % vs general", "Lowest charge"]
    return Table(f"Cost a day and paired differences, on {DAYS} days", header, rows)


def on_generated(agent: str, workers: int | None) -> list[float]:
    """The agent's cost on each network, in percent against FCFS."""
    (networks, days), percents = GENERATED[agent], []
    for seed in range(networks):
        results = benchmark(f"generated-{seed}", built_in("fcfs", agent), days, workers, generate_scenario(seed))
        percents.append(summarize(results, ["fcfs"])["agents"][agent]["versus"]["fcfs"]["percent"])
    return percents


def generated_table(percents: dict[str, list[float]]) -> Table:
    rows = []
    for agent, own in percents.items():
        spread = [f"{figure(own):+.1f}" for figure in (min, median, max)]
        rows.append([agent, str(GENERATED[agent][1]), f"{sum(x < 0 for x in own)} of {len(own)}", *spread])
    header = ["Agent", "Days each", "Cheaper on", "Best", "Median", "Worst"]
    return Table("Percent against fcfs on generated networks, from seed 0", header, rows)


def main() -> None:
    args = feed_arguments(__doc__).parse_args()
    summaries = {
        label: summarize(benchmark(slug(label), AGENTS, DAYS, args.workers, scenario), ["fcfs", "general"])
        for label, scenario in (*cairns_cases(), *feed_cases(args.feeds))
    }
    generated = {agent: on_generated(agent, args.workers) for agent in GENERATED}
    figures = {"cases": {label: without_episodes(x) for label, x in summaries.items()}, "generated": generated}
    publish("networks", figures, [cases_table(summaries), generated_table(generated)])


if __name__ == "__main__":
    main()
