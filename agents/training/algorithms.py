"""The table of training algorithms, and the settings that a run gets from it and from what the user gave.

Torch loads only when an algorithm that needs it runs.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from ebus_gym import InputError
from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.registry import AgentSpec, AnyPolicy
from ebus_gym.agents.terminal.general import GeneralPolicy
from ebus_gym.agents.training.general import train_general
from ebus_gym.agents.training.run import CHECKPOINT, POLICY, Run, Settings, stored_run
from ebus_gym.envs import TERMINAL_ENV, model_of, shared_env_id
from ebus_gym.scenario import AnyScenario
from ebus_gym.utils import did_you_mean, require_extra


class Algorithm(NamedTuple):
    """How an algorithm is run, and its defaults."""

    trainer: str
    """`module:function` in this package. It takes the `Run`."""
    steps: int
    learning_rate: float
    hidden: tuple[int, ...]
    fine_rate: float = 1
    """From a policy, it learns at this share of its usual rate."""
    env_id: str | None = None
    """The environment that it prefers, for the scenarios that this runs."""
    imitates: bool = False
    """Then its trainer also takes examples, a teacher and a number of days."""


ALGORITHMS = {
    "bc": Algorithm("imitation:train_bc", 12_000_000, 3e-3, (64, 64), imitates=True),
    "dagger": Algorithm("imitation:train_dagger", 24_000_000, 3e-3, (64, 64), imitates=True),
    "ppo": Algorithm("ppo:train_ppo", 70_000_000, 3e-3, (32, 32), fine_rate=0.05),
    "ppo-shaped": Algorithm("shaped:train_shaped_ppo", 4_000_000, 1e-3, (64, 64), fine_rate=0.3, env_id=TERMINAL_ENV),
    "sac": Algorithm("shaped:train_sac", 800_000, 1e-3, (64, 64), env_id=TERMINAL_ENV),
    "es": Algorithm("evolution:train_es", 800_000_000, 1.0, (64, 64)),
}
_EXAMPLES_PER_DAY = 400_000
"""Unless told how many days to label, imitation labels one for each so many examples that it will show."""


class Dataset(NamedTuple):
    """Stored examples to clone, with a row for each step."""

    env_id: str
    observations: Array
    labels: Array


def defaults_of(algorithm: str, init: AnyPolicy | None) -> Algorithm:
    """From a general policy, `es` searches its gains and not a network's weights."""
    row = ALGORITHMS[algorithm]
    return row._replace(steps=500_000_000, hidden=()) if isinstance(init, GeneralPolicy) else row


def algorithm_meant(name: str, folder: Path) -> str:
    """The algorithm of this name. A stored run goes on as it began, also under the name that its algorithm had then."""
    stored = stored_run(folder)
    if stored and stored["algorithm"] not in ALGORITHMS:
        raise InputError(
            f"{folder} holds a run of {stored['algorithm']}, which this release cannot resume. Its policy still plays. "
            f"To train it further, run `ebus train ppo --init {folder}` with another --out."
        )
    if name not in ALGORITHMS:
        raise InputError(f"Unknown algorithm {name!r}.{did_you_mean(name, ALGORITHMS)} Give {', '.join(ALGORITHMS)}.")
    return str(stored["algorithm"]) if stored and stored.get("begun_as") == name else name


def starting_policy(
    algorithm: str, init: str | None, env_id: str, folder: Path, env_is_asked: bool
) -> tuple[AnyPolicy | None, dict[str, Any]]:
    """The policy that `--init` names, if any, and the entry of the run's `sources` that tells it from others.

    A user's own policy of `EBusDispatch-v0` keeps its swaps, unless `env_id` was asked for.
    """
    if init == "untrained" and not Path(init).exists():
        return GeneralPolicy.untrained(), {"init": init}
    init = "general" if init is None and algorithm == "es" else init
    policy, sources, is_built_in = None, {}, False
    if init is not None:
        spec = AgentSpec.resolve(init).for_model(model_of(env_id).kind)
        policy, sources = spec.policy(), {"init": {key: spec.settings()[key] for key in ("options", "sha256")}}
        is_built_in = spec.kind is not None
    if isinstance(policy, GeneralPolicy):
        return policy, sources
    require_extra("train", "Training a network", "stable_baselines3", "tensorboard", "threadpoolctl")
    stored = stored_run(folder)
    if stored and init in stored.get("init_shipped_as", ()) and (folder / CHECKPOINT).exists():
        return _start_within(folder, stored["algorithm"]), {"init": stored["sources"]["init"]}
    policy = policy and policy.named_for(env_id).widened_for(env_id)
    return policy.narrowed_for(env_id) if policy and (is_built_in or env_is_asked) else policy, sources


def _start_within(folder: Path, algorithm: str) -> Policy:
    """For a run that began from a shipped policy which has since been remade: its own policy stands in for that.

    It has the same layers, scaling and guards, and the checkpoint has the weights to go on from. Only `es` keeps less.
    """
    from ebus_gym.agents.training.evolution import without_correction

    kept = Policy.load(folder / POLICY)
    start = without_correction(kept, folder / CHECKPOINT) if algorithm == "es" else kept
    return replace(start, recipe=kept.recipe[:-1])


def choose_settings(
    algorithm: str,
    scenarios: Sequence[AnyScenario],
    *,
    env_id: str | None,
    seed: int,
    learning_rate: float | None,
    hidden: tuple[int, ...] | None,
    init: AnyPolicy | None,
    dataset: Dataset | None,
    sources: dict[str, Any],
) -> Settings:
    """What is not given follows from the starting policy, the dataset or the algorithm, or else from the scenarios."""
    defaults, name, kind = defaults_of(algorithm, init), scenarios[0].name, scenarios[0].model_name
    for subject, given in (("The starting policy", init), ("The dataset", dataset)):
        if given and given.env_id and (own := model_of(given.env_id).kind) != kind:
            raise InputError(f"{subject} is for the {own} model, but {name!r} is of the {kind} model.")
    wishes = (env_id, init and init.env_id, dataset and dataset.env_id, defaults.env_id)
    env_id = shared_env_id(scenarios, next((wish for wish in wishes if wish and model_of(wish).kind == kind), None))
    if learning_rate is not None and not 0 < learning_rate <= 10:
        raise InputError(f"The learning rate must be above 0 and at most 10, not {learning_rate}.")
    if dataset is not None:
        _refuse_other_dataset(dataset, env_id)
    if isinstance(init, Policy):
        hidden = _layers_from(init, algorithm, env_id, hidden)
    elif init is not None and algorithm != "es":
        raise InputError("Only es can start from a general policy. To clone it, use bc with --expert general.")
    elif init is not None and (hidden or env_id != init.env_id):
        raise InputError(f"A general policy has no layers, and trains on {init.env_id}. Leave out --env and --hidden.")
    rate = learning_rate or defaults.learning_rate * (defaults.fine_rate if init else 1)
    return Settings(algorithm, env_id, seed, rate, hidden or defaults.hidden, sources)


def _refuse_other_dataset(dataset: Dataset, env_id: str) -> None:
    recorded, wanted = model_of(dataset.env_id), model_of(env_id)
    if lacking := [part for part in wanted.action_parts if part not in recorded.action_parts]:
        raise InputError(f"The dataset is from {dataset.env_id}, so it cannot teach {' and '.join(lacking)} actions.")
    if recorded.features != wanted.features:
        raise InputError(f"The dataset is from {dataset.env_id}, which has other features than {env_id}.")


def _layers_from(init: Policy, algorithm: str, env_id: str, hidden: tuple[int, ...] | None) -> tuple[int, ...]:
    """The widths of a starting network's hidden layers, if the algorithm can go on from it."""
    own = tuple(bias.size for _, bias in init.layers[:-1])
    if algorithm == "sac" or (init.squashed and algorithm != "es"):
        raise InputError("SAC starts from scratch, and only es can start from a SAC policy.")
    if algorithm == "ppo-shaped" and any(init.transforms.values()):
        raise InputError("ppo-shaped cannot start from a policy that ppo made, nor from a town's clone. Use ppo.")
    if init.env_id != env_id or hidden not in (None, own):
        raise InputError(
            f"The starting policy has layers {own}, and is for {init.env_id}. Leave out --env and --hidden."
        )
    return own


def train_policy(run: Run, dataset: Dataset | None, teacher: Any, days: int | None) -> None:
    """Train up to the run's steps. The other three are for imitation: `teacher` labels `days` new days."""
    if isinstance(run.init, GeneralPolicy):
        train_general(run, run.init)
        return
    import torch
    from threadpoolctl import threadpool_limits

    algorithm = ALGORITHMS[run.settings.algorithm]
    trainer = resolve_name(f"{__package__}.{algorithm.trainer}")
    torch.set_num_threads(1)  # the networks are so small that a second thread slows them tenfold
    threadpool_limits(1)
    torch.set_flush_denormal(True)  # and so do the tiny numbers that Adam keeps for unused weights
    if algorithm.imitates:
        examples = dataset and _examples_for(dataset, run.settings.env_id)
        trainer(run, examples, teacher, days or -(-run.steps // _EXAMPLES_PER_DAY))
    else:
        trainer(run)


def _examples_for(dataset: Dataset, env_id: str) -> tuple[Array, Array]:
    """The observations, and the labels of those action parts that this environment has."""
    recorded = model_of(dataset.env_id).action_parts
    return dataset.observations, dataset.labels.take([recorded.index(x) for x in model_of(env_id).action_parts], axis=1)
