"""Minari datasets of played days, for imitation: recording days, adding them to a dataset, and reading one.

Each step has a *label*: the action that a learner should copy there. It is the expert's if one watches, and else the
player's own before any noise. The dataset's metadata has its settings under the key `ebus_gym`.

Minari's appends are not atomic. So each day is first *staged* as a file of its own in a hidden folder. A whole new
dataset is then built beside them and moved into place, so that a stop at any moment loses and doubles nothing.
"""

import json
import math
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ebus_gym.envs import MODELS, action_space, default_scenario, feature_space, model_of, model_revision, shared_env_id
from ebus_gym.errors import InputError, check_seed, require_extra
from ebus_gym.experiments.benchmark import still_hold
from ebus_gym.experiments.days import (
    AgentFactory,
    Job,
    Progress,
    acts_on_batches,
    is_flat,
    make_env,
    run_day,
    run_jobs,
    settings_of,
    start_agent,
    start_batch,
    versions,
    warm_up,
)
from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.tables import listed
from ebus_gym.experiments.workers import Failure, run_tasks
from ebus_gym.files import (
    claim_folder,
    npz_bytes,
    refuse_other_settings,
    require_room,
    slug,
    write_atomic,
    write_marker,
)
from ebus_gym.ids import EVALUATION_SEEDS
from ebus_gym.scenario import AnyScenario, ScenarioLike, ScenarioWarning, load_scenario
from ebus_gym.wrappers import CorrectionBox

_STAGED_MARKER, _FORMAT, _VERSION = "settings.json", "ebus-gym-dataset", 3
_MOST_IN_A_BATCH = 32
"""All the observations of a batch's days are in memory."""
_DRAWN_AT_ONCE = 512
"""Steps of noise, for each day of a batch."""
_CORRECTION = "ebus_gym.wrappers:correct_fcfs"
_HARMLESS_WRAPPERS = re.compile(
    r"ebus_gym\.wrappers:(?!keep_reserve)|gymnasium\.wrappers\.(common|rendering|\w+_reward):|.*:Monitor$"
)
"""By entry point: those that change no observation or action, or show it in a space."""

_Recording = dict[str, Any]
"""`actions` as played, `rewards` and `labels`; `observations` and `_INFOS`, which have one more; and its `min_soc`."""
_INFOS = ("bus", "time_s")
"""Of each observation: who decides, and when."""


# Recording days


def record_day(
    scenario: AnyScenario, env_id: str, agent: AgentFactory, expert: AgentFactory | None, noise: float, seed: int
) -> _Recording:
    """`agent` plays, with Gaussian noise on its actions. The label is `expert`'s action, or else its own."""
    env = make_env(scenario, env_id)
    obs, info = env.reset(seed=seed)
    player, teacher = start_agent(agent, env), expert and start_agent(expert, env)
    rng = np.random.default_rng([seed, 1])
    observations, infos, actions, rewards, labels, ended = [obs], [info], [], [], [], False
    while not ended:
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1))
        actions.append(np.clip(action + noise * rng.standard_normal(action.shape), -1, 1).astype(np.float32))
        if overruled := getattr(teacher, "overruled", None):  # so that a planner knows what was played instead
            overruled(labels[-1], actions[-1])
        obs, reward, ended, _, info = env.step(actions[-1])
        observations.append(obs)
        infos.append(info)
        rewards.append(reward)
    return {
        **{name: np.array([own[name] for own in infos]) for name in _INFOS},
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": np.array(rewards),
        "labels": np.array(labels, np.float32),
        "min_soc": np.array(info["metrics"]["min_soc"]),
    }


def _record_batch(
    scenario: AnyScenario,
    env_id: str,
    agent: AgentFactory,
    expert: AgentFactory | None,
    noise: float,
    seeds: Sequence[int],
) -> list[_Recording]:
    """What `record_day` gives for each seed, for agents that act on batches."""
    envs = start_batch(scenario, env_id, seeds)[0]
    obs, info = envs.reset(seed=list(seeds))  # again, for the info
    player, teacher = start_agent(agent, envs), expert and start_agent(expert, envs)
    rngs, lengths = [np.random.default_rng([seed, 1]) for seed in seeds], np.zeros(len(seeds), int)
    observations, actions, rewards, labels = [obs], list[Any](), [], []
    infos, min_socs = {name: [info[name]] for name in _INFOS}, np.ones(len(seeds))
    while not lengths.all():
        if len(actions) % _DRAWN_AT_ONCE == 0:
            shape = (_DRAWN_AT_ONCE, *envs.single_action_space.shape)
            draws = np.stack([rng.standard_normal(shape) for rng in rngs], axis=1)
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1).astype(np.float32))
        actions.append(np.clip(action + noise * draws[len(actions) % _DRAWN_AT_ONCE], -1, 1).astype(np.float32))
        obs, reward, ended, _, info = envs.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
        for name, steps in infos.items():
            steps.append(info[name])
        if (first_ended := ended & (lengths == 0)).any():
            lengths[first_ended], min_socs[first_ended] = len(actions), info["metrics"]["min_soc"][first_ended]
    played = {"observations": observations, "actions": actions, "rewards": rewards, "labels": labels} | infos
    by_row = {name: np.stack(steps, axis=1) for name, steps in played.items()}
    return [
        {name: rows[row, : length + (name in ("observations", *_INFOS))] for name, rows in by_row.items()}
        | {"min_soc": np.array(min_socs[row])}
        for row, length in enumerate(lengths)
    ]


# Opening a dataset


def dataset_path(dataset_id: str) -> Path:
    """Where Minari keeps it, whether or not it exists."""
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
    version = dataset.storage.metadata.get("ebus_gym", {}).get("format_version", _VERSION)
    if version not in range(1, _VERSION + 1):
        raise InputError(f"The dataset {dataset_id} has format version {version}. Upgrade ebus-gym.")
    return dataset


def _migrated(settings: dict[str, Any]) -> dict[str, Any]:
    """Versions 1 and 2 have no revision. Version 2 added only that the scenario may be a list."""
    return settings | {"model_revision": 1} if settings["format_version"] < 3 else settings


def _stored_seeds(dataset: Any) -> list[int]:
    """Minari's own combining and appending drop them, so some days may have none."""
    entries = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    return [entry["seed"] for entry in entries if entry.get("seed") is not None]


# Collecting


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
    """Add to a Minari dataset the days of `seeds` that it lacks, or make it. Days with a flat battery give a warning.

    Args:
        dataset_id: Minari's name for it, such as `ebus/paper-milp-v0`.
        scenario: One scenario, or a list in which a seed's day is on `scenario[seed % len(scenario)]`.
        agent: Who plays: an `AgentSpec`, or a class or function that makes an agent from the environment.
        seeds: The days.
        expert: Whose action `infos["expert_action"]` holds in each state. By default the agent's, before the noise.
        noise: The standard deviation of the Gaussian noise that is added to each part of the agent's actions.
        references: The two agents whose returns are 0 and 1 in Minari's normalised score, unless it has such scores.
        reference_days: On how many of the first evaluation seeds those two are played.
        env_id: The environment. By default, the usual one for the scenarios.
        workers: The number of processes: by default one a core, and 0 to play in this process.
        scheduler: The address of a Dask scheduler, whose cluster then plays the days.
        progress: A function that is called with the days done and the days in all.

    Returns:
        By seed: the days that failed, which the dataset lacks.

    Raises:
        InputError: If an argument is invalid, the disk is full, another process is collecting this dataset, or it was
            begun with other settings, another model revision or another tool.
        MissingExtraError: Without the `data` extra, or if a `scheduler` is given without the `cluster` extra.
    """
    target, scenarios = dataset_path(dataset_id), _scenarios(scenario)
    seeds = list(dict.fromkeys(map(check_seed, seeds)))
    if not 0 <= noise < np.inf:
        raise InputError(f"noise must be 0 or more, not {noise}.")
    env_id = shared_env_id(scenarios, env_id)
    settings = {"scenario": _dumped(scenarios), "env_id": env_id, "noise": noise, "features": model_of(env_id).features}
    for role, factory in (("agent", agent), ("expert", expert)):
        settings[role] = factory and {"name": getattr(factory, "name", "custom"), **settings_of(factory, scenarios[0])}
    warm_up(scenarios[0], env_id)
    with _staging_folder(dataset_id) as staging:
        existing = _open_to_grow(dataset_id, settings) if target.exists() else None
        _open_staging(dataset_id, staging, settings)
        published = set(_stored_seeds(existing)) if existing is not None else set()
        made = published | _staged_days(staging).keys()
        jobs = _jobs(scenarios, env_id, agent, expert, noise, [seed for seed in seeds if seed not in made])
        failures = _stage(staging, jobs, len(seeds), workers, scheduler, progress or (lambda done, total: None))
        if staged := [path for seed, path in _staged_days(staging).items() if seed not in published]:
            scores, is_scored = {}, existing is not None and "ref_max_score" in existing.storage.metadata
            if references and reference_days > 0 and not is_scored:
                scores = _reference_scores(scenarios, env_id, references, reference_days, workers, scheduler)
            _publish(dataset_id, staging, existing, staged, _marked(settings), scores)
            _warn_of_flat_days(staged, env_id)
        for path in _staged_days(staging).values():  # before the settings, which vouch for them
            path.unlink()
        shutil.rmtree(staging)
    return failures


def _scenarios(given: ScenarioLike | Sequence[ScenarioLike]) -> list[AnyScenario]:
    if not isinstance(given, list | tuple):
        return [load_scenario(given)]  # type: ignore[arg-type]
    if not given:
        raise InputError("A dataset needs at least one scenario.")
    return list(map(load_scenario, given))


def _dumped(scenarios: list[AnyScenario]) -> Any:
    """As they are stored: a list of tables, or one table alone."""
    tables = [scenario.model_dump(mode="json") for scenario in scenarios]
    return tables if len(tables) > 1 else tables[0]


def _marked(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings as they are stored."""
    marks = {"format": _FORMAT, "format_version": _VERSION, "model_revision": model_revision(settings["env_id"])}
    return settings | marks


def _open_to_grow(dataset_id: str, settings: dict[str, Any]) -> Any:
    """An existing dataset, if days with these settings can join it."""
    dataset = _load(dataset_id)
    stored = dataset.storage.metadata.get("ebus_gym", {})
    if stored.get("format") != _FORMAT:
        raise InputError(f"The dataset {dataset_id} exists, and `ebus collect` did not make it.")
    days = (day.observations for day in dataset.iterate_episodes())
    _check_settings(dataset_id, _migrated(stored), days, settings, dataset_path(dataset_id))
    return dataset


def _check_settings(
    dataset_id: str, stored: dict[str, Any], days: Iterable[Any], settings: dict[str, Any], folder: Path
) -> None:
    """Raise unless new days can join the `days`, which are observations that were made with the `stored` settings."""
    scenarios, revision = _scenarios(stored["scenario"]), stored["model_revision"]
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


def _reference_scores(
    scenarios: list[AnyScenario],
    env_id: str,
    references: tuple[AgentFactory, AgentFactory],
    days: int,
    workers: int | None,
    scheduler: str | None,
) -> dict[str, float]:
    """Their mean returns, under Minari's names. There are none if a day fails, or if the second is not the better.

    `days` is rounded up, so that every scenario has the same number.
    """
    agents = dict(zip(("ref_min_score", "ref_max_score"), references, strict=True))
    days = math.ceil(days / len(scenarios)) * len(scenarios)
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
        warnings.warn(f"FLAT: on {days}, {kind_for(env_id).flat_note}.", ScenarioWarning, stacklevel=3)


# Staging


@contextmanager
def _staging_folder(dataset_id: str) -> Iterator[Path]:
    """Its path, while no other process can collect this dataset."""
    staging = dataset_path(dataset_id).parents[dataset_id.count("/")] / ".ebus-gym" / slug(dataset_id)
    staging.parent.mkdir(exist_ok=True)
    try:
        with FileLock(staging.with_suffix(".lock"), timeout=0):
            yield staging
    except Timeout as error:
        raise InputError(f"Another process is collecting {dataset_id}.") from error


def _staged_days(staging: Path) -> dict[int, Path]:
    """By seed, in their order."""
    return dict(sorted((int(path.stem), path) for path in staging.glob("*.npz")))


def _open_staging(dataset_id: str, staging: Path, settings: dict[str, Any]) -> None:
    """Keep the days that a stopped run left there, if they have these settings."""

    def observations(path: Path) -> Any:
        with np.load(path) as day:
            return day["observations"]

    left = _staged_days(staging)
    if not left:
        shutil.rmtree(staging, ignore_errors=True)
    stored = claim_folder(staging, _STAGED_MARKER, _FORMAT, _marked(settings), _VERSION)
    _check_settings(dataset_id, _migrated(stored), map(observations, left.values()), settings, staging)
    write_marker(staging / _STAGED_MARKER, _FORMAT, _marked(settings))


def _jobs(
    scenarios: list[AnyScenario],
    env_id: str,
    agent: AgentFactory,
    expert: AgentFactory | None,
    noise: float,
    seeds: list[int],
) -> list[Job]:
    """One for each scenario, with its share of the seeds."""
    batched, jobs = acts_on_batches(agent) and acts_on_batches(expert or agent), []
    for index, scenario in enumerate(scenarios):
        how, own = (scenario, env_id, agent, expert, noise), [seed for seed in seeds if seed % len(scenarios) == index]
        record_batch = partial(_record_batch, *how) if batched else None
        jobs.append(Job(own, partial(record_day, *how), record_batch, _MOST_IN_A_BATCH))
    return jobs


def _stage(
    staging: Path, jobs: list[Job], total: int, workers: int | None, scheduler: str | None, progress: Progress
) -> dict[int, Failure]:
    """Play the jobs, which are what is left of a `total` of days, and save each day. Returns those that failed."""
    failures, done = {}, total - sum(len(job.seeds) for job in jobs)
    progress(done, total)
    with closing(run_jobs(dict(enumerate(jobs)), workers, scheduler)) as outcomes:
        for _, seed, outcome in outcomes:
            if isinstance(outcome, Failure):
                failures[seed] = outcome
            else:
                write_atomic(staging / f"{seed}.npz", npz_bytes(**outcome))
            done += 1
            progress(done, total)
    return failures


# Publishing


def _publish(
    dataset_id: str, staging: Path, existing: Any, staged: list[Path], marker: dict[str, Any], scores: dict[str, float]
) -> None:
    """Build a dataset of the `existing` days and the `staged` ones, and move it into place."""
    from minari.namespace import create_namespace, list_local_namespaces

    build, target = staging / "build", dataset_path(dataset_id)
    shutil.rmtree(build, ignore_errors=True)
    require_room(staging, _most_bytes(existing, staged, marker), named=target)  # h5py can crash on a full disk
    data = build / "data"
    storage = _new_storage(data, dataset_id, marker) if existing is None else _copied_storage(data, existing)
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
            (data / name).replace(target / "data" / name)


def _most_bytes(existing: Any, staged: list[Path], marker: dict[str, Any]) -> int:
    """A bound on its size. HDF5 fills each array's last chunk and adds an index, and the scenario is stored twice."""
    old = sum(path.stat().st_size for path in existing.storage.data_path.iterdir()) if existing is not None else 0
    return old + sum(path.stat().st_size * 3 // 2 + 50_000 for path in staged) + 3 * len(json.dumps(marker))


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


def _episodes(staged: list[Path]) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    for path in staged:
        with np.load(path) as day:
            steps = day["observations"], day["actions"], day["rewards"]
            last: Any = np.arange(len(day["rewards"])) == len(day["rewards"]) - 1
            infos = {"expert_action": np.pad(day["labels"], ((0, 1), (0, 0)))}  # Minari has one for each observation
            infos |= {name: day[name] for name in _INFOS if name in day}  # an older release staged days without
            yield EpisodeBuffer(None, int(path.stem), None, *steps, last, np.zeros_like(last), infos)


# Reading examples


def load_examples(dataset_id: str) -> tuple[Any, Any, list[int]]:
    """Read a dataset for imitation. It may have been made or changed with Minari's own tools.

    Args:
        dataset_id: Minari's name for it, such as `ebus/paper-milp-v0`.

    Returns:
        The observations and their labels, as float32 arrays with a row for each step, and the seeds that are known of
        its days. A day with no `expert_action` has its actions as labels.

    Raises:
        InputError: If it cannot be opened or has no days, or if its observations or actions are not those of an
            ebus-gym environment.
        MissingExtraError: Without the `data` extra.
    """
    dataset_env_id(dataset_id)  # refuses one of another environment
    dataset = _load(dataset_id)
    days = list(dataset.iterate_episodes())
    if not days:
        raise InputError(f"The dataset {dataset_id} has no days.")
    labels = _labels(dataset_id, dataset, days)
    observations = np.concatenate([day.observations[:-1] for day in days], dtype=np.float32)
    return observations, np.concatenate(labels, dtype=np.float32), _known_seeds(dataset_id)


def dataset_env_id(dataset_id: str) -> str:
    """The environment that a dataset names. Raises `InputError` unless it has that one's observations and actions.

    Minari's own tools can make a dataset that names none. It is taken for the first environment with its very spaces.
    """
    dataset = _load(dataset_id)
    stored = dataset.storage.metadata.get("ebus_gym", {})
    named = stored.get("env_id") or (dataset.env_spec and dataset.env_spec.id)
    for env_id, model in MODELS.items():
        if (
            named in (env_id, None)
            and tuple(stored.get("features", model.features)) == model.features
            and (dataset.observation_space, dataset.action_space) == (feature_space(model), action_space(model))
        ):
            return env_id
    raise InputError(f"The dataset {dataset_id} has another environment, observation layout or action range.")


def _known_seeds(dataset_id: str, seen: frozenset[str] = frozenset()) -> list[int]:
    """Its days' seeds, and those of the datasets that it was combined from, as far as they still exist."""
    dataset = _load(dataset_id)
    sources = [name for name in dataset.storage.metadata.get("combined_datasets", ()) if name not in seen]
    inherited = (_known_seeds(name, seen | {dataset_id}) for name in sources if dataset_path(name).exists())
    return list(dict.fromkeys(chain(_stored_seeds(dataset), *inherited)))


def _labels(dataset_id: str, dataset: Any, days: list[Any]) -> list[Any]:
    """By day. Minari records the actions that the outermost wrapper was given, and labels are the environment's own."""
    wrappers = dataset.env_spec.additional_wrappers if dataset.env_spec else ()
    played = [day.actions for day in days]
    if any(wrapper.entry_point == _CORRECTION for wrapper in wrappers):
        model = model_of(dataset.env_spec.id)
        played = [CorrectionBox.apply(day.observations[:-1], day.actions, model).clip(-1, 1) for day in days]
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


def _replays(spec: Any, day: Any, seed: int | None, actions: Any) -> bool:
    """Whether these actions give the day's observations on the environment without its wrappers."""
    env = make_env(load_scenario(spec.kwargs.get("scenario", default_scenario(spec.id))), spec.id)
    if seed is None or not np.array_equal(env.reset(seed=int(seed))[0], day.observations[0]):
        return False
    return all(
        np.allclose(env.step(x)[0], obs, atol=1e-4) for x, obs in zip(actions, day.observations[1:], strict=True)
    )
