"""A sweep: a benchmark for every combination of some scenario keys' values, all on the same seeds."""

import json
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, parse_options
from ebus_gym._files import claim_folder, read_marker, refuse_other_settings, write_marker
from ebus_gym._names import slug
from ebus_gym.envs._models import env_id_for
from ebus_gym.experiments._benchmark import Benchmark, Progress, complete
from ebus_gym.experiments._episode import AgentFactory
from ebus_gym.experiments._reserve import changed_min_socs, has_min_socs, with_reserve_kept
from ebus_gym.experiments._results import Results, holds_results, load_results, stored_scenario
from ebus_gym.experiments._target import ServiceTarget
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario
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
    followed: dict[str, float] = field(default_factory=dict)
    """By key: each `min_soc` that changed with `values`, so that its line keeps its reserve."""
    not_followed: dict[str, float] = field(default_factory=dict)
    """Those that would change, had an older release not begun this case without that."""


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def settings_text(values: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {value_text(value)}" for key, value in values.items()]


def case_folder(folder: Path, values: Values) -> Path:
    return folder / "cases" / slug(" ".join(f"{key}={json.dumps(values[key])}" for key in sorted(values)))


def hashable(value: Any) -> Hashable:
    """Equal for equal JSON values, such as 300 and 300.0."""
    if isinstance(value, dict):
        return frozenset((key, hashable(part)) for key, part in value.items())
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def _as_stored(key: str, value: Any) -> Any:
    try:
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        return json.loads(json.dumps(plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {key} must be finite numbers, text, lists or tables: {error}.") from error


def _choices(key: str, values: Iterable[Any]) -> list[Any]:
    """Of equal values, the first stays. It reads no further than the limit, however many there are."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} needs a list of values, not {values!r}.")
    kept: dict[Hashable, Any] = {}
    for value in values:
        stored = _as_stored(key, value)
        kept.setdefault(hashable(stored), stored)
        if len(kept) > _MOST_CASES:
            raise InputError(f"{key} has too many values: a sweep takes at most {_MOST_CASES} combinations.")
    return list(kept.values())


def _combinations(scenario: AnyScenario, vary: Mapping[str, Iterable[Any]]) -> list[Values]:
    places = {key: set(places_of(scenario, key)) for key in vary}
    within = {key: {place[:end] for place in own for end in range(1, len(place) + 1)} for key, own in places.items()}
    for one, other in combinations(places, 2):
        if places[one] & within[other] or places[other] & within[one]:
            raise InputError(f"The keys {one} and {other} change the same value.")
    choices = {key: _choices(key, values) for key, values in vary.items()}
    if not choices or not all(choices.values()):
        raise InputError("A sweep needs at least one key, and at least one value for each.")
    if (count := math.prod(map(len, choices.values()))) > _MOST_CASES:
        raise InputError(f"These values make {count} combinations, and a sweep takes at most {_MOST_CASES}.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _open_folder(folder: Path, scenario: AnyScenario, env_id: str, wanted: list[Values]) -> list[Values]:
    """Add the combinations to the folder's. Returns them as it spells them."""
    settings = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "keys": sorted(wanted[0])}
    marker = claim_folder(folder, _MARKER, _KIND, settings | {"cases": []})
    refuse_other_settings(marker, settings, f"{folder} holds a sweep with different", "Choose another --out.")
    cases = {hashable(values): values for values in marker["cases"]}
    spelled = [cases.setdefault(hashable(values), values) for values in wanted]
    write_marker(folder / _MARKER, _KIND, marker | {"cases": list(cases.values())})
    return spelled


def _prepare(base: AnyScenario, values: Values, folder: Path | None) -> tuple[Case, AnyScenario | None]:
    """A case without results, and its scenario if it is valid. One that was begun in `folder` goes on as it began."""
    try:
        varied = with_values(base, values)
    except InputError as error:
        return Case(values, error=str(error)), None
    if not has_min_socs(base):
        return Case(values), varied
    played = wanted = with_reserve_kept(base, varied, values)
    if folder is not None and holds_results(folder) and stored_scenario(folder) == varied:
        played = varied
    followed, not_followed = changed_min_socs(varied, played), changed_min_socs(played, wanted)
    return Case(values, followed=followed, not_followed=not_followed), played


def run_sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Case]:
    """`run_benchmark` for every combination of `vary`'s values, such as `{"terminal.chargers": [1, 2]}`.

    A value such as `"80%"` is that share of the scenario's own.
    Where a line's battery or energy changes and its `min_soc` is not varied, that follows, so that the reserve stays.
    With `out`, each gets a benchmark's folder under it. A later call may add values, agents and seeds.
    """
    base, seeds, folder = load_scenario(scenario), list(seeds), None if out is None else Path(out)
    env_id, wanted, cases, benchmarks = env_id_for(base, env_id), _combinations(base, vary), [], []
    for values in _open_folder(folder, base, env_id, wanted) if folder else wanted:
        own = folder and case_folder(folder, values)
        case, changed = _prepare(base, values, own)
        cases.append(case)
        if changed is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ScenarioWarning)  # the summary has each case's
                benchmarks.append(Benchmark(changed, agents, seeds, env_id, own))
            case.results = benchmarks[-1].results
    complete(benchmarks, workers, scheduler, progress)
    return cases


def stored_target(folder: Path) -> ServiceTarget:
    """The one that a sweep was last asked to meet."""
    stored = read_marker(folder / _MARKER, _KIND).get("target", {}) if is_sweep(folder) else {}
    return parse_options(ServiceTarget, stored, f"The target in {folder / _MARKER}")


def store_target(folder: Path, target: ServiceTarget) -> None:
    write_marker(folder / _MARKER, _KIND, read_marker(folder / _MARKER, _KIND) | {"target": target.model_dump()})


def is_sweep(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_sweep(folder: str | PathLike[str]) -> list[Case]:
    """All that a sweep's folder holds."""
    marker = read_marker(Path(folder) / _MARKER, _KIND)
    scenario, cases = load_scenario(marker["scenario"]), []
    for values in marker["cases"]:
        own = case_folder(Path(folder), values)
        case, changed = _prepare(scenario, values, own)
        cases.append(case)
        if changed is not None:
            case.results = load_results(own) if holds_results(own) else Results(changed, marker["env_id"])
    return cases
