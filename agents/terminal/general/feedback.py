"""The general policy's feedback: an action is FCFS's, plus gains times signals.

A *signal* is a time that describes the bus's situation, such as the gap to the bus behind, so the gains are pure
numbers. With all gains at 0 the policy is FCFS. Below, `x` is the decision's observation, and `_F`, `_G` and `_A` give
the index of a feature, of a gain, and of a gain among those for aiming.

All compiled code is in this file, so that numba's cache notices when it changes.
"""

from collections import namedtuple
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from ebus_gym.agents.terminal.general.outlook import Tables
from ebus_gym.envs import FEATURES
from ebus_gym.sim import Decision
from ebus_gym.utils import compile_cached

Record = Any
Row = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_AIMING = (
    "noise link_noise slower faster hurried lead crowded ahead_gap behind_gap own_error ahead_error behind_error "
    "to_terminal last_link load next_demand short_of_time charger_taken charger_wanted dead_zone"
)
_CHARGING = (
    "planned size take_up give_up idle overrun wanted_later wanted_soon queue ahead_gap behind_gap own_error "
    "fill must fleet last_lap in_time cap shortest"
)
GAINS = (
    *(f"drive_{name}" for name in _AIMING.split()),
    *(f"leave_{name}" for name in _AIMING.split()),
    *(f"charge_{name}" for name in _CHARGING.split()),
    "hold_slowly",
    "hold_speed",
    "hold_on_arrival",
)
"""`drive_*` and `leave_*` set how much later than due to reach the next stop, from a stop and from the terminal.

noise, link_noise        A margin, by the headway error that five minutes cause on the line, or on this link
slower, faster, hurried  How far being due is from an easy speed
lead                     On a timetable: how early to aim, as lateness spreads to later stops
crowded                  By how much the headway is too long for the passengers to fit
*_gap, *_error           The gaps and headways around the bus
to_terminal, last_link, load, next_demand       Where it is, and whom it meets
short_of_time, charger_taken, charger_wanted    Its next charge is too long, or in conflict with another
dead_zone                A sum below this much noise is dropped

`charge_*` set the charge.

planned, size, fill, must               The planned charge, what more is worth its price, and what is worth a delay
take_up, give_up, overrun, in_time      The time to spare before the bus is due out, or the time lacking
idle, wanted_later, wanted_soon, queue  When the next bus comes, and the wait for a charger
fleet, last_lap                         The bus's energy against the target, and the day's end
cap, shortest                           No charge beyond what is worth its price, and none too short to plug in for

`hold_slowly` and `hold_speed` trade a hold at the terminal for a slower first link. `hold_on_arrival` waits before
charging when the spare time is more than one hold can take.
"""
DECISIONS = tuple(name.split("_")[0].replace("hold", "leave") for name in GAINS)
"""By gain: the kind of decision that it belongs to."""
_ARRIVAL, _DEPARTURE = Decision.TERMINAL_ARRIVAL.value, Decision.TERMINAL_DEPARTURE.value
_EASY = 0.8
"""The speed of a bus with time to spare, as a share of the way from t_min to t_max."""
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def _indices(names: Any) -> Any:
    """The index of each name, in a form that numba reads as constants."""
    return namedtuple("Indices", names)(*range(len(names)))


_F, _G, _A = _indices(FEATURES), _indices(GAINS), _indices(_AIMING.split())


def _inlined(function: Function) -> Function:
    """Compile a function into each of its callers."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@_inlined
def _between(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@_inlined
def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@_inlined
def _trip(decision: Record, line: Record) -> int:
    """Which of its line's trips the bus is on."""
    trip: int = decision.bus - line.first_bus + decision.laps * line.buses
    return trip


@_inlined
def _visit(decision: Record, line: Record, x: Row, laps_on: int) -> int:
    """The row of the bus's last visit to the terminal, or of a later one."""
    own = _trip(decision, line) + laps_on * line.stride
    if not line.timetabled:
        at_terminal_s = decision.time_s + (decision.stop > 0) * x[_F.to_terminal] * line.run_s
        own = int(at_terminal_s / line.step_s + 0.5) + (laps_on - (decision.stop > 0)) * line.stride
    visit: int = line.first_visit + min(max(own, 0), line.visits - 1)
    return visit


@_inlined
def _planned_kwh(tables: Tables, visit: int, energy_kwh: float) -> float:
    """The charge for a bus that comes to a visit with this energy."""
    levels, low = tables.levels_kwh[visit], 0
    high = len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if levels[middle, 0] >= energy_kwh else (low, middle)
    share = _between((levels[low, 0] - energy_kwh) / max(levels[low, 0] - levels[high, 0], 1e-6), 0.0, 1.0)
    leaving_kwh: float = levels[low, 1] + share * (levels[high, 1] - levels[low, 1])
    return max(leaving_kwh - energy_kwh, 0.0)


@_inlined
def _aim_s(tables: Tables, decision: Record, x: Row, gains: Row, slack_s: float) -> float:
    """By how much to arrive at the next stop later than is due. `slack_s` is what being due leaves above t_min."""
    line, range_s = tables.lines[decision.line], decision.t_max_s - decision.t_min_s
    noise_s, headway_s, reach_s = line.noise_s, line.headway_s, 8 * line.noise_s
    lap, coming = tables.visits[_visit(decision, line, x, 0)], _visit(decision, line, x, 1)
    planned_kwh = _planned_kwh(tables, coming, decision.energy_kwh - lap.lap_kwh * x[_F.to_terminal])
    missing_s = planned_kwh * 3600 / decision.power_kw - tables.visits[coming].free_s
    haste = _between(missing_s / tables.visits[coming].hurry_s, 0.0, 2.0)
    off_speed_s = _EASY * max(1 - haste, 0.0) * range_s - slack_s
    lead_s = 0.0
    if line.timetabled and _trip(decision, line) < line.trips:
        lead_s = tables.lead_s[line.first_call + _trip(decision, line) * (line.stops + 1) + decision.stop + 1]
    link_noise_s = tables.link_sigma[line.first_stop + decision.stop] * decision.t_min_s

    aim_s: float = (
        gains[_A.noise] * noise_s
        + gains[_A.link_noise] * min(link_noise_s, reach_s)
        + gains[_A.slower] * _between(off_speed_s, 0.0, 3 * noise_s)
        + gains[_A.faster] * _between(off_speed_s, -3 * noise_s, 0.0)
        + gains[_A.hurried] * _between(range_s / 2 - slack_s, 0.0, reach_s)
        + gains[_A.lead] * lead_s
        + gains[_A.crowded] * max(lap.crowded_s + 0.1 * headway_s, 0.0)
        + gains[_A.ahead_gap] * _within(x[_F.ahead_gap] * headway_s, reach_s)
        + gains[_A.behind_gap] * _within(x[_F.behind_gap] * headway_s, reach_s)
        + gains[_A.own_error] * _within(x[_F.headway] * headway_s, reach_s)
        + gains[_A.ahead_error] * _within(x[_F.ahead_headway] * headway_s, reach_s)
        + gains[_A.behind_error] * _within(x[_F.behind_headway] * headway_s, reach_s)
        + gains[_A.to_terminal] * noise_s * (2 * x[_F.to_terminal] - 1)
        + gains[_A.last_link] * noise_s * (decision.stop == line.stops - 1)
        + gains[_A.load] * noise_s * x[_F.load]
        + gains[_A.next_demand] * noise_s * min(x[_F.next_stop_demand], 2.0)
        + gains[_A.short_of_time] * noise_s * haste
        + gains[_A.charger_taken] * _between((x[_F.before1_charge] - x[_F.before1_gap]) * headway_s, 0.0, reach_s)
        + gains[_A.charger_wanted] * _between((x[_F.own_charge] - x[_F.after1_gap]) * headway_s, 0.0, reach_s)
    )
    aim_s = min(aim_s, line.caution * aim_s)
    return aim_s - _within(aim_s, max(gains[_A.dead_zone], 0.0) * noise_s)  # on a calm line, being due is best


@_inlined
def _drive(tables: Tables, decision: Record, x: Row, gains: Row) -> tuple[float, float]:
    """The time above t_min, and the hold. At the terminal, a bus with time to spare may drive slowly and hold less."""
    range_s, slack_s = decision.t_max_s - decision.t_min_s, decision.due_next_s - decision.time_s - decision.t_min_s
    leaving = decision.kind == _DEPARTURE
    own_gains = gains[_G.leave_noise :] if leaving else gains[_G.drive_noise :]
    aim_s = slack_s + _aim_s(tables, decision, x, own_gains, slack_s)
    if not leaving:
        return aim_s, 0.0
    on_time_s = max(decision.due_out_s - decision.time_s, 0.0)
    slowly_s = max(aim_s - min(_EASY + gains[_G.hold_speed], 1.0) * range_s, 0.0)
    hold_s = on_time_s + gains[_G.hold_slowly] * (slowly_s - on_time_s)
    line = tables.lines[decision.line]
    hold_s = _between(hold_s, on_time_s if line.timetabled else 0.0, line.max_hold_s)
    return aim_s - hold_s, hold_s


@_inlined
def _charge(tables: Tables, decision: Record, x: Row, gains: Row) -> tuple[float, float]:
    """The hold and the charge of a bus that arrives at the terminal."""
    line, s_per_kwh = tables.lines[decision.line], 3600 / decision.power_kw
    headway_s, reach_s, visit = line.headway_s, 8 * line.noise_s, _visit(decision, line, x, 0)
    planned_s = min(_planned_kwh(tables, visit, decision.energy_kwh) * s_per_kwh, line.max_charge_s)
    fill_s = max((tables.visits[visit].fill_kwh - decision.energy_kwh) * s_per_kwh, planned_s)
    must_s = _between((tables.visits[visit].must_kwh - decision.energy_kwh) * s_per_kwh, 0.0, planned_s)
    size_s = min(planned_s, tables.visits[line.first_visit].lap_kwh * s_per_kwh)
    more_s, less_s = min(fill_s - planned_s, size_s + reach_s), planned_s - must_s

    plugged_s = decision.ready_s + line.plug_s
    start_s = max(plugged_s, decision.charger_free_s) + x[_F.charger_unbooked] * headway_s
    due_out_s = decision.due_out_s + (not line.timetabled) * decision.leaving_first * headway_s
    spare_s = due_out_s - line.plug_s - start_s - planned_s
    unwanted_s = decision.time_s + x[_F.due1_time] * headway_s - start_s - planned_s / line.chargers
    fcfs_s = _between(x[_F.charge_for_target], 0.0, 1.0) * line.max_charge_s

    charge_s = (
        fcfs_s
        + gains[_G.charge_planned] * (planned_s - fcfs_s)
        + gains[_G.charge_size] * size_s
        + gains[_G.charge_take_up] * _between(spare_s, 0.0, more_s)
        + gains[_G.charge_give_up] * _between(spare_s, -less_s, 0.0)
        + gains[_G.charge_idle] * _between(min(spare_s, unwanted_s), 0.0, more_s)
        + gains[_G.charge_overrun] * _between(spare_s + less_s, -must_s, 0.0)
        + gains[_G.charge_wanted_later] * _between(unwanted_s, 0.0, more_s)
        + gains[_G.charge_wanted_soon] * _between(unwanted_s, -planned_s, 0.0)
        + gains[_G.charge_queue] * min(start_s - plugged_s, planned_s)
        + gains[_G.charge_ahead_gap] * _within(x[_F.ahead_gap] * headway_s, min(reach_s, size_s))
        + gains[_G.charge_behind_gap] * _within(x[_F.behind_gap] * headway_s, min(reach_s, size_s))
        + gains[_G.charge_own_error] * _within(x[_F.headway] * headway_s, min(reach_s, size_s))
        + gains[_G.charge_fill] * more_s
        + gains[_G.charge_must] * must_s
        + gains[_G.charge_fleet] * size_s * _within(x[_F.soc_over_target] / 2, 1.0)
        + gains[_G.charge_last_lap] * size_s * _between(2 - x[_F.laps_left], 0.0, 2.0)
    )
    charge_s -= gains[_G.charge_in_time] * _between(charge_s - planned_s - spare_s, 0.0, max(charge_s - must_s, 0.0))
    charge_s -= gains[_G.charge_cap] * max(charge_s - fill_s, 0.0)
    if charge_s < gains[_G.charge_shortest] * 2 * line.plug_s:
        charge_s = 0.0
    beyond_hold_s = 0.0 if line.timetabled else spare_s + planned_s - charge_s - line.max_hold_s
    return gains[_G.hold_on_arrival] * max(beyond_hold_s, 0.0), charge_s


def _act(decisions: Any, obs: Any, gains: Any, actions: Any, *arrays: Any) -> None:
    """Fill in `actions`, a row for each decision. `gains` are by row, period and gain, and one row may serve all."""
    tables = Tables(*arrays)
    hold = min(actions.shape[1], 3) - 2  # an action of two parts has no travel, so the hold takes its place
    for row in range(len(decisions)):
        decision, x = decisions[row], obs[row]
        line = tables.lines[decision.line]
        period = line.first_period + min(int(decision.time_s / line.period_s), line.periods - 1)
        own_gains = gains[min(row, len(gains) - 1), period]
        slower_s = hold_s = charge_s = 0.0
        if decision.kind == _ARRIVAL:
            hold_s, charge_s = _charge(tables, decision, x, own_gains)
        else:
            slower_s, hold_s = _drive(tables, decision, x, own_gains)
        actions[row, 0] = _within(2 * slower_s / max(decision.t_max_s - decision.t_min_s, 1e-6) - 1, 1.0)
        actions[row, hold] = _between(hold_s / line.max_hold_s, 0.0, 1.0)
        actions[row, hold + 1] = _between(charge_s / line.max_charge_s, 0.0, 1.0)
        for part in range(3, actions.shape[1]):
            actions[row, part] = 0.0


@cache
def compiled_act() -> Callable[..., None]:
    """`_act`, which is compiled or loaded from the cache when it is first called."""
    return compile_cached(_act, **_OPTIONS)
