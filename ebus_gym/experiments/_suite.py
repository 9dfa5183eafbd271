"""A suite: a benchmark on every built-in scenario of one model, in a folder for each."""

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path

from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, read_marker
from ebus_gym.envs._models import default_scenario
from ebus_gym.experiments._benchmark import Progress, run_benchmark
from ebus_gym.experiments._episode import AgentFactory
from ebus_gym.experiments._results import Results, holds_results, load_results
from ebus_gym.experiments._statistics import REFERENCES
from ebus_gym.scenario import builtin_scenarios, load_scenario

_MARKER, _KIND = "suite.json", "ebus-gym-suite"
_TERMINAL, _NEWEST = "terminal", 2
"""Version 2 names its model. The terminal model's suite is still written as version 1, which has no other."""


def _claim(folder: Path, model: str) -> None:
    content = {} if model == _TERMINAL else {"model": model, "format_version": _NEWEST}
    stored = claim_folder(folder, _MARKER, _KIND, content, _NEWEST).get("model", _TERMINAL)
    if stored != model:
        raise InputError(f"{folder} holds the suite of the {stored} model. Choose another folder for the {model}'s.")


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
    model = load_scenario(default_scenario(env_id)).model_name
    seeds, names, results = list(seeds), builtin_scenarios(model), {}
    if out is not None:
        _claim(Path(out), model)

    def report(scenarios_done: int, done: int, each: int) -> None:
        if progress:
            progress(scenarios_done * each + done, len(names) * each)

    for index, name in enumerate(names):
        folder, own = None if out is None else Path(out) / name, partial(report, index)
        results[name] = run_benchmark(
            name, agents, seeds, env_id=env_id, out=folder, workers=workers, scheduler=scheduler, progress=own
        )
    return results


def unplayed_scenarios(suite: Mapping[str, Results]) -> list[str]:
    model = next((results.scenario.model_name for results in suite.values()), _TERMINAL)
    return [name for name in builtin_scenarios(model) if name not in suite]


def is_suite(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_suite(folder: str | PathLike[str]) -> dict[str, Results]:
    """All that a suite's folder holds, by scenario."""
    model = read_marker(Path(folder) / _MARKER, _KIND, _NEWEST).get("model", _TERMINAL)
    begun = [name for name in builtin_scenarios(model) if holds_results(Path(folder) / name)]
    return {name: load_results(Path(folder) / name) for name in begun}
