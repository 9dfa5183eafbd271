"""What do stock algorithms learn? Stable-Baselines3's unmodified PPO, SAC and DQN, beside the recipe.

Hold your own algorithm against this table. `PPO` is examples/stock_ppo.py. `DQN` has the same wrappers, and `SAC` has
`correct_fcfs` in place of the choices. In a town, these three decide only on charges and swaps. The recipe is
`ebus train ppo`. `Plain PPO` is the example's learner with no wrapper but the scaling. Each has one set of settings for
all scenarios. The example's were chosen on `town`, on days from seed 5000, and those of DQN and SAC were not tuned.

Each choice of `discrete_actions` is also played all day under `keep_reserve`, and the table has the best. A learner
that does no better than that has learned nothing that the guard did not give it.

Each run has one core. The last policy counts, but for the recipe, which keeps its best. An agent's share is its saving
against FCFS over the expert's, on 30 evaluation days. The curves are on validation days, and the dotted line is the
expert. Values beyond +10% are off the chart. All runs take about five hours of one core, and `--only` picks some.

![Learning curves](stock.png)
"""

import csv
import io
import json
import runpy
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize
from support.common import RESULTS, ROOT, RUNS, arguments, benchmark, built_in, change, finish, publish, stored, train

from ebus_gym.agents import AgentSpec
from ebus_gym.drawing import colour
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS, FULL_ENV, VALIDATION_SEEDS, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import Table
from ebus_gym.experiments.tables import interval
from ebus_gym.files import slug
from ebus_gym.plots import to_png
from ebus_gym.plots.style import styled
from ebus_gym.scenario import load_scenario
from ebus_gym.utils import write_atomic
from ebus_gym.wrappers import (
    correct_fcfs,
    discrete_actions,
    keep_reserve,
    relative_reward,
    scale_observation,
    shape_reward,
)

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "stock_ppo.py"))
DAYS, SEEDS, POINTS = EVALUATION_SEEDS[:30], 3, 10
RECIPE = "Recipe"
Days = list[dict[str, float]]


class Case(NamedTuple):
    scenario: str
    env_id: str
    folder: str
    """Of the expert's days, which other scripts share."""


CASES = {
    "paper": Case("paper", FULL_ENV, "paper"),
    "town": Case("town", CITY_ENV, "city-town"),
    "town-year": Case("town-year", CITY_ENV, "city-town-year"),
    "dispatch on town": Case("town", DISPATCH_ENV, "dispatch-town"),
}
FOR_THE_EXAMPLE = {name: Case(name, CITY_ENV, f"city-{name}") for name in ("cairns-city", "metro")}


# The learners


def _rows(case: Case) -> Any:
    return EBusVecEnv(128, EXAMPLE["without_the_road"](load_scenario(case.scenario)), case.env_id, stagger=True)


def _with_scaled_rewards(env: Any) -> Any:
    return VecNormalize(scale_observation(env, soft=True), norm_obs=False, gamma=EXAMPLE["DISCOUNT"])


def ppo(case: Case, seed: int) -> Any:
    return EXAMPLE["make_model"](EXAMPLE["make_env"](load_scenario(case.scenario), case.env_id), seed)


def plain_ppo(case: Case, seed: int) -> Any:
    return EXAMPLE["make_model"](_with_scaled_rewards(_rows(case)), seed)


def _off_policy(seed: int) -> dict[str, Any]:
    """The next observation is another bus's, and tells little. So a target sums many rewards."""
    shared = {"learning_rate": 5e-4, "learning_starts": 50_000, "batch_size": 512, "train_freq": 1, "n_steps": 16}
    return shared | {"gamma": 0.995, "policy_kwargs": {"net_arch": [64, 64]}, "seed": seed}


def dqn(case: Case, seed: int) -> Any:
    env = EXAMPLE["make_env"](load_scenario(case.scenario), case.env_id)
    return DQN("MlpPolicy", env, target_update_interval=50_000, exploration_fraction=0.3, **_off_policy(seed))


def sac(case: Case, seed: int) -> Any:
    env = _with_scaled_rewards(correct_fcfs(keep_reserve(relative_reward(shape_reward(_rows(case))))))
    return SAC("MlpPolicy", env, ent_coef="auto_0.02", **_off_policy(seed))


LEARNERS: dict[str, tuple[Callable[[Case, int], Any], int]] = {
    "PPO": (ppo, EXAMPLE["STEPS"]),
    "DQN": (dqn, 6_000_000),
    "SAC": (sac, 3_000_000),
    "Plain PPO": (plain_ppo, EXAMPLE["STEPS"]),
}
"""How each is made, and its steps."""
RUNS_BY_CASE = {
    name: [*((learner, seed) for learner in ("PPO", "DQN", "SAC", RECIPE) for seed in range(SEEDS)), ("Plain PPO", 0)]
    for name in CASES
} | {name: [("PPO", seed) for seed in range(SEEDS)] for name in FOR_THE_EXAMPLE}


# Training and playing


def play(case: Case, agent: AgentSpec, seeds: Sequence[int], on_the_road: bool = False) -> Days:
    scenario = load_scenario(case.scenario)
    scenario = scenario if on_the_road else EXAMPLE["without_the_road"](scenario)
    envs = gym.make_vec(case.env_id, len(seeds), scenario=scenario)
    return play_days(envs, agent(envs).act, seeds)


def _mean_cost(days: Days) -> float:
    return fmean(day["total_cost"] for day in days)


def _as_agent(model: Any) -> AgentSpec:
    model.save(file := io.BytesIO())
    return AgentSpec("model.zip", content=file.getvalue())


class _Curve(BaseCallback):
    """The cost on the validation days after each tenth of the steps, and the time that these took."""

    def __init__(self, case: Case, steps: int) -> None:
        super().__init__()
        self._case, self._steps, self.costs, self.seconds = case, steps, dict[int, float](), 0.0

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._steps * (len(self.costs) + 1) / POINTS:
            start_s = time.process_time()
            with torch.random.fork_rng():  # to open a zip draws weights, which must not change the training
                self.costs[self.num_timesteps] = _mean_cost(play(self._case, _as_agent(self.model), VALIDATION_SEEDS))
            self.seconds += time.process_time() - start_s
        return True


def train_stock(case: Case, learner: str, seed: int) -> tuple[AgentSpec, dict[str, Any]]:
    """The agent, and its minutes and curve. A run that has ended is kept."""
    path = RUNS / "stock" / f"{slug(learner)}-{case.folder}-{seed}.json"
    if not path.exists():
        torch.set_num_threads(1)
        (make, steps), start_s = LEARNERS[learner], time.process_time()
        agent = _as_agent(make(case, seed).learn(steps, curve := _Curve(case, steps)))
        minutes = (time.process_time() - start_s - curve.seconds) / 60
        write_atomic(path.with_suffix(".zip"), agent.content or b"", overwrite=True)
        write_atomic(path, json.dumps({"minutes": minutes, "curve": curve.costs}))
    return AgentSpec.resolve(path.with_suffix(".zip")), json.loads(path.read_text())


def train_recipe(case: Case, seed: int) -> tuple[AgentSpec, dict[str, Any]]:
    """In learning.py's folder for that run, where it has one."""
    name = case.folder if case.env_id == DISPATCH_ENV else case.scenario
    folder = RUNS / "learning" / f"ppo-{name}-{seed}"
    minutes = train(
        folder, "ppo", "--scenario", case.scenario, "--env", case.env_id, "--seed", str(seed), "--workers", "1"
    )
    rows = csv.DictReader((folder / "evaluations.csv").read_text().splitlines())
    return AgentSpec.resolve(folder), {"minutes": minutes, "curve": {x["step"]: float(x["total_cost"]) for x in rows}}


def measure_run(case: Case, learner: str, seed: int) -> dict[str, Any]:
    agent, run = train_recipe(case, seed) if learner == RECIPE else train_stock(case, learner, seed)
    fcfs, days = AgentSpec.resolve("fcfs"), play(case, agent, DAYS, on_the_road=learner == RECIPE)
    usual = _mean_cost(play(case, fcfs, VALIDATION_SEEDS))
    curve = {step: round(100 * (cost / usual - 1), 2) for step, cost in run["curve"].items()}
    return {"change": change(days, play(case, fcfs, DAYS)), "minutes": run["minutes"], "curve": curve}


def measure_yardsticks(case: Case, workers: int | None) -> dict[str, Any]:
    """The changes against FCFS of the expert, and of the best fixed choice."""
    scenario = load_scenario(case.scenario)
    played = benchmark(case.folder, built_in("fcfs", "milp"), len(DAYS), workers, scenario, case.env_id).days
    fcfs, expert = ([played[name][seed].metrics for seed in DAYS] for name in ("fcfs", "milp"))
    envs = discrete_actions(keep_reserve(gym.make_vec(case.env_id, len(DAYS), scenario=scenario)))
    fixed = {
        name: change(play_days(envs, partial(_always, number), DAYS), fcfs)
        for number, name in enumerate(envs.single_action_space.names)
    }
    best = min(fixed, key=fixed.__getitem__)
    return {"milp": change(expert, fcfs), f"Always {best}": fixed[best]}


def _always(choice: int, obs: Any) -> Any:
    return np.full(len(obs), choice)


# The page


def _row(name: str, runs: list[dict[str, Any]], expert: float) -> list[str]:
    changes = ", ".join(interval(run["change"][0], run["change"][1], 1, "+") for run in runs)
    shares = ", ".join(f"{100 * run['change'][0] / expert:.0f}" for run in runs)
    if "curve" not in runs[0]:
        return [name, changes, shares, "", ""]
    steps, minutes = max(map(int, runs[0]["curve"])), max(run["minutes"] for run in runs)
    return [name, changes, shares, f"{steps / 1e6:.0f}", f"{minutes:.1f}"]


def table(name: str, own: dict[str, Any]) -> Table:
    by_agent = {agent: [{"change": pair}] for agent, pair in own["yardsticks"].items()} | own["learners"]
    header = ["Agent", "% against fcfs, by training seed", "Share, %", "Million steps", "Minutes"]
    return Table(name, header, [_row(agent, runs, own["yardsticks"]["milp"][0]) for agent, runs in by_agent.items()])


@styled
def plot(figures: dict[str, Any]) -> Figure:
    figure, names = Figure((10, 6)), [*LEARNERS, RECIPE]
    for panel, (name, own) in zip(figure.subplots(2, 3).ravel(), figures.items(), strict=False):
        for learner, runs in own["learners"].items():
            for seed, run in enumerate(runs):
                steps = np.array(list(run["curve"]), float)
                style = {"color": colour(names.index(learner)), "lw": 1.2, "label": None if seed else learner}
                panel.plot(run["minutes"] * steps / steps.max(), list(run["curve"].values()), **style)
        expert = own["yardsticks"]["milp"][0]
        panel.axhline(expert, color="black", ls=":", lw=1)
        panel.set(title=name, ylim=(1.2 * expert, min(-expert, 10)))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(names))
    figure.supxlabel("Minutes of one core")
    figure.supylabel("% against FCFS")
    return figure


def main() -> None:
    parser, cases = arguments(__doc__), CASES | FOR_THE_EXAMPLE
    parser.add_argument("--only", nargs="+", choices=cases, default=cases, help="the others keep their figures")
    args = parser.parse_args()
    for name in args.only:
        done = finish({run: partial(measure_run, cases[name], *run) for run in RUNS_BY_CASE[name]}, args.workers)
        learners: dict[str, list[Any]] = {}
        for learner, seed in RUNS_BY_CASE[name]:
            learners.setdefault(learner, []).append(done[learner, seed])
        own = {"yardsticks": measure_yardsticks(cases[name], args.workers), "learners": learners}
        merged = stored("stock").get("cases", {}) | {name: own}
        figures = {each: merged[each] for each in cases if each in merged}
        write_atomic(RESULTS / "stock.png", to_png(plot(figures)), overwrite=True)
        publish("stock", {"cases": figures}, [table(*each) for each in figures.items()])


if __name__ == "__main__":
    main()
