"""Reading and writing Minari datasets."""

import json
import re
import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.envs import MODELS, action_space, default_scenario, feature_space
from ebus_gym.errors import InputError, require_extra
from ebus_gym.experiments.days import make_env, versions
from ebus_gym.files import require_room
from ebus_gym.scenario import load_scenario
from ebus_gym.wrappers import CorrectionBox

KIND = "ebus-gym-dataset"
VERSION = 3
"""Version 2 may have a list of scenarios, and version 3 has the model's revision."""
_CORRECTION = "ebus_gym.wrappers:correct_fcfs"
_HARMLESS_WRAPPERS = re.compile(r"ebus_gym\.wrappers:|gymnasium\.wrappers\.(common|rendering|\w+_reward):|.*:Monitor$")
"""By entry point: those that change no observation or action, or show it in a space."""


def dataset_path(dataset_id: str) -> Path:
    require_extra("data", "A Minari dataset", "minari", "h5py")
    from minari.storage import get_dataset_path

    if not re.fullmatch(r"([\w-]{2,}/)*[\w-]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"{dataset_id!r} is not a Minari dataset id. It must look like ebus/paper-milp-v0.")
    try:
        return Path(get_dataset_path(dataset_id)).absolute()  # Minari's writing fails on a relative one
    except OSError as error:
        raise InputError(f"Cannot use Minari's folder (MINARI_DATASETS_PATH): {error}") from error


def _load(dataset_id: str) -> Any:
    path = dataset_path(dataset_id)
    import minari
    from minari.dataset.minari_storage import MinariStorage

    try:
        metadata = MinariStorage.read_raw_metadata(path / "data")
        if not {"observation_space", "action_space"} <= set(metadata):  # Minari would run the code that env_spec names
            raise ValueError("it does not state its spaces")
        dataset = minari.load_dataset(dataset_id)
    except (OSError, ValueError, KeyError, TypeError, AssertionError) as error:
        raise InputError(f"Cannot open the dataset {dataset_id} in {path}: {error}") from error
    version = dataset.storage.metadata.get("ebus_gym", {}).get("format_version", 1)
    if version not in range(1, VERSION + 1):
        raise InputError(f"The dataset {dataset_id} has format version {version}. Upgrade ebus-gym.")
    return dataset


def open_dataset(dataset_id: str) -> Any:
    """One that can grow."""
    dataset = _load(dataset_id)
    if dataset.storage.metadata.get("ebus_gym", {}).get("format") != KIND:
        raise InputError(f"The dataset {dataset_id} exists, and `ebus collect` did not make it.")
    return dataset


def stored_seeds(dataset: Any) -> list[int]:
    """Minari's own combining and appending drop them, so some days may have none."""
    entries = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    return [entry["seed"] for entry in entries if entry.get("seed") is not None]


def _known_seeds(dataset_id: str, seen: frozenset[str] = frozenset()) -> list[int]:
    """With those of the datasets that it was combined from, as far as they still exist."""
    dataset = _load(dataset_id)
    sources = [name for name in dataset.storage.metadata.get("combined_datasets", ()) if name not in seen]
    inherited = (_known_seeds(name, seen | {dataset_id}) for name in sources if dataset_path(name).exists())
    return list(dict.fromkeys(chain(stored_seeds(dataset), *inherited)))


def _is_from(dataset: Any, env_id: str) -> bool:
    """Whether it has this environment's observations and actions, and names none that is not ours."""
    model = MODELS[env_id]
    features = tuple(dataset.storage.metadata.get("ebus_gym", {}).get("features", model.features))
    return (
        (dataset.env_spec is None or dataset.env_spec.id in MODELS)
        and features == model.features
        and dataset.observation_space == feature_space(model)
        and dataset.action_space == action_space(model)
    )


def _replays(spec: Any, day: Any, seed: int | None, actions: Any) -> bool:
    """Whether these actions give the day's observations on the environment without its wrappers."""
    env = make_env(load_scenario(spec.kwargs.get("scenario", default_scenario(spec.id))), spec.id)
    if seed is None or not np.array_equal(env.reset(seed=int(seed))[0], day.observations[0]):
        return False
    return all(
        np.allclose(env.step(x)[0], obs, atol=1e-4) for x, obs in zip(actions, day.observations[1:], strict=True)
    )


def _labels(dataset_id: str, dataset: Any, days: list[Any]) -> list[Any]:
    """By day. Minari records the actions that the outermost wrapper was given, and labels are the environment's own."""
    wrappers = dataset.env_spec.additional_wrappers if dataset.env_spec else ()
    played = [day.actions for day in days]
    if any(wrapper.entry_point == _CORRECTION for wrapper in wrappers):
        played = [CorrectionBox.apply(day.observations[:-1], day.actions).clip(-1, 1) for day in days]
    if unknown := [wrapper.name for wrapper in wrappers if not _HARMLESS_WRAPPERS.match(wrapper.entry_point)]:
        (first,) = dataset.storage.get_episode_metadata([days[0].id])
        if not _replays(dataset.env_spec, days[0], first.get("seed"), played[0]):
            raise InputError(
                f"The dataset {dataset_id} was recorded through {' and '.join(unknown)}, and its first day does not "
                "replay without. Record the environment's own observations and actions."
            )
    return [
        day.infos["expert_action"][:-1] if "expert_action" in (day.infos or {}) else actions
        for day, actions in zip(days, played, strict=True)
    ]


def load_examples(dataset_id: str) -> tuple[Any, Any, list[int]]:
    """A dataset's observations and their labels, a row for each step, and the seeds known of its days.

    It may have been made or changed with Minari's own tools. A day with no `expert_action` has its actions as labels.
    Raises `InputError` if its observations or actions are not those of an ebus-gym environment.
    """
    dataset = _load(dataset_id)
    if not any(_is_from(dataset, env_id) for env_id in MODELS):
        raise InputError(f"The dataset {dataset_id} has another environment, observation layout or action range.")
    days = list(dataset.iterate_episodes())
    if not days:
        raise InputError(f"The dataset {dataset_id} has no days.")
    labels = _labels(dataset_id, dataset, days)
    observations = np.concatenate([day.observations[:-1] for day in days], dtype=np.float32)
    return observations, np.concatenate(labels, dtype=np.float32), _known_seeds(dataset_id)


def _episodes(staged: list[Path]) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    for path in staged:
        with np.load(path) as day:
            steps = day["observations"], day["actions"], day["rewards"]
            last: Any = np.arange(len(day["rewards"])) == len(day["rewards"]) - 1
            infos = {"expert_action": np.pad(day["labels"], ((0, 1), (0, 0)))}  # Minari has one for each observation
            yield EpisodeBuffer(None, int(path.stem), None, *steps, last, np.zeros_like(last), infos)


def _new_storage(folder: Path, dataset_id: str, marker: dict[str, Any]) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    mixed = isinstance(marker["scenario"], list)  # then no one environment replays its days
    env = make_env(load_scenario(marker["scenario"][0] if mixed else marker["scenario"]), marker["env_id"])
    folder.parent.mkdir()
    storage = MinariStorage.new(folder, env.observation_space, env.action_space, None if mixed else env.spec)
    storage.update_metadata(
        {"dataset_id": dataset_id, "minari_version": minari.__version__, "algorithm_name": marker["agent"]["name"]}
    )
    return storage


def _copied_storage(folder: Path, existing: Any) -> Any:
    """With all that users have stored in it, and without days that a stopped run left past its count."""
    import h5py
    from minari.dataset.minari_storage import MinariStorage

    shutil.copytree(existing.storage.data_path, folder)
    with h5py.File(folder / "main_data.hdf5", "a") as file:
        for index in range(existing.total_episodes, len(file)):
            del file[f"episode_{index}"]
    return MinariStorage.read(folder)


def _most_bytes(existing: Any, staged: list[Path], marker: dict[str, Any]) -> int:
    """Of the new dataset. HDF5 fills up each array's last chunk and adds an index, and the scenario is stored twice."""
    old = sum(path.stat().st_size for path in existing.storage.data_path.iterdir()) if existing is not None else 0
    return old + sum(path.stat().st_size * 3 // 2 + 50_000 for path in staged) + 3 * len(json.dumps(marker))


def publish(
    dataset_id: str, staging: Path, existing: Any, staged: list[Path], marker: dict[str, Any], scores: dict[str, float]
) -> None:
    from minari.namespace import create_namespace, list_local_namespaces

    build, target = staging / "build", dataset_path(dataset_id)
    shutil.rmtree(build, ignore_errors=True)
    require_room(staging, _most_bytes(existing, staged, marker), named=target)  # h5py can crash on a full disk
    storage = (
        _new_storage(build / "data", dataset_id, marker)
        if existing is None
        else _copied_storage(build / "data", existing)
    )
    storage.update_metadata({"ebus_gym": storage.metadata.get("ebus_gym", {}) | marker | {"versions": versions()}})
    storage.update_metadata(scores)
    storage.update_episodes(_episodes(staged))
    if existing is None:
        namespace = dataset_id.rpartition("/")[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        build.rename(target)
    else:
        # The old days come first in the new file, so the old metadata holds until it is replaced.
        for name in ("main_data.hdf5", "metadata.json"):
            (build / "data" / name).replace(target / "data" / name)
