"""FCFS, the paper's controller (`milp-paper`) and the expert on `paper`, beside the figures that the paper gives.

Then FCFS alone, on 400 days. The network was calibrated to the paper's two baseline costs, so their agreement is no
validation. "Not charging" includes 20 s of plugging here, and FCFS matches the paper without that.
"""

from common import arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.experiments import summarize
from ebus_gym.experiments.tables import summary_tables


def main() -> None:
    workers = arguments(__doc__).parse_args().workers
    few = summarize(benchmark("paper", built_in("fcfs", "milp-paper", "milp"), 25, workers), ["fcfs"])
    many = summarize(benchmark("paper", built_in("fcfs"), 400, workers))
    figures = {"25 seeds": without_episodes(few), "400 seeds": without_episodes(many)}
    publish("paper", figures, [*summary_tables(few, with_paper=True), *summary_tables(many)[::2]])


if __name__ == "__main__":
    main()
