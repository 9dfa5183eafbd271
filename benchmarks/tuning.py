"""`ebus train es --scenario NAME` with its defaults, against the rule tuned for that scenario and against the expert.

It fits `general` to one network, on all cores. About 20 minutes of one core, once the leaderboard's days are there.
"""

from typing import Any

import tuned_rule
from common import RUNS, arguments, benchmark, built_in, publish, train, without_episodes
from expert import pair_table
from leaderboard import SEEDS as EXPERT_SEEDS

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import Table

SCENARIOS, SEEDS = ("slack", "rush-hour", "ann-arbor", "paper"), 100


def with_minutes(table: Table, minutes: dict[str, float]) -> Table:
    rows = [[name, f"{minutes[name]:.1f}", *cells] for name, *cells in table.rows]
    return table._replace(header=[table.header[0], "Training minutes", *table.header[1:]], rows=rows)


def main() -> None:
    workers, minutes = arguments(__doc__).parse_args().workers, {}
    against_rule, against_expert = dict[str, Any](), dict[str, Any]()
    for name in SCENARIOS:
        folder = RUNS / f"tuned-{name}"
        minutes[name] = train(folder, "es", "--scenario", name, *(["--workers", str(workers)] if workers else []))
        trained, rule = {"trained": AgentSpec.resolve(folder)}, {"tuned rule": tuned_rule.specs()[name]}
        against_rule[name] = summarize(benchmark(name, rule | trained, SEEDS, workers), ["tuned rule"])
        against_expert[name] = summarize(benchmark(name, built_in("milp") | trained, EXPERT_SEEDS, workers), ["milp"])
    tables = [
        with_minutes(pair_table("Cost a day", against_rule), minutes),
        pair_table("Against the expert, on the same days", against_expert),
    ]
    figures = {
        name: without_episodes(against_rule[name])
        | {"minutes": minutes[name], "against milp": without_episodes(against_expert[name])}
        for name in SCENARIOS
    }
    publish("tuning", figures, tables)


if __name__ == "__main__":
    main()
