"""The training environment: days spread over the clock, and rewards that come when they are earned.

A delay now is paid at every later stop, and a skipped charge hours later. So each reward gets the change
in a potential that values the fleet's progress and its stored energy. Over a day these changes nearly
cancel. Validation and benchmarks use the true reward.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ebus_gym._ids import FULL_ENV, TERMINAL_ENV
from ebus_gym.agents._baselines import FcfsAgent
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import Scenario
from ebus_gym.sim._state import Phase

_DELAY_SHARE = {FULL_ENV: 0.9, TERMINAL_ENV: 1.5}
"""A kWh is worth its price, and this share of what the time to charge it would cost as a delay.

The terminal environment's regulator drives into queues, so there a charge also delays other buses.
"""
_VALUE_LOST_PER_LAP = 0.15
"""A kWh is worth this share less for each lap's energy that a bus holds above its plan."""


class ShapedVecEnv(EBusVecEnv):
    def __init__(self, num_envs: int, scenario: Scenario, env_id: str, seeds: Callable[[], list[int]]) -> None:
        super().__init__(num_envs, scenario, env_id)
        self._next_seeds = seeds
        arrays = self._batch.arrays
        self._settings = settings = arrays.settings[0]
        self._line = line = arrays.lines[arrays.start_buses["line"]]  # a row for each bus
        self._stops = line["stops"].astype(float)
        self._per_arrival = settings["headway_price"] * line["headway_s"]
        self._cycle_s = line["run_s"] + line["layover_s"]
        per_delay_s = self._per_arrival * self._stops / self._cycle_s
        charge_s_per_kwh = 3600 / scenario.terminal.session_power_kw
        self._mean_price = arrays.minutes["price"].mean()
        self._per_kwh = self._mean_price + _DELAY_SHARE[env_id] * per_delay_s * charge_s_per_kwh
        self._reward_scale = 1 / max(float(self._per_arrival.mean()) * 4, 1e-9)

    def _potential(self) -> NDArray[np.float64]:
        arrays, line = self._batch.arrays, self._line
        buses, now_s = arrays.buses, arrays.days["now_s"][:, None]
        unserved_s = len(arrays.links) * now_s[:, 0] - arrays.stops["last_arrival_s"].sum(axis=1)

        # Stops that each bus is expected to have earned by now, less those it has been paid for.
        laps = buses["laps"] - (buses["due_s"] - now_s) / self._cycle_s
        arrivals = buses["links_driven"] - (buses["phase"] == Phase.DRIVING.value).astype(float)
        progress = (self._stops * laps - arrivals) @ self._per_arrival

        # The plan spends the battery evenly, to half a lap below the minimum.
        floor_kwh = line["min_soc"] * line["battery_kwh"] - line["lap_kwh"] / 2
        plan_kwh = floor_kwh + (1 - now_s / self._settings["day_s"]) * (line["battery_kwh"] - floor_kwh)
        spare_kwh = (
            buses["energy_kwh"]
            + buses["charge_s"] * (buses["phase"] == Phase.BEFORE_CHARGE.value) / (arrays.days["s_per_kwh"][:, None])
        )
        spare_kwh -= plan_kwh
        stored = (spare_kwh * (1 - _VALUE_LOST_PER_LAP / 2 * spare_kwh * line["per_lap_kwh"])) @ self._per_kwh
        unpaid = arrays.days["unbooked_charge_s"] / arrays.days["s_per_kwh"] * self._mean_price
        self._stored = stored - unpaid
        potential: NDArray[np.float64] = progress - self._settings["headway_price"] * unserved_s + self._stored
        return potential

    def reset(self) -> Any:
        """Play FCFS and restart the rows one after another, so that every batch spans the whole day."""
        out, fcfs = self._batch.reset(self._next_seeds()), FcfsAgent(self)
        restart_s = self._settings["day_s"] * np.arange(self.num_envs) / self.num_envs
        while np.isfinite(restart_s).any():
            out = self._batch.step(fcfs.act(out.obs), same_step=True)[0]
            due = (out.time_s >= restart_s) | (out.terminated & np.isfinite(restart_s))
            if due.any():
                out = self._batch.reset([None] * self.num_envs, due)
                restart_s[due] = np.inf
        self._before = self._potential()
        return out.obs

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, done, infos = super().step_wait()
        stored_before, after = self._stored, self._potential()
        # Energy left at the day's end is worthless. Progress ends about where it began.
        shaped = reward + np.where(done, -stored_before, after - self._before)
        self._before = after
        return obs, (self._reward_scale * shaped).astype(np.float32), done, infos
