"""PPO and SAC from scratch with their defaults, each on one core."""

from common import RUNS, arguments, benchmark, built_in, publish, train, without_episodes

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import Table, summary_tables

SCRATCH = (("ppo", 0), ("ppo", 1), ("ppo", 2), ("sac", 0))


def main() -> None:
    workers, agents, minutes = arguments(__doc__).parse_args().workers, built_in("fcfs"), []
    for algorithm, seed in SCRATCH:
        folder = RUNS / f"scratch-{algorithm}-{seed}"
        minutes.append(f"{train(folder, algorithm, '--seed', str(seed)):.1f}")
        agents[f"{algorithm}, seed {seed}"] = AgentSpec.resolve(folder)
    summary = summarize(benchmark("paper", agents, 100, workers), ["fcfs"])
    columns = ([table.header, *table.rows] for table in summary_tables(summary)[:3])
    rows = zip(["Training minutes", "–", *minutes], *columns, strict=True)
    header, *body = ([cost[0], time, cost[2], pair[1], *service[2:4]] for time, cost, pair, service in rows)
    table = Table("From scratch on the terminal environment", header, body)
    publish("learning", {"minutes": minutes, **without_episodes(summary)}, {"learning": [table]})


if __name__ == "__main__":
    main()
