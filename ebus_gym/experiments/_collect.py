"""Collecting days into a dataset, so that a stop at any moment loses and doubles nothing.

Minari's appends are not atomic. So each day is first saved as a file of its own in a hidden folder, and
a whole new dataset is built beside them and then moved into place.
"""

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

from ebus_gym._arguments import check_seed
from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, npz_bytes, refuse_other_settings, write_atomic
from ebus_gym._names import slug
from ebus_gym._seeds import EVALUATION_SEEDS
from ebus_gym.envs._models import model_of, model_revision, shared_env_id
from ebus_gym.experiments._benchmark import Progress
from ebus_gym.experiments._datasets import KIND, VERSION, dataset_path, open_dataset, publish, stored_seeds
from ebus_gym.experiments._demonstration import record_day, record_days
from ebus_gym.experiments._episode import AgentFactory, run_day, settings_of, warm_up
from ebus_gym.experiments._flat import flat_note, is_flat
from ebus_gym.experiments._jobs import Job, acts_on_batches, run_jobs
from ebus_gym.experiments._pool import run_tasks
from ebus_gym.experiments._results import still_hold
from ebus_gym.experiments._tables import listed
from ebus_gym.experiments._tasks import Failure
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario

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
