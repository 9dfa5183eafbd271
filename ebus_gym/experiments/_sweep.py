"""A sweep: a benchmark for every combination of some scenario keys' values, all on the same seeds."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, read_marker, refuse_other_settings, write_marker
from ebus_gym._ids import FULL_ENV
from ebus_gym._names import slug
from ebus_gym.experiments._benchmark import Benchmark, Progress, complete
from ebus_gym.experiments._episode import AgentFactory
from ebus_gym.experiments._results import Results, holds_results, load_results
from ebus_gym.scenario import Scenario, ScenarioLike, ScenarioWarning, load_scenario
from ebus_gym.scenario._keys import places_of, with_values

_MARKER, _KIND = "sweep.json", "ebus-gym-sweep"
_MOST_CASES = 10_000
Values = dict[str, Any]


@dataclass
class Case:
    """One combination. It has `results`, or else an `error` that says why it is no valid scenario."""

    values: Values
    results: Results | None = None
    error: str | None = None


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def case_folder(folder: Path, values: Values) -> Path:
    return folder / "cases" / slug(" ".join(f"{key}={json.dumps(values[key])}" for key in sorted(values)))


def _distinct(items: Iterable[Any]) -> list[Any]:
    """They need not be hashable. Of 300 and 300.0, the first stays."""
    kept: list[Any] = []
    for item in items:
        if item not in kept:
            kept.append(item)
    return kept


def _as_stored(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} needs a list of values, not {values!r}.")
    try:
        plain = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]
        return _distinct(json.loads(json.dumps(plain, allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {key} must be finite numbers, text, lists or tables: {error}.") from error


def _combinations(scenario: Scenario, vary: Mapping[str, Iterable[Any]]) -> list[Values]:
    places = {key: set(places_of(scenario, key)) for key in vary}
    within = {key: {place[:end] for place in own for end in range(1, len(place) + 1)} for key, own in places.items()}
    for one, other in combinations(places, 2):
        if places[one] & within[other] or places[other] & within[one]:
            raise InputError(f"The keys {one} and {other} change the same value.")
    choices = {key: _as_stored(key, values) for key, values in vary.items()}
    if not choices or not all(choices.values()):
        raise InputError("A sweep needs at least one key, and at least one value for each.")
    if (count := math.prod(map(len, choices.values()))) > _MOST_CASES:
        raise InputError(f"These values make {count} combinations, and a sweep takes at most {_MOST_CASES}.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _open_folder(folder: Path, scenario: Scenario, env_id: str, wanted: list[Values]) -> list[Values]:
    """Add the combinations to the folder's. Returns them as it spells them."""
    settings = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "keys": sorted(wanted[0])}
    marker = claim_folder(folder, _MARKER, _KIND, settings | {"cases": []})
    refuse_other_settings(marker, settings, f"{folder} holds a sweep with different", "Choose another --out.")
    cases = marker["cases"] + [values for values in wanted if values not in marker["cases"]]
    write_marker(folder / _MARKER, _KIND, marker | {"cases": cases})
    return [cases[cases.index(values)] for values in wanted]


def run_sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str = FULL_ENV,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Case]:
    """`run_benchmark` for every combination of `vary`'s values, such as `{"terminal.chargers": [1, 2]}`.

    With `out`, each gets a benchmark's folder under it. A later call may add values, agents and seeds.
    """
    scenario, seeds, folder = load_scenario(scenario), list(seeds), None if out is None else Path(out)
    wanted, benchmarks = _combinations(scenario, vary), []
    cases = [Case(values) for values in (_open_folder(folder, scenario, env_id, wanted) if folder else wanted)]
    for case in cases:
        try:
            changed = with_values(scenario, case.values)
        except InputError as error:
            case.error = str(error)
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)  # the summary has each case's
            benchmarks.append(Benchmark(changed, agents, seeds, env_id, folder and case_folder(folder, case.values)))
        case.results = benchmarks[-1].results
    complete(benchmarks, workers, scheduler, progress)
    return cases


def is_sweep(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_sweep(folder: str | PathLike[str]) -> list[Case]:
    """All that a sweep's folder holds."""
    marker = read_marker(Path(folder) / _MARKER, _KIND)
    scenario, cases = load_scenario(marker["scenario"]), list(map(Case, marker["cases"]))
    for case in cases:
        own = case_folder(Path(folder), case.values)
        try:
            case.results = None if holds_results(own) else Results(with_values(scenario, case.values), marker["env_id"])
        except InputError as error:
            case.error = str(error)
            continue
        case.results = case.results or load_results(own)
    return cases
