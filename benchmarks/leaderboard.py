"""All agents on all scenarios of the terminal model, and their cost against FCFS over that suite.

`rule`, `bc`, `ppo` and `es` were fitted to `paper`, and are not retrained. `milp-exact` takes a quarter of an hour or
more for a day of `paper`, so only `--exact` adds it. About 15 minutes of one core.
"""

from typing import Any

from common import arguments, benchmark, built_in, publish, without_episodes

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
    suite = {name: benchmark(name, agents, FEWER_SEEDS.get(name, SEEDS), args.workers) for name in args.scenarios}
    summaries = {name: summarize(results, ["fcfs"]) for name, results in suite.items()}
    tables = [table for summary in summaries.values() for table in scenario_tables(summary)]
    if len(suite) < len(builtin_scenarios()):
        print(to_markdown(tables))
        return
    whole, figures = summarize_suite(suite), {name: without_episodes(summary) for name, summary in summaries.items()}
    publish("leaderboard", {"suite": whole, "scenarios": figures}, [*suite_tables(whole), *tables])


if __name__ == "__main__":
    main()
