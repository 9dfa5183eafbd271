"""PPO and SAC from scratch with their defaults, each on one core; and each stage of the shipped `ppo`.

`--stages` measures those that train_policies.sh leaves in runs/, so run that first.
"""

import csv
import subprocess
import sys
from pathlib import Path
from typing import Any

from common import RUNS, arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import summarize
from ebus_gym.experiments._tables import Table, summary_tables

SCRATCH = (("ppo", 0), ("ppo", 1), ("ppo", 2), ("sac", 0))
STAGES = {"clone of rule": "ppo-1-clone", "then PPO": "ppo-2-ppo", "then es: ppo": "ppo-3-es"}


def compare(title: str, reference: str, runs: dict[str, Path], workers: int | None) -> tuple[dict[str, Any], Table]:
    agents = built_in(reference) | {name: AgentSpec.resolve(folder) for name, folder in runs.items()}
    logs = (list(csv.DictReader((folder / "evaluations.csv").read_text().splitlines())) for folder in runs.values())
    minutes = ["–", *(f"{float(log[-1]['seconds']) / 60:.1f}" for log in logs)]
    summary = summarize(benchmark("paper", agents, 100, workers), [reference])
    costs, pairs, service = summary_tables(summary)
    rows = zip(["Training minutes", *minutes], *([t.header, *t.rows] for t in (costs, pairs, service)), strict=True)
    header, *body = ([c[0], time, c[2], p[1], *s[2:4]] for time, c, p, s in rows)
    return {"minutes": minutes[1:], **without_episodes(summary)}, Table(title, header, body)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--stages", action="store_true", help="the shipped ppo's stages instead")
    args, runs = parser.parse_args(), {}
    if args.stages:
        folders = {name: RUNS / run for name, run in STAGES.items()}
        figures, table = compare("The stages of the shipped ppo", "rule", folders, args.workers)
        publish("learning-stages", figures, {"learning-stages": [table]})
        return
    for algorithm, seed in SCRATCH:
        folder = runs[f"{algorithm}, seed {seed}"] = RUNS / f"scratch-{algorithm}-{seed}"
        command = ["train", algorithm, "--seed", str(seed), "--out", str(folder)]
        subprocess.run([sys.executable, "-m", "ebus_gym", *command], check=True)
    figures, table = compare("From scratch on the terminal environment", "fcfs", runs, args.workers)
    publish("learning", figures, {"learning": [table]})


if __name__ == "__main__":
    main()
