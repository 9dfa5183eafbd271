"""What Stable-Baselines3's PPO learns with the wrappers, without them, and without each part. About an hour of CPU.

Each run has one core. Curves are on the validation days, and final costs on the first 20 evaluation days.
"""

import json
import runpy
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from common import ROOT, RUNS, arguments, publish
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from ebus_gym._drawing import colour
from ebus_gym._names import slug
from ebus_gym.agents import make_agent
from ebus_gym.envs import FULL_ENV, TERMINAL_ENV, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import Failure
from ebus_gym.experiments._pool import run_tasks
from ebus_gym.experiments._tables import Table
from ebus_gym.plots._style import styled, to_png
from ebus_gym.utils import write_atomic
from ebus_gym.wrappers import ScaledBox, scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "train_sb3.py"))
EVALUATION, VALIDATION, POINTS = range(20), range(1000, 1016), 10


@dataclass(frozen=True)
class Recipe:
    """By default, the example's settings for fewer steps."""

    steps: int = 2_000_000
    seeds: int = 3
    scenario: str = "paper"
    env_id: str = FULL_ENV
    shaped: bool = True
    scaled: bool = True
    masked: bool = True
    clock: bool = False
    stagger: bool = True
    log_std: float | None = None
    """Without masks and this, each part explores as `MaskedPolicy` would."""
    source: str = "recipe"
    """Or "example" for the example's own model, or "defaults" for PPO on `gym.make` with no settings."""

    def model(self, seed: int) -> PPO:
        if self.source != "recipe":
            plain = partial(PPO, "MlpPolicy", gym.make(self.env_id), seed=1000 * (seed + 1))
            return EXAMPLE["make_model"](seed) if self.source == "example" else plain()
        full, env = self.env_id == FULL_ENV, EBusVecEnv(256, self.scenario, self.env_id, stagger=self.stagger)
        env = shape_reward(env) if self.shaped else env
        model = PPO(
            MaskedPolicy if self.masked else "MlpPolicy",
            scale_observation(env) if self.scaled else env,
            learning_rate=LinearSchedule(2e-3 if full else 1e-3, 1e-4, 1.0),
            n_steps=128 if full else 16,
            batch_size=2048 if full else 1024,
            n_epochs=3,
            gamma=0.9,
            gae_lambda=0.8 if full else 0.9,
            rollout_buffer_class=ElapsedTimeBuffer if self.clock else None,
            policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": self.log_std or 0},
            seed=1000 * (seed + 1),
        )
        if not self.masked and self.log_std is None:
            model.policy.log_std.data = MaskedPolicy(
                env.observation_space, env.action_space, lambda _: 0.0
            ).log_std.data
        return model


PLAIN = Recipe(masked=False, stagger=False)
GROUPS = {
    "From scratch on paper": {
        "train_sb3.py": Recipe(EXAMPLE["STEPS"], source="example"),
        "Wrappers and MlpPolicy, terminal": replace(PLAIN, steps=1_000_000, env_id=TERMINAL_ENV, log_std=-2),
        "Wrappers and MlpPolicy, full": replace(PLAIN, steps=6_000_000, log_std=-1.2),
        "Unwrapped, terminal": Recipe(100_000, 1, env_id=TERMINAL_ENV, source="defaults"),
        "Unwrapped, full": Recipe(100_000, 1, source="defaults"),
    },
    "What each part adds": {
        "The example's parts": Recipe(),
        "No shaping": Recipe(shaped=False),
        "No scaling": Recipe(scaled=False),
        "No masks": Recipe(masked=False),
        "No stagger": Recipe(stagger=False),
        "With discount by the clock": Recipe(clock=True),
    },
    "Varying prices, and a timetable": {
        f"{name}, {kind}, {'shaped' if shaped else 'true'} reward": replace(recipe, scenario=name, shaped=shaped)
        for name in ("rush-hour", "cairns")
        for kind, recipe in (("terminal", Recipe(1_000_000, 1, env_id=TERMINAL_ENV)), ("full", Recipe(seeds=1)))
        for shaped in (True, False)
    },
}


def mean_cost(recipe: Recipe, model: PPO | None, seeds: range) -> float:
    """Without a model, of FCFS."""
    envs = gym.make_vec(recipe.env_id, len(seeds), scenario=recipe.scenario)

    def act(obs: Any) -> Any:
        assert model is not None
        space = model.observation_space
        return model.predict(space.apply(obs) if isinstance(space, ScaledBox) else obs, deterministic=True)[0]

    days = play_days(envs, act if model else make_agent("fcfs", envs).act, seeds)
    return float(np.mean([day["total_cost"] for day in days]))


class Curve(BaseCallback):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, self.points, self.spent_s = recipe, list[tuple[int, float]](), 0.0

    def record(self) -> None:
        start_s = time.process_time()
        self.points.append((self.num_timesteps, round(mean_cost(self.recipe, self.model, VALIDATION), 1)))  # type: ignore[arg-type]
        self.spent_s += time.process_time() - start_s

    def _on_step(self) -> bool:
        if len(self.points) + 1 < POINTS and self.num_timesteps >= (len(self.points) + 1) * self.recipe.steps / POINTS:
            self.record()
        return True


def train(name: str, recipe: Recipe, seed: int) -> Any:
    path = RUNS / "wrappers" / f"{slug(name)}-{seed}.json"
    if not path.exists():
        torch.set_num_threads(1)
        start_s, curve = time.process_time(), Curve(recipe)
        model = recipe.model(seed).learn(recipe.steps, curve)
        minutes = (time.process_time() - start_s - curve.spent_s) / 60
        curve.record()
        run = {"minutes": round(minutes, 2), "cost": mean_cost(recipe, model, EVALUATION), "curve": curve.points}
        write_atomic(path, json.dumps(run))
    return json.loads(path.read_text())


@styled
def plot(runs: dict[str, list[Any]]) -> Figure:
    figure, fcfs = Figure((10, 3.8)), mean_cost(Recipe(), None, VALIDATION)
    for panel, (title, recipes) in zip(figure.subplots(1, 2, sharey=True), list(GROUPS.items())[:2], strict=True):
        for index, name in enumerate(recipes):
            for seed, run in enumerate(runs[name]):
                steps, costs = np.array(run["curve"]).T
                panel.plot(steps / 1e6, costs, color=colour(index), lw=1, label=None if seed else name)
        panel.axhline(fcfs, color="black", ls=":", lw=1, label="FCFS")
        panel.set(title=title, xlabel="Million steps", ylabel="Cost a day", yscale="log")
        panel.set_yticks([1300, 1500, 2000, 3000, 5000, 8000], minor=False)
        panel.minorticks_off()
        panel.yaxis.set_major_formatter(ScalarFormatter())
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    return figure


def main() -> None:
    workers, recipes = arguments(__doc__).parse_args().workers, {n: x for g in GROUPS.values() for n, x in g.items()}
    tasks = {(name, seed): partial(train, name, x, seed) for name, x in recipes.items() for seed in range(x.seeds)}
    done = {}
    for key, run in run_tasks(tasks, workers, None):
        if isinstance(run, Failure):
            raise SystemExit(run.traceback or run.error)
        done[key] = run
        print(*key, f"{run['cost']:.0f} in {run['minutes']} min", flush=True)
    runs = {name: [done[name, seed] for seed in range(recipe.seeds)] for name, recipe in recipes.items()}
    write_atomic(ROOT / "docs" / "learning.png", to_png(plot(runs)), overwrite=True)

    def row(name: str) -> list[str]:
        minutes, costs = max(run["minutes"] for run in runs[name]), (f"{run['cost']:.0f}" for run in runs[name])
        fcfs = mean_cost(recipes[name], None, EVALUATION)
        return [name, f"{recipes[name].steps / 1e6:g}", f"{minutes:.1f}", ", ".join(costs), f"{fcfs:.0f}"]

    header = ["Recipe", "Million steps", "CPU minutes, at most", "Cost, by training seed", "FCFS"]
    tables = [Table(title, header, [row(name) for name in group]) for title, group in GROUPS.items()]
    publish(
        "wrappers",
        {name: [run | {"curve": str(run["curve"])} for run in own] for name, own in runs.items()},
        {"wrappers": tables},
    )


if __name__ == "__main__":
    main()
