"""Observations with a mean near 0 and a spread near 1, by a fixed scaling that a saved model takes along."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import NDArray

from ebus_gym.engine import FIRST_CHAINED_SEED
from ebus_gym.envs import Batch, model_of, portable
from ebus_gym.errors import InputError
from ebus_gym.scenario import AnyScenario, ScenarioLike, load_scenario
from ebus_gym.wrappers.adapters import Change, batch_of, unknown_wrappers, wrap

_BOUND = 5.0
"""No scaled number is further from 0."""
_LEAST_SPREAD = 0.02
"""A feature that varies less is not stretched further."""
_DAYS = 8
"""The scaling is fitted to so many days of each scenario."""
_FLEET_SHARE = 0.1
"""Whole-fleet observations are large, so only this share of them is kept."""


class ScaledBox(Box):
    """The space of scaled observations: `clip((obs - offset) * scale, -5, 5)`, by feature.

    Stable-Baselines3 stores a model's space in its zip, and with it the scaling. Two of these are equal only if
    they scale alike, so it refuses to go on training a model on an environment with another scaling.

    Args:
        shape: That of one observation.
        offset: By feature, what is subtracted.
        scale: By feature, the factor after that.
        soft: Whether an x beyond 1 nears the bound as 5x / (4 + |x|), so that values far from the usual stay apart.
    """

    soft = False  # for a space in an older zip, which does not hold it

    def __init__(
        self, shape: tuple[int, ...], offset: NDArray[np.float32], scale: NDArray[np.float32], soft: bool = False
    ) -> None:
        super().__init__(-_BOUND, _BOUND, shape, np.float32)
        self.offset, self.scale, self.soft = offset, scale, soft

    def apply(self, obs: Any) -> Any:
        """Return `obs`, which is one raw observation or many, scaled."""
        x = (obs - self.offset) * self.scale
        if self.soft:
            return _BOUND * x / np.maximum(np.abs(x) + (_BOUND - 1), _BOUND)
        return np.minimum(np.maximum(x, -_BOUND), _BOUND)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ScaledBox)
            and super().__eq__(other)
            and self.soft == other.soft
            and np.allclose([self.offset, self.scale], [other.offset, other.scale], rtol=1e-4, atol=1e-6)  # rounding
        )

    def __repr__(self) -> str:
        """Libraries print two spaces that do not match, so this shows where they differ."""
        checksum = zlib.crc32(np.array([self.offset, self.scale]).tobytes(), self.soft)
        return f"ScaledBox({self.shape}, scaling {checksum:08x}, set by the scenarios given to scale_observation)"


ScaledBox.__module__ = "ebus_gym.wrappers"  # the name under which saved models look for it


def _seen_by_fcfs(env_id: str, scenario: AnyScenario, whole_fleet: bool) -> Iterator[dict[str, Any]]:
    """Each step's observations by their key, on training days, until the first of those ends."""
    batch = Batch(env_id, scenario, _DAYS)
    obs, rng = batch.reset(range(FIRST_CHAINED_SEED, FIRST_CHAINED_SEED + _DAYS)).obs, np.random.default_rng(0)
    for step in count():
        if step == 0 or not whole_fleet or rng.random() < _FLEET_SHARE:
            yield batch.model.fleet_observation(obs) if whole_fleet else {"decision": obs}
        out, ended = batch.step(batch.model.fcfs_actions(obs))
        if ended:
            return
        obs = out.obs


def _fitted(shape: tuple[int, ...], seen: list[Any], kept: Sequence[int], soft: bool) -> ScaledBox:
    """The scaling that standardises what was `seen`, but for the columns that are `kept` as they are.

    A feature that never varies gets scale 0: a network learns nothing of it, so it must not react to it later.
    """
    rows = np.concatenate([sample.reshape(-1, shape[-1]) for sample in seen]).astype(np.float64)
    offset, spread = rows.mean(axis=0), rows.std(axis=0)
    scale = np.where(spread > 1e-5, 1 / np.maximum(spread, _LEAST_SPREAD), 0.0)
    offset[kept], scale[kept] = 0, 1
    return ScaledBox(shape, offset.astype(np.float32), scale.astype(np.float32), soft)


class _Scaling(Change):
    made_by = "scale_observation"

    def __init__(self, env: Any, space: Any, scenarios: list[AnyScenario] | None, soft: bool) -> None:
        self.observation_space, self._scenarios, self._soft = space, scenarios, soft
        self._batch, self._suspects = batch_of(env), unknown_wrappers(env)

    def arguments(self) -> dict[str, Any]:
        scenarios: Any = self._scenarios and [portable(scenario) for scenario in self._scenarios]
        return {"scenarios": scenarios} | ({"soft": True} if self._soft else {})

    def note(self, obs: Any) -> None:
        """The scaling fits the environment's own numbers, and a wrapper such as `VecNormalize` keeps their space."""
        if not self._suspects:
            return
        own = self._batch.shown(self._batch.observe().obs)
        pairs = [(obs[key], own[key]) for key in own] if isinstance(own, dict) else [(obs, own)]
        if not all(np.array_equal(np.ravel(given), raw.ravel()) for given, raw in pairs):
            raise InputError(
                f"scale_observation needs the environment's own observations, but {self._suspects} changes them. "
                "Apply it first."
            )

    def observation(self, obs: Any) -> Any:
        space = self.observation_space
        return {key: space[key].apply(part) for key, part in obs.items()} if isinstance(obs, dict) else space.apply(obs)


def scale_observation(env: Any, scenarios: Sequence[ScenarioLike] | None = None, soft: bool = False) -> Any:
    """Standardise each feature by what FCFS sees on some training days. The scaling is the same every time.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. If a wrapper inside this one
            changes an observation, that reset or step raises `InputError`.
        scenarios: Those whose days FCFS plays: by default the environment's own. A feature that never varies
            there becomes 0, so give several for a policy that should transfer.
        soft: Whether large values are squashed, and not clipped.

    Returns:
        A wrapper of the same kind, whose observation space is a `ScaledBox`, or a `Dict` of them.

    Raises:
        InputError: `env` is of another kind or does not give its own observations, or `scenarios` is not a list
            of scenarios that it runs.
    """
    batch, space = batch_of(env), getattr(env, "single_observation_space", env.observation_space)
    parts: Any = dict(space) if isinstance(space, Dict) else {"decision": space}
    if space != batch.observation_space():
        raise InputError("scale_observation needs the environment's own observations. Apply it once, and first.")
    if isinstance(scenarios, str) or (scenarios is not None and not len(scenarios)):
        raise InputError(f"scenarios must be a list of one or more, not {scenarios!r}.")
    chosen = None if scenarios is None else [load_scenario(scenario) for scenario in scenarios]
    model = model_of(batch.env_id)
    kept = [model.features.index(name) for name in model.unscaled_features]
    seen = [
        sample
        for scenario in chosen or batch.scenarios
        for sample in _seen_by_fcfs(batch.env_id, scenario, isinstance(space, Dict))
    ]
    scaled = {
        key: _fitted(part.shape, [sample[key] for sample in seen], kept if key == "decision" else [], soft)
        for key, part in parts.items()
    }
    return wrap(env, _Scaling(env, Dict(scaled) if isinstance(space, Dict) else scaled["decision"], chosen, soft))  # type: ignore[arg-type]
