"""The training algorithms and their defaults. Torch loads only when one runs."""

from typing import Any, NamedTuple

from ebus_gym import InputError
from ebus_gym.agents.policies import Policy, layout_of_policy
from ebus_gym.agents.registry import AnyPolicy
from ebus_gym.agents.terminal.general import GeneralPolicy
from ebus_gym.agents.training.general import train_general
from ebus_gym.agents.training.run import Run, Settings
from ebus_gym.agents.wrapping import BY_WIDTH, TERMINAL
from ebus_gym.envs import FULL_ENV, TERMINAL_ENV
from ebus_gym.scenario import AnyScenario


class Defaults(NamedTuple):
    steps: int
    learning_rate: float
    hidden: tuple[int, ...]
    env_id: str


ALGORITHMS = {
    "bc": Defaults(12_000_000, 3e-3, (64, 64), FULL_ENV),
    "dagger": Defaults(24_000_000, 3e-3, (64, 64), FULL_ENV),
    "ppo": Defaults(70_000_000, 3e-3, (32, 32), FULL_ENV),
    "ppo-shaped": Defaults(4_000_000, 1e-3, (64, 64), TERMINAL_ENV),
    "ppo-branching": Defaults(120_000_000, 1.5e-3, (32, 32), FULL_ENV),
    "sac": Defaults(800_000, 1e-3, (64, 64), TERMINAL_ENV),
    "es": Defaults(800_000_000, 1.0, (64, 64), FULL_ENV),
}
_FROM_GENERAL = Defaults(500_000_000, 1.0, (), FULL_ENV)
_FINE_RATES = {"ppo": 0.05, "ppo-shaped": 0.3}
"""From a policy, these learn at this share of their usual rate."""
_EXAMPLES_PER_DAY = 400_000
"""Unless told how many days to label, imitation labels one for each so many examples that it will show."""


def defaults_of(algorithm: str, init: AnyPolicy | None) -> Defaults:
    return _FROM_GENERAL if isinstance(init, GeneralPolicy) else ALGORITHMS[algorithm]


def refuse_other_model(scenario: AnyScenario, algorithm: str, init: AnyPolicy | None, examples: Any) -> None:
    needs = {
        f"{algorithm} is": TERMINAL if algorithm == "ppo-branching" else None,
        "The starting policy is": init and (layout_of_policy(init) if isinstance(init, Policy) else TERMINAL),
        "The dataset is": examples and BY_WIDTH[examples[0].shape[1]],
    }
    for subject, layout in needs.items():
        if layout and layout.model != scenario.model_name:
            raise InputError(
                f"{subject} for the {layout.model} model, but {scenario.name!r} is of the {scenario.model_name} model."
            )


def _layers_from(init: Policy, algorithm: str, parts: int, hidden: tuple[int, ...] | None) -> tuple[int, ...]:
    own = tuple(bias.size for _, bias in init.layers[:-1])
    if algorithm == "ppo-branching":
        raise InputError("ppo-branching starts from scratch. Leave out --init.")
    if algorithm == "sac" or (init.squashed and algorithm != "es"):
        raise InputError("SAC starts from scratch, and only es can start from a SAC policy.")
    if algorithm == "ppo-shaped" and any(init.transforms.values()):
        raise InputError("ppo-shaped cannot start from a policy that ppo made, nor from a town's clone. Use ppo.")
    if init.outputs != parts or hidden not in (None, own):
        raise InputError(
            f"The starting policy has layers {own} and {init.outputs} outputs. Leave out --env and --hidden."
        )
    return own


def choose_settings(
    algorithm: str,
    env_id: str | None,
    seed: int,
    learning_rate: float | None,
    hidden: tuple[int, ...] | None,
    init: AnyPolicy | None,
    label_parts: int | None,
    sources: dict[str, Any],
) -> Settings:
    """What is not given follows from the starting policy, the datasets or the algorithm."""
    defaults = defaults_of(algorithm, init)
    parts = init.outputs if isinstance(init, Policy) else label_parts
    env_id = env_id or {2: TERMINAL_ENV, 3: FULL_ENV, None: defaults.env_id}[parts]
    needed = 2 if env_id == TERMINAL_ENV else 3
    if learning_rate is not None and not 0 < learning_rate <= 10:
        raise InputError(f"The learning rate must be above 0 and at most 10, not {learning_rate}.")
    if label_parts is not None and label_parts < needed:
        raise InputError(f"The dataset is from {TERMINAL_ENV}, so it cannot teach travel times.")
    if isinstance(init, Policy):
        hidden = _layers_from(init, algorithm, needed, hidden)
    elif init is not None and algorithm != "es":
        raise InputError("Only es can start from a general policy. To clone it, use bc with --expert general.")
    elif init is not None and (hidden or env_id != FULL_ENV):
        raise InputError(f"A general policy has no layers, and trains on {FULL_ENV}. Leave out --env and --hidden.")
    rate = learning_rate or defaults.learning_rate * (_FINE_RATES.get(algorithm, 1) if init else 1)
    return Settings(algorithm, env_id, seed, rate, hidden or defaults.hidden, sources)


def train_policy(run: Run, init: AnyPolicy | None, examples: Any, teacher: Any, days: int | None) -> None:
    if isinstance(init, GeneralPolicy):
        train_general(run, init)
    else:
        _train_network(run, examples, teacher, days)


def _train_network(run: Run, examples: Any, teacher: Any, days: int | None) -> None:
    import torch
    from threadpoolctl import threadpool_limits

    from ebus_gym.agents.training import branching as _branching_ppo
    from ebus_gym.agents.training import evolution as _evolution
    from ebus_gym.agents.training import imitation as _imitation
    from ebus_gym.agents.training import ppo as _ppo
    from ebus_gym.agents.training import shaped as _sac
    from ebus_gym.agents.training import shaped as _shaped_ppo

    torch.set_num_threads(1)  # the networks are so small that a second thread slows them tenfold
    threadpool_limits(1)
    torch.set_flush_denormal(True)  # and so do the tiny numbers that Adam keeps for unused weights
    if run.settings.algorithm in ("bc", "dagger"):
        imitate = _imitation.train_bc if run.settings.algorithm == "bc" else _imitation.train_dagger
        imitate(run, examples, teacher, days or -(-run.steps // _EXAMPLES_PER_DAY))
    else:
        trainers = {
            "ppo": _ppo.train_ppo,
            "ppo-shaped": _shaped_ppo.train_shaped_ppo,
            "ppo-branching": _branching_ppo.train_branching_ppo,
            "sac": _sac.train_sac,
            "es": _evolution.train_es,
        }
        trainers[run.settings.algorithm](run)
