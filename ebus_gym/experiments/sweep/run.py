"""A sweep: a benchmark for every combination of some scenario keys' values, all on the same seeds."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.envs import env_id_for, model_revision
from ebus_gym.errors import parse_options
from ebus_gym.experiments.benchmark import Benchmark, Progress, complete
from ebus_gym.experiments.days import AgentFactory
from ebus_gym.experiments.results import Results, holds_results, load_results, refuse_other_revision, stored_scenario
from ebus_gym.experiments.sweep.answers import confirm_answers
from ebus_gym.experiments.sweep.cases import (
    FURTHER_SEEDS,
    Case,
    ServiceTarget,
    Values,
    Variations,
    combinations_of,
    further_misses,
    hashable,
)
from ebus_gym.files import claim_folder, lock_folder, read_marker, refuse_other_settings, slug, write_marker
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario

_MARKER, _KIND, _VERSION = "sweep.json", "ebus-gym-sweep", 2
"""Version 2 has the model's revision, and the days planned for each combination."""
_FURTHER = "further"
"""In a case's folder: a benchmark of the days that confirm it."""


def case_folder(folder: Path, values: Values) -> Path:
    return folder / "cases" / slug(" ".join(f"{key}={json.dumps(values[key])}" for key in sorted(values)))


@dataclass
class _Player:
    """Plays a sweep's days: first those of all its cases, and then further ones for each that would be an answer."""

    agents: Mapping[str, AgentFactory]
    folder: Path | None
    workers: int | None
    scheduler: str | None
    progress: Progress | None
    done: int = 0
    """The days of the rounds so far, from which the progress goes on."""

    def play(self, cases: Sequence[Case], seeds: list[int]) -> None:
        benchmarks = []
        for case in cases:
            if case.results:
                own = self.folder and case_folder(self.folder, case.values)
                benchmarks.append(_benchmark(case.results, self.agents, seeds, own))
                case.results = benchmarks[-1].results
        self.done += complete(benchmarks, self.workers, self.scheduler, self._report)

    def play_further(self, case: Case, name: str, target: ServiceTarget) -> None:
        if name not in self.agents or case.results is None:
            return
        own = self.folder and case_folder(self.folder, case.values) / _FURTHER
        with lock_folder(self.folder):
            benchmark = _benchmark(case.results, {name: self.agents[name]}, FURTHER_SEEDS, own, traced=False)
            days, failures = benchmark.results.days[name], benchmark.results.failures[name]

            def is_missed() -> bool:
                return bool(further_misses(target, [day.metrics for day in days.values()], len(failures)))

            if not is_missed():
                self.done += complete([benchmark], self.workers, self.scheduler, self._report, until=is_missed)
        case.further = case.further or Results(case.results.scenario, case.results.env_id)
        case.further.days[name], case.further.failures[name] = days, failures

    def _report(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(self.done + done, self.done + total)


def _benchmark(
    of: Results, agents: Mapping[str, AgentFactory], seeds: Iterable[int], folder: Path | None, traced: bool = True
) -> Benchmark:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)  # the summary has each case's
        return Benchmark(of.scenario, agents, seeds, of.env_id, folder, traced)


def _new_cases(base: AnyScenario, env_id: str, wanted: list[Values], folder: Path | None) -> list[Case]:
    variations, folders = Variations(base), [folder and case_folder(folder, values) for values in wanted]
    stored = (stored_scenario(own) if own and holds_results(own) else None for own in folders)
    return [variations.case(values, env_id, scenario) for values, scenario in zip(wanted, stored, strict=True)]


def _open_folder(folder: Path, scenario: AnyScenario, env_id: str, wanted: list[Values]) -> dict[str, Any]:
    """Its marker, if these combinations can be added to the folder's."""
    settings = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "keys": sorted(wanted[0])}
    marker = claim_folder(folder, _MARKER, _KIND, settings | {"cases": [], "format_version": _VERSION}, _VERSION)
    for values in marker["cases"]:
        refuse_other_revision(case_folder(folder, values), named=folder)
    stored = marker | {"scenario": load_scenario(marker["scenario"]).model_dump(mode="json")}
    refuse_other_settings(stored, settings, f"{folder} holds a sweep with different", "Choose another --out.")
    return marker


def _planned_days(marker: dict[str, Any]) -> list[int]:
    """For each of its cases. Version 1 does not say."""
    planned: list[int] = marker.get("planned_days", [1] * len(marker["cases"]))
    return planned


def _store_plan(folder: Path, marker: dict[str, Any], cases: Sequence[Case]) -> None:
    """Before any day is played, so that the report of a stopped sweep knows its target and what it lacks."""
    plan = {hashable(pair[0]): pair for pair in zip(marker["cases"], _planned_days(marker), strict=True)}
    plan |= {hashable(case.values): (case.values, case.planned_days) for case in cases}
    new = {
        "format_version": _VERSION,
        "model_revision": model_revision(marker["env_id"]),
        "target": cases[0].target.model_dump(),
        "cases": [values for values, _ in plan.values()],
        "planned_days": [days for _, days in plan.values()],
    }
    write_marker(folder / _MARKER, _KIND, marker | new)


def run_sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    target: ServiceTarget | None = None,
    env_id: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Case]:
    """`run_benchmark` for every combination of `vary`'s values, such as `{"terminal.chargers": [1, 2]}`.

    A value such as `"80%"` is that share of the scenario's own. Where a line's battery or energy changes and its
    `min_soc` is not varied, that follows, so that the reserve stays. An imported town gets its duties anew.

    Each agent's cheapest combination that meets the `target` is then played on further days. If it misses the target
    there, the next cheapest is. Without a `target`, that of `out` or the default one holds.
    With `out`, each combination gets a benchmark's folder under it. A later call may add values, agents and seeds.

    Raises `InputError` for an unknown key, and for a folder that is in use or holds another sweep.
    """
    base, seeds, folder = load_scenario(scenario), list(seeds), None if out is None else Path(out)
    env_id, wanted = env_id_for(base, env_id), combinations_of(base, vary)
    player = _Player(agents, folder, workers, scheduler, progress)
    with lock_folder(folder):
        marker = _open_folder(folder, base, env_id, wanted) if folder else {"cases": []}
        spelled, target = {hashable(values): values for values in marker["cases"]}, target or stored_target(folder)
        cases = _new_cases(base, env_id, [spelled.get(hashable(values), values) for values in wanted], folder)
        for case in cases:
            case.target, case.planned_days, case.play_further = target, len(set(seeds)), player.play_further
        if folder:
            _store_plan(folder, marker, cases)
        player.play(cases, seeds)
        confirm_answers(cases, target)
        if folder and marker["cases"]:  # its report covers earlier calls' days too, and may name another combination
            whole = load_sweep(folder)
            for case in whole:
                case.play_further = player.play_further
            confirm_answers(whole, target)
    return cases


def stored_target(folder: Path | None) -> ServiceTarget:
    """The one that a sweep was last asked to meet, or else the default."""
    stored = read_marker(folder / _MARKER, _KIND, _VERSION).get("target", {}) if folder and is_sweep(folder) else {}
    return parse_options(ServiceTarget, stored, f"The target in {folder}")


def is_sweep(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_sweep(folder: str | PathLike[str]) -> list[Case]:
    """All that a sweep's folder holds. Raises `InputError` if it is no sweep's, or is damaged."""
    path = Path(folder)
    marker, target = read_marker(path / _MARKER, _KIND, _VERSION), stored_target(path)
    cases = _new_cases(load_scenario(marker["scenario"]), marker["env_id"], marker["cases"], path)
    for case, planned_days in zip(cases, _planned_days(marker), strict=True):
        own, case.target, case.planned_days = case_folder(path, case.values), target, planned_days
        if case.results and holds_results(own):
            case.results = load_results(own)
            case.further = load_results(own / _FURTHER) if holds_results(own / _FURTHER) else None
    return cases
