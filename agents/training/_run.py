"""A training run's folder: settings, checkpoint, evaluations, logs and the best policy so far."""

import csv
import io
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import configure

from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.agents.training._algorithms import Settings
from ebus_gym.envs import TERMINAL_ENV, EBusChargingTerminalVectorEnv, EBusChargingVectorEnv, play_days
from ebus_gym.scenario import Scenario
from ebus_gym.utils import claim_folder, csv_text, refuse_other_settings, write_atomic

VALIDATION_SEEDS = range(1000, 1064)
"""The days that choose the best policy. Evaluation seeds lie below them, training seeds far above."""
_LOGGED = ("total_cost", "service_cost", "charging_cost", "passenger_wait_s", "headway_cv")
Progress = Callable[[int, str], None]


class Run:
    def __init__(
        self, folder: Path, scenario: Scenario, settings: Settings, steps: int, init: Policy | None, progress: Progress
    ) -> None:
        self.scenario, self.settings, self.steps, self.init = scenario, settings, steps, init
        self.progress = progress
        self.step = 0
        """Of the latest checkpoint."""
        self.policy_path, self.checkpoint = folder / "policy.safetensors", folder / "checkpoint.zip"
        self._log_path = folder / "evaluations.csv"
        described = asdict(settings) | {"scenario": scenario.model_dump(mode="json")}
        stored = claim_folder(folder, "training.json", "ebus-gym-training", described)
        remedy = "Repeat its settings to resume it, or choose another --out."
        refuse_other_settings(stored, described, f"{folder} holds a run with another", remedy)
        self._rows: list[dict[str, Any]] = []
        if self._log_path.exists():
            self._rows = list(csv.DictReader(io.StringIO(self._log_path.read_text())))
        self._started = time.monotonic() - (float(self._rows[-1]["seconds"]) if self._rows else 0.0)
        self.logger = configure(str(folder / "tensorboard"), ["tensorboard"])
        self._validation = self.vector_env(len(VALIDATION_SEEDS))

    def vector_env(self, size: int) -> EBusChargingVectorEnv:
        kind = EBusChargingTerminalVectorEnv if self.settings.env_id == TERMINAL_ENV else EBusChargingVectorEnv
        return kind(size, self.scenario)

    def training_seeds(self, step: int, count: int) -> list[int]:
        """Days that depend on the run's seed and how far it has come."""
        seeds: list[int] = np.random.default_rng([self.settings.seed, step]).integers(2**32, 2**52, count).tolist()
        return seeds

    @property
    def best_cost(self) -> float:
        return min((float(row["total_cost"]) for row in self._rows), default=float("inf"))

    def record(self, step: int, policy: Policy, checkpoint: bytes) -> None:
        """Evaluate a policy, keep it if it is the best yet, and save the state to resume from."""
        self.step = step
        days = play_days(self._validation, PolicyAgent(self._validation, policy).act, VALIDATION_SEEDS)
        means = {name: float(np.mean([day[name] for day in days])) for name in _LOGGED}
        seconds = round(time.monotonic() - self._started, 1)
        if means["total_cost"] < self.best_cost:
            stage = {"scenario": self.scenario.name, "steps": self.steps, "kept_at_step": step, "seconds": seconds}
            recipe = [*(self.init.recipe if self.init else []), asdict(self.settings) | stage]
            replace(policy, recipe=recipe).save(self.policy_path, overwrite=True)
        self._rows.append({"step": step, "seconds": seconds, **means})
        table = csv_text([self._rows[-1], *(row.values() for row in self._rows)])
        write_atomic(self._log_path, table, overwrite=True)
        write_atomic(self.checkpoint, checkpoint, overwrite=True)
        for name, value in means.items():
            self.logger.record(f"validation/{name}", value)
        self.logger.dump(step)
        self.progress(step, f"validation cost {means['total_cost']:.0f}, best {self.best_cost:.0f}")
