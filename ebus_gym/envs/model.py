"""What a simulator offers, so that the front ends and the wrappers can run it without knowing its rules.

A model plays several days of one scenario side by side. Each day is a *row* of its arrays. A day always stands at an
*open decision*: one bus waits for an action. A step answers it, and plays on until the next bus must decide.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
"""One for each row."""
Metrics = dict[str, float]
"""A finished day's figures, by name. `total_cost` is among them."""


class Outputs(Protocol):
    """Arrays with a row for each day. They are new at every call, as users keep them."""

    @property
    def obs(self) -> NDArray[np.float32]:
        """The deciding bus's features."""

    @property
    def reward(self) -> NDArray[np.float64]:
        """Minus the cost that accrued in the step. This and the next two have no meaning after `start`."""

    @property
    def terminated(self) -> Flags:
        """Whether the day ended in this step."""

    @property
    def was_over(self) -> Flags:
        """Whether the day was over before this step, which then left it alone and gave no reward."""

    def info(self) -> dict[str, Any]:
        """A new dictionary with an array for each key. `time_s` and the deciding `bus` are among them."""


class Model(Protocol):
    """The rules of one environment id, and the state of its days.

    The front ends check seeds, actions and the order of calls. A model must survive `pickle` and `deepcopy`.
    """

    kind: ClassVar[str]
    """The kind of scenario that it runs: "terminal" or "city". Tables above `envs` are keyed by it, never by an id."""
    action_parts: ClassVar[tuple[str, ...]]
    """The name of each number of an action. They range from -1 to 1, and the model clips them."""
    floors: ClassVar[tuple[float, ...]]
    """For each of them, the value at and below which it has the same effect."""
    fleet_features: ClassVar[dict[str, tuple[str, ...]]]
    """The names of the columns of `fleet_observation`, by key."""
    features: ClassVar[tuple[str, ...]]
    """The name of each number of an observation.

    Learners rely on `time_of_day`, and on a flag `decides_<part>` that is 1 where that part of the action applies.
    """
    bound: ClassVar[float]
    """No observed number is further from 0."""
    unscaled_features: ClassVar[tuple[str, ...]]
    """Those that `scale_observation` leaves as they are."""
    choices: ClassVar[dict[str, tuple[str, str | None, float]]]
    """Those of `discrete_actions` besides FCFS's, by name. Each sets one part to a feature, if any, plus a number."""
    revision: ClassVar[int]
    """Raise it when a correction moves results, so that stored days of the old rules are not mixed with new ones."""
    ignored_keys: ClassVar[tuple[str, ...]]
    """The scenario's tables, and keys such as `costs.per_swap`, that only another model of its kind makes use of."""

    scenario: Any
    size: int
    """The number of rows."""
    buses: int
    """The number of buses in a row."""
    day_s: float
    """The length of a day."""
    tracing: bool
    """Whether a model of one row records its day. It is set before any day is started."""
    fleet_shapes: dict[str, tuple[int, ...]]
    """Of one row's `fleet_observation`, by key."""

    def __init__(self, scenario: Any, size: int, threads: int) -> None:
        """Make `size` rows for a scenario of its kind. No day is started."""

    @classmethod
    def plays_all_of(cls, scenario: Any) -> bool:
        """Whether it leaves out nothing that a scenario of its kind has. If it does, it is not that one's default."""

    # Playing

    def start(self, chosen: Flags, seeds: NDArray[np.uint64], given: Flags, dates: Sequence[Any] = ()) -> Outputs:
        """Start the chosen rows' days, and report on all rows. Where no seed is given, it follows the row's last.

        `dates` is empty, or has for each row what a user chose, or None. The model checks them before any row moves.
        """

    def restart(self, chosen: Flags, out: Any) -> None:
        """Start the chosen rows' following days, and overwrite their observation and info in a step's outputs."""

    def step(self, actions: NDArray[np.float64]) -> Outputs:
        """Play each row on to its next decision, or to its day's end. No day restarts."""

    def step_single(self, action: list[float]) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        """`step` for a model of one row, without the cost of arrays: its obs, reward, terminated and info."""

    def guard(self, actions: NDArray[np.float64]) -> None:
        """For `keep_reserve`: move each row's action towards FCFS's, in place, as far as the batteries need."""

    def cut_short(self, chosen: Flags) -> None:
        """Make these rows' days over as they stand."""

    def copy_rows(self, sources: NDArray[np.integer]) -> None:
        """Give each row the state and the future of its source."""

    def forked(self, seeds: NDArray[np.uint64]) -> Self:
        """A model with a row for each seed. Each has the first row's present, and a future drawn from its seed."""

    # Looking

    def over(self) -> Flags:
        """Whether each row's day has ended or was cut short."""

    def clock_s(self) -> NDArray[np.float64]:
        """Each row's present time, as `info()` gives it."""

    def seed(self, row: int) -> int:
        """The seed that gives the row's day."""

    def day_scenario(self, row: int) -> Any:
        """`scenario`, or if that has a year, the one without that gives the row's day."""

    def metrics(self, row: int) -> Metrics:
        """Of a day that has ended and has not restarted."""

    @classmethod
    def outlives_corrections(cls, scenario: Any, metrics: Metrics) -> bool:
        """Whether a day that an earlier revision played, with these metrics, would be the same now."""

    def costs(self, rows: list[int] | slice) -> Any:
        """What these days' rewards have paid so far: a named tuple with a new array for each part, then `elapsed_s`."""

    def reserve_used(self) -> NDArray[np.float64]:
        """By row: how much of their reserves its buses have used so far."""

    def keep_bus_costs(self) -> None:
        """Book each cost to one bus too. It is called before any day is started."""

    def take_bus_costs(self) -> NDArray[np.float64]:
        """By row and bus: its service costs, its charging costs and any provision, since they were last taken."""

    def potentials(self) -> NDArray[np.float64]:
        """For `shape_reward`: minus the cost that each row's state is expected to cause."""

    def stored_worth(self) -> NDArray[np.float64]:
        """By row and bus: what the energy in its battery is worth at a usual price, give or take a constant."""

    @property
    def stretch_s(self) -> float:
        """After playing this long, a learner can let `potentials` stand in for the rest of the day. Or infinite."""

    @classmethod
    def fcfs_actions(cls, obs: NDArray[np.float32]) -> Any:
        """The baseline's action for one observation or many. No part is beyond the range in which it has an effect."""

    def fleet_observation(self, obs: NDArray[np.float32]) -> dict[str, Any]:
        """Each row's whole fleet, with its present `obs` under the key `decision`."""

    def picture(self) -> NDArray[np.uint8]:
        """The first row, in RGB."""

    def text(self) -> str:
        """The first row, for a console."""
