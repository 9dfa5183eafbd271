"""The training algorithms and their defaults. Torch loads only when one runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ebus_gym import InputError
from ebus_gym.agents.policies._policy import Policy
from ebus_gym.envs import FULL_ENV, TERMINAL_ENV
from ebus_gym.scenario import Scenario


class Defaults(NamedTuple):
    steps: int
    learning_rate: float
    hidden: tuple[int, ...]
    env_id: str


ALGORITHMS = {
    "bc": Defaults(12_000_000, 3e-3, (64, 64), FULL_ENV),
    "dagger": Defaults(24_000_000, 3e-3, (64, 64), FULL_ENV),
    "ppo": Defaults(4_000_000, 1e-3, (64, 64), TERMINAL_ENV),
    "sac": Defaults(800_000, 1e-3, (64, 64), TERMINAL_ENV),
    "es": Defaults(800_000_000, 1.0, (64, 64), FULL_ENV),
}
_EXAMPLES_PER_DAY = 400_000
"""Unless told how many days to label, imitation labels one for each so many examples that it will show."""


@dataclass(frozen=True)
class Settings:
    """What must stay the same for a run to resume."""

    algorithm: str
    env_id: str
    seed: int
    learning_rate: float
    hidden: tuple[int, ...]
    sources: dict[str, Any]
    """Datasets, the expert or the starting policy."""


def choose_settings(
    algorithm: str,
    env_id: str | None,
    seed: int,
    learning_rate: float | None,
    hidden: tuple[int, ...] | None,
    init: Policy | None,
    label_parts: int | None,
    sources: dict[str, Any],
) -> Settings:
    """What is not given follows from the starting policy, the datasets or the algorithm."""
    defaults = ALGORITHMS[algorithm]
    parts = init.outputs if init else label_parts
    env_id = env_id or {2: TERMINAL_ENV, 3: FULL_ENV, None: defaults.env_id}[parts]
    if env_id not in (FULL_ENV, TERMINAL_ENV):
        raise InputError(f"Unknown environment {env_id!r}. Choose {FULL_ENV} or {TERMINAL_ENV}.")
    needed = 2 if env_id == TERMINAL_ENV else 3
    if learning_rate is not None and not 0 < learning_rate <= 10:
        raise InputError(f"The learning rate must be above 0 and at most 10, not {learning_rate}.")
    if label_parts is not None and label_parts < needed:
        raise InputError(f"The dataset is from {TERMINAL_ENV}, so it cannot teach travel times.")
    if init is None and algorithm == "es":
        raise InputError("es polishes a policy that exists. Name one with --init.")
    if init is not None:
        own = tuple(bias.size for _, bias in init.layers[:-1])
        if algorithm == "sac" or (init.squashed and algorithm != "es"):
            raise InputError("SAC starts from scratch, and only es can start from a SAC policy.")
        if init.outputs != needed or hidden not in (None, own):
            raise InputError(
                f"The starting policy has layers {own} and {init.outputs} outputs. Leave out --env and --hidden."
            )
        hidden = own
    rate = learning_rate or defaults.learning_rate * (0.3 if init and algorithm == "ppo" else 1)
    return Settings(algorithm, env_id, seed, rate, hidden or defaults.hidden, sources)


def train_policy(
    folder: Path,
    scenario: Scenario,
    settings: Settings,
    steps: int,
    init: Policy | None,
    progress: Any,
    examples: Any,
    teacher: Any,
    days: int | None,
) -> None:
    import torch
    from threadpoolctl import threadpool_limits

    from ebus_gym.agents.training import _evolution, _imitation, _ppo, _sac
    from ebus_gym.agents.training._run import Run

    torch.set_num_threads(1)  # the networks are so small that a second thread slows them tenfold
    threadpool_limits(1)
    torch.set_flush_denormal(True)  # and so do the tiny numbers that Adam keeps for unused weights
    run = Run(folder, scenario, settings, steps, init, progress)
    try:
        if settings.algorithm in ("bc", "dagger"):
            imitate = _imitation.train_bc if settings.algorithm == "bc" else _imitation.train_dagger
            imitate(run, examples, teacher, days or -(-steps // _EXAMPLES_PER_DAY))
        else:
            {"ppo": _ppo.train_ppo, "sac": _sac.train_sac, "es": _evolution.train_es}[settings.algorithm](run)
    finally:
        run.logger.close()
