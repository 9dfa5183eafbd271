"""`ebus train` with no flag but the scenario, each run on one core. About two hours of CPU.

An agent's share is its saving against FCFS over the expert's, on the same evaluation days.
"""

import csv
import json
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from common import ROOT, RUNS, arguments, benchmark, built_in, publish, share, train
from matplotlib.figure import Figure

from ebus_gym._drawing import colour
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Failure, summarize
from ebus_gym.experiments._pool import run_tasks
from ebus_gym.experiments._tables import Table, interval
from ebus_gym.plots._style import styled, to_png
from ebus_gym.scenario import builtin_scenarios
from ebus_gym.utils import write_atomic

DAYS, FEWER_DAYS = 25, dict.fromkeys(("hub", "cairns", "chengdu", *builtin_scenarios("city")), 10)
THREE_SEEDS = ("paper", "rush-hour", "town")
MODELS = {model: builtin_scenarios(model) for model in ("terminal", "city")}


class Training(NamedTuple):
    algorithm: str
    scenario: str
    seed: int = 0

    @property
    def name(self) -> str:
        return "-".join(map(str, self))


RECIPE = [
    Training("ppo", name, seed)
    for names in MODELS.values()
    for name in names
    for seed in range(3 if name in THREE_SEEDS else 1)
]
OTHERS = [
    *(Training(algorithm, town) for town in ("town", "cairns-city") for algorithm in ("bc", "dagger")),
    *(Training(algorithm, "paper") for algorithm in ("ppo-shaped", "sac")),
]


def recipe_runs(scenario: str, figures: dict[str, Any]) -> list[Training]:
    return [run for run in RECIPE if run.scenario == scenario and run.name in figures]


def measure(run: Training) -> dict[str, Any]:
    folder = RUNS / "learning" / run.name
    minutes = train(folder, run.algorithm, "--scenario", run.scenario, "--seed", str(run.seed), "--workers", "1")
    rows = csv.DictReader((folder / "evaluations.csv").read_text().splitlines())
    return {"minutes": minutes, "curve": {row["step"]: round(float(row["total_cost"]), 1) for row in rows}}


def evaluate(run: Training, workers: int | None) -> dict[str, Any]:
    agents = built_in("fcfs", "milp") | {run.name: AgentSpec.resolve(RUNS / "learning" / run.name)}
    played = summarize(benchmark(run.scenario, agents, FEWER_DAYS.get(run.scenario, DAYS), workers), ["fcfs"])["agents"]
    costs = {key: played[name]["mean"]["total_cost"] for key, name in zip(("fcfs", "milp", "own"), agents, strict=True)}
    return {"costs": costs, "versus_fcfs": played[run.name]["versus"]["fcfs"], "share": share(*costs.values())}


def _cells(own: dict[str, Any]) -> list[str]:
    costs, versus = (f"{cost:.0f}" for cost in own["costs"].values()), own["versus_fcfs"]
    return [
        *costs,
        interval(versus["percent"], versus["percent_ci95"], 1, "+"),
        f"{own['share']:.0f}",
        f"{own['minutes']:.1f}",
    ]


HEADER = ["fcfs", "milp", "Learned", "% vs fcfs", "Share, %", "Minutes"]


def recipe_table(model: str, figures: dict[str, Any]) -> Table:
    runs = [recipe_runs(name, figures) for name in MODELS[model]]
    rows = [[run.scenario, str(run.seed), *_cells(figures[run.name])] for own in runs for run in own]
    if all(runs):
        mean = fmean(fmean(figures[run.name]["share"] for run in own) for own in runs)
        rows.append(["Mean of the scenarios", *[""] * 5, f"{mean:.0f}", ""])
    return Table(f"ebus train ppo on the {model} model", ["Scenario", "Seed", *HEADER], rows)


@styled
def plot(figures: dict[str, Any]) -> Figure:
    """A run starts as FCFS, so its first validation is FCFS's cost."""
    figure, names = Figure((10, 6)), [name for own in MODELS.values() for name in own if recipe_runs(name, figures)]
    panels = figure.subplots(3, 4).ravel()
    for panel, name in zip(panels, names, strict=False):
        for run in recipe_runs(name, figures):
            steps, costs = zip(*figures[run.name]["curve"].items(), strict=True)
            percent = [100 * (cost / costs[0] - 1) for cost in costs]
            panel.plot([int(step) / 1e6 for step in steps], percent, color=colour(run.seed), lw=1.2)
        costs = figures[recipe_runs(name, figures)[0].name]["costs"]
        panel.axhline(100 * (costs["milp"] / costs["fcfs"] - 1), color="black", ls=":", lw=1)
        panel.set_title(name)
    for panel in panels[len(names) :]:
        panel.set_visible(False)
    figure.supxlabel("Million steps")
    figure.supylabel("% against FCFS")
    return figure


def stored_figures() -> dict[str, Any]:
    path = ROOT / "benchmarks" / "results" / "learning.json"
    return dict(json.loads(path.read_text())["runs"]) if path.exists() else {}


def main() -> None:
    parser, by_name = arguments(__doc__), {run.name: run for run in (*RECIPE, *OTHERS)}
    parser.add_argument("--runs", nargs="+", choices=by_name, default=by_name, help="the others keep their figures")
    args = parser.parse_args()
    runs = [by_name[name] for name in args.runs]
    trained = dict(run_tasks({run: partial(measure, run) for run in runs}, args.workers, None))
    for outcome in trained.values():
        if isinstance(outcome, Failure):
            raise SystemExit(outcome.traceback or outcome.error)
    figures = stored_figures() | {run.name: trained[run] | evaluate(run, args.workers) for run in runs}
    write_atomic(ROOT / "docs" / "learning.png", to_png(plot(figures)), overwrite=True)
    rows = [[run.scenario, run.algorithm, *_cells(figures[run.name])] for run in OTHERS if run.name in figures]
    tables = [recipe_table(model, figures) for model in MODELS]
    tables.append(Table("Other algorithms", ["Scenario", "Algorithm", *HEADER], rows))
    publish("learning", {"runs": figures}, {"learning": [table for table in tables if table.rows]})


if __name__ == "__main__":
    main()
