"""The buses and chargers that a terminal's timetables need.

The trips and the charges between them are played through on paper, with no traffic. Buses charge as the `fcfs` agent
has them do: in order of arrival, and up to their trip's target if there is time.
"""

import heapq
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ebus_gym.scenario.terminal.estimates import most_link_kwh, target_socs, timetable_of
from ebus_gym.scenario.terminal.schema import MAX_CHARGERS, Line, Scenario, Terminal
from ebus_gym.scenario.values import Floats

_LATE_RETURN_S, _MEAN_LATE_S = 60, 10
"""Fleets and chargers are sized so that, with every bus back this late, departures are this late on average."""


@dataclass(frozen=True)
class Duties:
    """A timetabled line's work. The arrays are by trip."""

    buses: int
    battery_kwh: float
    min_soc: float
    out_s: Floats
    back_s: Floats
    """When it is due to leave, and when its bus is free again, after the day's start."""
    layover_s: Floats
    """All its layovers, in which it can make up a late start."""
    kwh: Floats
    """The most that it uses."""

    @classmethod
    def of(cls, scenario: Scenario, line: Line) -> Self:
        timetable = timetable_of(scenario, line)
        out_s, back_s = timetable.due_s[:, 0], timetable.due_s[:, -1] + line.stops[0].dwell_s
        kwh = most_link_kwh(line, timetable).sum(axis=1)
        return cls(line.buses, line.battery_kwh, line.min_soc, out_s, back_s, timetable.layover_s.sum(axis=1), kwh)


def late_departures_s(lines: list[Duties], terminal: Terminal, chargers: int) -> list[Floats]:
    """By line and trip: how late it leaves if the terminal has this many chargers."""
    s_per_kwh, plug_s = 3600 / terminal.session_power_kw, terminal.plug_s
    late_s, free_s = [np.zeros(len(line.out_s)) for line in lines], [0.0] * chargers
    targets = [target_socs(len(line.out_s), line.buses, line.min_soc) for line in lines]
    returns = sorted(
        (line.back_s[trip], index, trip, line.battery_kwh - line.kwh[trip])
        for index, line in enumerate(lines)
        for trip in range(min(line.buses, len(line.out_s)))
    )
    while returns:
        ready_s, index, trip, kwh = heapq.heappop(returns)
        line, trip = lines[index], trip + lines[index].buses
        if trip >= len(line.out_s):
            continue
        start_s = max(ready_s + plug_s, free_s[0])
        to_target_s, to_minimum_s = (
            (soc * line.battery_kwh - kwh) * s_per_kwh for soc in (targets[index][trip], line.min_soc)
        )
        charge_s = max(min(to_target_s, terminal.max_charge_s, line.out_s[trip] - plug_s - start_s), to_minimum_s)
        if charge_s > 0:
            heapq.heapreplace(free_s, start_s + charge_s)
            ready_s, kwh = start_s + charge_s + plug_s, kwh + charge_s / s_per_kwh
        late_s[index][trip] = max(ready_s - line.out_s[trip], 0)
        back_s = line.back_s[trip] + max(late_s[index][trip] - line.layover_s[trip], 0)
        heapq.heappush(returns, (back_s, index, trip, kwh - line.kwh[trip]))
    return late_s


def _on_time(lines: list[Duties], terminal: Terminal, chargers: int) -> bool:
    late = late_departures_s([replace(line, back_s=line.back_s + _LATE_RETURN_S) for line in lines], terminal, chargers)
    return all(late_s.max() <= _LATE_RETURN_S + 1 and late_s.mean() <= _MEAN_LATE_S for late_s in late)


def fewest_buses_and_chargers(scenario: Scenario) -> tuple[dict[str, int], int]:
    """What keeps the timetables: the buses of each timetabled line, and the chargers for them all."""
    lines = {}
    for line in (line for line in scenario.lines if line.departures):
        duties = replace(Duties.of(scenario, line), buses=1)
        while not _on_time([duties], scenario.terminal, duties.buses):
            duties = replace(duties, buses=duties.buses + 1)
        lines[line.name] = duties
    enough = (count for count in range(1, MAX_CHARGERS) if _on_time(list(lines.values()), scenario.terminal, count))
    return {name: duties.buses for name, duties in lines.items()}, next(enough, MAX_CHARGERS)
