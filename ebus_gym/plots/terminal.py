"""A traced day of the terminal model: as figures, as the frames of an animation, and as a replay in a report.

A *track* is one bus's day, as the corners of curves that give its place and charge at any time. A *visit* is one bus's
stay at one stop. `city.py` has the same parts for a town.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ebus_gym.drawing import LINE_COLOURS, colour
from ebus_gym.plots.style import clock_axis, label, replay_html, styled, top_legend
from ebus_gym.scenario import Scenario, clock_minutes
from ebus_gym.scenario.terminal import Timetable, price_by_minute, timetable_of
from ebus_gym.sim import Frame, Trace

# Tracks


class _Track(NamedTuple):
    """One bus's day. Its position and its charge are linear between the times that they have."""

    line: int
    time_s: Any
    position: Any
    """In stops driven, counted on over its laps."""
    soc_time_s: Any
    soc: Any
    charges_s: Any
    """The start and end of each charge."""


def _day_s(trace: Trace) -> float:
    return 60.0 * trace.scenario.day.duration_min


def _departures_s(trace: Trace, visits: Any) -> Any:
    """When each visit ended. A bus that has not left stays until the day's end."""
    return np.nan_to_num(visits["departure_s"], nan=_day_s(trace))


def _stay_ends_s(trace: Trace) -> Any:
    """By visit: its departure. After its last trip, a bus's stay ends with its charge."""
    visits = trace.visits
    timetabled = np.array([bool(line.departures) for line in trace.scenario.lines])[visits["line"]]
    off_duty = timetabled & (trace.trips < 0)
    return np.where(off_duty, np.fmax(visits["arrival_s"], visits["charge_end_s"]), _departures_s(trace, visits))


def _soc_path(trace: Trace, visits: Any) -> tuple[Any, Any]:
    """Times and states of charge, for one bus's visits. It uses nothing while it stands at the terminal."""
    charged = visits[~np.isnan(visits["charge_start_s"])]
    stays, battery_kwh = visits[visits["stop"] == 0], trace.scenario.lines[visits["line"][0]].battery_kwh
    times_s = [visits["arrival_s"], charged["charge_start_s"], charged["charge_end_s"], _departures_s(trace, stays)]
    soc = [visits["soc"], charged["soc"], *(x["soc"] + x["charge_kwh"] / battery_kwh for x in (charged, stays))]
    order = np.argsort(np.concatenate(times_s), kind="stable")
    return np.concatenate(times_s)[order], np.concatenate(soc)[order]


def _bus_path(trace: Trace, bus: int) -> tuple[Any, Any]:
    """Corners of the bus's way: times, and stops driven counted on over its laps."""
    visits = trace.visits[trace.visits["bus"] == bus]
    stops = len(trace.scenario.lines[visits["line"][0]].stops)
    driven = (np.diff(visits["stop"].astype(int)) - 1) % stops + 1  # more than 1 where it passed stops empty
    positions = visits["stop"][0] + np.append(0, np.cumsum(driven))
    return np.column_stack([visits["arrival_s"], _departures_s(trace, visits)]).ravel(), positions.repeat(2)


def _tracks(trace: Trace) -> list[_Track]:
    tracks = []
    for bus in np.unique(trace.visits["bus"]):
        visits = trace.visits[trace.visits["bus"] == bus]
        line = trace.scenario.lines[visits["line"][0]]
        times_s, positions = _bus_path(trace, bus)
        # Before its first arrival and after its last departure, it is on a link, or waits to come on duty.
        times_s = np.concatenate(
            [
                [min(times_s[0] - line.stops[int(positions[0]) - 1].t_max_s, -1)],
                times_s,
                [times_s[-1] + 1 + line.stops[positions[-1] % len(line.stops)].t_max_s],
            ]
        )
        first = positions[0] - (not line.departures)
        positions = np.concatenate([[first], positions, [positions[-1] + 1]]) + len(line.stops)
        # Its charge is taken at the terminal, and at its first and last visits.
        ends = visits[(visits["stop"] == 0) | (np.arange(len(visits)) % max(len(visits) - 1, 1) == 0)]
        charged = ends[~np.isnan(ends["charge_start_s"])]
        charges_s = np.column_stack([charged["charge_start_s"], charged["charge_end_s"]])
        tracks.append(_Track(int(visits["line"][0]), times_s, positions, *_soc_path(trace, ends), charges_s))
    return tracks


def frames(trace: Trace, count: int) -> Iterator[Frame]:
    """So many moments, evenly spread over the day."""
    tracks = _tracks(trace)
    line = np.array([track.line for track in tracks], int)
    stops = np.array([len(trace.scenario.lines[index].stops) for index in line], int)
    for time_s in np.linspace(0, _day_s(trace), count, endpoint=False):
        position = np.array([np.interp(time_s, track.time_s, track.position) for track in tracks]) % stops
        soc = np.array([np.interp(time_s, track.soc_time_s, track.soc) for track in tracks])
        charging = np.array([np.searchsorted(track.charges_s.ravel(), time_s) % 2 for track in tracks], bool)
        yield Frame(time_s, line, position, soc, charging)


# Figures


def _line_panels(scenario: Scenario, height: float, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A figure with a panel for each line, two abreast."""
    count = len(scenario.lines)
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((10, 0.4 + height * rows))
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel, line in zip(panels, scenario.lines, strict=False):
        panel.set_title(f"Line {label(line.name)}")
        panel.tick_params(labelbottom=True)  # also on a shared axis: the last row may be screens away
    for panel in panels[count:]:
        panel.remove()
    return figure, panels[:count]


def _bars(panel: Any, starts: Any, ends: Any, low: float, height: float, fill: str) -> None:
    spans = list(zip(starts, ends - starts, strict=True))
    panel.broken_barh(spans, (low, height), facecolor=fill, edgecolor="white", lw=0.4)


def _window(trace: Trace, start_s: float | None, length_s: float) -> tuple[float, float]:
    """The first and last time that a figure shows: by default in the middle of the day."""
    length_s = min(length_s, _day_s(trace))
    start_s = (_day_s(trace) - length_s) / 2 if start_s is None else start_s
    return start_s, start_s + length_s


def _stacked(visits: Any, ends_s: Any) -> Any:
    """A level for each visit, so that buses at the terminal together do not hide each other."""
    levels, free_s = [], list[float]()
    for arrival_s, end_s in zip(visits["arrival_s"], ends_s, strict=True):
        level = next((i for i, time_s in enumerate(free_s) if time_s <= arrival_s), len(free_s))
        free_s[level : level + 1] = [end_s]
        levels.append(level)
    return np.array(levels, int)


@styled
def plot_charger_timeline(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Figure:
    """Draw who charges and who waits, as the paper's Figure 3 does.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.
        start_s: Where the window starts, in seconds after the day's start. By default it lies in the middle of the day.
        length_s: The window's length in seconds: by default six headways.

    Returns:
        A figure with a row for each line and each charger.
    """
    scenario = trace.scenario
    lines, chargers = scenario.lines, scenario.terminal.chargers
    first_s, last_s = _window(trace, start_s, length_s or 6 * min(line.headway_s for line in lines))
    ends_s = _stay_ends_s(trace)
    shown = (trace.visits["stop"] == 0) & (trace.visits["arrival_s"] < last_s) & (ends_s > first_s)
    figure = Figure((10, 1.1 + 0.42 * (len(lines) + chargers)))
    panel = figure.subplots()
    for index in range(len(lines)):
        own, own_ends_s = (rows[shown & (trace.visits["line"] == index)] for rows in (trace.visits, ends_s))
        levels = _stacked(own, own_ends_s)
        height = 0.8 / (levels.max(initial=0) + 1)
        for level in np.unique(levels):
            some, low = own[levels == level], index - 0.4 + level * height
            _bars(panel, some["arrival_s"], own_ends_s[levels == level], low, height, "black")
            some = some[some["charger"] < chargers]
            _bars(panel, some["charge_start_s"], some["charge_end_s"], low, height, colour(index))
        for charger in range(chargers):
            some = own[own["charger"] == charger]
            _bars(panel, some["charge_start_s"], some["charge_end_s"], len(lines) + charger - 0.4, 0.8, colour(index))
    zero = clock_minutes(scenario.day.start)
    for outage in scenario.terminal.outages:
        off_s, on_s = 60.0 * (np.array([[clock_minutes(outage.start)], [clock_minutes(outage.end)]]) - zero)
        _bars(panel, off_s, on_s, len(lines) + outage.charger - 1.4, 0.8, "#cccccc")
    names = [f"Line {label(line.name)}" for line in lines] + [f"Charger {n + 1}" for n in range(chargers)]
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.axhline(len(lines) - 0.5, color="#bbbbbb", lw=0.6)
    clock_axis(panel, first_s, last_s, scenario.day.start)
    keys = [Patch(color=colour(0), label="charging, in the line's colour"), Patch(color="black", label="not charging")]
    keys += [Patch(color="#cccccc", label="outage")] * bool(scenario.terminal.outages)
    figure.legend(handles=keys, loc="outside upper right", ncols=3)
    return figure


def _draw_timetable(panel: Any, timetable: Timetable, first_s: float, last_s: float) -> None:
    shown = (timetable.due_s[:, -1] >= first_s) & (timetable.due_s[:, 0] <= last_s)
    due_s = np.where(timetable.served, timetable.due_s, np.nan)[shown]
    corners_s = np.stack([due_s, due_s + timetable.layover_s[shown]], axis=2)
    for times_s in corners_s:
        panel.plot(times_s.ravel(), np.arange(len(times_s)).repeat(2), color="#d0d0d0", lw=3)


@styled
def plot_time_space(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Figure:
    """Draw each bus's way along its line. Curves that close up are bunching. Grey is the timetable.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.
        start_s: Where the window starts, in seconds after the day's start. By default it lies in the middle of the day,
            or of a timetabled line's trips.
        length_s: The window's length in seconds: by default six headways, and at least two hours.

    Returns:
        A figure with a panel for each line.
    """
    figure, panels = _line_panels(trace.scenario, 2.6)
    length_s = length_s or max(7200, 6 * min(line.headway_s for line in trace.scenario.lines))
    for index, (panel, line) in enumerate(zip(panels, trace.scenario.lines, strict=True)):
        timetable, from_s = timetable_of(trace.scenario, line), start_s
        if start_s is None and len(timetable.due_s):
            middle_s = timetable.due_s[len(timetable.due_s) // 2].mean()
            from_s = max(min(middle_s - length_s / 2, _day_s(trace) - length_s), 0)
        first_s, last_s = _window(trace, from_s, length_s)
        _draw_timetable(panel, timetable, first_s, last_s)
        for bus in np.unique(trace.visits["bus"][trace.visits["line"] == index]):
            times_s, positions = _bus_path(trace, bus)
            for lap in np.unique(positions[(times_s >= first_s) & (times_s <= last_s)] // len(line.stops)):
                along = positions - lap * len(line.stops)
                shown = (along >= 0) & (along <= len(line.stops))
                panel.plot(times_s[shown], along[shown], color=colour(index), lw=0.9)
        panel.set(ylabel="Stops from the terminal", ylim=(-0.3, len(line.stops) + 0.3))
        panel.yaxis.get_major_locator().set_params(integer=True)
        clock_axis(panel, first_s, last_s, trace.scenario.day.start)
    return figure


@styled
def plot_state_of_charge(trace: Trace) -> Figure:
    """Draw each bus's charge over the day, against its target and the minimum for leaving the terminal.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with a panel for each line.
    """
    figure, panels = _line_panels(trace.scenario, 2.2, sharex=True, sharey=True)
    end_s, lead_s = _day_s(trace), 60 * trace.scenario.day.target_lead_min
    for index, (panel, line) in enumerate(zip(panels, trace.scenario.lines, strict=True)):
        own = trace.visits[trace.visits["line"] == index]
        for bus in np.unique(own["bus"]):
            times_s, soc = _soc_path(trace, own[own["bus"] == bus])
            panel.plot(times_s, 100 * soc, color=colour(index), lw=0.6, alpha=0.8)
        if line.departures:
            timetable = timetable_of(trace.scenario, line)
            panel.plot(timetable.due_s[:, 0], 100 * timetable.target_soc, "k.", ms=3, label="target on leaving")
        else:
            times_s = np.array([0, max(end_s - lead_s, 0), end_s])
            target = line.min_soc + np.maximum(end_s - lead_s - times_s, 0) / end_s * (1 - line.min_soc)
            panel.plot(times_s, 100 * target, "k--", lw=1.2, label="target")
        panel.axhline(100 * line.min_soc, color="black", ls=":", lw=1, label="minimum on leaving")
        panel.set_ylabel("State of charge, %")
        clock_axis(panel, 0, end_s, trace.scenario.day.start)
    panels[0].legend(loc="upper right")
    return figure


@styled
def plot_power(trace: Trace) -> Figure:
    """Draw the site's charging power in kW, as it is and by the quarter hour.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with the power above the scenario's electricity price.
    """
    scenario, end_s = trace.scenario, _day_s(trace)
    charges = trace.charges[trace.charges["charge_end_s"] > trace.charges["charge_start_s"]]
    power_kw = 3600 * charges["charge_kwh"] / (charges["charge_end_s"] - charges["charge_start_s"])
    times_s, which = np.unique(
        np.concatenate([charges["charge_start_s"], charges["charge_end_s"], [0, end_s]]), return_inverse=True
    )
    site_kw = np.cumsum(np.bincount(which, np.concatenate([power_kw, -power_kw, [0, 0]])))[:-1]
    edges_s = np.append(np.arange(0, end_s, 900), end_s)
    energy = np.interp(edges_s, times_s, np.append(0, np.cumsum(site_kw * np.diff(times_s))))

    figure = Figure((10, 3.2))
    power, price = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    power.stairs(site_kw, times_s, fill=True, color="#c6dbef", label="at each moment")
    power.stairs(np.diff(energy) / np.diff(edges_s), edges_s, color=colour(0), lw=1.5, label="15-minute mean")
    if scenario.terminal.site_limit_kw is not None:
        power.axhline(scenario.terminal.site_limit_kw, color="black", ls=":", label="site limit")
    power.set_ylabel("Power, kW")
    prices = price_by_minute(scenario)
    price.stairs(prices, 60 * np.arange(len(prices) + 1), color=colour(1), baseline=None, lw=1.5)
    if scenario.costs.overnight_per_kwh is not None:
        price.axhline(scenario.costs.overnight_per_kwh, color=colour(1), ls=":", label="overnight price")
    price.axhline(0, color="#bbbbbb", lw=0.6)
    price.set_ylabel("Price a kWh")
    clock_axis(price, 0, end_s, scenario.day.start)
    figure.legend(loc="outside upper right", ncols=4)
    return figure


@styled
def plot_headways(traces: Mapping[str, Trace]) -> Figure:
    """Draw how each agent's headways, or on a timetable its delays, are spread after the warm-up.

    Args:
        traces: Each agent's trace of one day, by the agent's name.

    Returns:
        A figure with a histogram for each line. The outer bins hold all that lie beyond them.
    """
    scenario = next(iter(traces.values())).scenario
    figure, panels = _line_panels(scenario, 2.0)
    late_s = [trace.visits["arrival_s"] - trace.due_s for trace in traces.values()]
    for index, (panel, line) in enumerate(zip(panels, scenario.lines, strict=True)):
        edges_s = np.arange(-185, 426, 10) if line.departures else np.linspace(0, 2.5 * line.headway_s, 51)
        for number, trace in enumerate(traces.values()):
            counted = (trace.visits["line"] == index) & (trace.visits["arrival_s"] >= 60 * scenario.day.warmup_min)
            values_s = (late_s[number] if line.departures else trace.visits["headway_s"])[counted]
            counts = np.histogram(np.clip(values_s[~np.isnan(values_s)], edges_s[0], edges_s[-1]), edges_s)[0]
            panel.stairs(100 * counts / max(counts.sum(), 1), edges_s, color=colour(number), lw=1.3)
        panel.axvline(0 if line.departures else line.headway_s, color="black", ls=":", lw=1)
        panel.set(xlabel="Behind the timetable, s" if line.departures else "Headway, s", ylabel="% of arrivals")
    keys = [Line2D([], [], color=colour(number)) for number in range(len(traces))] + [Line2D([], [], color="k", ls=":")]
    top_legend(figure, keys, [*map(label, traces), "wanted"])
    return figure


# The replay, which assets/terminal.js plays


def _bus(track: _Track) -> dict[str, Any]:
    """Times are whole seconds, and charges are in per cent."""
    series = {
        "time": track.time_s,
        "position": track.position,
        "soc_time": track.soc_time_s,
        "charges": track.charges_s,
    }
    rounded = {key: np.round(values).astype(int).tolist() for key, values in series.items()}
    return rounded | {"line": track.line, "soc": np.round(100 * track.soc, 1).tolist()}


def replay(traces: Mapping[str, Trace], seed: int) -> str:
    """HTML that plays any two agents' days side by side."""
    first = next(iter(traces.values()))
    data = {
        "start_s": 60 * clock_minutes(first.scenario.day.start),
        "day_s": _day_s(first),
        "chargers": first.scenario.terminal.chargers,
        "colours": LINE_COLOURS,
        "lines": [{"name": line.name, "stops": len(line.stops)} for line in first.scenario.lines],
        "agents": [{"name": name, "buses": list(map(_bus, _tracks(trace)))} for name, trace in traces.items()],
    }
    return replay_html("terminal.html", ["terminal.js"], data, seed)
