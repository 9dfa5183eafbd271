"""A training run: its folder, and how its policies are judged.

The folder holds `training.json` (the marker, with the settings that must stay the same), `checkpoint.zip` (the state to
resume from), `evaluations.csv`, `tensorboard/` and `policy.safetensors`. That is the best policy so far on the
validation days, on which nothing trains. An algorithm calls `Run.record` now and then, which writes all of these.
"""

import csv
import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from typing import Any

import gymnasium
import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.registry import AgentSpec, AnyPolicy
from ebus_gym.envs import VALIDATION_SEEDS, model_revision, play_days
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import claim_folder, csv_text, refuse_other_settings, write_atomic

POLICY, CHECKPOINT = "policy.safetensors", "checkpoint.zip"
_MARKER, _FORMAT, _VERSION = "training.json", "ebus-gym-training", 5
_REMADE = {
    "1c8937653bc7": ["es", "ppo"],
    "cafe839cdbea": ["ppo"],
    "7321b3f50a52": ["bc"],
    "82f7b83ee710": ["bc"],
    "6499ec6c9cfa": ["general"],
}
"""The names under which earlier releases shipped a policy that has since been remade, by the start of its sha256."""

_MOST_SCENARIOS, _FEWEST_DAYS = 64, 8
"""Validation plays at most so many of a run's scenarios, and each for at least so many days."""
_LOGGED = ("total_cost", "service_cost", "charging_cost", "passenger_wait_s", "headway_cv", "swaps")

_Means = dict[str, float]


@dataclass(frozen=True)
class Settings:
    """What must stay the same for a run to resume."""

    algorithm: str
    env_id: str
    seed: int
    learning_rate: float
    hidden: tuple[int, ...]
    sources: dict[str, Any]
    """Datasets, the expert, the starting policy or the number of generated networks."""


# Validation


def vector_env(scenario: AnyScenario, env_id: str, size: int) -> Any:
    """With `size` rows."""
    return gymnasium.make_vec(env_id, size, scenario=scenario)


def some_of(scenarios: Sequence[Any], most: int) -> Sequence[Any]:
    """At most so many, taken evenly from first to last."""
    return scenarios[:: -(-len(scenarios) // most)]


def _means(agent: AgentSpec, env_id: str, seeds: range, scenario: AnyScenario) -> _Means:
    envs = vector_env(scenario, env_id, len(seeds))
    days = play_days(envs, agent(envs).act, seeds)
    flat_days = sum(day["min_soc"] <= 0 for day in days)
    return {name: fmean(day[name] for day in days) for name in _LOGGED if name in days[0]} | {"flat_days": flat_days}


class Validation:
    """Plays policies on the validation days. The best has the lowest mean of the `criterion`.

    Costs of unlike scenarios cannot be compared, so with several that is relative to FCFS.
    """

    def __init__(self, scenarios: Sequence[AnyScenario], env_id: str, seeds: range, pool: Executor) -> None:
        self._scenarios, self._env_id, self._pool = some_of(scenarios, _MOST_SCENARIOS), env_id, pool
        self._seeds = seeds[: max(len(seeds) // len(scenarios), _FEWEST_DAYS)]
        self._fcfs: list[_Means] = []
        self.criterion = "total_cost" if len(scenarios) == 1 else "percent_vs_fcfs"

    def _play(self, agent: AgentSpec) -> list[_Means]:
        play = partial(_means, agent, self._env_id, self._seeds)
        return list((map if len(self._scenarios) == 1 else self._pool.map)(play, self._scenarios))

    def _percent_vs_fcfs(self, by_scenario: list[_Means]) -> float:
        self._fcfs = self._fcfs or self._play(AgentSpec.resolve("fcfs"))
        ours, fcfs = (np.array([own["total_cost"] for own in played]) for played in (by_scenario, self._fcfs))
        percent = 100 * (ours - fcfs) / np.maximum(np.abs(fcfs), 1e-9)
        return float(np.sinh(np.arcsinh(percent).mean()))  # so that no one network rules it

    def means(self, policy: bytes) -> _Means:
        """The mean metrics of the policy in this file, and the number of its `flat_days`."""
        by_scenario = self._play(AgentSpec("policy", content=policy))
        means = {name: fmean(own[name] for own in by_scenario) for name in _LOGGED if name in by_scenario[0]}
        if len(by_scenario) > 1:
            means[self.criterion] = self._percent_vs_fcfs(by_scenario)
        return means | {"flat_days": float(sum(own["flat_days"] for own in by_scenario))}

    def describe(self, means: _Means) -> str:
        """The criterion in words."""
        value, flat = means[self.criterion], means["flat_days"]
        text = f"{value:.0f}" if self.criterion == "total_cost" else f"{value:+.1f}% against FCFS"
        days = len(self._scenarios) * len(self._seeds)
        return f"{text} (FLAT: a battery ran flat on {flat:.0f} of {days} days)" if flat > 0 else text


# The folder's files


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Any failure to make sense of one of a run's files becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(f"Cannot resume from {path}, which is damaged or not this run's: {cause}.") from error


def _stored(scenarios: Sequence[AnyScenario]) -> Any:
    """One scenario whole, or the name and digest of each of several."""
    if len(scenarios) == 1:
        return scenarios[0].model_dump(mode="json")
    # Without the defaults, a key that a later release adds leaves the digests as they were.
    digests = (hashlib.sha256(one.model_dump_json(exclude_defaults=True).encode()).hexdigest() for one in scenarios)
    return [f"{one.name} {digest[:16]}" for one, digest in zip(scenarios, digests, strict=True)]


def _names(stored: Any) -> list[str]:
    """Of the scenarios that `_stored` describes."""
    return [stored["name"]] if isinstance(stored, dict) else [one.rpartition(" ")[0] for one in stored]


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The marker in today's version, which states what versions 1 to 4 implied. Those all have the same keys."""
    if (version := stored["format_version"]) == _VERSION:
        return stored
    implied: dict[str, Any] = {"model_revision": 1, "first_validation_seed": 1000}
    if version < 4 and stored["algorithm"] == "ppo":
        implied |= {"algorithm": "ppo-shaped", "begun_as": "ppo"}
    if isinstance(init := stored["sources"].get("init"), dict):
        implied["init_shipped_as"] = _REMADE.get(init["sha256"][:12], [])
    return stored | implied | {"format_version": _VERSION}


def stored_run(folder: Path) -> dict[str, Any] | None:
    """The marker of the run in this folder, or None if it holds none."""
    if not (folder / _MARKER).is_file():
        return None
    with reading(folder / _MARKER):
        marker = _migrated(claim_folder(folder, _MARKER, _FORMAT, {}, _VERSION))
        return marker | {"algorithm": str(marker["algorithm"])}


def _corrected(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A correction of the model also changes scenarios' defaults and the experts. Across one, their names must do."""
    stored = stored | {"model_revision": given["model_revision"]}
    if _names(stored["scenario"]) == _names(given["scenario"]):
        stored["scenario"] = given["scenario"]
    old, new = stored["sources"].get("expert"), given["sources"].get("expert")
    if old and new and (old["name"], old["episodes"]) == (new["name"], new["episodes"]):
        stored["sources"] = stored["sources"] | {"expert": new}
    return stored


def _claim(folder: Path, given: dict[str, Any]) -> dict[str, Any]:
    """The marker of a new run, or of the stored one if its settings are those `given`."""
    own = {"format_version": _VERSION, "first_validation_seed": VALIDATION_SEEDS.start}
    stored = claim_folder(folder, _MARKER, _FORMAT, given | own, _VERSION)
    with reading(folder / _MARKER):
        marker = _migrated(stored)
        marker = _corrected(marker, given) if marker["model_revision"] < given["model_revision"] else marker
    remedy = "Repeat its settings to resume it, or choose another --out."
    refuse_other_settings(marker, given, f"{folder} holds a run with another", remedy)
    if marker != stored:
        write_atomic(folder / _MARKER, json.dumps(marker, indent=1), overwrite=True)
    return marker


def _evaluations(path: Path) -> list[dict[str, float]]:
    """The rows, as numbers. Before version 5 they had no `model_revision`, and in 1 a quote before negative ones."""
    with reading(path):
        rows = csv.DictReader(path.read_text().splitlines())
        numbers = [{name: float(cell.lstrip("'") or "nan") for name, cell in row.items()} for row in rows]
        return [
            row | {"step": int(row["step"]), "model_revision": int(row.get("model_revision", 1))} for row in numbers
        ]


def _logger(folder: Path) -> Any:
    """The writer of the curves for TensorBoard, or None without the `train` extra."""
    if not (find_spec("stable_baselines3") and find_spec("tensorboard")):
        return None
    from ebus_gym.agents.training.networks import curve_logger

    return curve_logger(folder)


# The run


class Run:
    """A run in `folder`, new or resumed, that is to train until `steps`. Raises `InputError` if another is there.

    `init` is the policy that it starts from. `progress` is called with the step and any news, and `pool` plays days on
    other cores.
    """

    def __init__(
        self,
        folder: Path,
        scenarios: Sequence[Any],
        settings: Settings,
        steps: int,
        init: AnyPolicy | None,
        progress: Callable[[int, str], None],
        pool: Executor,
    ) -> None:
        self.scenarios, self.settings, self.steps, self.progress, self.pool = scenarios, settings, steps, progress, pool
        self.init = init
        self.first_network = init if isinstance(init, Policy) else None
        """`init`, if that is a network."""
        self.step = 0
        """Of the latest checkpoint."""
        self._policy_path, self.checkpoint = folder / POLICY, folder / CHECKPOINT
        self._log_path, self._recipe = folder / "evaluations.csv", init.recipe if init else []
        self.model_revision = model_revision(settings.env_id)
        marker = _claim(
            folder, asdict(settings) | {"scenario": _stored(scenarios), "model_revision": self.model_revision}
        )
        self._rows = _evaluations(self._log_path) if self._log_path.exists() else []
        self._started = time.monotonic() - (self._rows[-1]["seconds"] if self._rows else 0.0)
        self.logger = _logger(folder / "tensorboard")
        first = marker["first_validation_seed"]
        self._validation = Validation(scenarios, settings.env_id, range(first, first + len(VALIDATION_SEEDS)), pool)

    def kept_network(self) -> Policy | None:
        """The best so far, if the run has begun."""
        return Policy.load(self._policy_path) if self._policy_path.exists() else None

    def training_seeds(self, step: int, count: int) -> list[int]:
        """Days that depend on the run's seed and how far it has come."""
        seeds: list[int] = np.random.default_rng([self.settings.seed, step]).integers(2**32, 2**52, count).tolist()
        return seeds

    def scenario_at(self, step: int) -> Any:
        """One of the run's, by chance."""
        return self.scenarios[self.training_seeds(step, 1)[0] % len(self.scenarios)]

    def _best(self) -> dict[str, float] | None:
        """The first evaluation with the lowest cost. Costs under an earlier model's rules do not compare."""
        comparable = (row for row in self._rows if row["model_revision"] == self.model_revision)
        return min(comparable, key=lambda row: row[self._validation.criterion], default=None)

    def _trained_on(self) -> dict[str, Any]:
        """The scenarios' names, for the recipe. Generated ones are in the settings, by their number."""
        names = [one.name for one in self.scenarios[: len(self.scenarios) - self.settings.sources.get("generated", 0)]]
        return {"scenario": self.scenarios[0].name} if len(self.scenarios) == 1 else {"scenarios": names}

    def cost_of(self, policy: AnyPolicy) -> float:
        """On the validation days, by the measure that picks the best policy."""
        return self._validation.means(policy.to_bytes())[self._validation.criterion]

    def _evaluate(self, step: int, policy: bytes) -> _Means:
        """Play a policy's file on the validation days, and add the row."""
        means = self._validation.means(policy)
        seconds = round(time.monotonic() - self._started, 1)
        self._rows.append({"step": step, "seconds": seconds, **means, "model_revision": self.model_revision})
        return means

    def _evaluate_kept_policy(self) -> None:
        """It is the best of the evaluations under the last rules, and stays until one beats it under today's."""
        last = [row for row in self._rows if row["model_revision"] == self._rows[-1]["model_revision"]]
        step = int(min(last, key=lambda row: row[self._validation.criterion])["step"])
        cost = self._validation.describe(self._evaluate(step, self._policy_path.read_bytes()))
        self.progress(step, f"the model has been corrected since, and this policy's validation cost is {cost}")

    def record(self, step: int, policy: AnyPolicy, checkpoint: bytes) -> None:
        """Evaluate a policy, keep it if it is the best yet, and save the state to resume from."""
        if self._rows and self._best() is None and self._policy_path.exists():
            self._evaluate_kept_policy()
        self.step, means = step, self._evaluate(step, policy.to_bytes())
        latest = self._rows[-1]
        if (best := self._best() or latest) is latest:
            stage = self._trained_on() | {"steps": self.steps, "kept_at_step": step, "seconds": latest["seconds"]}
            kept = replace(policy, recipe=[*self._recipe, asdict(self.settings) | stage])
            write_atomic(self._policy_path, kept.to_bytes(), overwrite=True)
        table = csv_text([latest, *([row.get(name, "") for name in latest] for row in self._rows)])
        write_atomic(self._log_path, table, overwrite=True)
        write_atomic(self.checkpoint, checkpoint, overwrite=True)
        if self.logger is not None:
            for name, mean in means.items():
                self.logger.record(f"validation/{name}", mean)
            self.logger.dump(step)
        describe = self._validation.describe
        self.progress(step, f"validation cost {describe(latest)}, best {describe(best)}")
