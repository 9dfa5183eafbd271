"""`ebus train es` with its defaults, against the rule that was tuned for each scenario. About 20 minutes."""

import tuned_rule
from common import RUNS, arguments, benchmark, publish, train, without_episodes
from expert import pair_table

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import summarize

SCENARIOS, SEEDS = ("slack", "rush-hour", "ann-arbor", "paper"), 100


def main() -> None:
    workers, summaries, minutes = arguments(__doc__).parse_args().workers, {}, {}
    for name in SCENARIOS:
        folder = RUNS / f"tuned-{name}"
        minutes[name] = train(folder, "es", "--scenario", name, *(["--workers", str(workers)] if workers else []))
        agents = {"tuned rule": tuned_rule.specs()[name], "trained": AgentSpec.resolve(folder)}
        summaries[name] = summarize(benchmark(name, agents, SEEDS, workers), ["tuned rule"])
    costs = pair_table("Cost a day", summaries)
    rows = [[name, f"{minutes[name]:.1f}", *cells] for name, *cells in costs.rows]
    table = costs._replace(header=[costs.header[0], "Training minutes", *costs.header[1:]], rows=rows)
    figures = {name: without_episodes(summary) | {"minutes": minutes[name]} for name, summary in summaries.items()}
    publish("tuning", figures, {"tuning": [table]})


if __name__ == "__main__":
    main()
