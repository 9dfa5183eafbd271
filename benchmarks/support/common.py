"""What the benchmark scripts share: playing days, training, and publishing the results."""

import argparse
import ast
import csv
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from ebus_gym.agents import AgentSpec
from ebus_gym.cli.output import progress_bar
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import Failure, Results, Table, run_benchmark, run_tasks
from ebus_gym.experiments.days import versions
from ebus_gym.experiments.statistics import half_width
from ebus_gym.experiments.tables import to_markdown
from ebus_gym.files import write_atomic
from ebus_gym.scenario import AnyScenario

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks" / "results"
RUNS = ROOT / "runs"
"""Days and checkpoints, from which a script resumes. Delete it to start afresh."""
LARGE_FLEET = 100
"""With more buses, the expert's days are dear and vary less, so it plays fewer."""
TOWNS = ("town", "cairns-city", "ann-arbor-city", "metro")
"""The built-in towns, without those that only give one of these other weather, prices or incidents."""


def machine() -> dict[str, Any]:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    return {
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    }


def stored(name: str) -> dict[str, Any]:
    """The figures that a script last published, if it has."""
    path = RESULTS / f"{name}.json"
    return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}


def page(name: str, record: dict[str, Any], tables: str) -> str:
    """A script's docstring says how it measures, so that opens the page."""
    method = ast.get_docstring(ast.parse((ROOT / "benchmarks" / f"{name}.py").read_text("utf-8")))
    used, version = record["machine"], record["versions"]["ebus-gym"]
    origin = f"Written by [{name}.py](../{name}.py) with ebus-gym {version}, on {used['cores']} cores of {used['cpu']}."
    return f"# {name}\n\n{method}\n\n{origin}\n\n{tables}"


def publish(name: str, figures: dict[str, Any], tables: list[Table]) -> None:
    """Write the figures of the script of this name to benchmarks/results, and its tables to a page beside them."""
    record = {"machine": machine(), "versions": versions(), **figures}
    write_atomic(RESULTS / f"{name}.json", json.dumps(record, indent=1) + "\n", overwrite=True)
    print(to_markdown(tables))
    write_atomic(RESULTS / f"{name}.md", page(name, record, to_markdown(tables)), overwrite=True)


def quote(path: Path, marker: str, tables: list[Table]) -> None:
    """Put tables between their markers in a page of the manual."""
    before, opening, rest = path.read_text("utf-8").partition(f"<!-- {marker} -->\n")
    write_atomic(path, before + opening + to_markdown(tables) + rest[rest.index("<!-- end -->") :], overwrite=True)


def finish(tasks: Mapping[Any, Callable[[], Any]], workers: int | None) -> dict[Any, Any]:
    """Each task's result. If one fails, the script stops."""
    done = dict(run_tasks(tasks, workers, None))
    for outcome in done.values():
        if isinstance(outcome, Failure):
            raise SystemExit(outcome.traceback or outcome.error)
    return done


def without_episodes(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary with each day's total cost in place of all its metrics."""
    return summary | {
        "agents": {
            name: agent | {"episodes": " ".join(f"{day['total_cost']:.1f}" for day in agent["episodes"])}
            for name, agent in summary["agents"].items()
        }
    }


def benchmark(
    name: str,
    agents: dict[str, AgentSpec],
    seeds: int,
    workers: int | None,
    scenario: AnyScenario | None = None,
    env_id: str | None = None,
) -> Results:
    """The first `seeds` evaluation days. Scripts share each scenario's folder, so no day is played twice."""
    with progress_bar(name, resumable=True) as progress:
        days, out = EVALUATION_SEEDS[:seeds], RUNS / name
        return run_benchmark(scenario or name, agents, days, env_id=env_id, out=out, workers=workers, progress=progress)


def ebus(*args: str, cwd: Path | None = None) -> None:
    subprocess.run([sys.executable, "-m", "ebus_gym", *args], check=True, cwd=cwd)


def train(folder: Path, *args: str) -> float:
    """Run `ebus train`, or resume it. Returns the minutes that the whole run took."""
    ebus("train", *args, "--out", str(folder))
    *_, last = csv.DictReader((folder / "evaluations.csv").read_text().splitlines())
    return float(last["seconds"]) / 60


def change(days: list[dict[str, float]], fcfs: list[dict[str, float]]) -> list[float]:
    """In percent of FCFS's total cost: the mean, and the half width of its interval."""
    usual = fmean(day["total_cost"] for day in fcfs)
    percents = [100 * (own["total_cost"] - day["total_cost"]) / usual for own, day in zip(days, fcfs, strict=True)]
    return [fmean(percents), half_width(percents) or 0.0]


def share(fcfs: float, expert: float, own: float) -> float:
    """An agent's saving against FCFS, in percent of the expert's."""
    return 100 * (fcfs - own) / (fcfs - expert)


def built_in(*names: str) -> dict[str, AgentSpec]:
    return {name: AgentSpec.resolve(name) for name in names}


def arguments(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    return parser
