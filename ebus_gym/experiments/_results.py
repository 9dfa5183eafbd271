"""A benchmark's days, in memory and in its folder."""

import json
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, npz_bytes, read_marker, refuse_other_settings, write_atomic, write_marker
from ebus_gym._names import slug
from ebus_gym.experiments._episode import Day, versions
from ebus_gym.experiments._tasks import Failure
from ebus_gym.experiments._traces import arrays_of, flat_buses_in, trace_from
from ebus_gym.scenario import AnyScenario, load_scenario

_MARKER, _KIND = "benchmark.json", "ebus-gym-benchmark"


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
    return load_scenario(read_marker(folder / _MARKER, _KIND)["scenario"])


def load_results(folder: str | PathLike[str]) -> Results:
    """All that a benchmark's folder holds."""
    marker = read_marker(Path(folder) / _MARKER, _KIND)
    results = Results(
        load_scenario(marker["scenario"]), marker["env_id"], fitted_elsewhere=marker.get("fitted_elsewhere", {})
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
    folder: Path, scenario: AnyScenario, env_id: str, agents: dict[str, Any], fitted_elsewhere: dict[str, list[str]]
) -> Results:
    """Start or continue a benchmark, refusing settings that differ from those of its finished days."""
    new = {"scenario": scenario.model_dump(mode="json"), "env_id": env_id, "versions": versions(), "agents": {}}
    marker = claim_folder(folder, _MARKER, _KIND, new)
    results = load_results(folder)
    begun = {name: settings for name, settings in agents.items() if results.days.get(name)}
    refuse_other_settings(
        _named_settings(results.scenario, results.env_id, marker["agents"]),
        _named_settings(scenario, env_id, begun),
        f"{folder} holds results with different",
        "Choose another --out.",
    )
    notes = {name: own for name, own in results.fitted_elsewhere.items() if name not in agents} | fitted_elsewhere
    write_marker(folder / _MARKER, _KIND, marker | {"agents": marker["agents"] | agents, "fitted_elsewhere": notes})
    return results
