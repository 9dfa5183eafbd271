"""A traced day of the terminal model: as the frames of an animation, as charts and tables, and as a replay.

A *track* is one bus's day, as the corners of curves that give its place and charge at any time. A *visit* is one bus's
stay at one stop. `city.py` has the same parts for a town.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city import on_time
from ebus_gym.drawing import LINE_COLOURS, colour, one_line
from ebus_gym.plots.chart import (
    BLACK,
    GREY,
    Axis,
    Chart,
    Panel,
    Series,
    abreast,
    broken,
    clock,
    highest,
    price_axis,
    rows_panel,
    summed,
)
from ebus_gym.plots.tables import NO_QUEUE, NOTHING, Table, buses_text, cells, lowest_of, site_header, table
from ebus_gym.scenario import clock_minutes, time_text
from ebus_gym.scenario.terminal import price_by_minute, timetable_of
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


# Charts and tables. Their clocks count from midnight, and a trace's from the day's start.


def _start_s(trace: Trace) -> float:
    return 60.0 * clock_minutes(trace.scenario.day.start)


def _whole_day(trace: Trace) -> tuple[float, float]:
    return _start_s(trace), _start_s(trace) + _day_s(trace)


def _window(trace: Trace, start_s: float | None, length_s: float) -> Axis:
    """The part of the day that a chart shows at first: by default its middle."""
    length_s = min(length_s, _day_s(trace))
    first_s = _start_s(trace) + ((_day_s(trace) - length_s) / 2 if start_s is None else start_s)
    return clock(first_s, first_s + length_s)


def _spans_s(trace: Trace, starts_s: Any, ends_s: Any) -> Any:
    return _start_s(trace) + np.column_stack([starts_s, ends_s])


def _drawn_kw(trace: Trace) -> tuple[Any, Any]:
    """The edges of the steps of the terminal's power, and the power."""
    charges = trace.charges[trace.charges["charge_end_s"] > trace.charges["charge_start_s"]]
    spans_s = _spans_s(trace, charges["charge_start_s"], charges["charge_end_s"])
    return summed(spans_s, _whole_day(trace), 3600 * charges["charge_kwh"] / np.diff(spans_s).ravel())


def _prices(trace: Trace) -> tuple[Any, Any, float]:
    """The edges of the minutes, and each one's price. Then the day's own factor in those, which its charges reveal."""
    listed, charges = price_by_minute(trace.scenario), trace.charges
    edges_s, lengths_s = 60 * np.arange(len(listed) + 1), charges["charge_end_s"] - charges["charge_start_s"]
    until, since = (
        np.interp(charges[f"charge_{x}_s"], edges_s, np.append(0, listed.cumsum())) for x in ("end", "start")
    )
    as_listed = np.abs(60 * (until - since) * charges["charge_kwh"] / np.maximum(lengths_s, 1e-9)).sum()
    factor = float(np.abs(charges["charge_cost"]).sum() / as_listed) if as_listed else 1.0
    return _start_s(trace) + edges_s, factor * listed, factor


def _price_at(trace: Trace, times_s: Any) -> Any:
    edges_s, prices, _ = _prices(trace)
    return prices[np.searchsorted(edges_s[1:-1], times_s, "right")]


def _queue(trace: Trace) -> tuple[Any, Any, Any]:
    """The edges of its steps, the buses that wait for a charger, and each one's span. Plugging in is no waiting."""
    charges = trace.charges
    spans_s = _spans_s(trace, charges["request_s"] + trace.scenario.terminal.plug_s, charges["charge_start_s"])
    spans_s = spans_s[spans_s[:, 1] > spans_s[:, 0] + 1e-6]
    return *summed(spans_s, _whole_day(trace)), spans_s


def power(trace: Trace) -> Chart:
    scenario, (times_s, site_kw), day_s = trace.scenario, _drawn_kw(trace), _whole_day(trace)
    edges_s, (minutes_s, prices, factor) = np.append(np.arange(*day_s, 900), day_s[1]), _prices(trace)
    energy = np.interp(edges_s, times_s, np.append(0, np.cumsum(site_kw * np.diff(times_s))))
    tips = [f"Price: {price:.4g} {scenario.currency} a kWh" for price in _price_at(trace, times_s[:-1])]
    series = [
        Series("area", times_s, site_kw, "#c6dbef", "at each moment", tips),
        Series("steps", edges_s, np.diff(energy) / np.diff(edges_s), colour(0), "15-minute mean", "15-minute mean"),
        Series("steps", minutes_s, prices, colour(1), "price", on_right=True),
    ]
    if (limit_kw := scenario.terminal.site_limit_kw) is not None:
        series.append(Series("dotted", day_s, [limit_kw] * 2, name="site limit"))
    if (overnight := scenario.costs.overnight_per_kwh) is not None:
        series.append(Series("dotted", day_s, [factor * overnight] * 2, colour(1), "overnight price", on_right=True))
    y = Axis("Power, kW", (0, 1.15 * max(site_kw.max(), limit_kw or 1)))
    right = price_axis(np.append(prices, factor * (overnight or 0)), scenario.currency)
    return Chart([Panel(clock(*day_s), y, series, height_in=3, right=right)])


def power_tables(trace: Trace) -> list[Table]:
    scenario, (times_s, site_kw), money = trace.scenario, _drawn_kw(trace), trace.scenario.currency
    peak_s, limit_kw = times_s[site_kw.argmax()], scenario.terminal.site_limit_kw
    row = ["Terminal", str(scenario.terminal.chargers), f"{limit_kw:,.0f}" if limit_kw else NOTHING]
    row += [f"{trace.charges['charge_kwh'].sum():,.0f}", f"{site_kw.max():,.0f}"]
    row += [time_text(peak_s), f"{_price_at(trace, peak_s):.4g}"] if site_kw.any() else [NOTHING] * 2
    return [("The peak", site_header(money), [[*row, f"{scenario.costs.peak_per_kw * site_kw.max():,.2f}"]])]


def queue(trace: Trace) -> Chart:
    edges_s, buses = highest(*_queue(trace)[:2], 300)
    y = Axis("Longest queue, buses", (0, buses.max() + 1))
    return Chart([Panel(clock(*_whole_day(trace)), y, [Series("area", edges_s, buses, colour(0), tips="")])])


def _arrivals_s(trace: Trace) -> list[Any]:
    """By line: its delays after the warm-up, or with no timetable its headways."""
    visits, lines = trace.visits, trace.scenario.lines
    timetabled = np.array([bool(line.departures) for line in lines])[visits["line"]]
    values_s = np.where(timetabled, visits["arrival_s"] - trace.due_s, visits["headway_s"])
    counted = (visits["arrival_s"] >= 60 * trace.scenario.day.warmup_min) & ~np.isnan(values_s)
    return [values_s[counted & (visits["line"] == index)] for index in range(len(lines))]


def headways(traces: Mapping[str, Trace]) -> Chart:
    panels, arrivals_s = [], {name: _arrivals_s(trace) for name, trace in traces.items()}
    for index, line in enumerate(next(iter(traces.values())).scenario.lines):
        edges_s = np.arange(-185, 426, 10) if line.departures else np.linspace(0, 2.5 * line.headway_s, 51)
        series = []
        for number, (name, by_line) in enumerate(arrivals_s.items()):
            counts = np.histogram(by_line[index].clip(edges_s[0], edges_s[-1]), edges_s)[0]
            series.append(Series("steps", edges_s, 100 * counts / max(counts.sum(), 1), colour(number), name, name))
        top = 1.05 * max(own.y.max() for own in series) or 1
        series.append(Series("dotted", [0 if line.departures else line.headway_s] * 2, [0, top], name="wanted"))
        x = Axis("Behind the timetable, s" if line.departures else "Headway, s")
        panels.append(Panel(x, Axis("Arrivals, %", (0, top), digits=1), series, f"Line {line.name}", 2))
    return abreast(panels)


def _service(trace: Trace) -> tuple[Any, Any]:
    """By line, in per cent or NaN: its arrivals on time, and with no timetable the spread of its headways."""
    figures = np.full((2, len(trace.scenario.lines)), np.nan)
    for index, (line, values_s) in enumerate(zip(trace.scenario.lines, _arrivals_s(trace), strict=True)):
        if len(values_s) and line.departures:
            figures[0, index] = 100 * on_time(values_s).mean()
        elif values_s.any():
            figures[1, index] = 100 * values_s.std() / values_s.mean()
    return figures[0], figures[1]


def line_tables(trace: Trace) -> list[Table]:
    (punctual, spread), lines, visits = _service(trace), trace.scenario.lines, trace.visits
    own = [visits[visits["line"] == index] for index in range(len(lines))]
    columns = {
        "Line": [line.name for line in lines],
        "Buses": cells([line.buses for line in lines]),
        "Arrivals on time, %": cells(punctual, 1),
        "Spread of headways, %": cells(spread),
        "Passengers": cells([x["boarded"].sum() for x in own]),
        "Lowest charge, %": cells([100 * x["soc"].min() if len(x) else np.nan for x in own], 1),
    }
    return [table("By line", columns)]


def findings(trace: Trace) -> list[str]:
    """A sentence each on the peak, the queue and the worst line."""
    (times_s, site_kw), (edges_s, buses, waits_s), found = _drawn_kw(trace), _queue(trace), []
    if site_kw.any():
        found.append(f"Power peaks at {site_kw.max():,.0f} kW, first at {time_text(times_s[site_kw.argmax()])}.")
    if buses.any():
        longest = f"{buses_text(buses.max())}, at {time_text(edges_s[buses.argmax()])}"
        found.append(
            f"The longest queue for a charger is {longest}, and the longest wait {np.diff(waits_s).max():.0f} s."
        )
    else:
        found.append(NO_QUEUE)
    (punctual, spread), names = _service(trace), [line.name for line in trace.scenario.lines]
    if worst := lowest_of(dict(zip(names, punctual, strict=True))):
        found.append(f"The least punctual line is {worst[0]}, with {worst[1]:.1f}% of its arrivals on time.")
    if worst := lowest_of(dict(zip(names, -spread, strict=True))):
        found.append(f"The least regular line is {worst[0]}, whose headways spread by {-worst[1]:.0f}%.")
    return found


def _stacked(visits: Any, ends_s: Any) -> Any:
    """A level for each visit, so that buses at the terminal together do not hide each other."""
    levels, free_s = [], list[float]()
    for arrival_s, end_s in zip(visits["arrival_s"], ends_s, strict=True):
        level = next((i for i, time_s in enumerate(free_s) if time_s <= arrival_s), len(free_s))
        free_s[level : level + 1] = [end_s]
        levels.append(level)
    return np.array(levels, int)


def charger_timeline(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Chart:
    scenario, all_ends_s, series = trace.scenario, _stay_ends_s(trace), []
    lines, chargers = scenario.lines, scenario.terminal.chargers
    for index, line in enumerate(lines):
        chosen = (trace.visits["stop"] == 0) & (trace.visits["line"] == index)
        stays, ends_s = trace.visits[chosen], all_ends_s[chosen]
        levels, tips = _stacked(stays, ends_s), [f"Line {line.name}, bus {bus}" for bus in stays["bus"]]
        height = 0.8 / (levels.max(initial=0) + 1)
        rows, spans_s = index - 0.4 + (levels + 0.5) * height, _spans_s(trace, stays["arrival_s"], ends_s)
        series.append(Series("bars", spans_s, rows, BLACK, "not charging", tips, 0.9 * height))
        charged = np.flatnonzero(stays["charger"] < chargers)
        spans_s = _spans_s(trace, stays["charge_start_s"], stays["charge_end_s"])[charged]
        tips = [f"{tips[stay]} takes {stays['charge_kwh'][stay]:.1f} kWh" for stay in charged]
        for y, size in ((rows[charged], 0.9 * height), (len(lines) + stays["charger"][charged].astype(int), 0.8)):
            series.append(Series("bars", spans_s, y, colour(index), "charging, in the line's colour", tips, size))
    for outage in scenario.terminal.outages:
        span_s = [[60 * clock_minutes(outage.start), 60 * clock_minutes(outage.end)]]
        series.append(Series("bars", span_s, [len(lines) + outage.charger - 1], GREY, "outage", "Outage", 0.8))
    names = [f"Line {line.name}" for line in lines] + [f"Charger {n + 1}" for n in range(chargers)]
    x = _window(trace, start_s, length_s or 6 * min(line.headway_s for line in lines))
    return Chart([rows_panel(x, names, series, 0.42)])


def _laps(trace: Trace, bus: int, stops: int) -> tuple[Any, Any]:
    """A bus's times and stops from the terminal, with a break after each lap."""
    times_s, positions = _bus_path(trace, bus)
    laps = []
    for lap in np.unique(positions // stops):
        along = positions - lap * stops
        shown = (along >= 0) & (along <= stops)
        laps += [[_start_s(trace) + times_s[shown], along[shown]], [[np.nan], [np.nan]]]
    return tuple(np.hstack(laps))


def time_space(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Chart:
    panels, length_s = [], length_s or max(7200, 6 * min(line.headway_s for line in trace.scenario.lines))
    for index, line in enumerate(trace.scenario.lines):
        timetable, from_s, series = timetable_of(trace.scenario, line), start_s, []
        if len(timetable.due_s):
            due_s = _start_s(trace) + np.where(timetable.served, timetable.due_s, np.nan)
            corners_s = np.stack([due_s, due_s + timetable.layover_s], axis=2).reshape(len(due_s), -1)
            along = np.tile(np.append(np.arange(due_s.shape[1]).repeat(2), np.nan), len(due_s))
            series.append(Series("line", broken(*corners_s.T), along, "#d0d0d0", "timetable", size=2.5))
            middle_s = timetable.due_s[len(due_s) // 2].mean()
            from_s = max(min(middle_s - length_s / 2, _day_s(trace) - length_s), 0) if start_s is None else start_s
        for bus in np.unique(trace.visits["bus"][trace.visits["line"] == index]):
            series.append(Series("line", *_laps(trace, bus, len(line.stops)), colour(index), "", f"Bus {bus}", 0.7))
        y = Axis("Stops from the terminal", (-0.3, len(line.stops) + 0.3))
        panels.append(Panel(_window(trace, from_s, length_s), y, series, f"Line {line.name}", 2.5))
    return abreast(panels)


def state_of_charge(trace: Trace) -> Chart:
    panels, tracks, zero_s, end_s = [], _tracks(trace), _start_s(trace), _day_s(trace)
    lead_s, buses = 60 * trace.scenario.day.target_lead_min, np.unique(trace.visits["bus"])
    y = Axis("Charge, %", (100 * trace.visits["soc"].min(initial=0) - 3, 103), digits=1)
    for index, line in enumerate(trace.scenario.lines):
        series = [
            Series("line", zero_s + track.soc_time_s, 100 * track.soc, f"{colour(index)}cc", "", f"Bus {bus}", 0.5)
            for bus, track in zip(buses, tracks, strict=True)
            if track.line == index
        ]
        if line.departures:
            timetable = timetable_of(trace.scenario, line)
            targets = (zero_s + timetable.due_s[:, 0], 100 * timetable.target_soc)
            series.append(Series("dots", *targets, BLACK, "target on leaving", "Target", 0.5))
        else:
            times_s = np.array([0, max(end_s - lead_s, 0), end_s])
            target = line.min_soc + np.maximum(end_s - lead_s - times_s, 0) / end_s * (1 - line.min_soc)
            series.append(Series("line", zero_s + times_s, 100 * target, BLACK, "target"))
        series.append(Series("dotted", _whole_day(trace), [100 * line.min_soc] * 2, name="minimum on leaving"))
        panels.append(Panel(clock(*_whole_day(trace)), y, series, f"Line {line.name}", 2.2))
    return abreast(panels)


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


def replay(traces: Mapping[str, Trace]) -> dict[str, Any]:
    """The data that plays any two agents' days side by side."""
    first = next(iter(traces.values()))
    return {
        "start_s": _start_s(first),
        "day_s": _day_s(first),
        "chargers": first.scenario.terminal.chargers,
        "colours": LINE_COLOURS,
        "lines": [{"name": one_line(line.name), "stops": len(line.stops)} for line in first.scenario.lines],
        "agents": [{"name": name, "buses": list(map(_bus, _tracks(trace)))} for name, trace in traces.items()],
    }
