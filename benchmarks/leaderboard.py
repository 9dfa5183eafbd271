"""All agents on all built-in scenarios, and their cost against FCFS over that suite."""

from common import arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.agents import AGENTS
from ebus_gym.experiments import Results, summarize, summarize_suite
from ebus_gym.experiments._suite_tables import suite_tables
from ebus_gym.experiments._tables import Table, summary_tables
from ebus_gym.scenario import builtin_scenarios

SEEDS, FEWER_SEEDS = 25, {"hub": 10, "cairns": 10, "chengdu": 10}


def publish_scenario(scenario: str, results: Results) -> None:
    summary = summarize(results, ["fcfs"])
    costs, pairs, service, *others = summary_tables(summary)
    cells = zip(*([table.header, *table.rows] for table in (costs, pairs, service)), strict=True)
    header, *rows = ([*cost[:3], *pair[1:3], *wait[2:4], cost[-1], pair[-1]] for cost, pair, wait in cells)
    others = [table for table in others if "Fitted to" not in table.header]  # the suite's table says that
    name = f"leaderboard-{scenario}"
    publish(name, without_episodes(summary), {name: [Table(scenario, header, rows), *others]})


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--exact", action="store_true", help="also milp-exact, which takes 15 minutes or more a day")
    parser.add_argument("--scenarios", nargs="+", choices=builtin_scenarios(), default=builtin_scenarios())
    args = parser.parse_args()
    left_out = ("milp-paper",) if args.exact else ("milp-paper", "milp-exact")
    agents, suite = built_in(*(name for name in AGENTS if name not in left_out)), {}
    for scenario in args.scenarios:
        suite[scenario] = benchmark(scenario, agents, FEWER_SEEDS.get(scenario, SEEDS), args.workers)
        publish_scenario(scenario, suite[scenario])
    if len(suite) == len(builtin_scenarios()):
        summary = summarize_suite(suite)
        tables = suite_tables(summary)
        publish("suite", summary, {"suite": tables, "headline": tables[:1]})


if __name__ == "__main__":
    main()
