"""Which agent is best on the terminal model? All of them on all its built-in scenarios, against FCFS.

`rule`, `bc`, `ppo` and `es` were fitted to `paper`, and are not retrained. The "tuned rule" is a bar for the expert:
FCFS with 26 gains that were fitted to each scenario by itself. `milp-exact` takes a quarter of an hour or more for a
day of `paper`, so only `--exact` adds it. About 15 minutes of one core.
"""

from typing import Any

from support import tuned_rule
from support.common import arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.agents import AGENTS
from ebus_gym.experiments import Table, suite_tables, summarize, summarize_suite
from ebus_gym.experiments.tables import summary_tables, to_markdown
from ebus_gym.scenario import builtin_scenarios

SEEDS, FEWER_SEEDS = 25, {"hub": 10, "cairns": 10, "chengdu": 10}


def scenario_tables(summary: dict[str, Any]) -> list[Table]:
    costs, pairs, service, *others = summary_tables(summary)
    cells = zip(*([table.header, *table.rows] for table in (costs, pairs, service)), strict=True)
    header, *rows = ([*cost[:3], *pair[1:3], *wait[2:4], cost[-1], pair[-1]] for cost, pair, wait in cells)
    others = [table for table in others if "Fitted to" not in table.header]  # the suite's table says that
    return [Table(summary["scenario"], header, rows), *others]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--exact", action="store_true", help="also milp-exact, which takes 15 minutes or more a day")
    parser.add_argument(
        "--scenarios", nargs="+", choices=builtin_scenarios(), default=builtin_scenarios(), help="only print these"
    )
    args = parser.parse_args()
    left_out = ("milp-paper",) if args.exact else ("milp-paper", "milp-exact")
    agents = built_in(*(name for name in AGENTS if name not in left_out))
    suite, summaries, rules = {}, {}, tuned_rule.specs()
    for name in args.scenarios:
        seeds, bar = FEWER_SEEDS.get(name, SEEDS), {"tuned rule": rules[name]} if name in rules else {}
        suite[name] = benchmark(name, agents, seeds, args.workers)
        summaries[name] = summarize(benchmark(name, agents | bar, seeds, args.workers), ["fcfs"])
    tables = [table for summary in summaries.values() for table in scenario_tables(summary)]
    if len(suite) < len(builtin_scenarios()):
        print(to_markdown(tables))
        return
    whole, figures = summarize_suite(suite), {name: without_episodes(summary) for name, summary in summaries.items()}
    publish("leaderboard", {"suite": whole, "scenarios": figures}, [*suite_tables(whole), *tables])


if __name__ == "__main__":
    main()
