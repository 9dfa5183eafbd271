"""What the benchmark scripts share: where results go, and how the docs get them."""

import argparse
import csv
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from ebus_gym._files import write_atomic
from ebus_gym.agents import AgentSpec
from ebus_gym.cli._output import progress_bar
from ebus_gym.experiments import Results, run_benchmark
from ebus_gym.experiments._episode import versions
from ebus_gym.experiments._formats import to_markdown
from ebus_gym.experiments._tables import Table
from ebus_gym.scenario import AnyScenario, Scenario, load_scenario

ROOT = Path(__file__).parent.parent
RUNS = ROOT / "runs"
"""Days and checkpoints, from which a script resumes. Delete it to start afresh."""


def machine() -> dict[str, Any]:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    return {
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    }


def publish(name: str, figures: dict[str, Any], tables: dict[str, list[Table]]) -> None:
    """Save `figures` in benchmarks/results, and put each list of tables between its markers in the docs."""
    record = {"machine": machine(), "versions": versions(), **figures}
    write_atomic(ROOT / "benchmarks" / "results" / f"{name}.json", json.dumps(record, indent=1) + "\n", overwrite=True)
    for marker, own in tables.items():
        print(to_markdown(own))
        for page in (ROOT / "README.md", ROOT / "docs" / "benchmarks.md"):
            before, opening, rest = page.read_text("utf-8").partition(f"<!-- {marker} -->\n")
            if opening:
                write_atomic(
                    page, before + opening + to_markdown(own) + rest[rest.index("<!-- end -->") :], overwrite=True
                )


def without_episodes(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary with each day's total cost in place of all its metrics."""
    return summary | {
        "agents": {
            name: agent | {"episodes": " ".join(f"{day['total_cost']:.1f}" for day in agent["episodes"])}
            for name, agent in summary["agents"].items()
        }
    }


def benchmark(
    name: str, agents: dict[str, AgentSpec], seeds: int, workers: int | None, scenario: AnyScenario | None = None
) -> Results:
    """The first `seeds` evaluation days. Scripts share each scenario's folder, so no day is played twice."""
    with progress_bar(name, resumable=True) as progress:
        days, out = range(seeds), RUNS / name
        return run_benchmark(scenario or name, agents, days, out=out, workers=workers, progress=progress)


def train(folder: Path, *args: str) -> float:
    """Run `ebus train`, or resume it. Returns the minutes that the whole run took."""
    subprocess.run([sys.executable, "-m", "ebus_gym", "train", *args, "--out", str(folder)], check=True)
    *_, last = csv.DictReader((folder / "evaluations.csv").read_text().splitlines())
    return float(last["seconds"]) / 60


def share(fcfs: float, expert: float, own: float) -> float:
    """An agent's saving against FCFS, in percent of the expert's."""
    return 100 * (fcfs - own) / (fcfs - expert)


def copies_of_paper(count: int) -> Scenario:
    """That many times its lines and its charger."""
    table = load_scenario("paper").model_dump()
    lines = [line | {"name": f"{line['name']}.{copy}"} for copy in range(count) for line in table["lines"]]
    scenario: Scenario = load_scenario(table | {"lines": lines, "terminal": table["terminal"] | {"chargers": count}})
    return scenario


def built_in(*names: str) -> dict[str, AgentSpec]:
    return {name: AgentSpec.resolve(name) for name in names}


def arguments(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    return parser
