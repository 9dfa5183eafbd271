"""What in a timetable cannot be kept, even with average traffic."""

from collections.abc import Iterator

import numpy as np

from ebus_gym.scenario._dry_run import Duties, late_departures_s
from ebus_gym.scenario._estimates import estimate_lap
from ebus_gym.scenario._finding import Finding
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._timetable import Floats, Timetable, timetable_of
from ebus_gym.scenario._values import clock_minutes, clock_text

_NOTICED_S = 180
"""Smaller delays are not reported."""


def check_timetables(scenario: Scenario) -> Iterator[Finding]:
    timetabled, terminal = [line for line in scenario.lines if line.departures], scenario.terminal
    duties = [Duties.of(scenario, line) for line in timetabled]
    late = late_departures_s(duties, terminal, terminal.concurrent_chargers)
    for line, own, late_s in zip(timetabled, duties, late, strict=True):
        timetable = timetable_of(scenario, line)
        findings = [*_day(scenario, line, timetable)]
        if len(late_s):
            findings += [*_fleet(scenario, line, own, late_s), *_speed(scenario, line, timetable)]
            findings += _order(scenario, timetable)
        yield from (finding.on_line(line.name) for finding in findings)
    for line in scenario.lines:
        if not line.departures and (line.stops[0].due_s is not None or any(stop.layover_s for stop in line.stops)):
            message = "it has no departures, so due_s and layover_s do nothing."
            yield Finding("warning", message, "timetable").on_line(line.name)


def _clock(scenario: Scenario, time_s: float) -> str:
    return clock_text(clock_minutes(scenario.day.start) + int(time_s // 60))


def _day(scenario: Scenario, line: Line, timetable: Timetable) -> Iterator[Finding]:
    outside = len(line.departures) - len(timetable.due_s)
    if outside:
        yield Finding(
            "warning",
            f"{outside} of its {len(line.departures)} departures lie outside the day, and are not run "
            "(after midnight: 24:30).",
            "day",
        )
    unfinished = np.count_nonzero(timetable.due_s[:, -1] >= 60 * scenario.day.duration_min)
    if unfinished:
        yield Finding("warning", f"the day ends before {unfinished} of its trips do. Raise duration_min.", "day")


def _fleet(scenario: Scenario, line: Line, duties: Duties, late_s: Floats) -> Iterator[Finding]:
    needed = int((np.searchsorted(duties.out_s, duties.back_s - 1e-6) - np.arange(len(late_s))).max())
    worst = f"the {_clock(scenario, duties.out_s[late_s.argmax()])} trip leaves {late_s.max() / 60:.0f} min late"
    if needed > line.buses:
        kind = "fleet"
        cause = f"too few buses for the timetable: {worst}. It needs {needed}, and time to charge."
    elif late_s.max() > _NOTICED_S:
        alone_s = late_departures_s([duties], scenario.terminal, line.buses)[0]
        remedy = "a bus, or charging power" if alone_s.max() > _NOTICED_S else "a charger"
        kind = "charge time" if alone_s.max() > _NOTICED_S else "chargers"
        cause = f"charging does not fit between the trips: {worst}. Add {remedy}."
    else:
        return
    yield Finding("error" if late_s.mean() > max(line.headway_s / 2, 600) else "warning", cause, kind)


def _speed(scenario: Scenario, line: Line, timetable: Timetable) -> Iterator[Finding]:
    lap = estimate_lap(scenario, line)
    allowed_s, dwell_s = timetable.due_s[:, -1] - timetable.due_s[:, 0], lap.dwell_s[1:]
    standing_s = np.maximum(timetable.layover_s[:, 1:-1], dwell_s * timetable.served[:, 1:-1]).sum(axis=1)
    fastest_s = timetable.stretch @ lap.link_s + timetable.served[:, 1:-1] @ dwell_s
    slowest_s = timetable.stretch @ np.maximum([stop.t_max_s for stop in line.stops], lap.link_s) + standing_s
    if (fastest_s - allowed_s).max() > _NOTICED_S:
        trip = (fastest_s - allowed_s).argmax()
        yield Finding(
            "error" if fastest_s[trip] > 1.5 * allowed_s[trip] else "warning",
            f"the {_clock(scenario, timetable.due_s[trip, 0])} trip has {allowed_s[trip] / 60:.0f} min, but takes "
            f"{fastest_s[trip] / 60:.0f} at full speed.",
            "timetable",
        )
    if (allowed_s - slowest_s).max() > _NOTICED_S:
        trip = (allowed_s - slowest_s).argmax()
        yield Finding(
            "warning",
            f"the {_clock(scenario, timetable.due_s[trip, 0])} trip has {allowed_s[trip] / 60:.0f} min, but takes only "
            f"{slowest_s[trip] / 60:.0f} at t_max_s, so it will run early. Give a stop a layover_s.",
            "slack",
        )


def _order(scenario: Scenario, timetable: Timetable) -> Iterator[Finding]:
    gains_s = np.where(timetable.served[1:], timetable.due_s[:-1] - timetable.due_s[1:], 0).max(axis=1)
    if gains_s.max(initial=0) > _NOTICED_S:
        yield Finding(
            "warning",
            f"the {_clock(scenario, timetable.due_s[gains_s.argmax() + 1, 0])} trip is due to overtake the one before, "
            "which no bus can. Put it on a line of its own.",
            "timetable",
        )
