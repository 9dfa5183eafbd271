"""FCFS, the paper's controller and the expert beside the paper's figures, and all agents on 100 days of `paper`."""

from common import arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import summary_tables


def main() -> None:
    workers = arguments(__doc__).parse_args().workers
    few = summarize(benchmark("paper", built_in("fcfs", "milp-paper", "milp"), 25, workers), ["fcfs"])
    many = summarize(benchmark("paper", built_in("fcfs"), 400, workers))
    agents = built_in("fcfs", "milp", "rule", "general", "bc", "ppo", "es")
    hundred = summarize(benchmark("paper", agents, 100, workers), ["fcfs", "milp", "rule"])

    publish(
        "paper",
        {
            "25 seeds": without_episodes(few),
            "400 seeds": without_episodes(many),
            "100 seeds": without_episodes(hundred),
        },
        {
            "paper-25": summary_tables(few, with_paper=True),
            "fcfs-400": summary_tables(many)[::2],
            "paper-100": summary_tables(hundred),
        },
    )


if __name__ == "__main__":
    main()
