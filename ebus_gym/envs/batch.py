"""What every front end shares: a model's days with checks, seeds and restarts around them.

A `Batch` holds the model and checks what users give it. A `FrontEnd` holds a batch, and speaks one library's interface.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Dict
from numpy.typing import NDArray

from ebus_gym.engine import FIRST_CHAINED_SEED
from ebus_gym.envs.mixed import MixedModel
from ebus_gym.envs.model import Flags, Metrics, Model, Outputs
from ebus_gym.envs.registry import default_scenario, model_of, shared_env_id
from ebus_gym.errors import InputError, check_any_seed, check_count, did_you_mean
from ebus_gym.scenario import BUILTIN_NAMES, AnyScenario, ScenarioLike, load_scenario

_OBSERVATIONS = ("bus", "fleet")
_MINARI_OPTION = "minari_autoseed"
"""Minari's `DataCollector` passes this reset option of its own on to the environment."""
FOLLOWING_DAY, OTHER_DAY = -1, -2
"""In `Batch.origins`: the row has begun the day that follows from its last one, or any other."""

Scenarios = ScenarioLike | Sequence[ScenarioLike] | None
"""What a vector environment takes as its `scenario`."""


# The spaces of one row


def action_space(model: Model | type[Model]) -> Any:
    return Box(-1.0, 1.0, (len(model.action_parts),), np.float32)


def feature_space(model: Model | type[Model]) -> Box:
    return Box(-model.bound, model.bound, (len(model.features),), np.float32)


def fleet_space(model: Model) -> Dict:
    return Dict({key: Box(-model.bound, model.bound, shape, np.float32) for key, shape in model.fleet_shapes.items()})


# What users give


def load_scenarios(given: Scenarios, env_id: str | None) -> list[AnyScenario]:
    """Those of a list, or one alone. With none, it is the id's default."""
    listed: Any = given if isinstance(given, list | tuple) else [default_scenario(env_id) if given is None else given]
    if not listed:
        raise InputError("scenario is an empty list. Give at least one.")
    return [load_scenario(scenario) for scenario in listed]


def as_seeds(seeds: Iterable[Any]) -> NDArray[np.uint64]:
    """Checked seeds, as a model takes them. Those have 64 bits, so a larger seed is hashed."""
    checked = map(check_any_seed, seeds)
    return np.array(
        [x if x < 2**64 else np.random.SeedSequence(x).generate_state(1, np.uint64)[0] for x in checked], np.uint64
    )


def as_actions(action: Any, shape: tuple[int, ...], parts: Sequence[str]) -> NDArray[np.float64]:
    """A checked and writable copy of an action, or of one for each row. `parts` are the names of its numbers."""
    try:
        actions = np.array(action, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"An action must be numbers of shape {shape}, not {action!r}.") from error
    if actions.shape != shape:
        raise InputError(f"An action must have shape {shape} ({', '.join(parts)}), not {actions.shape}.")
    return actions


def reset_options(options: dict[str, Any] | None, known: Sequence[str] = ()) -> dict[str, Any]:
    """The options that are not None. They must be among the `known`, and only a date and a mask go together."""
    for key in options or ():
        if key not in (*known, _MINARI_OPTION):
            hint = did_you_mean(str(key), known) or f" It takes {', '.join(known) or 'none'}."
            raise InputError(f"This environment's reset has no option {key!r}.{hint}")
    asked = {key: value for key, value in (options or {}).items() if key in known and value is not None}
    if len(asked.keys() - {"date"}) > 1 or ("date" in asked and asked.keys() & {"copy_rows", "stagger"}):
        raise InputError(f"The options {' and '.join(asked)} cannot be combined.")
    return asked


# The days


def row_of(obs: Any, row: int) -> Any:
    """A copy of one row's observation, of either kind."""
    return {key: rows[row].copy() for key, rows in obs.items()} if isinstance(obs, dict) else obs[row].copy()


def info_of(out: Outputs, row: int) -> dict[str, Any]:
    """One row's info, as a single environment gives it."""
    return {key: rows[row].item() if rows.ndim == 1 else rows[row].copy() for key, rows in out.info().items()}


def add_by_row(infos: Sequence[dict[str, Any]], arrays: dict[str, Any]) -> None:
    """Add to each row's info its own part of these arrays, which may be in further dictionaries."""
    for key, rows in arrays.items():
        if isinstance(rows, dict):
            add_by_row([info.setdefault(key, {}) for info in infos], rows)
        else:
            for info, own in zip(infos, rows.tolist() if rows.ndim == 1 else rows, strict=True):
                info[key] = own


def with_masks(arrays: dict[str, Any], rows: Flags) -> dict[str, Any]:
    """The info of a vector environment. Beside each key, Gymnasium wants a mask of the rows for which it holds."""
    info = {}
    for key, own in arrays.items():
        info[key], info["_" + key] = with_masks(own, rows) if type(own) is dict else own, rows.copy()
    return info


class LastSeen(NamedTuple):
    """What a day showed just before it was restarted."""

    obs: Any
    info: dict[str, Any]


class Batch:
    """The days of one environment. Every front end holds one of these, and wrappers find the model through it."""

    keeps_bus_costs = False
    bus_costs: Any = None
    """If they are kept: those that the last step's rewards paid, by row and bus."""
    keeps_costs = False
    accrued: Any = 0.0
    """If costs are kept: those of the steps since a wrapper last set this to 0, by part and row."""
    arrived: list[Any] | None = None
    """If it is a list, each step adds its actions, so that a wrapper can tell what became of those that it gave."""
    guards = False
    """Whether actions pass the model's guard. They do so here, after whatever wrappers do to them."""
    guarded: dict[str, Any] | None = None
    """The info of the last step that did."""

    def __init__(
        self,
        env_id: str,
        scenario: Scenarios,
        size: int,
        threads: int = 1,
        observation: str = "bus",
        cost_parts: bool = False,
    ) -> None:
        if observation not in _OBSERVATIONS:
            raise InputError(f"observation must be {' or '.join(map(repr, _OBSERVATIONS))}, not {observation!r}.")
        check_count("num_envs", size)
        check_count("threads", threads)
        self.scenarios = load_scenarios(scenario, env_id)
        self.env_id = shared_env_id(self.scenarios, env_id)
        self.model: Model = (
            model_of(env_id)(self.scenarios[0], int(size), int(threads))
            if len(self.scenarios) == 1
            else cast(Model, MixedModel(model_of(env_id), self.scenarios, int(size), int(threads)))
        )
        self.whole_fleet = observation == "fleet"
        self.cost_parts = self.keeps_costs = bool(cost_parts)
        self.started = False
        self.restarts_unfinished_days = False
        """Whether a day can be cut off and restarted within one step, which `shape_reward` cannot follow."""
        self._forget()

    def _forget(self) -> None:
        self.final_metrics: dict[int, Metrics] = {}
        """By row: those of its latest finished day."""
        self.last_seen: dict[int, LastSeen] = {}
        """By row that was restarted within the last step."""
        self.origins = np.full(self.size, OTHER_DAY)
        """A wrapper that keeps a state for each day numbers the rows here, and later reads where each day has gone."""
        self._paid: Any = None
        """What `_tally` gave after the last step, unless a row has changed days since."""

    @property
    def size(self) -> int:
        return self.model.size

    def around(self, model: Model) -> Self:
        """A batch like this one, for a fork of its model."""
        batch = copy.copy(self)
        batch.model = model
        batch._forget()
        return batch

    def keep_bus_costs(self) -> None:
        self.model.keep_bus_costs()
        self.keeps_bus_costs = True

    def check_started(self) -> None:
        if not self.started:
            raise ResetNeeded("Call reset() first.")

    def action_space(self) -> Any:
        """One row's. It names the environment id, as a learner such as `MaskedPolicy` is given only the spaces."""
        space = action_space(self.model)
        space.env_id = self.env_id
        return space

    def observation_space(self) -> Any:
        """One row's."""
        return fleet_space(self.model) if self.whole_fleet else feature_space(self.model)

    def shown(self, obs: Any) -> Any:
        """What the user sees of all rows: the deciding buses' features `obs`, or the whole fleet with them."""
        return self.model.fleet_observation(obs) if self.whole_fleet else obs

    def observe(self) -> Outputs:
        """All rows as they stand, without playing."""
        return self.reset([None] * self.size, np.zeros(self.size, np.bool_))

    def fleet_observation(self) -> dict[str, Any]:
        return self.model.fleet_observation(self.observe().obs)

    def reset(self, seeds: Sequence[int | None], chosen: Flags | None = None, date: Any = None) -> Outputs:
        """Start a day in the chosen rows, or else in all.

        Without a seed, a row's day follows from its last one, or at first is drawn at random. `date` is one for all
        rows, or one for each.
        """
        dates = () if date is None else [date] * self.size if np.ndim(date) == 0 else list(date)
        if date is not None and len(dates) != self.size:
            raise InputError(f"Expected one date, or {self.size}, one for each environment, not {len(dates)}.")
        if len(seeds) != self.size:
            raise InputError(f"Expected {self.size} seeds, one for each environment, not {len(seeds)}.")
        given = np.array([seed is not None for seed in seeds])
        numbers = as_seeds(0 if seed is None else seed for seed in seeds)
        chosen = np.ones(self.size, np.bool_) if chosen is None else np.array(chosen, np.bool_)
        if not self.started:
            if not chosen.all():
                raise ResetNeeded("Reset all the environments once before resetting only some.")
            fresh = np.random.default_rng().integers(FIRST_CHAINED_SEED, 2**52, self.size, np.uint64)
            numbers, given = np.where(given, numbers, fresh), np.ones_like(given)
        out = self.model.start(chosen, numbers, given, dates)
        self.started = True
        if chosen.any():
            self._note_new_days(chosen, follows=~given & (date is None))
        return out

    def _note_new_days(self, rows: Flags, follows: Any = True) -> None:
        new = np.where(follows & (self.origins >= 0), FOLLOWING_DAY, OTHER_DAY)
        self.origins, self._paid = np.where(rows, new, self.origins), None

    def copy_rows(self, sources: Any) -> Outputs:
        """Give each row the state and the future of the row that `sources` names for it."""
        rows = np.asarray(sources)
        if rows.shape != (self.size,) or rows.dtype.kind not in "iu" or not ((rows >= 0) & (rows < self.size)).all():
            raise InputError(f"copy_rows must be {self.size} row numbers from 0 to {self.size - 1}, not {sources!r}.")
        if not self.started:
            raise ResetNeeded("Call reset() once before copying rows.")
        self.model.copy_rows(rows)
        self.origins, self._paid = self.origins[rows], None
        return self.observe()

    def checked(self, actions: Any) -> NDArray[np.float64]:
        """A writable copy of an action for each row."""
        actions = as_actions(actions, (self.size, len(self.model.action_parts)), self.model.action_parts)
        if np.count_nonzero(np.isnan(actions)):  # several times faster than `any`
            raise InputError(f"The action for environment {np.isnan(actions).any(axis=1).argmax()} holds NaN.")
        checked: NDArray[np.float64] = actions
        return checked

    def _tally(self) -> Any:
        """The model's `costs` so far, and what it has used of the reserves if the info is to show that."""
        return self.model.costs(slice(None)), self.model.reserve_used() if self.cost_parts else 0.0

    def before_step(self, actions: NDArray[np.float64]) -> None:
        """What wrappers and `cost_parts` have asked for. It may change the actions."""
        if self.arrived is not None:
            self.arrived.append(actions.copy())
        if self.guards:
            given = actions.copy()
            self.model.guard(actions)
            self.guarded = {"guarded": (actions != given).any(axis=1), "safe_action": actions}
        if self.keeps_costs and self._paid is None:
            self._paid = self._tally()

    def count_costs(self) -> None:
        """After a step, and before any restart."""
        (paid, used), self._paid = self._paid, self._tally()
        costs = np.subtract(self._paid[0], paid)
        self._spent, self.accrued = (type(paid)(*costs), self._paid[1] - used), self.accrued + costs

    def cost_info(self, stepped: bool = True) -> dict[str, Any]:
        """What `cost_parts` adds to the info of a step. That of a reset has the same keys, and zeros."""
        costs, used = self._spent if stepped else self._tally()
        parts = {
            name: x if stepped else np.zeros(self.size) for name, x in zip(costs._fields[:-1], costs, strict=False)
        }
        return {"costs": parts, "cost": used if stepped else np.zeros(self.size)}

    def play(self, actions: Any) -> Outputs:
        """Step every row whose day is not over."""
        if not self.started:
            raise ResetNeeded("Call reset() before step().")
        actions, self.last_seen = self.checked(actions), {}
        self.before_step(actions)
        out = self.model.step(actions)
        if self.keeps_costs:
            self.count_costs()
        if self.keeps_bus_costs:
            self.bus_costs = self.model.take_bus_costs()
        return out

    def step(self, actions: Any) -> tuple[Outputs, list[int]]:
        """Step every row, or restart it if its day was over. Also returns the rows whose day has now ended."""
        out, model = self.play(actions), self.model
        if np.count_nonzero(out.was_over):
            model.restart(out.was_over, out)
            self._note_new_days(out.was_over)
        ended: list[int] = out.terminated.nonzero()[0].tolist()
        for row in ended:
            self.final_metrics[row] = model.metrics(row)
        return out, ended

    def restart(self, out: Outputs, done: Flags) -> dict[int, LastSeen]:
        """Restart rows within the step that gave `out`, which then shows their new days."""
        rows: list[int] = done.nonzero()[0].tolist()
        if not rows:
            return {}
        shown = self.shown(out.obs)
        self.last_seen = {row: LastSeen(row_of(shown, row), info_of(out, row)) for row in rows}
        self.model.restart(done, out)
        self._note_new_days(done)
        return self.last_seen

    def stagger(self, out: Outputs) -> Outputs:
        """After a reset: play FCFS and restart the rows one after another, until they are spread over the day."""
        restart_s = self.model.day_s * np.arange(self.size) / self.size
        while np.isfinite(restart_s).any():
            out = self.step(self.model.fcfs_actions(out.obs))[0]
            self.restart(out, out.terminated)
            due = (out.info()["time_s"] >= restart_s) | (out.terminated & np.isfinite(restart_s))
            if due.any():
                out = self.reset([None] * self.size, due)
                restart_s[due] = np.inf
        self._note_new_days(np.ones(self.size, np.bool_), follows=False)
        return out


# The front ends' base classes


def portable(scenario: AnyScenario) -> str | dict[str, Any]:
    """A scenario as JSON can hold it: a built-in one's name, or else all its keys."""
    named = scenario.name in BUILTIN_NAMES and scenario == load_scenario(scenario.name)
    return scenario.name if named else scenario.model_dump(mode="json")


class FrontEnd:
    """What the single, vector and SB3 front ends share."""

    env_id: str
    """The id under which Gymnasium makes it."""
    _batch: Batch

    @property
    def scenario(self) -> Any:
        """The loaded scenario: a `Scenario` or a `CityScenario`. With several, it raises `InputError`."""
        return self._batch.model.scenario

    @property
    def fleet_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each array of one day's `fleet_observation`, by its key."""
        return dict(self._batch.model.fleet_shapes)

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now.

        Returns:
            An array for each key of the fleet's features, with a row for each day.

        Raises:
            ResetNeeded: No day has been started.
        """
        return self._batch.fleet_observation()

    def safe_action(self, action: Any) -> NDArray[np.float64]:
        """Tell what `keep_reserve` would play at the open decision.

        Args:
            action: The environment's own action, or on a vector environment one for each row.

        Returns:
            The action, moved towards FCFS's as far as the batteries need.

        Raises:
            InputError: The action has another shape, or holds NaN.
            ResetNeeded: No day has been started.
        """
        self._batch.check_started()
        actions = self._batch.checked(action if hasattr(self, "num_envs") else [action])
        self._batch.model.guard(actions)
        return actions.reshape(np.shape(action))


class GymnasiumFrontEnd(FrontEnd):
    """What the single and the vector front end share."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """What Gymnasium makes the environment again from."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Gymnasium records `make`'s arguments. Minari stores them as JSON, which a path or a `Scenario` is not."""
        if spec is not None and not isinstance(spec.kwargs.get("scenario", ""), str):
            stored = [portable(scenario) for scenario in self._batch.scenarios]
            spec = replace(spec, kwargs=spec.kwargs | {"scenario": stored if len(stored) > 1 else stored[0]})
        self._spec = spec
