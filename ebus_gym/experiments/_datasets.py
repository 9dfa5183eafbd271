"""Reading and writing Minari datasets."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, require_extra
from ebus_gym.envs import FEATURES
from ebus_gym.experiments._episode import make_env, versions
from ebus_gym.scenario import builtin_scenarios, load_scenario

KIND = "ebus-gym-dataset"


def dataset_path(dataset_id: str) -> Path:
    require_extra("data", "A Minari dataset", "minari", "h5py", "filelock")
    from minari.storage import get_dataset_path

    if not re.fullmatch(r"([\w-]{2,}/)*[\w-]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"{dataset_id!r} is not a Minari dataset id. It must look like ebus/paper-milp-v0.")
    try:
        return Path(get_dataset_path(dataset_id)).absolute()  # Minari's writing fails on a relative one
    except OSError as error:
        raise InputError(f"Cannot use Minari's folder (MINARI_DATASETS_PATH): {error}") from error


def open_dataset(dataset_id: str) -> Any:
    import minari

    try:
        dataset = minari.load_dataset(dataset_id)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open the dataset {dataset_id} in {dataset_path(dataset_id)}.") from error
    marker = dataset.storage.metadata.get("ebus_gym", {})
    if marker.get("format") != KIND:
        raise InputError(f"The dataset {dataset_id} exists, and `ebus collect` did not make it.")
    if marker["format_version"] != 1:
        raise InputError(f"The dataset {dataset_id} has format version {marker['format_version']}. Upgrade ebus-gym.")
    return dataset


def stored_seeds(dataset: Any) -> list[int]:
    return [entry["seed"] for entry in dataset.storage.get_episode_metadata(range(dataset.total_episodes))]


def load_examples(dataset_id: str) -> tuple[Any, Any, list[int]]:
    """A dataset's observations and their labels, a row for each step, and the seeds of its days."""
    dataset_path(dataset_id)
    dataset = open_dataset(dataset_id)
    if tuple(dataset.storage.metadata["ebus_gym"]["features"]) != FEATURES:
        raise InputError(f"The dataset {dataset_id} has another observation layout.")
    pairs = [(day.observations[:-1], day.infos["expert_action"][:-1]) for day in dataset.iterate_episodes()]
    return (
        np.concatenate([obs for obs, _ in pairs]),
        np.concatenate([labels for _, labels in pairs]),
        stored_seeds(dataset),
    )


def _episodes(existing: Any, staged: list[Path]) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    def buffer(seed: int, observations: Any, actions: Any, rewards: Any, labels: Any) -> Any:
        last: Any = np.arange(len(rewards)) == len(rewards) - 1
        infos = {"expert_action": labels}
        return EpisodeBuffer(None, seed, None, observations, actions, rewards, last, np.zeros_like(last), infos)

    if existing is not None:
        for seed, day in zip(stored_seeds(existing), existing.iterate_episodes(), strict=True):
            yield buffer(seed, day.observations, day.actions, day.rewards, day.infos["expert_action"])
    for path in staged:
        with np.load(path) as day:
            labels = np.pad(day["labels"], ((0, 1), (0, 0)))  # Minari has an info for each observation
            yield buffer(int(path.stem), day["observations"], day["actions"], day["rewards"], labels)


def publish(dataset_id: str, staging: Path, existing: Any, staged: list[Path], marker: dict[str, Any]) -> None:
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
