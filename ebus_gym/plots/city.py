"""A traced day of the city model: as the frames of an animation, as charts and tables, and as a replay on a map.

A *track* is one bus's day through all its swaps, as the corners of curves that give its place and charge at any time. A
*visit* is a bus's stay at one stop, and a *spell* is a time in which it queues, plugs in or charges. `terminal.py` has
the same parts.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city import CityNetwork, CityTrace, Frame, Incident, Phase, on_time, place_km
from ebus_gym.drawing import LINE_COLOURS, SOC_COLOURS, colour, one_line
from ebus_gym.plots.chart import (
    BLACK,
    GREY,
    MOST_NAMED_ROWS,
    Axis,
    Chart,
    Panel,
    Series,
    abreast,
    broken,
    clock,
    crosses,
    highest,
    price_axis,
    rows_panel,
    summed,
)
from ebus_gym.plots.tables import NO_QUEUE, NOTHING, Table, buses_text, cells, lowest_of, site_header, table
from ebus_gym.scenario import CityScenario, time_text
from ebus_gym.scenario.city import DAY_S, QUARTER_S, QUARTERS, demand_windows

_MOST_SITES = 100
"""Of the sites' panels. Those that draw least are left out."""
_MOST_JOINED_SWAPS = 30
"""More lines between buses' rows would hide the rows."""
_SWAP_SHOWN_S = 300
"""A swap takes no time, so a map marks it for this long."""
_LOWEST_NAMED = 15
_TRIP, _TAKEN, _RELIEF, _POWER, _HELD = "#9ecae1", "#cdb4db", "#f0e442", "#6baed6", "#b00020"
_ENOUGH, _TOO_LOW, _CHARGE, _PRICE, _SWAP = colour(0), colour(4), colour(1), colour(1), colour(6)
_QUARTER_EDGES_S = np.arange(0, DAY_S + 1, QUARTER_S)


# Tracks


class _Stranding(NamedTuple):
    """A flat battery or a major breakdown. From `relief_s` to `towed_s`, the track is that of the relief bus."""

    time_s: float
    """When the bus stopped."""
    relief_s: float
    """When its relief came."""
    towed_s: float
    """Its last duty's end, when the bus is back at its depot."""
    is_flat: bool


class _Track(NamedTuple):
    """One bus's day. Its position and its charge are about linear between the times that they have."""

    time_s: Any
    position_km: Any
    """East and north."""
    soc_time_s: Any
    soc: Any
    charges_s: Any
    """The start and end of each time that it drew power."""
    plugged_s: Any
    """The same for each time that it had a charger."""
    queued_s: Any
    """The same for each time that it waited for one."""
    stands_s: Any
    """The same for each stand at a site. The one before its pull-out has no start, and its night no end."""
    stand_sites: Any
    """The site of each of those."""
    broken_s: Any
    """The start and end of each time that it stood broken down."""
    blocked_s: Any
    """The same for each time that a blocked link held it up."""
    duty_time_s: Any
    """When it took up each of `duties` after the first."""
    duties: Any
    stranding: _Stranding | None


def _routes_of(network: CityNetwork) -> tuple[list[str], Any]:
    """The routes' names, with 2 before 10, and each leg's index among them. That of an empty run is -1."""
    patterns = network.scenario.patterns
    names = sorted({x.route for x in patterns}, key=lambda name: (re.sub(r"\d+", lambda x: x[0].zfill(9), name), name))
    index = {route: index for index, route in enumerate(names)}
    return list(index), np.array([*(index[pattern.route] for pattern in patterns), -1])[network.legs["pattern"]]


def _place_sites(network: CityNetwork) -> Any:
    """Each place's site, or -1. Unlike the legs' column, it has the sites with no chargers."""
    sites = {place: index for index, site in enumerate(network.scenario.sites) for place in site.places}
    return np.array([sites.get(place.name, -1) for place in network.scenario.places])


def _spans(spells: Any) -> Any:
    """Starts and ends, with spells that follow on joined."""
    edges_s = np.column_stack([spells["start_s"], spells["end_s"]]).ravel()
    joints = 2 * np.flatnonzero(spells["end_s"][:-1] == spells["start_s"][1:])
    return np.delete(edges_s, np.concatenate([joints + 1, joints + 2])).reshape(-1, 2)


def _hold_ups(trace: CityTrace) -> tuple[Any, Any]:
    """By call: since when an incident held its bus up at the end of the link to it, or NaN; and if that bus broke down.

    The trace does not tell when a bus came to a blockage, so it is taken to have met the usual traffic.
    """
    calls, visits, held_s = trace.network.calls, trace.visits, np.full(len(trace.visits), np.nan)
    for incident, spot in zip(trace.incidents, trace.incident_spots, strict=True):
        if incident["kind"] == Incident.BLOCKAGE:
            freed = np.flatnonzero((visits["arrival_s"] == incident["end_s"]) & (calls["place"] == spot.destination))
            came_s = np.maximum(visits["departure_s"][freed - 1] + calls["median_s"][freed - 1], incident["start_s"])
            came_s = np.fmax(came_s, visits["stranded_s"][freed] + trace.scenario.operations.relief_wait_s)
            held_s[freed] = np.minimum(came_s, incident["end_s"])
    breakdowns, broke = trace.incidents[trace.incidents["kind"] == Incident.BREAKDOWN], np.zeros(len(calls), bool)
    held_s[breakdowns["call"] + 1], broke[breakdowns["call"] + 1] = breakdowns["start_s"], True
    return held_s, broke


def _path(visits: Any, held_s: Any, call_km: Any, relief_wait_s: float) -> tuple[Any, Any]:
    """Times and positions. A bus that ran flat stands on its link until its relief comes."""
    time_s = np.column_stack([held_s, visits["arrival_s"], visits["departure_s"]]).ravel()
    km = call_km.repeat(3, axis=0)
    for call in np.flatnonzero(~np.isnan(visits["stranded_s"])):
        flat_s, left_s = visits["stranded_s"][call], visits["departure_s"][call - 1]
        link_s = np.fmin(held_s[call], visits["arrival_s"][call]) - relief_wait_s - left_s
        driven = (flat_s - left_s) / link_s if link_s > 0 else 1
        spot_km = (1 - driven) * call_km[call - 1] + driven * call_km[call]
        time_s = np.insert(time_s, 3 * call, [flat_s, flat_s + relief_wait_s])
        km = np.insert(km, 3 * call, [spot_km] * 2, axis=0)
    known = ~np.isnan(time_s)
    return time_s[known], km[known]


def _stranding(trace: CityTrace, bus: int, visits: Any) -> _Stranding | None:
    if np.isnan(lost_s := trace.lost_s[bus]):
        return None
    towed_s = np.nan_to_num(visits["arrival_s"][-1], nan=np.inf)
    return _Stranding(lost_s, lost_s + trace.scenario.operations.relief_wait_s, towed_s, lost_s in visits["stranded_s"])


def _duties(trace: CityTrace, bus: int, legs: Any) -> tuple[Any, Any]:
    """When it changed its duty, and its duties in turn. A bus that swaps on its way first ends its leg."""
    swaps = trace.swaps[(trace.swaps["bus"] == bus) | (trace.swaps["partner"] == bus)]
    taken = trace.network.legs["bus"][np.where(swaps["bus"] == bus, swaps["partner_stand"], swaps["stand"])]
    starts_s, ends_s = (
        np.nan_to_num(trace.visits["arrival_s"][legs[x]], nan=np.inf) for x in ("first_call", "last_call")
    )
    times_s = [
        ends_s[(starts_s <= time_s) & (legs["bus"] != duty)].max(initial=time_s)
        for time_s, duty in zip(swaps["time_s"], taken, strict=True)
    ]
    return np.maximum.accumulate(times_s), np.append(bus, taken)


def _charge(visits: Any, drawing: Any, full_kwh: float) -> tuple[Any, Any]:
    """Times and states of charge."""
    flat_s = visits["stranded_s"][~np.isnan(visits["stranded_s"])]
    time_s = np.concatenate([visits["arrival_s"], flat_s, drawing["start_s"], drawing["end_s"]])
    soc = np.concatenate([visits["soc"], 0 * flat_s, drawing["start_kwh"] / full_kwh, drawing["end_kwh"] / full_kwh])
    known = ~np.isnan(time_s)
    time_s, rows = np.unique(time_s[known], return_index=True)
    return time_s, soc[known][rows]


def _stands(trace: CityTrace, legs: Any, place_sites: Any) -> tuple[Any, Any]:
    """Starts and ends of the stands at sites, and those sites."""
    starts_s = np.append(-np.inf, trace.visits["arrival_s"][legs["last_call"]])
    ends_s = np.append(trace.visits["departure_s"][legs["first_call"]], np.inf)
    stands_s = np.column_stack([starts_s, ends_s])
    stands_s[np.isnan(stands_s)] = np.inf
    sites = place_sites[trace.network.calls["place"][np.append(legs["first_call"][0], legs["last_call"])]]
    return stands_s[sites >= 0], sites[sites >= 0]


def _tracks(trace: CityTrace) -> list[_Track]:
    """By bus."""
    network, (held_s, broke), tracks = trace.network, _hold_ups(trace), []
    call_km, place_sites = place_km(trace.scenario)[network.calls["place"]], _place_sites(network)
    all_spells = trace.spells[np.lexsort((trace.spells["start_s"], trace.spells["bus"]))]
    spells_by_bus = np.split(all_spells, np.searchsorted(all_spells["bus"], range(1, len(network.duties))))
    for bus, (vehicle, spells) in enumerate(
        zip(network.vehicles[network.duties["vehicle"]], spells_by_bus, strict=True)
    ):
        legs = network.legs[trace.bus_legs[bus]]
        calls = np.concatenate([np.arange(leg["first_call"], leg["last_call"] + 1) for leg in legs])
        visits = trace.visits[calls]
        if np.isnan(visits["arrival_s"][0]):  # it has yet to pull out
            visits["arrival_s"][0], visits["soc"][0] = legs["start_s"][0], vehicle["start_kwh"] / vehicle["battery_kwh"]
        queueing = spells["phase"] == Phase.QUEUEING
        drawing = spells[(spells["phase"] == Phase.CHARGING) & (spells["share_kw"] > 0)]
        holds_s = np.column_stack([held_s[calls], np.nan_to_num(visits["arrival_s"], nan=np.inf)])
        track = _Track(
            *_path(visits, held_s[calls], call_km[calls], trace.scenario.operations.relief_wait_s),
            *_charge(visits, drawing, vehicle["battery_kwh"]),
            _spans(drawing),
            _spans(spells[~queueing]),
            _spans(spells[queueing]),
            *_stands(trace, legs, place_sites),
            holds_s[broke[calls]],
            holds_s[~broke[calls] & ~np.isnan(held_s[calls])],
            *_duties(trace, bus, legs),
            _stranding(trace, bus, visits),
        )
        tracks.append(track)
    return tracks


def _active_span_s(trace: CityTrace) -> tuple[float, float]:
    """From the first pull-out to the last arrival, charge, swap or new incident."""
    events_s = (trace.swaps["time_s"], trace.incidents["start_s"])
    times_s = np.concatenate([trace.visits["arrival_s"], trace.spells["end_s"], *events_s])
    return float(np.nanmin(times_s)), float(np.nanmax(times_s)) + 1


def frames(trace: CityTrace, count: int) -> Iterator[Frame]:
    """So many moments, evenly spread over the time in which buses drive or charge."""
    times_s, by_bus, incidents, swaps = np.linspace(*_active_span_s(trace), count), [], trace.incidents, trace.swaps
    for track in _tracks(trace):
        east, north = (np.interp(times_s, track.time_s, km) for km in track.position_km.T)
        edge = np.searchsorted(track.stands_s.ravel(), times_s)
        site = np.where(edge % 2, np.append(track.stand_sites, -1)[edge // 2], -1)
        charging = np.searchsorted(track.charges_s.ravel(), times_s) % 2
        relieved = np.searchsorted(track.stranding[1:3] if track.stranding else [], times_s) % 2
        duty = track.duties[np.searchsorted(track.duty_time_s, times_s)]
        by_bus.append((east, north, np.interp(times_s, track.soc_time_s, track.soc), site, charging, relieved, duty))
    for time_s, (east, north, soc, site, charging, relieved, duty) in zip(times_s, np.transpose(by_bus), strict=True):
        buses = (np.column_stack([east, north]), soc, site.astype(int), charging > 0, relieved > 0, duty.astype(int))
        going_on = incidents[(incidents["start_s"] <= time_s) & (time_s < incidents["end_s"])]
        just_made = swaps[(swaps["time_s"] <= time_s) & (time_s < swaps["time_s"] + _SWAP_SHOWN_S)]
        yield Frame(time_s, *buses, going_on, just_made["partner_stand"])


# The sites: their power and their queues


def _incident_spans_s(trace: CityTrace, chosen: Any) -> Any:
    """Starts and ends. One that goes on ends with the trace."""
    starts_s, ends_s = trace.incidents["start_s"][chosen], trace.incidents["end_s"][chosen]
    return np.column_stack([starts_s, np.where(np.isinf(ends_s), _active_span_s(trace)[1], ends_s)])


def _peaks(trace: CityTrace, site: int) -> list[tuple[Any, int, float]]:
    """Each demand charge's window, and the quarter hour and kW of its peak. The first is the whole day's."""
    power_kw, windows = trace.site_quarter_kw[site], demand_windows(trace.scenario, trace.scenario.sites[site])
    quarters = [int(np.where(window.quarters, power_kw, -1).argmax()) for window in windows]
    return [(window, quarter, power_kw[quarter]) for window, quarter in zip(windows, quarters, strict=True)]


def _power_panel(trace: CityTrace, index: int) -> Panel:
    site, power_kw, money = trace.scenario.sites[index], trace.site_quarter_kw[index], trace.scenario.currency
    prices, top_kw = trace.network.price_by_quarter, 1.25 * max(site.site_limit_kw or 1, power_kw.max())
    tips = [f"Price: {price:.4g} {money} a kWh" for price in prices]
    series = [Series("area", _QUARTER_EDGES_S, power_kw, _POWER, "15-minute mean", tips)]
    if len(failures_s := _incident_spans_s(trace, trace.incidents["site"] == index)):
        failures_s -= DAY_S * (failures_s[:, :1] // DAY_S)
        spans_s = np.vstack([failures_s, failures_s - DAY_S]).clip(0, DAY_S)
        series.insert(
            0, Series("bars", spans_s, [top_kw / 2] * len(spans_s), f"{_HELD}26", "failed charger", size=top_kw)
        )
    series.append(Series("steps", _QUARTER_EDGES_S, prices, _PRICE, "price", on_right=True))
    if site.site_limit_kw:
        series.append(Series("dotted", [0, DAY_S], [site.site_limit_kw] * 2, name="site limit"))
    (_, quarter, peak_kw), *others = _peaks(trace, index)
    for window, _, kw in others if peak_kw else ():
        level_kw, cost = np.where(window.quarters, kw, np.nan), f"{kw:,.0f} kW: {window.per_kw * kw:,.0f} {money}"
        series.append(Series("words", [QUARTER_S * window.quarters.argmax()], [kw + top_kw / 15], tips=[cost]))
        series.append(Series("steps", _QUARTER_EDGES_S, level_kw, colour(6), "peak in a demand window", size=2))
    use = f"peak {peak_kw:,.0f} kW at {time_text(quarter * QUARTER_S)}" if peak_kw else "unused"
    y = Axis("Power, kW", (0, top_kw))
    return Panel(clock(0, DAY_S), y, series, f"{site.name}: {use}", 2.2, price_axis(prices, money))


def _busiest_sites(trace: CityTrace) -> Any:
    return np.argsort(-trace.site_quarter_kw.sum(axis=1), kind="stable")


def power(trace: CityTrace) -> Chart:
    return abreast([_power_panel(trace, site) for site in _busiest_sites(trace)[:_MOST_SITES]])


def _window_text(quarters: Any) -> str:
    edges_s = QUARTER_S * np.flatnonzero(np.diff(quarters, prepend=False, append=False))
    return ", ".join(f"{time_text(start_s)} to {time_text(end_s)}" for start_s, end_s in edges_s.reshape(-1, 2))


def power_tables(trace: CityTrace) -> list[Table]:
    """By site, and by demand charge if any holds for only a part of the day."""
    money, rows, charges, has_windows = trace.scenario.currency, [], [], False
    for index in _busiest_sites(trace):
        site, peaks = trace.scenario.sites[index], _peaks(trace, index)
        (_, quarter, peak_kw), has_windows = peaks[0], has_windows or len(peaks) > 1
        when = [time_text(quarter * QUARTER_S), f"{trace.network.price_by_quarter[quarter]:.4g}"]
        figures = [site.chargers, site.site_limit_kw or np.nan, trace.site_quarter_kw[index].mean() * 24, peak_kw]
        cost = sum(window.per_kw * kw for window, _, kw in peaks)
        rows.append([site.name, *cells(figures), *(when if peak_kw else [NOTHING] * 2), f"{cost:,.2f}"])
        for window, quarter, kw in peaks:
            if window.per_kw and peak_kw:
                name = "all day" if window is peaks[0][0] else window.name
                about = [site.name, name, _window_text(window.quarters), f"{window.per_kw:.4g}", f"{kw:,.0f}"]
                charges.append(
                    [*about, time_text(quarter * QUARTER_S) if kw else NOTHING, f"{window.per_kw * kw:,.2f}"]
                )
    header = ["Site", "Charge", "Window", f"Price, {money} a kW", "Peak, kW", "At", f"Cost, {money}"]
    return [("By site", site_header(money), rows), *[("By demand charge", header, charges)] * has_windows]


class _Queue(NamedTuple):
    """The buses that wait for a charger at one site."""

    site: str
    edges_s: Any
    buses: Any
    """On each step between the edges."""
    by_day: Any
    """Those of them that have a trip to come. The others wait for their night's charge."""
    waits_s: Any
    """Each wait of a bus with a trip to come."""

    def longest(self, buses: Any) -> str:
        return f"{buses_text(buses.max())} at {self.site}, at {time_text(self.edges_s[buses.argmax()])}"


def _queues(trace: CityTrace) -> list[_Queue]:
    """Of the sites that had one, the longest first."""
    spells = trace.spells[(trace.spells["phase"] == Phase.QUEUEING) & (trace.spells["end_s"] > trace.spells["start_s"])]
    spells, queues, whole_s = spells[np.lexsort((spells["start_s"], spells["bus"]))], [], _active_span_s(trace)
    for site in np.unique(spells["site"]):
        own = spells[spells["site"] == site]
        spans_s, by_day = (
            np.column_stack([own["start_s"], own["end_s"]]),
            ~np.isin(own["leg"], trace.network.duties["last_leg"]),
        )
        waits_s = [np.diff(_spans(own[by_day & (own["bus"] == bus)])).ravel() for bus in np.unique(own["bus"])]
        lengths = *summed(spans_s, whole_s), summed(spans_s, whole_s, by_day)[1]
        queues.append(_Queue(trace.scenario.sites[site].name, *lengths, np.concatenate(waits_s)))
    return sorted(queues, key=lambda queue: -queue.buses.max())


def queues(trace: CityTrace) -> Chart:
    panels = []
    for own in _queues(trace):
        (edges_s, buses), (_, by_day) = (highest(own.edges_s, x, 600) for x in (own.buses, own.by_day))
        tips = [f"With a trip to come: {count:.0f}" for count in by_day]
        series = [
            Series("area", edges_s, buses, _TRIP, "for the night's charge", tips),
            Series("area", edges_s, by_day, colour(0), "with a trip to come"),
        ]
        y = Axis("Longest queue, buses", (0, 1.1 * buses.max() + 0.5))
        panels.append(Panel(clock(*_active_span_s(trace)), y, series, own.site, 2))
    return abreast(panels[:_MOST_SITES])


def queue_tables(trace: CityTrace) -> list[Table]:
    found = _queues(trace)
    columns = {
        "Site": [x.site for x in found],
        "Longest queue, buses": cells([x.buses.max() for x in found]),
        "At": [time_text(x.edges_s[x.buses.argmax()]) for x in found],
        "Queueing in all, h": cells([x.buses @ np.diff(x.edges_s) / 3600 for x in found], 1),
        "Most with a trip to come": cells([x.by_day.max() for x in found]),
        "Their longest wait, min": cells([x.waits_s.max(initial=0) / 60 for x in found], 1),
    }
    return [table("Queues by site", columns)]


# The routes


def _route_delays_s(trace: CityTrace) -> dict[str, Any]:
    """By route: the delay at each timepoint so far."""
    (routes, leg_routes), calls = _routes_of(trace.network), trace.network.calls
    route = np.where(calls["is_timepoint"] & ~np.isnan(trace.delay_s), leg_routes[calls["leg"]], -1)
    return {name: trace.delay_s[route == index] for index, name in enumerate(routes)}


def _on_time_percent(trace: CityTrace) -> dict[str, float]:
    return {name: 100 * on_time(own).mean() if len(own) else np.nan for name, own in _route_delays_s(trace).items()}


def punctuality(traces: Mapping[str, CityTrace]) -> Chart:
    series = []
    for number, (name, trace) in enumerate(traces.items()):
        percent = _on_time_percent(trace)
        routes, tips = [f"Route {x}" for x in percent], [f"{name} on route {x}" for x in percent]
        rows = np.arange(len(routes)) + 0.5 * ((number + 0.5) / len(traces) - 0.5)
        series.append(Series("dots", [*percent.values()], rows, colour(number), name, tips, 1.2, number))
    return Chart([rows_panel(Axis("On time, %", (-1, 101), digits=1), routes, series, 0.22)])


def route_tables(trace: CityTrace) -> list[Table]:
    """The least punctual come first."""
    percent, delays_s, (_, leg_routes) = _on_time_percent(trace), _route_delays_s(trace), _routes_of(trace.network)
    legs = trace.network.calls["leg"]
    columns = {
        "Route": list(percent),
        "On time, %": cells(list(percent.values()), 1),
        "Mean delay, min": cells([own.mean() / 60 if len(own) else np.nan for own in delays_s.values()], 1),
        "Longest delay, min": cells([own.max() / 60 if len(own) else np.nan for own in delays_s.values()], 1),
        "Trips": cells(np.bincount(leg_routes + 1, minlength=len(percent) + 1)[1:]),
        "Passengers": cells(np.bincount(leg_routes[legs] + 1, trace.visits["boarded"], len(percent) + 1)[1:]),
    }
    return [table("By route", columns, np.argsort(list(percent.values()), kind="stable"))]


# The buses


def _bus_names(trace: CityTrace) -> Sequence[str]:
    """A bus goes by its duty's name. Where it may leave that duty, its number comes first."""
    names = enumerate(trace.network.duty_names)
    return [f"Bus {bus}, duty {name}" if trace.dispatches else f"Duty {name}" for bus, name in names]


def _lowest_percent(trace: CityTrace, tracks: Sequence[_Track]) -> tuple[Any, Any]:
    """For each track: its lowest charge, and its reserve."""
    vehicles = trace.network.vehicles[trace.network.duties["vehicle"]]
    lowest = np.array([track.soc.min() for track in tracks])
    return 100 * lowest, 100 * vehicles["reserve_kwh"] / vehicles["battery_kwh"]


def _trips_by_bus(trace: CityTrace) -> Any:
    return np.bincount(trace.leg_buses, trace.network.legs["is_trip"])


def _leg_bars(trace: CityTrace) -> Iterator[tuple[str, str, Any, Any, list[str]]]:
    """For each kind of leg: its name and colour, and each one's bus, span and words."""
    legs, visits, buses, names = trace.network.legs, trace.visits, trace.leg_buses, trace.network.duty_names
    legs_s = np.column_stack([visits["departure_s"][legs["first_call"]], visits["arrival_s"][legs["last_call"]]])
    lost_s, (routes, leg_routes) = np.nan_to_num(trace.lost_s, nan=np.inf)[buses, None], _routes_of(trace.network)
    own_s, relief_s = np.minimum(legs_s, lost_s), np.maximum(legs_s, lost_s + trace.scenario.operations.relief_wait_s)
    for name, fill, chosen, spans_s in (
        ("trip", _TRIP, legs["is_trip"] & (legs["bus"] == buses), own_s),
        ("another duty's trip", _TAKEN, legs["is_trip"] & (legs["bus"] != buses), own_s),
        ("empty run", GREY, ~legs["is_trip"], own_s),
        ("relief bus", _RELIEF, legs_s[:, 1] > lost_s[:, 0], relief_s),
    ):
        rows = np.flatnonzero(chosen & (spans_s[:, 1] > spans_s[:, 0]))
        words = [f", route {routes[route]}" if route >= 0 else "" for route in leg_routes[rows]]
        if fill == _TAKEN:
            words = [f"{own}, of duty {names[duty]}" for own, duty in zip(words, legs["bus"][rows], strict=True)]
        yield name, fill, buses[rows], spans_s[rows], words


def _dispatch_marks(trace: CityTrace) -> list[Series]:
    """A swap marks both its buses. The incidents that belong to no bus have two rows under the buses'."""
    swaps, incidents, texts = trace.swaps, trace.incidents, [event["text"] for event in _events(trace, 0)]
    pairs, swap_texts = (swaps["bus"], swaps["partner"]), texts[len(incidents) :]
    marks = [Series("dots", np.tile(swaps["time_s"], 2), np.concatenate(pairs), _SWAP, "swap", 2 * swap_texts, 0.7)]
    if len(swaps) <= _MOST_JOINED_SWAPS:
        marks.append(Series("line", broken(swaps["time_s"], swaps["time_s"]), broken(*pairs), _SWAP, size=0.5))
    for row, kind in enumerate((Incident.BLOCKAGE, Incident.CHARGER_FAILURE, Incident.BREAKDOWN)):
        chosen = np.flatnonzero(incidents["kind"] == kind)
        spans_s, tips = _incident_spans_s(trace, chosen), [texts[index] for index in chosen]
        if kind == Incident.BREAKDOWN:
            marks.append(
                Series("dots", spans_s[:, 0], incidents["bus"][chosen] - 0.3, _HELD, "breakdown", tips, 1.2, 4)
            )
        else:
            rows = [len(trace.network.duties) + row] * len(chosen)
            marks.append(Series("bars", spans_s, rows, f"{_HELD}66", "", tips, 0.75))
    return marks


def duties(trace: CityTrace) -> Chart:
    names, tracks, (start_s, end_s), bars = (
        _bus_names(trace),
        _tracks(trace),
        _active_span_s(trace),
        [*_leg_bars(trace)],
    )
    for name, fill, by_bus in (
        ("queue", BLACK, [track.queued_s for track in tracks]),
        ("charge", _CHARGE, [track.charges_s for track in tracks]),
        ("held up", _HELD, [np.vstack([track.broken_s, track.blocked_s]).clip(max=end_s) for track in tracks]),
    ):
        buses = np.repeat(range(len(tracks)), list(map(len, by_bus)))
        bars.append((name, fill, buses, np.concatenate(by_bus), [""] * len(buses)))
    series = []
    for name, fill, buses, spans_s, words in bars:
        tips = [f"{names[bus]}: {name}{own}" for bus, own in zip(buses, words, strict=True)]
        series += [Series("bars", spans_s, buses, fill, name, tips, 0.75)] * bool(tips)
    flat = np.flatnonzero(~np.isnan(trace.visits["stranded_s"]))
    series += crosses(trace.visits["stranded_s"][flat], trace.leg_buses[trace.network.calls["leg"][flat]], "stranded")
    lowest = [f"{percent:.0f}%" for percent in _lowest_percent(trace, tracks)[0]]
    if len(tracks) < MOST_NAMED_ROWS:
        series.append(Series("words", [end_s] * len(tracks), range(len(tracks)), tips=lowest))
    if trace.dispatches:
        names, series = [*names, "Blocked links", "Failed chargers"], series + _dispatch_marks(trace)
    return Chart([rows_panel(clock(start_s, end_s + 0.05 * (end_s - start_s)), names, series, 0.24)])


def bus_tables(trace: CityTrace) -> list[Table]:
    """Those that came lowest are first."""
    tracks, buses = _tracks(trace), len(trace.network.duties)
    lowest, swapped = _lowest_percent(trace, tracks)[0], np.append(trace.swaps["bus"], trace.swaps["partner"])
    losses = [track.stranding for track in tracks]
    columns = {
        "Bus": _bus_names(trace),
        "Lowest charge, %": cells(lowest, 1),
        "Trips": cells(_trips_by_bus(trace)),
        "Distance, km": cells(np.bincount(trace.leg_buses, trace.network.legs["km"])),
        "Queueing, min": cells([np.diff(track.queued_s).sum() / 60 for track in tracks]),
        f"Cost, {trace.scenario.currency}": cells(trace.bus_costs.sum(axis=1)),
        "Swaps": cells(np.bincount(swapped, minlength=buses) if trace.dispatches else [np.nan] * buses),
        "Ran flat at": [time_text(x.time_s) if x and x.is_flat else NOTHING for x in losses],
        "Broke down for good at": [time_text(x.time_s) if x and not x.is_flat else NOTHING for x in losses],
    }
    return [table("By bus", columns, np.argsort(lowest, kind="stable"))]


def _turns(soc: Any) -> Any:
    """The points that show a curve of charge: those where it turns or levels off, and each tenth."""
    kept = np.arange(len(soc)) % 10 == 0
    kept[1:-1] |= np.diff(np.sign(np.diff(soc))) != 0
    kept[-1] = True
    return kept


def state_of_charge(trace: CityTrace) -> Chart:
    tracks, names = _tracks(trace), _bus_names(trace)
    lowest, reserve = _lowest_percent(trace, tracks)
    fills, faint = np.where(lowest < reserve, _TOO_LOW, _ENOUGH), f"{min(200, int(1000 / len(tracks) ** 0.5)):02x}"
    curves = [
        Series("line", track.soc_time_s[kept], 100 * track.soc[kept], fill + faint, "", name, 0.6)
        for track, fill, name in zip(tracks, fills, names, strict=True)
        if (kept := _turns(track.soc)).any()
    ]
    order, bars = np.argsort(lowest, kind="stable")[:_LOWEST_NAMED], []
    rows, (lowest, reserve, fills) = np.arange(len(order)), (own[order] for own in (lowest, reserve, fills))
    for fill, name in ((_ENOUGH, "kept its reserve"), (_TOO_LOW, "went under it")):
        bars.append(Series("bars", np.outer(lowest, [0, 1])[fills == fill], rows[fills == fill], fill, name, size=0.75))
    bars += [
        Series("dotted", broken(reserve, reserve), broken(rows - 0.5, rows + 0.5), name="reserve"),
        Series("words", np.maximum(lowest, reserve), rows, tips=[f"{percent:.1f}" for percent in lowest]),
        *crosses(lowest[lowest <= 0], rows[lowest <= 0], "stranded"),
    ]
    day = Panel(clock(*_active_span_s(trace)), Axis("Charge, %", (-3, 103), digits=1), curves, "Each bus", 3)
    x, title = (
        Axis("Lowest charge, %", (-1, 1.1 * max(*lowest, *reserve, 10))),
        f"The lowest {len(order)} of {len(tracks)}",
    )
    return Chart([day, rows_panel(x, [names[bus] for bus in order], bars, 0.19, title)])


# The day in sentences


def _dispatch_findings(trace: CityTrace) -> Iterator[str]:
    breakdowns, blockages, failures = (
        np.count_nonzero(trace.incidents["kind"] == kind)
        for kind in (Incident.BREAKDOWN, Incident.BLOCKAGE, Incident.CHARGER_FAILURE)
    )
    swaps = len(trace.swaps)
    yield f"Breakdowns: {breakdowns}, blocked links: {blockages}, failed chargers: {failures}, swaps: {swaps}."
    if len(trips := _trips_by_bus(trace)[len(trace.scenario.duties) :]):
        yield f"Standby buses used: {np.count_nonzero(trips)} of {len(trips)}. Trips that they ran: {trips.sum():.0f}."


def findings(trace: CityTrace) -> Iterator[str]:
    """A sentence each on the highest peak, the longest queue, the least punctual route, and dispatch."""
    if peak_kw := trace.site_quarter_kw.max():
        site, quarter = divmod(int(trace.site_quarter_kw.argmax()), QUARTERS)
        where = f"{trace.scenario.sites[site].name}, at {time_text(quarter * QUARTER_S)}"
        yield f"The highest peak is {peak_kw:,.0f} kW at {where}."
    if found := _queues(trace):
        longest, by_day = found[0], max(found, key=lambda queue: queue.by_day.max())
        more = f" Of those with a trip to come, it is {by_day.longest(by_day.by_day)}."
        differs = bool(0 < by_day.by_day.max() < longest.buses.max())
        yield f"The longest queue for a charger is {longest.longest(longest.buses)}.{more * differs}"
    else:
        yield NO_QUEUE
    if worst := lowest_of(_on_time_percent(trace)):
        yield f"The least punctual route is {worst[0]}, with {worst[1]:.1f}% on time."
    if trace.dispatches:
        yield from _dispatch_findings(trace)


# The replay, whose data assets/town_day.js reads


def _whole(values: Any) -> Any:
    return np.round(values).astype(int).tolist()


def _steps(values: Any) -> Any:
    """Whole numbers, each as the step from the one before, which packs to a third."""
    return np.diff(np.round(values).astype(int), prepend=0).tolist()


def _map(town: CityScenario, routes: Sequence[str]) -> dict[str, Any]:
    """Points are metres east and north. A route is its links, each once."""
    points = dict(zip((place.name for place in town.places), map(tuple, _whole(1000 * place_km(town))), strict=True))
    links: dict[str, set[tuple[int, ...]]] = {route: set() for route in routes}
    for pattern in town.patterns:
        links[pattern.route] |= {min(a + b, b + a) for a, b in pairwise(points[stop] for stop in pattern.stops)}
    return {
        "routes": [{"name": one_line(name), "links": sorted(own)} for name, own in links.items()],
        "sites": [{"name": one_line(x.name), "point": points[x.places[0]], "chargers": x.chargers} for x in town.sites],
    }


def _bus(trace: CityTrace, bus: int, track: _Track, start_s: int, leg_routes: Any) -> dict[str, Any]:
    """Times are seconds after the replay's start, and charges are in thousandths."""

    def times(times_s: Any) -> Any:
        return _steps(np.clip(np.ravel(times_s) - start_s, -1, 1e9))

    legs, stranding = trace.bus_legs[bus], track.stranding
    leg_starts_s = trace.visits["arrival_s"][trace.network.legs["first_call"][legs]]
    series = {
        "time": times(track.time_s),
        "east": _steps(1000 * track.position_km[:, 0]),
        "north": _steps(1000 * track.position_km[:, 1]),
        "soc_time": times(track.soc_time_s),
        "soc": _steps(1000 * track.soc),
        "charging": times(track.charges_s),
        "plugged": times(track.plugged_s),
        "queueing": times(track.queued_s),
        "broken": times(track.broken_s),
        "blocked": times(track.blocked_s),
        "stands": times(track.stands_s),
        "stand_sites": _steps(track.stand_sites),
        "leg_time": times(leg_starts_s[~np.isnan(leg_starts_s)]),
        "leg_routes": _steps(leg_routes[legs]),
        "duty_time": times(track.duty_time_s),
        "duties": _steps(track.duties),
        "stranding": times(stranding[:3] if stranding else []),
    }
    return {"is_flat": bool(stranding and stranding.is_flat), "series": series}


def _events(trace: CityTrace, start_s: int) -> list[dict[str, Any]]:
    """The incidents and then the swaps. Each has its span in the replay's time, its link or place, and its words."""
    network, points, events = trace.network, _whole(1000 * place_km(trace.scenario)), []
    names, duties = network.duty_names, network.legs["bus"]

    def add(kind: str, span_s: Any, places: Any, text: str, bus: int) -> None:
        span, link = _whole(np.minimum(span_s, 1e9) - start_s), [points[place] for place in places]
        events.append({"kind": kind, "span": span, "link": link, "text": one_line(text), "bus": int(bus)})

    for incident, spot in zip(trace.incidents, trace.incident_spots, strict=True):
        kind, bus, span_s = Incident(incident["kind"]), incident["bus"], (incident["start_s"], incident["end_s"])
        duty = names[duties[network.calls["leg"][incident["call"]]]]
        what = {
            Incident.BREAKDOWN: f"Bus {bus} breaks down on duty {duty}, from {spot.name}",
            Incident.BLOCKAGE: f"The link from {spot.name} is blocked",
            Incident.CHARGER_FAILURE: f"A charger fails at {spot.name}",
        }[kind]
        until = "Its relief comes" if incident["is_major"] else "It is over"
        ending = f". {until} at {time_text(span_s[1])}" if np.isfinite(span_s[1]) else ""
        add(kind.name.lower(), span_s, spot[1:], what + ending, bus)
    for swap, station in zip(trace.swaps, trace.swap_stations, strict=True):
        own, other = names[duties[swap["stand"]]], names[duties[swap["partner_stand"]]]
        text = f"Bus {swap['partner']} takes duty {own} at {station}, and bus {swap['bus']} takes duty {other}"
        place = network.calls["place"][network.legs["last_call"][swap["partner_stand"]]]
        add("swap", (swap["time_s"], swap["time_s"] + _SWAP_SHOWN_S), (place, place), text, swap["partner"])
    return events


def replay(traces: Mapping[str, CityTrace]) -> dict[str, Any]:
    """The data that plays each agent's day on a map."""
    first = next(iter(traces.values()))
    starts_s, ends_s = zip(*map(_active_span_s, traces.values()), strict=True)
    start_s, (routes, leg_routes) = 60 * math.floor(min(starts_s) / 60), _routes_of(first.network)
    agents = [
        {
            "name": name,
            "buses": [_bus(trace, *pair, start_s, leg_routes) for pair in enumerate(_tracks(trace))],
            "events": _events(trace, start_s),
        }
        for name, trace in traces.items()
    ]
    return {
        "start_s": start_s,
        "day_s": math.ceil(max(ends_s)) - start_s,
        "colours": LINE_COLOURS,
        "soc_colours": SOC_COLOURS,
        "dispatches": first.dispatches,
        "duties": list(map(one_line, first.network.duty_names)),
        "agents": agents,
        **_map(first.scenario, routes),
    }
