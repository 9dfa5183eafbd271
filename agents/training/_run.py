"""A training run's folder: settings, checkpoint, evaluations, logs and the best policy so far."""

import csv
import hashlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.agents._registry import AnyPolicy
from ebus_gym.agents.general._policy import GeneralPolicy
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._validation import Validation
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import claim_folder, csv_text, refuse_other_settings, write_atomic

Progress = Callable[[int, str], None]
_NETWORK_FORMAT, _MIXTURE_FORMAT, _GENERAL_FORMAT, _TWIN_FORMAT = 1, 2, 3, 4
"""Of a network's run on one scenario and on several, of a general policy's, and of one that involves `TwinPPO`."""
_MARKER, _KIND = "training.json", "ebus-gym-training"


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


def _stored(scenarios: Sequence[AnyScenario]) -> Any:
    """One scenario whole, or the name and digest of each of several."""
    if len(scenarios) == 1:
        return scenarios[0].model_dump(mode="json")
    return [f"{one.name} {hashlib.sha256(one.model_dump_json().encode()).hexdigest()[:16]}" for one in scenarios]


def _format_version(scenarios: Sequence[AnyScenario], algorithm: str, init: AnyPolicy | None) -> int:
    if isinstance(init, GeneralPolicy):
        return _GENERAL_FORMAT
    if algorithm == "ppo" or (init is not None and any(init.transforms.values())):
        return _TWIN_FORMAT
    return _MIXTURE_FORMAT if len(scenarios) > 1 else _NETWORK_FORMAT


def _algorithm_of(stored: dict[str, Any]) -> Any:
    """In older formats, `ppo` is what is now `ppo-shaped`."""
    is_renamed = stored.get("algorithm") == "ppo" and stored["format_version"] < _TWIN_FORMAT
    return "ppo-shaped" if is_renamed else stored.get("algorithm")


def algorithm_meant(algorithm: str, folder: Path) -> str:
    """A run goes on as it began, also under the name that its algorithm had then."""
    if not (folder / _MARKER).is_file():
        return algorithm
    stored = claim_folder(folder, _MARKER, _KIND, {}, _TWIN_FORMAT)
    return str(_algorithm_of(stored)) if stored.get("algorithm") == algorithm else algorithm


def _evaluations(path: Path) -> list[dict[str, float]]:
    """As numbers. Release 1.0.0 wrote negative ones back as text, behind a quote."""
    rows = csv.DictReader(path.read_text().splitlines())
    numbers = [{name: float(cell.lstrip("'") or "nan") for name, cell in row.items()} for row in rows]
    return [row | {"step": int(row["step"])} for row in numbers]


def _logger(folder: Path) -> Any:
    """None without the `train` extra."""
    if not (find_spec("stable_baselines3") and find_spec("tensorboard")):
        return None
    from stable_baselines3.common.logger import configure

    return configure(str(folder), ["tensorboard"])


class Run:
    def __init__(
        self,
        folder: Path,
        scenarios: Sequence[Any],
        settings: Settings,
        steps: int,
        init: AnyPolicy | None,
        progress: Progress,
        pool: Executor,
    ) -> None:
        self.scenarios, self.settings, self.steps, self.progress, self.pool = scenarios, settings, steps, progress, pool
        self.init = init if isinstance(init, Policy) else None
        """The network to start from."""
        self.step = 0
        """Of the latest checkpoint."""
        self.policy_path, self.checkpoint = folder / "policy.safetensors", folder / "checkpoint.zip"
        self._log_path, self._recipe = folder / "evaluations.csv", init.recipe if init else []
        described = asdict(settings) | {"scenario": _stored(scenarios)}
        version = {"format_version": _format_version(scenarios, settings.algorithm, init)}
        stored = claim_folder(folder, _MARKER, _KIND, described | version, _TWIN_FORMAT)
        stored["algorithm"] = _algorithm_of(stored)
        self.starts_early: bool = stored["format_version"] < _GENERAL_FORMAT
        """A general policy's run of an older format goes on as it began, free to start timetabled trips early."""
        remedy = "Repeat its settings to resume it, or choose another --out."
        refuse_other_settings(stored, described, f"{folder} holds a run with another", remedy)
        self._rows = _evaluations(self._log_path) if self._log_path.exists() else []
        self._started = time.monotonic() - (self._rows[-1]["seconds"] if self._rows else 0.0)
        self.logger = _logger(folder / "tensorboard")
        self._validation = Validation(scenarios, settings.env_id, pool)

    def training_seeds(self, step: int, count: int) -> list[int]:
        """Days that depend on the run's seed and how far it has come."""
        seeds: list[int] = np.random.default_rng([self.settings.seed, step]).integers(2**32, 2**52, count).tolist()
        return seeds

    def scenario_at(self, step: int) -> Any:
        """One of the run's, by chance."""
        return self.scenarios[self.training_seeds(step, 1)[0] % len(self.scenarios)]

    def _best(self) -> dict[str, float]:
        """The first evaluation with the lowest cost."""
        return min(self._rows, key=lambda row: row[self._validation.criterion])

    def _trained_on(self) -> dict[str, Any]:
        """Generated networks are in the settings, by their number."""
        names = [one.name for one in self.scenarios[: len(self.scenarios) - self.settings.sources.get("generated", 0)]]
        return {"scenario": self.scenarios[0].name} if len(self.scenarios) == 1 else {"scenarios": names}

    def cost_of(self, policy: AnyPolicy) -> float:
        """On the validation days, by the measure that picks the best policy."""
        return self._validation.means(policy.to_bytes())[self._validation.criterion]

    def record(self, step: int, policy: AnyPolicy, checkpoint: bytes) -> None:
        """Evaluate a policy, keep it if it is the best yet, and save the state to resume from."""
        self.step, means = step, self._validation.means(policy.to_bytes())
        seconds = round(time.monotonic() - self._started, 1)
        self._rows.append(latest := {"step": step, "seconds": seconds, **means})
        if self._best() is latest:
            stage = self._trained_on() | {"steps": self.steps, "kept_at_step": step, "seconds": seconds}
            kept = replace(policy, recipe=[*self._recipe, asdict(self.settings) | stage])
            write_atomic(self.policy_path, kept.to_bytes(), overwrite=True)
        table = csv_text([latest, *([row.get(name, "") for name in latest] for row in self._rows)])
        write_atomic(self._log_path, table, overwrite=True)
        write_atomic(self.checkpoint, checkpoint, overwrite=True)
        if self.logger is not None:
            for name, mean in means.items():
                self.logger.record(f"validation/{name}", mean)
            self.logger.dump(step)
        now, best = map(self._validation.describe, (latest, self._best()))
        self.progress(step, f"validation cost {now}, best {best}")

    def close(self) -> None:
        if self.logger is not None:
            self.logger.close()
