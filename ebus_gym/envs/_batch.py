"""Any number of days on one scenario. The Gymnasium and SB3 front ends all hold one of these."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Dict
from numpy.typing import NDArray

from ebus_gym._engine._random import FIRST_CHAINED_SEED
from ebus_gym._errors import InputError
from ebus_gym.scenario import ScenarioLike, load_scenario
from ebus_gym.scenario._check import ScenarioWarning, check_scenario
from ebus_gym.sim import _kernel as kernel
from ebus_gym.sim._decisions import DECISION, DESCRIBE_DECISIONS
from ebus_gym.sim._features import BOUND, FEATURES, F
from ebus_gym.sim._fleet import fleet_observation, fleet_shapes
from ebus_gym.sim._fork import REDRAW_FUTURES
from ebus_gym.sim._metrics import day_metrics
from ebus_gym.sim._network import build_arrays
from ebus_gym.sim._rows import Outputs
from ebus_gym.sim._state import DAY, NOBODY

_CHANGING = ("days", "buses", "stops", "chargers", "queue")
_OBSERVATIONS = ("bus", "fleet")


def check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")


def check_any_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def check_seed(seed: Any) -> int:
    """For a seed that is stored, and so must fit in 64 bits."""
    if check_any_seed(seed) >= 2**64:
        raise InputError(f"A seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
    return int(seed)


def _kernel_seeds(seeds: Iterable[Any]) -> NDArray[np.uint64]:
    """The kernel's have 64 bits, so a larger seed is hashed."""
    checked = map(check_any_seed, seeds)
    return np.array(
        [x if x < 2**64 else np.random.SeedSequence(x).generate_state(1, np.uint64)[0] for x in checked], np.uint64
    )


def as_actions(action: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """A private, writable copy, as the kernel wants it."""
    try:
        actions = np.array(action, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"An action must be numbers of shape {shape}, not {action!r}.") from error
    if actions.shape != shape:
        parts = ", ".join(("travel", "hold", "charge")[-shape[-1] :])
        raise InputError(f"An action must have shape {shape} ({parts}), not {actions.shape}.")
    return actions


def observation_space() -> Any:
    return Box(-BOUND, BOUND, (len(FEATURES),), np.float32)


def fleet_space(arrays: Any) -> Dict:
    return Dict({key: Box(-BOUND, BOUND, shape, np.float32) for key, shape in fleet_shapes(arrays).items()})


def row_of(obs: Any, row: int) -> Any:
    """A copy of one row's observation, of either kind."""
    return {key: rows[row].copy() for key, rows in obs.items()} if isinstance(obs, dict) else obs[row].copy()


class Batch:
    def __init__(
        self, scenario: ScenarioLike, size: int, terminal_only: bool, threads: int = 1, observation: str = "bus"
    ) -> None:
        if observation not in _OBSERVATIONS:
            raise InputError(f"observation must be {' or '.join(map(repr, _OBSERVATIONS))}, not {observation!r}.")
        check_count("num_envs", size)
        check_count("threads", threads)
        self.scenario = load_scenario(scenario)
        for finding in check_scenario(self.scenario):
            if finding.severity == "error":
                warnings.warn(f"Scenario {self.scenario.name!r}: {finding.message}", ScenarioWarning, 3)
        self.threads, self.parts = int(threads), 2 if terminal_only else 3
        self.whole_fleet = observation == "fleet"
        self.started = False
        self.restarts_unfinished_days = False
        """Whether a day can be cut off and restarted within one step, which leaves no trace of its last state."""
        self._allocate(int(size))

    def _allocate(self, size: int) -> None:
        self.size = size
        self.arrays = build_arrays(self.scenario, self.size)
        self._lean_arrays = self.arrays._replace(start_day=None, start_buses=None, start_stops=None, trace=None)
        self.final_days = np.zeros(size, DAY)
        """The totals of each row's latest finished day."""
        self._final_observations: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The network follows from the scenario, so only what changes is stored."""
        arrays = {name: getattr(self.arrays, name) for name in (*_CHANGING, "trace")}
        return vars(self) | {"arrays": arrays, "_lean_arrays": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays may be read-only, shared or unaligned, and the kernel checks nothing. So they are copied."""
        vars(self).update(state)
        self._allocate(self.size)
        for name in _CHANGING:
            getattr(self.arrays, name)[:] = state["arrays"][name]
        self.arrays = self.arrays._replace(trace=state["arrays"]["trace"].copy())
        self.final_days[:] = state["final_days"]

    def forked(self, seeds: Sequence[int]) -> Self:
        """A row for each seed, with the first row's present and a future of its own."""
        numbers = _kernel_seeds(seeds)
        if not len(numbers):
            raise InputError("A fork needs at least one seed.")
        if not self.started or self.arrays.days["over"][0]:
            raise ResetNeeded("Only a day in progress can be forked. Call reset() first.")
        fork = object.__new__(type(self))
        vars(fork).update(vars(self))
        fork._allocate(len(numbers))
        for name in _CHANGING:
            getattr(fork.arrays, name)[:] = getattr(self.arrays, name)[0]
        fork.arrays.buses["trace_row"] = NOBODY
        REDRAW_FUTURES.call(fork.arrays, numbers)
        return fork

    def copy_rows(self, sources: Any) -> Outputs:
        rows = np.asarray(sources)
        if rows.shape != (self.size,) or rows.dtype.kind not in "iu" or not ((rows >= 0) & (rows < self.size)).all():
            raise InputError(f"copy_rows must be {self.size} row numbers from 0 to {self.size - 1}, not {sources!r}.")
        if not self.started:
            raise ResetNeeded("Call reset() once before copying rows.")
        for name in _CHANGING:
            getattr(self.arrays, name)[:] = getattr(self.arrays, name)[rows]
        return self.reset([None] * self.size, np.zeros(self.size, np.bool_))

    def observation_space(self) -> Any:
        return fleet_space(self.arrays) if self.whole_fleet else observation_space()

    def shown(self, obs: Any) -> Any:
        """All rows' default observations, as the kind that was asked for."""
        return fleet_observation(self.arrays, obs) if self.whole_fleet else obs

    def observe(self) -> Any:
        """All rows' default observations, without playing."""
        return self.reset([None] * self.size, np.zeros(self.size, np.bool_)).obs

    def open_decisions(self) -> Any:
        if not self.started:
            raise ResetNeeded("Call reset() first.")
        decisions = np.empty(self.size, DECISION)
        DESCRIBE_DECISIONS.call(self._lean_arrays, decisions)
        return decisions

    def action_space(self) -> Any:
        return Box(-1.0, 1.0, (self.parts,), np.float32)

    def _new_outputs(self) -> Outputs:
        size = self.size
        return Outputs(
            np.empty((size, len(FEATURES)), np.float32),
            np.empty(size),
            np.empty(size, np.bool_),
            np.empty(size, np.bool_),
            np.empty(size),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
            np.empty((size, self.parts), np.bool_),
        )

    def reset(self, seeds: Sequence[int | None], chosen: NDArray[np.bool_] | None = None) -> Outputs:
        """Without a seed, a row's day follows from its last one, or at first is drawn at random."""
        if len(seeds) != self.size:
            raise InputError(f"Expected {self.size} seeds, one for each environment, not {len(seeds)}.")
        given = np.array([seed is not None for seed in seeds])
        numbers = _kernel_seeds(0 if seed is None else seed for seed in seeds)
        chosen = np.ones(self.size, np.bool_) if chosen is None else np.array(chosen, np.bool_)
        if not self.started:
            if not chosen.all():
                raise ResetNeeded("Reset all the environments once before resetting only some.")
            fresh = np.random.default_rng().integers(FIRST_CHAINED_SEED, 2**52, self.size, np.uint64)
            numbers, given = np.where(given, numbers, fresh), np.ones_like(given)
        out = self._new_outputs()
        kernel.RESET_BATCH.call(self.arrays, numbers, given, chosen, np.ones_like(chosen), out)
        self.started = True
        return out

    def step(self, actions: Any, same_step: bool) -> tuple[Outputs, Sequence[int]]:
        """Step every row. Also returns the rows whose day ended."""
        if not self.started:
            raise ResetNeeded("Call reset() before step().")
        actions, out = as_actions(actions, (self.size, self.parts)), self._new_outputs()
        if self.threads == 1:
            over = kernel.step_batch_of(self.arrays).call(self.arrays, actions, out)
        else:
            over = kernel.STEP_BATCH_THREADED.call(self.arrays, actions, out, self.threads)
        if over < 0:
            raise InputError(f"The action for environment {np.isnan(actions).any(axis=1).argmax()} holds NaN.")
        return out, self._end_and_restart(out, same_step) if over else ()

    def _end_and_restart(self, out: Outputs, same_step: bool) -> list[int]:
        """Keeps what is needed of the days that have just ended, and returns their rows. Restarts report to `out`."""
        ended: list[int] = out.terminated.nonzero()[0].tolist()
        for row in ended:
            self.final_days[row] = self.arrays.days[row]
        restarting = out.was_over
        if same_step and ended:
            shown, restarting = self.shown(out.obs), restarting | out.terminated
            self._final_observations = {row: row_of(shown, row) for row in ended}
        seeds, given = np.zeros(self.size, np.uint64), np.zeros(self.size, np.bool_)
        kernel.RESET_BATCH.call(self.arrays, seeds, given, restarting, restarting, out)
        return ended

    def fcfs_actions(self, obs: Any) -> Any:
        hold = obs[:, F.hold_for_headway] * obs[:, F.decides_travel]
        return np.column_stack([obs[:, F.travel_for_headway], hold, obs[:, F.charge_for_target]])[:, -self.parts :]

    def stagger(self, out: Outputs) -> Outputs:
        """After a reset: play FCFS and restart the rows one after another, until they are spread over the day."""
        restart_s = self.arrays.settings["day_s"][0] * np.arange(self.size) / self.size
        while np.isfinite(restart_s).any():
            out = self.step(self.fcfs_actions(out.obs), same_step=True)[0]
            due = (out.time_s >= restart_s) | (out.terminated & np.isfinite(restart_s))
            if due.any():
                out = self.reset([None] * self.size, due)
                restart_s[due] = np.inf
        return out

    def final_observation(self, row: int) -> Any:
        """Of a day that ended in the last step, and restarted."""
        return self._final_observations[row]

    def metrics(self, row: int) -> dict[str, float]:
        """Of the row's latest finished day."""
        return day_metrics(self.scenario, self.final_days[row])
