"""Days as a Minari dataset.

Minari's appends are not atomic. So each day is first saved as a file of its own in a hidden folder, and
a whole new dataset is built beside them and then moved into place.
"""

import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, require_extra
from ebus_gym._files import claim_folder, npz_bytes, write_atomic
from ebus_gym._ids import FULL_ENV
from ebus_gym._names import slug
from ebus_gym.envs import FEATURES
from ebus_gym.envs._batch import check_seed
from ebus_gym.experiments._benchmark import Progress
from ebus_gym.experiments._demonstration import record_day
from ebus_gym.experiments._episode import AgentFactory, make_env, settings_of, versions, warm_up
from ebus_gym.experiments._pool import Failure, run_tasks
from ebus_gym.scenario import ScenarioLike, builtin_scenarios, load_scenario

_KIND = "ebus-gym-dataset"


def dataset_path(dataset_id: str) -> Path:
    require_extra("data", "A Minari dataset", "minari", "h5py", "filelock")
    from minari.storage import get_dataset_path

    if not re.fullmatch(r"([\w-]{2,}/)*[\w-]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"{dataset_id!r} is not a Minari dataset id. It must look like ebus/paper-milp-v0.")
    try:
        return Path(get_dataset_path(dataset_id))
    except OSError as error:
        raise InputError(f"Cannot use Minari's folder (MINARI_DATASETS_PATH): {error}") from error


def _open(dataset_id: str) -> Any:
    import minari

    try:
        dataset = minari.load_dataset(dataset_id)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open the dataset {dataset_id} in {dataset_path(dataset_id)}.") from error
    marker = dataset.storage.metadata.get("ebus_gym", {})
    if marker.get("format") != _KIND:
        raise InputError(f"The dataset {dataset_id} exists, and `ebus collect` did not make it.")
    if marker["format_version"] != 1:
        raise InputError(f"The dataset {dataset_id} has format version {marker['format_version']}. Upgrade ebus-gym.")
    return dataset


def _seeds(dataset: Any) -> list[int]:
    return [entry["seed"] for entry in dataset.storage.get_episode_metadata(range(dataset.total_episodes))]


def load_examples(dataset_id: str) -> tuple[Any, Any, list[int]]:
    """A dataset's observations and their labels, a row for each step, and the seeds of its days."""
    dataset_path(dataset_id)
    dataset = _open(dataset_id)
    if tuple(dataset.storage.metadata["ebus_gym"]["features"]) != FEATURES:
        raise InputError(f"The dataset {dataset_id} has another observation layout.")
    pairs = [(day.observations[:-1], day.infos["expert_action"][:-1]) for day in dataset.iterate_episodes()]
    return (
        np.concatenate([obs for obs, _ in pairs]),
        np.concatenate([labels for _, labels in pairs]),
        _seeds(dataset),
    )


def _episodes(existing: Any, staged: list[Path]) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    def buffer(seed: int, observations: Any, actions: Any, rewards: Any, labels: Any) -> Any:
        last: Any = np.arange(len(rewards)) == len(rewards) - 1
        infos = {"expert_action": labels}
        return EpisodeBuffer(None, seed, None, observations, actions, rewards, last, np.zeros_like(last), infos)

    if existing is not None:
        for seed, day in zip(_seeds(existing), existing.iterate_episodes(), strict=True):
            yield buffer(seed, day.observations, day.actions, day.rewards, day.infos["expert_action"])
    for path in staged:
        with np.load(path) as day:
            labels = np.pad(day["labels"], ((0, 1), (0, 0)))  # Minari has an info for each observation
            yield buffer(int(path.stem), day["observations"], day["actions"], day["rewards"], labels)


def _publish(dataset_id: str, staging: Path, existing: Any, staged: list[Path], marker: dict[str, Any]) -> None:
    import minari
    from minari.dataset.minari_storage import MinariStorage
    from minari.namespace import create_namespace, list_local_namespaces

    build, target, scenario = staging / "build", dataset_path(dataset_id), load_scenario(marker["scenario"])
    shutil.rmtree(build, ignore_errors=True)
    build.mkdir()
    named = scenario.name in builtin_scenarios() and scenario == load_scenario(scenario.name)
    env = make_env(scenario.name if named else marker["scenario"], marker["env_id"])
    storage = MinariStorage.new(build / "data", env.observation_space, env.action_space, env.spec)
    described = {
        "dataset_id": dataset_id,
        "minari_version": minari.__version__,
        "algorithm_name": marker["agent"]["name"],
    }
    storage.update_metadata(described | {"ebus_gym": marker | {"versions": versions()}})
    storage.update_episodes(_episodes(existing, staged))
    if existing is None:
        namespace = dataset_id.rpartition("/")[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        build.rename(target)
    else:
        # The old days come first in the new file, so the old metadata holds until it is replaced.
        for name in ("main_data.hdf5", "metadata.json"):
            (build / "data" / name).replace(target / "data" / name)


def _refuse_other_settings(dataset_id: str, stored: dict[str, Any], settings: dict[str, Any], folder: Path) -> None:
    stored = stored | {"scenario": load_scenario(stored["scenario"]).model_dump(mode="json")}
    differing = [key for key, value in settings.items() if stored.get(key) != value]
    if differing:
        raise InputError(
            f"The dataset {dataset_id} was begun with another {' and '.join(differing)}. Repeat its settings "
            f"or choose another id. Its days are in {folder}."
        )


def collect_dataset(
    dataset_id: str,
    scenario: ScenarioLike,
    agent: AgentFactory,
    seeds: Iterable[int],
    *,
    expert: AgentFactory | None = None,
    noise: float = 0.0,
    env_id: str = FULL_ENV,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[int, Failure]:
    """Add to a Minari dataset the days of `seeds` that it lacks. Returns those that failed.

    `agent` plays, with Gaussian `noise` on its actions. `infos["expert_action"]` holds `expert`'s action in
    each state, or else the agent's own before the noise. The other arguments are as for `run_benchmark`.
    """
    target, scenario, seeds = dataset_path(dataset_id), load_scenario(scenario), list(map(check_seed, seeds))
    if not 0 <= noise < np.inf:
        raise InputError(f"noise must be 0 or more, not {noise}.")
    settings = {
        "scenario": scenario.model_dump(mode="json"),
        "env_id": env_id,
        "noise": noise,
        "features": FEATURES,
    }
    for role, factory in (("agent", agent), ("expert", expert)):
        settings[role] = factory and {"name": getattr(factory, "name", "custom"), **settings_of(factory)}
    settings = json.loads(json.dumps(settings))
    from filelock import FileLock, Timeout

    warm_up(scenario, env_id)
    staging = target.parents[dataset_id.count("/")] / ".ebus-gym" / slug(dataset_id)
    staging.parent.mkdir(exist_ok=True)
    task = partial(record_day, scenario, env_id, agent, expert, noise)
    try:
        with FileLock(staging.with_suffix(".lock"), timeout=0):
            return _collect(
                dataset_id,
                staging,
                settings,
                {s: partial(task, s) for s in seeds},
                workers,
                scheduler,
                progress,
            )
    except Timeout as error:
        raise InputError(f"Another process is collecting {dataset_id}.") from error


def _collect(
    dataset_id: str,
    staging: Path,
    settings: dict[str, Any],
    tasks: dict[int, Any],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> dict[int, Failure]:
    existing = _open(dataset_id) if dataset_path(dataset_id).exists() else None
    if existing is not None:
        _refuse_other_settings(dataset_id, existing.storage.metadata["ebus_gym"], settings, dataset_path(dataset_id))
    if not any(staging.glob("*.npz")):
        shutil.rmtree(staging, ignore_errors=True)
    marker = claim_folder(staging, "settings.json", _KIND, settings)
    _refuse_other_settings(dataset_id, marker, settings, staging)
    published = set(_seeds(existing)) if existing is not None else set()
    missing = {s: task for s, task in tasks.items() if s not in published and not (staging / f"{s}.npz").exists()}
    failures, report = {}, progress or (lambda done, total: None)
    report(len(tasks) - len(missing), len(tasks))
    with closing(run_tasks(missing, workers, scheduler)) as outcomes:
        for done, (seed, outcome) in enumerate(outcomes, len(tasks) - len(missing) + 1):
            if isinstance(outcome, Failure):
                failures[seed] = outcome
            else:
                write_atomic(staging / f"{seed}.npz", npz_bytes(**outcome))
            report(done, len(tasks))
    staged = sorted((p for p in staging.glob("*.npz") if int(p.stem) not in published), key=lambda p: int(p.stem))
    if staged:
        _publish(dataset_id, staging, existing, staged, marker)
    for path in staging.glob("*.npz"):  # before the settings, which vouch for them
        path.unlink()
    shutil.rmtree(staging)
    return failures
