"""The compiled entry points that start and play days, which `_model.py` calls."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ebus_gym._engine._jit import EntryPoint, compiled, inlined
from ebus_gym._engine._queue import clear_queue
from ebus_gym._engine._random import PASSENGERS, next_seed, stream_key
from ebus_gym.city._books import schedule, schedule_site
from ebus_gym.city._events import play
from ebus_gym.city._features import CITY_FEATURES
from ebus_gym.city._observation import observe
from ebus_gym.city._passengers import next_passenger
from ebus_gym.city._road import draw_day_energy
from ebus_gym.city._state import NONE, Arrays, Decision, World, world_of

SKIP, REPORT, BEGIN, STEP = range(4)
"""What to do with a row: nothing, report it, play a day that has just been opened, or answer its decision."""


class Outputs(NamedTuple):
    """What a batch of environments returns, a row for each."""

    obs: Any
    reward: Any
    terminated: Any
    was_over: Any
    time_s: Any
    bus: Any

    def info(self) -> dict[str, Any]:
        return {"time_s": self.time_s, "bus": self.bus, "applies": self.obs[:, :3] > 0}


def new_outputs(size: int) -> Outputs:
    flags = (np.empty(size, np.bool_), np.empty(size, np.bool_))
    obs = np.empty((size, len(CITY_FEATURES)), np.float32)
    return Outputs(obs, np.empty(size), *flags, np.empty(size), np.empty(size, np.int64))


@inlined
def _open_day(arrays: Arrays, world: World, seed: int) -> None:
    """Its records are zeroed. Buses stand at their depots, and each site's first event opens its first quarter."""
    day = world.day
    day.seed, day.draw_seed, day.now_s = seed, seed, world.settings.start_s
    draw_day_energy(world)
    clear_queue(world.queue, len(world.sites) + len(world.buses))
    for site_id in range(len(world.sites)):
        site = world.sites[site_id]
        site.first, site.last, site.first_queueing, site.quarter_end_s = NONE, NONE, NONE, day.now_s
        site.chargers_up, site.minute = world.site_plans[site_id].chargers, math.floor(day.now_s / 60)
        schedule_site(world, site_id, day.now_s)
    for bus_id in range(len(world.buses)):
        bus, duty = world.buses[bus_id], world.duties[bus_id]
        leg, vehicle = world.legs[duty.first_leg], world.vehicles[duty.vehicle]
        bus.vehicle, bus.leg, bus.call, bus.site = duty.vehicle, duty.first_leg, leg.first_call, NONE
        bus.energy_kwh, bus.energy_factor, bus.trip_end_s = vehicle.start_kwh, day.energy_factor, -math.inf
        bus.lowest_kwh, bus.least_until_s = vehicle.start_kwh, -math.inf
        schedule(world, bus_id, leg.start_s)
    for stop_id in range(len(world.stops)):
        stop, plan = world.stops[stop_id], arrays.stop_plans[stop_id]
        stop.key, stop.window, stop.calls_left = stream_key(seed, PASSENGERS, 0, stop_id), plan.first_window, plan.calls
        stop.mass, stop.last_call_s = world.windows[stop.window].first_mass, -math.inf
        if not world.settings.poisson:
            stop.mass -= 0.5  # so that each comes in the middle of its share of the time
        next_passenger(world.windows, world.settings.poisson, stop)


def open_days(arrays: Arrays, rows: Any, last_seeds: Any, seeds: Any, given: Any) -> None:
    """Where no seed is `given`, it is the one that follows the row's last."""
    for row in rows:
        _open_day(arrays, world_of(arrays, row), seeds[row] if given[row] else next_seed(last_seeds[row]))


@inlined
def _clipped(part: float) -> float:
    return min(max(part, -1.0), 1.0)


@compiled
def _play_rows(arrays: Arrays, first: int, end: int, tasks: Any, actions: Any, out: Outputs) -> None:
    """A day's first step also pays for what came before its first decision."""
    for row in range(first, end):
        world, task = world_of(arrays, row), tasks[row]
        day = world.day
        if task == SKIP:
            continue
        was_over = day.over
        if task != REPORT and not was_over:
            play(world, _clipped(actions[row, 0]), _clipped(actions[row, 1]), _clipped(actions[row, 2]))
        if task == STEP:
            out.was_over[row], out.terminated[row] = was_over, day.decision == Decision.NONE and not was_over
            out.reward[row] = 0.0 if was_over else 0.0 - day.unpaid
            day.unpaid, day.rewarded = 0.0, True
        out.time_s[row], out.bus[row] = day.now_s, day.bus
        observe(world, out.obs[row])


def play_rows(arrays: Arrays, tasks: Any, actions: Any, out: Outputs) -> None:
    _play_rows(arrays, np.int64(0), len(tasks), tasks, actions, out)  # type: ignore[arg-type]


def play_rows_threaded(arrays: Arrays, tasks: Any, actions: Any, out: Outputs, threads: int) -> None:
    for share in prange(threads):
        first, end = np.int64(share) * len(tasks) // threads, (np.int64(share) + 1) * len(tasks) // threads
        _play_rows(arrays, first, end, tasks, actions, out)  # type: ignore[arg-type]


OPEN_DAYS = EntryPoint(open_days)
PLAY_ROWS = EntryPoint(play_rows)
PLAY_ROWS_THREADED = EntryPoint(play_rows_threaded, parallel=True)
