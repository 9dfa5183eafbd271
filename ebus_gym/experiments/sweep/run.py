"""Playing a sweep, and the folder that keeps it.

The folder has `sweep.json`, with the scenario, the combinations, the days planned for each and the target. Under
`cases/`, each combination has a benchmark's folder, and in that `further/` is a benchmark of its further days.
"""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.envs import model_revision, shared_env_id
from ebus_gym.errors import InputError, check_seed, parse_options
from ebus_gym.experiments.benchmark import (
    Benchmark,
    Results,
    complete,
    holds_results,
    load_results,
    refuse_other_revision,
    stored_scenario,
)
from ebus_gym.experiments.days import AgentFactory, Progress
from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.sweep.answers import confirm_answers
from ebus_gym.experiments.sweep.cases import (
    Case,
    ServiceTarget,
    Values,
    combinations_of,
    further_reached,
    further_seeds,
    hashable,
    misses,
)
from ebus_gym.experiments.sweep.year import refuse_overridden, tariff_of
from ebus_gym.files import claim_folder, lock_folder, read_marker, refuse_other_settings, slug, write_marker
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario

_MARKER, _FORMAT, _VERSION = "sweep.json", "ebus-gym-sweep", 2
_FURTHER = "further"


# Playing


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
    """Run a benchmark for every combination of some scenario keys' values, all on the same seeds.

    Where the scenario prices its equipment, each agent's cheapest combination that meets the target is then played on
    further days. If it misses the target there, the next cheapest is.

    Args:
        scenario: A built-in name, a file's path or a scenario.
        vary: By key: its values, as in `{"terminal.chargers": [1, 2]}`. One such as `"80%"` is that share of the
            scenario's own. Where a line's battery or energy changes and its `min_soc` is not varied, that follows, so
            that the reserve stays. An imported town gets its duties anew.
        agents: As for `run_benchmark`.
        seeds: The days. In a town with a year, as many in a row as it has dates give its whole bill.
        target: The service that an answer must give. By default that of `out`, or else `ServiceTarget()`.
        env_id: The environment. By default the usual one for the scenario, or else one that heeds all these keys.
        out: A folder that gets a benchmark's folder for each combination. A later call may add values, agents and
            seeds, and plays only the missing days.
        workers: The number of processes: by default one a core, and 0 to play in this process.
        scheduler: The address of a Dask scheduler, whose cluster then plays the days.
        progress: A function that is called with the days done and the days in all.

    Returns:
        A case for each combination. One that gives no valid scenario has an `error`, and the others are played.

    Raises:
        InputError: For an unknown key, keys that overlap or over 10,000 combinations, for a key that `env_id` or the
            town's year puts out of use, for seeds that leave out a month of that year or one of its demand charges,
            for an `out` that holds another sweep, and as `run_benchmark` does.
    """
    base, seeds, folder = load_scenario(scenario), list(map(check_seed, seeds)), None if out is None else Path(out)
    wanted, env_id = combinations_of(base, vary), shared_env_id([base], env_id, vary)
    refuse_overridden(base, vary)
    _require_enough(seeds, [base])
    player = _Player(agents, folder, workers, scheduler, progress)
    with lock_folder(folder):
        marker = _open_folder(folder, base, env_id, sorted(vary)) if folder else {"cases": []}
        as_stored = {hashable(values): values for values in marker["cases"]}  # so that 300.0 finds the days of 300
        cases = _new_cases(base, env_id, [as_stored.get(hashable(values), values) for values in wanted], folder)
        _require_enough(seeds, [case.results.scenario for case in cases if case.results])
        target = target or stored_target(folder)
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


def _require_enough(seeds: list[int], scenarios: list[AnyScenario]) -> None:
    for tariff in filter(None, map(tariff_of, scenarios)):
        tariff.require_enough(seeds)


def _new_cases(base: AnyScenario, env_id: str, wanted: list[Values], folder: Path | None) -> list[Case]:
    """A case with no days for each combination. One that was begun in the folder keeps the scenario that it has."""
    kind = kind_for(env_id)
    varied, cases = kind.variations(base), []
    for values in wanted:
        own = folder and _case_folder(folder, values)
        stored = stored_scenario(own) if own and holds_results(own) else None
        try:
            played = stored or varied(values)
            cases.append(Case(values, Results(played, env_id), followed=kind.followed(base, values, played)))
        except InputError as error:
            cases.append(Case(values, error=str(error)))
    return cases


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
                own = self.folder and _case_folder(self.folder, case.values)
                benchmarks.append(_benchmark(case.results, self.agents, seeds, own))
                case.results = benchmarks[-1].results
        self.done += complete(benchmarks, self.workers, self.scheduler, self._report)

    def play_further(self, case: Case, name: str, target: ServiceTarget) -> None:
        """Play one agent's further days, and stop as soon as they miss the target."""
        if name not in self.agents or case.results is None:
            return
        own = self.folder and _case_folder(self.folder, case.values) / _FURTHER
        with lock_folder(self.folder):
            seeds = further_seeds(case.results.scenario)
            benchmark = _benchmark(case.results, {name: self.agents[name]}, seeds, own, traced=False)
            days, failures = benchmark.results.days[name], benchmark.results.failures[name]

            def is_missed() -> bool:
                return bool(misses(target, further_reached([day.metrics for day in days.values()]), len(failures)))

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
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # the summary has each case's faults
        return Benchmark(of.scenario, agents, seeds, of.env_id, folder, traced)


# The folder


def load_sweep(folder: str | PathLike[str]) -> list[Case]:
    """Read a sweep's folder, which any release may have written.

    Args:
        folder: The `out` of `run_sweep` or `ebus sweep`.

    Returns:
        A case for each combination that was ever asked for, with all its days.

    Raises:
        InputError: If it is no sweep's folder, is damaged, or is of a later release.
    """
    path = Path(folder)
    marker, target = _read_marker(path), stored_target(path)
    cases = _new_cases(load_scenario(marker["scenario"]), marker["env_id"], marker["cases"], path)
    for case, planned_days in zip(cases, marker["planned_days"], strict=True):
        own, case.target, case.planned_days = _case_folder(path, case.values), target, planned_days
        if case.results and holds_results(own):
            case.results = load_results(own)
            case.further = load_results(own / _FURTHER) if holds_results(own / _FURTHER) else None
    return cases


def is_sweep(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def stored_target(folder: Path | None) -> ServiceTarget:
    """The one that a sweep was last asked to meet, or else the default."""
    stored = _read_marker(folder)["target"] if folder and is_sweep(folder) else {}
    return parse_options(ServiceTarget, stored, f"The target in {folder}")


def _read_marker(folder: Path) -> dict[str, Any]:
    marker = read_marker(folder / _MARKER, _FORMAT, _VERSION)
    return _from_version_1(marker) if marker["format_version"] == 1 else marker


def _from_version_1(marker: dict[str, Any]) -> dict[str, Any]:
    """It may have no target, and does not say how many days were planned. So any number will do."""
    return {"target": {}, "planned_days": [1] * len(marker["cases"])} | marker


def _case_folder(folder: Path, values: Values) -> Path:
    return folder / "cases" / slug(" ".join(f"{key}={json.dumps(values[key])}" for key in sorted(values)))


def _open_folder(folder: Path, scenario: AnyScenario, env_id: str, keys: list[str]) -> dict[str, Any]:
    """Start or continue a sweep, refusing other settings or another revision. Returns its marker as of today."""
    settings = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "keys": keys}
    today = settings | {"format_version": _VERSION, "model_revision": model_revision(env_id)}
    claim_folder(folder, _MARKER, _FORMAT, today | {"cases": [], "planned_days": [], "target": {}}, _VERSION)
    marker = _read_marker(folder)
    for values in marker["cases"]:
        refuse_other_revision(_case_folder(folder, values), named=folder)
    stored = marker | {"scenario": load_scenario(marker["scenario"]).model_dump(mode="json")}
    refuse_other_settings(stored, settings, f"{folder} holds a sweep with different", "Choose another --out.")
    return marker | today


def _store_plan(folder: Path, marker: dict[str, Any], cases: Sequence[Case]) -> None:
    """Before any day is played, so that the report of a stopped sweep knows its target and what it lacks."""
    earlier = zip(marker["cases"], marker["planned_days"], strict=True)
    plan = {hashable(values): (values, days) for values, days in earlier}
    plan |= {hashable(case.values): (case.values, case.planned_days) for case in cases}
    new = {
        "target": cases[0].target.model_dump(),
        "cases": [values for values, _ in plan.values()],
        "planned_days": [days for _, days in plan.values()],
    }
    write_marker(folder / _MARKER, _FORMAT, marker | new)
