"""A suite: a benchmark on every built-in scenario of one model, in a folder for each."""

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, lock_folder, read_marker, write_marker
from ebus_gym.envs._models import default_scenario, env_id_for, model_revision
from ebus_gym.experiments._benchmark import Progress, run_benchmark
from ebus_gym.experiments._episode import AgentFactory
from ebus_gym.experiments._results import Results, holds_results, load_results, refuse_other_revision
from ebus_gym.experiments._statistics import REFERENCES
from ebus_gym.scenario import builtin_scenarios, load_scenario

_MARKER, _KIND, _VERSION = "suite.json", "ebus-gym-suite", 3
"""Version 2 names its model, and version 3 has the model's revision."""
_TERMINAL = "terminal"
"""The model of version 1."""


def _claim(folder: Path, model: str, env_id: str) -> None:
    content = {"format_version": _VERSION, "model": model, "model_revision": model_revision(env_id)}
    stored = claim_folder(folder, _MARKER, _KIND, content, _VERSION).get("model", _TERMINAL)
    if stored != model:
        raise InputError(f"{folder} holds the suite of the {stored} model. Choose another folder for the {model}'s.")
    for name in builtin_scenarios(model):
        refuse_other_revision(folder / name, named=folder)
    write_marker(folder / _MARKER, _KIND, content)


def run_suite(
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Results]:
    """`run_benchmark` on each built-in scenario of `env_id`'s model, in a folder of its own under `out`.

    `agents` must include "fcfs" and "milp", with which the others are compared.
    """
    if missing := [name for name in REFERENCES if name not in agents]:
        raise InputError(f"A suite is scored against fcfs and milp, so its agents must include {missing[0]}.")
    usual, folder = load_scenario(default_scenario(env_id)), None if out is None else Path(out)
    seeds, names, results = list(seeds), builtin_scenarios(usual.model_name), {}

    def report(scenarios_done: int, done: int, each: int) -> None:
        if progress:
            progress(scenarios_done * each + done, len(names) * each)

    how: dict[str, Any] = {"env_id": env_id, "workers": workers, "scheduler": scheduler}
    with lock_folder(folder):
        if folder:
            _claim(folder, usual.model_name, env_id_for(usual, env_id))
        for index, name in enumerate(names):
            own = folder and folder / name
            results[name] = run_benchmark(name, agents, seeds, out=own, progress=partial(report, index), **how)
    return results


def unplayed_scenarios(suite: Mapping[str, Results]) -> list[str]:
    model = next((results.scenario.model_name for results in suite.values()), _TERMINAL)
    return [name for name in builtin_scenarios(model) if name not in suite]


def is_suite(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_suite(folder: str | PathLike[str]) -> dict[str, Results]:
    """All that a suite's folder holds, by scenario."""
    model = read_marker(Path(folder) / _MARKER, _KIND, _VERSION).get("model", _TERMINAL)
    begun = [name for name in builtin_scenarios(model) if holds_results(Path(folder) / name)]
    return {name: load_results(Path(folder) / name) for name in begun}
