"""Collecting days into a dataset, so that a stop at any moment loses and doubles nothing."""

import shutil
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ebus_gym.envs import model_of, model_revision, shared_env_id
from ebus_gym.errors import InputError, check_seed
from ebus_gym.experiments.benchmark import Job, Progress, acts_on_batches, run_jobs
from ebus_gym.experiments.datasets import KIND, VERSION, dataset_path, open_dataset, publish, stored_seeds
from ebus_gym.experiments.days import AgentFactory, make_env, run_day, settings_of, start_agent, start_batch, warm_up
from ebus_gym.experiments.logs import flat_note, is_flat
from ebus_gym.experiments.results import still_hold
from ebus_gym.experiments.tables import listed
from ebus_gym.experiments.workers import Failure, run_tasks
from ebus_gym.files import claim_folder, npz_bytes, refuse_other_settings, slug, write_atomic
from ebus_gym.ids import EVALUATION_SEEDS
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario

# PART: Recording days for imitation.

_DRAWN_AT_ONCE = 512
Demonstration = dict[str, Any]
"""`observations` (one more than the steps), `actions` as played, `rewards`, `labels`, and the day's `min_soc`."""


def record_day(
    scenario: AnyScenario, env_id: str, agent: AgentFactory, expert: AgentFactory | None, noise: float, seed: int
) -> Demonstration:
    """`agent` plays, with Gaussian noise on its actions. The label is `expert`'s action, or else its own."""
    env = make_env(scenario, env_id)
    obs, _ = env.reset(seed=seed)
    player, teacher = start_agent(agent, env), expert and start_agent(expert, env)
    rng = np.random.default_rng([seed, 1])
    observations, actions, rewards, labels, ended = [obs], [], [], [], False
    while not ended:
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1))
        actions.append(np.clip(action + noise * rng.standard_normal(action.shape), -1, 1).astype(np.float32))
        if overruled := getattr(teacher, "overruled", None):
            overruled(labels[-1], actions[-1])
        obs, reward, ended, _, info = env.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
    return {
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": np.array(rewards),
        "labels": np.array(labels, np.float32),
        "min_soc": np.array(info["metrics"]["min_soc"]),
    }


def record_days(
    scenario: AnyScenario,
    env_id: str,
    agent: AgentFactory,
    expert: AgentFactory | None,
    noise: float,
    seeds: Sequence[int],
) -> list[Demonstration]:
    """What `record_day` gives for each seed, for agents that act on batches."""
    envs, obs = start_batch(scenario, env_id, seeds)
    player, teacher = start_agent(agent, envs), expert and start_agent(expert, envs)
    rngs, lengths = [np.random.default_rng([seed, 1]) for seed in seeds], np.zeros(len(seeds), int)
    observations, actions, rewards, labels = [obs], list[Any](), [], []
    min_socs = np.ones(len(seeds))
    while not lengths.all():
        if len(actions) % _DRAWN_AT_ONCE == 0:
            draws = np.stack(
                [rng.standard_normal((_DRAWN_AT_ONCE, *envs.single_action_space.shape)) for rng in rngs], 1
            )
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1).astype(np.float32))
        actions.append(np.clip(action + noise * draws[len(actions) % _DRAWN_AT_ONCE], -1, 1).astype(np.float32))
        obs, reward, ended, _, info = envs.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
        if (first_ended := ended & (lengths == 0)).any():
            lengths[first_ended], min_socs[first_ended] = len(actions), info["metrics"]["min_soc"][first_ended]
    played = {"observations": observations, "actions": actions, "rewards": rewards, "labels": labels}
    by_row = {name: np.stack(steps, axis=1) for name, steps in played.items()}
    return [
        {name: rows[row, : length + (name == "observations")] for name, rows in by_row.items()}
        | {"min_soc": np.array(min_socs[row])}
        for row, length in enumerate(lengths)
    ]


# PART: Collecting days into a dataset, so that a stop at any moment loses and doubles nothing.
#
# Minari's appends are not atomic. So each day is first saved as a file of its own in a hidden folder, and
# a whole new dataset is built beside them and then moved into place.

_MOST_AT_ONCE = 32
"""Days in a batch. All their observations are in memory."""


def _scenarios(given: ScenarioLike | Sequence[ScenarioLike]) -> list[AnyScenario]:
    if not isinstance(given, list | tuple):
        return [load_scenario(given)]  # type: ignore[arg-type]
    if not given:
        raise InputError("A dataset needs at least one scenario.")
    return list(map(load_scenario, given))


def _dumped(scenarios: list[AnyScenario]) -> Any:
    tables = [scenario.model_dump(mode="json") for scenario in scenarios]
    return tables if len(tables) > 1 else tables[0]


def _staged_observations(path: Path) -> Any:
    with np.load(path) as day:
        return day["observations"]


def _check_settings(
    dataset_id: str, stored: dict[str, Any], days: Iterable[Any], settings: dict[str, Any], folder: Path
) -> None:
    """`days` are the observations of those that were made with the `stored` settings."""
    scenarios, revision = _scenarios(stored["scenario"]), stored.get("model_revision", 1)
    soc = stored["features"].index("soc")
    if revision != model_revision(stored["env_id"]):
        metrics = [{"min_soc": float(day[:, soc].min())} for day in days]
        if not all(still_hold(stored["env_id"], revision, one, metrics) for one in scenarios):
            raise InputError(
                f"The dataset {dataset_id} holds days of revision {revision} of the model, which now gives other "
                f"results, so no day can be added. Choose another id. Its days are in {folder}."
            )
    stored = stored | {"scenario": _dumped(scenarios)}
    remedy = f"Repeat its settings or choose another id. Its days are in {folder}."
    refuse_other_settings(stored, settings, f"The dataset {dataset_id} was begun with another", remedy)


def collect_dataset(
    dataset_id: str,
    scenario: ScenarioLike | Sequence[ScenarioLike],
    agent: AgentFactory,
    seeds: Iterable[int],
    *,
    expert: AgentFactory | None = None,
    noise: float = 0.0,
    references: tuple[AgentFactory, AgentFactory] | None = None,
    reference_days: int = 10,
    env_id: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[int, Failure]:
    """Add to a Minari dataset the days of `seeds` that it lacks. Returns those that failed.

    With a list of scenarios, a seed's day is on `scenario[seed % len(scenario)]`.
    `agent` plays, with Gaussian `noise` on its actions. `infos["expert_action"]` holds `expert`'s action in
    each state, or else the agent's own before the noise. `references` are the agents whose returns on the first
    `reference_days` evaluation seeds are 0 and 1 in Minari's normalised score, unless the dataset has such scores
    already. The other arguments are as for `run_benchmark`.
    """
    target, scenarios, seeds = dataset_path(dataset_id), _scenarios(scenario), list(map(check_seed, seeds))
    if not 0 <= noise < np.inf:
        raise InputError(f"noise must be 0 or more, not {noise}.")
    env_id = shared_env_id(scenarios, env_id)
    features = model_of(env_id).features
    settings = {"scenario": _dumped(scenarios), "env_id": env_id, "noise": noise, "features": features}
    for role, factory in (("agent", agent), ("expert", expert)):
        settings[role] = factory and {"name": getattr(factory, "name", "custom"), **settings_of(factory, scenarios[0])}
    warm_up(scenarios[0], env_id)
    staging = target.parents[dataset_id.count("/")] / ".ebus-gym" / slug(dataset_id)
    staging.parent.mkdir(exist_ok=True)
    batched, jobs = acts_on_batches(agent) and acts_on_batches(expert or agent), []
    for index, one in enumerate(scenarios):
        how, own = (one, env_id, agent, expert, noise), [x for x in dict.fromkeys(seeds) if x % len(scenarios) == index]
        jobs.append(Job(own, partial(record_day, *how), partial(record_days, *how) if batched else None, _MOST_AT_ONCE))
    scores = partial(_reference_scores, scenarios, env_id, references, reference_days, workers, scheduler)
    try:
        with FileLock(staging.with_suffix(".lock"), timeout=0):
            return _collect(dataset_id, staging, settings, jobs, scores, workers, scheduler, progress)
    except Timeout as error:
        raise InputError(f"Another process is collecting {dataset_id}.") from error


def _reference_scores(
    scenarios: list[AnyScenario],
    env_id: str,
    references: tuple[AgentFactory, AgentFactory] | None,
    days: int,
    workers: int | None,
    scheduler: str | None,
) -> dict[str, float]:
    """As Minari names them. There are none if a day fails, or if the second agent is not the better.

    `days` is rounded up, so that every scenario has the same number.
    """
    if references is None or days < 1:
        return {}
    agents = dict(zip(("ref_min_score", "ref_max_score"), references, strict=True))
    days = -(-days // len(scenarios)) * len(scenarios)
    seeds = EVALUATION_SEEDS[:days]
    tasks = {
        (key, seed): partial(run_day, scenarios[seed % len(scenarios)], agent, seed, env_id=env_id)
        for seed in seeds
        for key, agent in agents.items()
    }
    with closing(run_tasks(tasks, workers, scheduler)) as outcomes:
        played = dict(outcomes)
    if any(isinstance(day, Failure) for day in played.values()):
        return {}
    scores = {key: -fmean(played[key, seed].metrics["total_cost"] for seed in seeds) for key in agents}
    return scores | {"num_episodes_average_score": days} if scores["ref_max_score"] > scores["ref_min_score"] else {}


def _warn_of_flat_days(staged: list[Path], env_id: str) -> None:
    seeds = []
    for path in staged:
        with np.load(path) as day:
            if is_flat(day):
                seeds.append(path.stem)
    if seeds:
        days = f"{len(seeds)} of the {len(staged)} new days (seeds {listed(seeds)})"
        warnings.warn(f"FLAT: on {days}, {flat_note(env_id)}.", ScenarioWarning, stacklevel=4)


def _collect(
    dataset_id: str,
    staging: Path,
    settings: dict[str, Any],
    jobs: list[Job],
    scores: Callable[[], dict[str, float]],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> dict[int, Failure]:
    existing = open_dataset(dataset_id) if dataset_path(dataset_id).exists() else None
    if existing is not None:
        days = (day.observations for day in existing.iterate_episodes())
        _check_settings(dataset_id, existing.storage.metadata["ebus_gym"], days, settings, dataset_path(dataset_id))
    if not any(staging.glob("*.npz")):
        shutil.rmtree(staging, ignore_errors=True)
    current = {"format_version": VERSION, "model_revision": model_revision(settings["env_id"])}
    marker = claim_folder(staging, "settings.json", KIND, settings | current, VERSION)
    _check_settings(dataset_id, marker, map(_staged_observations, staging.glob("*.npz")), settings, staging)
    published = set(stored_seeds(existing)) if existing is not None else set()
    made = published | {int(path.stem) for path in staging.glob("*.npz")}
    missing = [job._replace(seeds=[seed for seed in job.seeds if seed not in made]) for job in jobs]
    total, left = (sum(len(job.seeds) for job in own) for own in (jobs, missing))
    failures, report = {}, progress or (lambda done, total: None)
    report(total - left, total)
    with closing(run_jobs(dict(enumerate(missing)), workers, scheduler)) as outcomes:
        for done, (_, seed, outcome) in enumerate(outcomes, total - left + 1):
            if isinstance(outcome, Failure):
                failures[seed] = outcome
            else:
                write_atomic(staging / f"{seed}.npz", npz_bytes(**outcome))
            report(done, total)
    staged = sorted((p for p in staging.glob("*.npz") if int(p.stem) not in published), key=lambda p: int(p.stem))
    if staged:
        scored = existing is not None and "ref_max_score" in existing.storage.metadata
        publish(dataset_id, staging, existing, staged, marker | current, {} if scored else scores())
        _warn_of_flat_days(staged, settings["env_id"])
    for path in staging.glob("*.npz"):  # before the settings, which vouch for them
        path.unlink()
    shutil.rmtree(staging)
    return failures
