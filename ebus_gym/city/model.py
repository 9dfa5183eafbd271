"""The city model, without and with dispatch, as the front ends and wrappers use it.

The `Model` protocol in `envs/model.py` says what each member must do. This file only calls the others.
"""

import datetime
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ebus_gym.city.day import REDRAW_FUTURES
from ebus_gym.city.guard import GUARD_ROWS
from ebus_gym.city.kernel import (
    BEGIN,
    OPEN_DAYS,
    PLAY_ROWS,
    PLAY_ROWS_THREADED,
    REPORT,
    SKIP,
    STEP,
    Outputs,
    new_outputs,
)
from ebus_gym.city.network import build_arrays, year_tables
from ebus_gym.city.observation import (
    BOUND,
    CITY_FEATURES,
    CITY_FLEET_FEATURES,
    DISPATCH_FEATURES,
    DISPATCH_FLEET_FEATURES,
    DISPATCH_FLEET_VIEW,
    FLEET_VIEW,
)
from ebus_gym.city.picture import describe, draw, frame_of
from ebus_gym.city.results import (
    CityCosts,
    day_metrics,
    paid_costs,
    with_new_trace,
    with_swap,
    with_trace_room,
    year_metrics,
)
from ebus_gym.city.snapshot import take_snapshot
from ebus_gym.city.state import BY_DATE, TINY_KWH, Arrays, Decision, Phase
from ebus_gym.engine import ArrayDays, Flags, Floats, Ints
from ebus_gym.scenario import CityScenario, ScenarioLike, load_as, warn_of_errors
from ebus_gym.scenario.city import DAY_S, Incidents, checked_date, date_of, in_weather, parse_date, temperature_of

_STATE = ("days", "buses", "stops", "sites", "incidents", "queue")
"""The arrays that each day begins with zeros in."""


class CityModel(ArrayDays):
    """A town's buses, each working a duty and charging at sites."""

    action_parts: ClassVar[tuple[str, ...]] = ("travel", "hold", "charge")
    kind: ClassVar[str] = "city"
    floors: ClassVar[tuple[float, ...]] = (0.0, -1.0, -1.0)
    fleet_features: ClassVar[dict[str, tuple[str, ...]]] = CITY_FLEET_FEATURES
    features: ClassVar[tuple[str, ...]] = CITY_FEATURES
    bound: ClassVar[float] = BOUND
    unscaled_features: ClassVar[tuple[str, ...]] = ("decides_travel", "decides_hold", "decides_charge", "time_of_day")
    choices: ClassVar[dict[str, tuple[str, str | None, float]]] = {
        "no_charge": ("charge", None, -1.0),
        "even_load": ("charge", "charge_for_even_load", 0.0),
        "under_peak": ("charge", "charge_for_peak", 0.0),
    }
    revision: ClassVar[int] = 2
    ignored_keys: ClassVar[tuple[str, ...]] = (
        "incidents",
        "standby",
        "costs.overtime_per_h",
        "costs.per_swap",
        "operations.station_km",
        "operations.most_offers",
    )
    stretch_s = math.inf
    _changing: tuple[str, ...] = _STATE
    _fleet = FLEET_VIEW
    _logs = ("visits", "spells", "swaps")
    _dispatches = False
    arrays: Arrays

    def __init__(self, scenario: ScenarioLike, size: int, threads: int) -> None:
        self.scenario = load_as(scenario, CityScenario, "This environment")
        warn_of_errors(self.scenario)
        if self.scenario.year:
            self._changing = _STATE + BY_DATE
        self._allocate(size)
        self.buses, self.day_s, self._threads = len(self.arrays.duties), float(DAY_S), threads

    @classmethod
    def plays_all_of(cls, scenario: CityScenario) -> bool:
        """Every town has an `[incidents]` table, so only one that differs from the defaults asks for incidents."""
        return cls._dispatches or (not scenario.standby.count and scenario.incidents == Incidents())

    def _new_arrays(self, size: int) -> Arrays:
        return build_arrays(self.scenario, size, self._dispatches)

    def _new_outputs(self, size: int) -> Outputs:
        return new_outputs(size, len(self.features), len(self.action_parts))

    def _allocate(self, size: int) -> None:
        super()._allocate(size)
        self._year = year_tables(self.scenario) if self.scenario.year else None
        self._step_all = np.full(size, STEP)
        self._single_action, self._single_out = np.zeros((1, len(self.action_parts))), self._new_outputs(1)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_year": None}  # it follows from the scenario

    def _redraw_futures(self, seeds: NDArray[np.uint64]) -> None:
        REDRAW_FUTURES.call(self.arrays, seeds)

    def _set_dates(self, rows: Ints, dates: Sequence[datetime.date | None] | None) -> None:
        """Give days that have just been opened their temperature, and with a year their date and its tables."""
        days = self.arrays.days
        days["temperature_c"][rows] = self.scenario.weather.temperature_c
        if self._year is None:
            return
        for row in rows.tolist():
            date = (dates[row] if dates else None) or date_of(self.scenario, self.seed(row))
            temperature_c = temperature_of(self.scenario, date, self.seed(row))
            days["date"][row], days["temperature_c"][row] = int(date.isoformat().replace("-", "")), temperature_c
            self._year.fill(self.arrays, row, date, temperature_c)

    def _begin(
        self, chosen: Flags, seeds: NDArray[np.uint64], given: Flags, others: int, out: Outputs, dates: Any = None
    ) -> None:
        """Start the chosen rows' days, and give the other rows the task `others`."""
        rows, last_seeds = np.flatnonzero(chosen), self.arrays.days["seed"].copy()
        if len(rows):
            for name in _STATE:
                array = getattr(self.arrays, name)
                np.ndarray((self.size, array.nbytes // self.size), np.uint8, array)[rows] = 0  # faster than `view`
            if self.tracing:
                self._hold(with_new_trace(self.arrays))
            OPEN_DAYS.call(self.arrays, rows, last_seeds, seeds, given)
            self._set_dates(rows, dates)
        PLAY_ROWS.call(self.arrays, np.where(chosen, BEGIN, others), np.zeros(out.applies.shape), out)

    def start(self, chosen: Flags, seeds: NDArray[np.uint64], given: Flags, dates: Sequence[Any] = ()) -> Outputs:
        out = self._new_outputs(self.size)
        self._begin(
            chosen, seeds, given, REPORT, out, [x if x is None else checked_date(self.scenario, x) for x in dates]
        )
        return out

    def restart(self, chosen: Flags, out: Outputs) -> None:
        self._begin(chosen, np.zeros(self.size, np.uint64), np.zeros(self.size, np.bool_), SKIP, out)

    def step(self, actions: Floats) -> Outputs:
        out = self._new_outputs(self.size)
        if self._threads == 1:
            PLAY_ROWS.call(self.arrays, self._step_all, actions, out)
        else:
            PLAY_ROWS_THREADED.call(self.arrays, self._step_all, actions, out, self._threads)
        return out

    def step_single(self, action: list[float]) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        if self.tracing:
            self._hold(with_trace_room(self.arrays))
        out, self._single_action[0] = self._single_out, action
        PLAY_ROWS.call(self.arrays, self._step_all, self._single_action, out)
        info = {"time_s": out.time_s.item(), "bus": out.bus.item(), "applies": out.applies[0].copy()}
        return out.obs[0].copy(), out.reward.item(), out.terminated.item(), info

    def metrics(self, row: int) -> dict[str, float]:
        metrics = day_metrics(self.arrays, row)
        return (
            metrics | year_metrics(self.scenario, self.day_scenario(row), self.arrays, row) if self._year else metrics
        )

    def day_scenario(self, row: int) -> CityScenario:
        """The town with no year that a row's day is. Before any day, it is the scenario itself."""
        date, temperature_c = self.arrays.days[["date", "temperature_c"]][row].item()
        if not (self._year and date):
            return self.scenario
        return in_weather(self._year.town_on(parse_date(date)), temperature_c)

    @classmethod
    def outlives_corrections(cls, scenario: CityScenario, metrics: dict[str, float]) -> bool:
        """The corrections can move the result of any day."""
        return False

    def costs(self, rows: list[int] | slice) -> CityCosts:
        return paid_costs(self.arrays, rows)

    def reserve_used(self) -> Floats:
        """In kWh, as the metric `reserve_kwh`."""
        vehicles, kinds = self.arrays.vehicles[0], self.arrays.duties["vehicle"]
        top_kwh = np.minimum(vehicles["reserve_kwh"] - TINY_KWH, vehicles["start_kwh"])[kinds]
        by_bus = np.maximum(top_kwh - self.arrays.buses["lowest_kwh"], 0)
        used: Floats = by_bus.sum(axis=1) * self.arrays.days["rewarded"]  # a day's first step counts all before it
        return used

    def clock_s(self) -> Floats:
        now_s: Floats = self.arrays.days["now_s"].copy()
        return now_s

    def guard(self, actions: Floats) -> None:
        GUARD_ROWS.call(self.arrays, actions)

    def keep_bus_costs(self) -> None:
        """A city always keeps them."""

    def take_bus_costs(self) -> Floats:
        costs: Floats = self.arrays.buses["unpaid"].copy()
        self.arrays.buses["unpaid"] = 0
        return costs

    def potentials(self) -> Floats:
        potentials: Floats = self.stored_worth().sum(axis=1)
        return potentials

    def stored_worth(self) -> Floats:
        """What a battery lacks will be bought at about the day's mean price, and not at that of its provision."""
        buses, settings = self.arrays.buses, self.arrays.settings
        vehicles, kinds = self.arrays.vehicles[0], self.arrays.duties["vehicle"]
        lacking_kwh = (vehicles["start_kwh"][kinds] - buses["energy_kwh"]) * (buses["phase"] != Phase.DONE.value)
        to_pay = settings["price"].mean(axis=1)[:, None] * lacking_kwh / vehicles["efficiency"][kinds]
        worth: Floats = settings["shortfall_per_kwh"][:, None] * buses["provided_kwh"] - to_pay
        return worth

    @classmethod
    def fcfs_actions(cls, obs: NDArray[np.float32]) -> Any:
        return np.zeros((*obs.shape[:-1], len(cls.action_parts)), np.float32)

    def picture(self) -> NDArray[np.uint8]:
        return draw(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))

    def text(self) -> str:
        return describe(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))


class DispatchModel(CityModel):
    """The same town and kernel, with incidents and offers to swap duties switched on."""

    action_parts: ClassVar[tuple[str, ...]] = (*CityModel.action_parts, "swap")
    floors: ClassVar[tuple[float, ...]] = (*CityModel.floors, 0.0)
    fleet_features: ClassVar[dict[str, tuple[str, ...]]] = DISPATCH_FLEET_FEATURES
    features: ClassVar[tuple[str, ...]] = DISPATCH_FEATURES
    unscaled_features: ClassVar[tuple[str, ...]] = (*CityModel.unscaled_features, "decides_swap")
    choices: ClassVar[dict[str, tuple[str, str | None, float]]] = CityModel.choices | {"swap": ("swap", None, 1.0)}
    revision: ClassVar[int] = 1
    ignored_keys: ClassVar[tuple[str, ...]] = ()
    _fleet = DISPATCH_FLEET_VIEW
    _dispatches = True

    def step_single(self, action: list[float]) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        if self.tracing and action[3] > 0 and self.arrays.days["decision"][0] == Decision.SWAP:
            self._hold(with_swap(self.arrays))
        return super().step_single(action)
