"""`ebus train ppo` and `ebus train sac` with their defaults, each on one core, against FCFS."""

import csv
import subprocess
import sys

from common import RUNS, arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import Table, summary_tables

TRAINING_RUNS = (("ppo", 0), ("ppo", 1), ("ppo", 2), ("sac", 0))


def main() -> None:
    workers = arguments(__doc__).parse_args().workers
    agents, minutes = built_in("fcfs"), ["–"]
    for algorithm, seed in TRAINING_RUNS:
        folder = RUNS / f"scratch-{algorithm}-{seed}"
        command = ["train", algorithm, "--seed", str(seed), "--out", str(folder)]
        subprocess.run([sys.executable, "-m", "ebus_gym", *command], check=True)
        *_, last = csv.DictReader((folder / "evaluations.csv").read_text().splitlines())
        agents[f"{algorithm}, seed {seed}"] = AgentSpec.resolve(folder)
        minutes.append(f"{float(last['seconds']) / 60:.1f}")
    summary = summarize(benchmark("paper", agents, 100, workers), ["fcfs"])
    costs, pairs, service = summary_tables(summary)
    rows = [
        [c[0], m, c[2], p[1], *s[2:4]] for m, c, p, s in zip(minutes, costs.rows, pairs.rows, service.rows, strict=True)
    ]
    header = ["Agent", "Training minutes", costs.header[2], pairs.header[1], *service.header[2:4]]
    table = Table("Trained from scratch on the terminal environment; 100 evaluation days of paper", header, rows)
    publish("from_scratch", {"minutes": minutes[1:], **without_episodes(summary)}, {"from-scratch": [table]})


if __name__ == "__main__":
    main()
