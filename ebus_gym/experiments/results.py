"""A benchmark's days, in memory and in its folder."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.envs import model_of, model_revision
from ebus_gym.errors import InputError
from ebus_gym.experiments.days import Day, versions
from ebus_gym.experiments.logs import arrays_of, flat_buses_in, trace_from
from ebus_gym.experiments.workers import Failure
from ebus_gym.files import claim_folder, npz_bytes, read_marker, refuse_other_settings, slug, write_atomic, write_marker
from ebus_gym.scenario import AnyScenario, load_scenario

_MARKER, _KIND, _VERSION = "benchmark.json", "ebus-gym-benchmark", 2
"""Version 2 has the model's revision and the first seed."""


@dataclass
class Results:
    """By agent, then by seed."""

    scenario: Any
    """A `Scenario` or a `CityScenario`."""
    env_id: str
    days: dict[str, dict[int, Day]] = field(default_factory=dict)
    failures: dict[str, dict[int, Failure]] = field(default_factory=dict)
    fitted_elsewhere: dict[str, list[str]] = field(default_factory=dict)
    """For the agents that were fitted to other scenarios only: their names."""
    model_revision: int | None = None
    """That of the model which played the days, if they were read from a folder."""

    @property
    def is_outdated(self) -> bool:
        """Whether the model has been corrected since, so that it would play some of these days differently."""
        days = (day.metrics for own in self.days.values() for day in own.values())
        return self.model_revision is not None and not still_hold(self.env_id, self.model_revision, self.scenario, days)

    def add(self, agent: str, seed: int, outcome: Day | Failure) -> None:
        days, failures = self.days.setdefault(agent, {}), self.failures.setdefault(agent, {})
        if isinstance(outcome, Failure):
            failures[seed] = outcome
        else:
            days[seed] = outcome
            failures.pop(seed, None)

    def traces(self) -> tuple[int, dict[str, Any]]:
        """The seed that most agents have traced, and those traces."""
        by_seed: dict[int, dict[str, Any]] = {}
        for agent, days in self.days.items():
            for seed, day in days.items():
                if day.trace is not None:
                    by_seed.setdefault(seed, {})[agent] = day.trace
        return max(sorted(by_seed.items()), key=lambda pair: len(pair[1]), default=(0, {}))


def still_hold(env_id: str, revision: int, scenario: AnyScenario, days: Iterable[dict[str, float]]) -> bool:
    """Whether the model gives the days with these metrics just as that revision of it did."""
    model = model_of(env_id)
    return revision == model.revision or all(
        revision < model.revision and model.outlives_corrections(scenario, metrics) for metrics in days
    )


def _day_path(folder: Path, agent: str, seed: int) -> Path:
    return folder / "days" / slug(agent) / f"{seed}.json"


def save_outcome(folder: Path, agent: str, seed: int, outcome: Day | Failure) -> None:
    path = _day_path(folder, agent, seed)
    if isinstance(outcome, Day) and outcome.trace is not None:
        write_atomic(path.with_suffix(".npz"), npz_bytes(**arrays_of(outcome.trace)), overwrite=True)
        outcome = replace(outcome, trace=None)
    record = {"seed": seed} | {name: value for name, value in asdict(outcome).items() if name != "trace"}
    if not record.get("flat_buses"):
        record.pop("flat_buses", None)
    write_atomic(path, json.dumps(record, indent=1), overwrite=True)


def _read_outcome(path: Path, scenario: AnyScenario) -> tuple[int, Day | Failure]:
    try:
        record = json.loads(path.read_bytes())
        if "error" in record:
            return record.pop("seed"), Failure(**record)
        if path.with_suffix(".npz").exists():
            with np.load(path.with_suffix(".npz")) as saved:
                record["trace"] = trace_from(scenario, saved)
            record.setdefault("flat_buses", flat_buses_in(record["trace"]))  # older releases stored no names
        return record["seed"], Day(**record)
    except Exception as error:
        raise InputError(f"{path} or its trace is damaged ({error}). Delete it to play that day again.") from error


def holds_results(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def stored_scenario(folder: Path) -> Any:
    return load_scenario(read_marker(folder / _MARKER, _KIND, _VERSION)["scenario"])


def stored_first_seed(folder: Path) -> int | None:
    """That with which a benchmark, a suite or a sweep was begun. A new folder has none."""
    markers = [path for within in ("", "*/", "cases/*/") for path in folder.glob(within + _MARKER)]
    return min((seed for path in markers if (seed := _first_seed(path.parent)) is not None), default=None)


def _first_seed(folder: Path) -> int | None:
    """Version 1 tells it only by its days. The first is traced and played last, so a stopped run may lack it."""
    if (stored := read_marker(folder / _MARKER, _KIND, _VERSION).get("first_seed")) is not None:
        return int(stored)
    lowest = min((int(path.stem) for path in folder.glob("days/*/*.json") if path.stem.isdecimal()), default=None)
    return 0 if lowest == 1 and not any(folder.glob("days/*/1.npz")) else lowest


def refuse_other_revision(folder: Path, named: Path) -> None:
    """Raise unless days that are played now can join those in a benchmark's folder. The error has the `named` one."""
    if not holds_results(folder):
        return
    marker = read_marker(folder / _MARKER, _KIND, _VERSION)
    stored, own = marker.get("model_revision", 1), model_revision(marker["env_id"])
    if stored != own and load_results(folder).is_outdated:
        raise InputError(
            f"{named} holds days of revision {stored} of the model, and revision {own} gives other results, so no day "
            "can be added. Choose another --out. `ebus report` still shows the stored days."
        )


def load_results(folder: str | PathLike[str]) -> Results:
    """All that a benchmark's folder holds. Raises `InputError` if it is no benchmark's, or is damaged."""
    marker = read_marker(Path(folder) / _MARKER, _KIND, _VERSION)
    results = Results(load_scenario(marker["scenario"]), marker["env_id"])
    results.fitted_elsewhere, results.model_revision = (
        marker.get("fitted_elsewhere", {}),
        marker.get("model_revision", 1),
    )
    for agent in marker["agents"]:
        results.days[agent], results.failures[agent] = {}, {}
        for path in _day_path(Path(folder), agent, 0).parent.glob("[0-9]*.json"):
            results.add(agent, *_read_outcome(path, results.scenario))
    return results


def _named_settings(scenario: AnyScenario, env_id: str, agents: dict[str, Any]) -> dict[str, Any]:
    sections = {f"scenario {key}": value for key, value in scenario.model_dump(mode="json").items()}
    return sections | {"environment": env_id} | {f"settings or file for agent {name}": x for name, x in agents.items()}


def open_folder(
    folder: Path,
    scenario: AnyScenario,
    env_id: str,
    agents: dict[str, Any],
    fitted_elsewhere: dict[str, list[str]],
    first_seed: int,
) -> Results:
    """Start or continue a benchmark, refusing settings that differ from those of its finished days."""
    new = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "versions": versions(), "agents": {}}
    current = {"format_version": _VERSION, "model_revision": model_revision(env_id), "first_seed": first_seed}
    marker = claim_folder(folder, _MARKER, _KIND, new | current, _VERSION)
    refuse_other_revision(folder, named=folder)
    if (begun_with := _first_seed(folder)) is not None:
        current["first_seed"] = begun_with
    results = load_results(folder)
    begun = {name: settings for name, settings in agents.items() if results.days.get(name)}
    refuse_other_settings(
        _named_settings(results.scenario, results.env_id, marker["agents"]),
        _named_settings(scenario, env_id, begun),
        f"{folder} holds results with different",
        "Choose another --out.",
    )
    notes = {name: own for name, own in results.fitted_elsewhere.items() if name not in agents} | fitted_elsewhere
    write_marker(
        folder / _MARKER, _KIND, marker | current | {"agents": marker["agents"] | agents, "fitted_elsewhere": notes}
    )
    return results
