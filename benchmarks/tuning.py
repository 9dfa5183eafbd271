"""`ebus train es --scenario NAME` with its defaults, against the rule tuned for that scenario and against the expert.

It fits `general` to one network. Each run has one core here, where the command would take all. About 25 minutes
of one core, once the leaderboard's days are there.
"""

from functools import partial
from typing import Any

import tuned_rule
from common import RUNS, arguments, benchmark, built_in, finish, publish, train, without_episodes
from expert import pair_table
from leaderboard import SEEDS as EXPERT_SEEDS

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Table, summarize

SCENARIOS, SEEDS = ("slack", "rush-hour", "ann-arbor", "paper"), 100


def with_minutes(table: Table, minutes: dict[str, float]) -> Table:
    rows = [[name, f"{minutes[name]:.1f}", *cells] for name, *cells in table.rows]
    return table._replace(header=[table.header[0], "Training minutes", *table.header[1:]], rows=rows)


def main() -> None:
    workers, folders = arguments(__doc__).parse_args().workers, {name: RUNS / f"tuned-{name}" for name in SCENARIOS}
    runs = {name: partial(train, folders[name], "es", "--scenario", name, "--workers", "1") for name in SCENARIOS}
    minutes = finish(runs, workers)
    against_rule, against_expert = dict[str, Any](), dict[str, Any]()
    for name in SCENARIOS:
        trained, rule = {"trained": AgentSpec.resolve(folders[name])}, {"tuned rule": tuned_rule.specs()[name]}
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
