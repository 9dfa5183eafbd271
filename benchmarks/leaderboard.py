"""All agents on all built-in scenarios. The shipped policies and the rule's gains come from `paper` alone."""

from common import arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.agents import AGENTS
from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import Table, summary_tables
from ebus_gym.scenario import builtin_scenarios

SEEDS, FEWER_SEEDS = 25, {"hub": 10, "cairns": 10, "chengdu": 10}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--exact", action="store_true", help="also milp-exact, which takes 15 minutes or more a day")
    parser.add_argument("--scenarios", nargs="+", choices=builtin_scenarios(), default=builtin_scenarios())
    args = parser.parse_args()
    left_out = ("milp-paper",) if args.exact else ("milp-paper", "milp-exact")
    agents = built_in(*(name for name in AGENTS if name not in left_out))
    for scenario in args.scenarios:
        seeds = FEWER_SEEDS.get(scenario, SEEDS)
        summary = summarize(benchmark(scenario, agents, seeds, args.workers), ["fcfs"])
        costs, pairs, service, *others = summary_tables(summary)
        rows = [[*c[:3], *p[1:3], *s[2:4], p[-1]] for c, p, s in zip(costs.rows, pairs.rows, service.rows, strict=True)]
        header = [*costs.header[:3], *pairs.header[1:3], *service.header[2:4], pairs.header[-1]]
        name = f"leaderboard-{scenario}"
        publish(name, without_episodes(summary), {name: [Table(scenario, header, rows), *others]})


if __name__ == "__main__":
    main()
