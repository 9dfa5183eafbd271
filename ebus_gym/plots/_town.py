"""Figures of one traced day in a town."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ebus_gym._drawing import colour
from ebus_gym.city import CityTrace, on_time
from ebus_gym.plots._style import FLAT_MARK, clock_axis, label, styled
from ebus_gym.plots._town_paths import Track, active_span_s, routes_of, town_tracks
from ebus_gym.scenario._city._schema import DAY_S, QUARTER_S

_MOST_SITES, _MOST_NAMED_ROWS, _MOST_NAMED_BARS, _LOWEST_NAMED = 100, 400, 30, 15
_TRIP, _EMPTY, _RELIEF, _QUEUE, _GRID = "#9ecae1", "#bbbbbb", "#f0e442", "black", "#e8e8e8"
_ENOUGH, _TOO_LOW, _CHARGE, _PRICE = colour(0), colour(4), colour(1), colour(1)
_LIMIT: dict[str, Any] = {"color": "black", "ls": ":"}
_QUARTER_EDGES_S = np.arange(0, DAY_S + 1, QUARTER_S)


def _legend(figure: Figure, keys: Mapping[str, Any]) -> None:
    figure.legend(keys.values(), keys, loc="outside upper right", ncols=len(keys))


def _site_panel(panel: Any, trace: CityTrace, site: int, longest_name: int) -> None:
    power_kw, limit_kw = trace.site_quarter_kw[site], trace.scenario.sites[site].site_limit_kw
    use = f"peak {power_kw.max():,.0f} kW" if power_kw.any() else "unused"
    limit = f"limit {limit_kw:,.0f} kW" if limit_kw else "no limit"
    panel.set_title(f"{label(trace.scenario.sites[site].name, longest_name)}\n{use}, {limit}", size=9, y=1, pad=4)
    panel.stairs(power_kw, _QUARTER_EDGES_S, fill=True, color=colour(0))
    if limit_kw:
        panel.axhline(limit_kw, **_LIMIT)
    panel.set(xlim=(0, DAY_S), ylim=(0, 1.08 * max(limit_kw or 1, power_kw.max())))
    panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))


@styled
def plot_site_power(trace: CityTrace) -> Figure:
    """Each site's power by the quarter hour, against its limit and the price. Those that draw most come first."""
    sites, price = np.argsort(-trace.site_quarter_kw.sum(axis=1), kind="stable"), trace.network.price_by_quarter
    shown = sites[:_MOST_SITES]
    columns, row_in, hours = (min(len(shown), 2), 2.3, 4) if len(shown) <= 6 else (4, 1.5, 12)
    rows = -(-len(shown) // columns)
    # Fitting the margins to the text would take seconds with many panels, and so would a price axis on each.
    height_in = 0.35 + rows * row_in
    figure = Figure((10, height_in))
    figure.set_layout_engine("none")
    margins = {"left": 0.075, "right": 0.925, "top": 1 - 0.75 / height_in, "bottom": 0.3 / height_in}
    grid = figure.add_gridspec(rows, columns, wspace=0.07 * columns, hspace=0.7 / (row_in - 0.7), **margins)
    low, high = 1.1 * min(price.min(), 0), 1.1 * max(price.max(), 0) or 0.1
    price_heights = (price - low) / (high - low)
    for number, site in enumerate(shown):
        panel = figure.add_subplot(grid[number])
        _site_panel(panel, trace, site, 100 // columns)
        panel.set_xticks(range(0, DAY_S + 1, 3600 * hours), [f"{hour:02}:00" for hour in range(0, 25, hours)])
        panel.stairs(
            price_heights, _QUARTER_EDGES_S, color=_PRICE, baseline=None, transform=panel.get_xaxis_transform()
        )
        if number % columns == 0:
            panel.set_ylabel("Power, kW")
        if number % columns == columns - 1 or number == len(shown) - 1:
            price_axis = panel.twinx()
            price_axis.set_ylim(low, high)
            price_axis.set_ylabel("Price a kWh", color=_PRICE)
            price_axis.tick_params(colors=_PRICE)
            price_axis.yaxis.set_major_locator(MaxNLocator(3))
    if len(shown) < len(sites):
        figure.suptitle(f"The {len(shown)} of {len(sites)} sites that draw most", x=0.01, y=1, ha="left", size=10)
    keys = {"15-minute mean": Patch(color=colour(0)), "site limit": Line2D([], [], **_LIMIT)}
    keys["price"] = Line2D([], [], color=_PRICE)
    figure.legend(keys.values(), keys, loc="upper right", ncols=len(keys))
    return figure


def _row_bars(panel: Any, rows: Any, spans: Any, fill: str, width_pt: float) -> None:
    """All as one broken line, which is quick to draw and small to store."""
    along = np.column_stack([spans, np.full(len(spans), np.nan)]).ravel()
    panel.plot(along, np.repeat(rows, 3), color=fill, lw=width_pt, solid_capstyle="butt", snap=False)


def _lowest_percent(trace: CityTrace, tracks: Mapping[int, Track]) -> tuple[Any, Any]:
    """For each track: its lowest charge, and its reserve."""
    vehicles = trace.network.vehicles[trace.network.duties["vehicle"][list(tracks)]]
    lowest = np.array([track.soc.min() for track in tracks.values()])
    return 100 * lowest, 100 * vehicles["reserve_kwh"] / vehicles["battery_kwh"]


def _duty_bars(panel: Any, trace: CityTrace, tracks: Mapping[int, Track], width_pt: float) -> None:
    legs, visits = trace.network.legs, trace.visits
    legs_s = np.column_stack([visits["departure_s"][legs["first_call"]], visits["arrival_s"][legs["last_call"]]])
    flat_s = np.full(len(trace.scenario.duties), np.inf)
    for bus, track in tracks.items():
        if track.stranding:
            flat_s[bus] = track.stranding.time_s
            panel.plot(flat_s[bus], bus, zorder=3, **FLAT_MARK)
    leg_flat_s = flat_s[legs["bus"], None]
    own_s, relieved = np.minimum(legs_s, leg_flat_s), legs_s[:, 1] > leg_flat_s[:, 0]
    relief_s = np.maximum(legs_s, leg_flat_s + trace.scenario.operations.relief_wait_s)
    for fill, chosen, spans_s in (
        (_TRIP, legs["is_trip"], own_s),
        (_EMPTY, ~legs["is_trip"], own_s),
        (_RELIEF, relieved, relief_s),
    ):
        _row_bars(panel, legs["bus"][chosen], spans_s[chosen], fill, width_pt)
    for fill, by_bus in (
        (_QUEUE, [track.queued_s for track in tracks.values()]),
        (_CHARGE, [track.charges_s for track in tracks.values()]),
    ):
        _row_bars(panel, np.repeat(list(tracks), list(map(len, by_bus))), np.concatenate(by_bus), fill, width_pt)


def _name_rows(panel: Any, names: Sequence[str], row_in: float, every: int = 1) -> None:
    """The first is at the top. A tall panel has its scale above it too."""
    panel.set_yticks(range(0, len(names), every), map(label, names[::every]), size=min(9, 58 * row_in * every))
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.tick_params(axis="x", labeltop=len(names) > 30)
    panel.grid(axis="x", color=_GRID)
    panel.set_axisbelow(True)


@styled
def plot_duties(trace: CityTrace) -> Figure:
    """A row for each bus: its trips, empty runs, queueing and charges as they happened, and its lowest charge."""
    names, tracks = [duty.name for duty in trace.scenario.duties], town_tracks(trace)
    every = -(-len(names) // _MOST_NAMED_ROWS)
    row_in = 0.24 if len(names) <= 40 else 0.125 / every
    figure, width_pt = Figure((10, 1.2 + row_in * len(names))), 0.75 * 72 * row_in
    day, side = figure.subplots(1, 2, width_ratios=(9, 1))
    _duty_bars(day, trace, tracks, width_pt)
    _name_rows(day, names, row_in, every)
    day.set_ylabel("Duty" if every == 1 else f"Duty: one in {every} is named")
    clock_axis(day, *active_span_s(trace))
    buses, (lowest, reserve) = np.array(list(tracks)), _lowest_percent(trace, tracks)
    for fill, chosen in ((_ENOUGH, lowest >= reserve), (_TOO_LOW, lowest < reserve)):
        _row_bars(side, buses[chosen], np.column_stack([0 * lowest, lowest])[chosen], fill, width_pt)
    side.set(xlim=(0, 100), xticks=(0, 50, 100), ylim=day.get_ylim(), yticks=(), xlabel="Lowest, %", axisbelow=True)
    side.tick_params(axis="x", labeltop=len(names) > 30)
    side.grid(axis="x", color=_GRID)
    fills = {"trip": _TRIP, "empty run": _EMPTY, "queue": _QUEUE, "charge": _CHARGE, "relief bus": _RELIEF}
    keys: dict[str, Any] = {name: Patch(color=fill) for name, fill in fills.items()}
    keys |= {"stranded": Line2D([], [], **FLAT_MARK), "lowest charge": Patch(color=_ENOUGH)}
    _legend(figure, keys | {"under its reserve": Patch(color=_TOO_LOW)})
    return figure


def _lowest_bars(panel: Any, lowest: Any, reserve: Any, names: Sequence[str] = ()) -> None:
    """A row for each bus. Named ones also show their figure."""
    rows, edges = np.arange(len(lowest)), np.arange(len(lowest) + 1) - 0.5
    if names:
        drawn = panel.barh(rows, lowest, color=np.where(lowest < reserve, _TOO_LOW, _ENOUGH))
        panel.bar_label(drawn, [f"{percent:.0f}" if percent else "" for percent in lowest], padding=3, size=8)
    else:
        for fill, chosen in ((_ENOUGH, lowest >= reserve), (_TOO_LOW, lowest < reserve)):
            panel.stairs(lowest * chosen, edges, orientation="horizontal", fill=True, color=fill)
    panel.stairs(reserve, edges, orientation="horizontal", baseline=None, **_LIMIT)
    panel.plot(lowest[lowest <= 0], rows[lowest <= 0], clip_on=False, in_layout=False, **FLAT_MARK)
    panel.set_yticks(range(len(names)), map(label, names))
    panel.tick_params(axis="y", pad=5)
    panel.set(xlim=(0, 105), ylim=(len(lowest) - 0.5, -0.5), xlabel="Lowest charge, %")


@styled
def plot_lowest_charge(trace: CityTrace) -> Figure:
    """Each bus's charge over the day, and the lowest of each against its reserve. A large fleet names its lowest."""
    tracks = town_tracks(trace)
    is_large, (lowest, reserve) = len(tracks) > _MOST_NAMED_BARS, _lowest_percent(trace, tracks)
    order = np.argsort(lowest, kind="stable")
    named = order[:_LOWEST_NAMED] if is_large else order
    figure = Figure((10, 6 if is_large else max(3.2, 1 + 0.17 * len(named))))
    panels = figure.subplot_mosaic([["day", "day"], ["all", "named"]] if is_large else [["day", "day", "named"]])
    curves = [np.column_stack([track.soc_time_s, 100 * track.soc]) for track in tracks.values()]
    too_low, faint = lowest < reserve, min(0.8, 4 / len(tracks) ** 0.5)
    lines = LineCollection(curves, colors=np.where(too_low, _TOO_LOW, _ENOUGH), lw=0.7, alpha=faint)
    lines.set_rasterized(is_large)
    panels["day"].add_collection(lines)
    panels["day"].set(ylabel="State of charge, %", ylim=(-3, 103))
    clock_axis(panels["day"], *active_span_s(trace))
    names = [trace.scenario.duties[bus].name for bus in np.array(list(tracks))[named]]
    _lowest_bars(panels["named"], lowest[named], reserve[named], names)
    if is_large:
        _lowest_bars(panels["all"], lowest[order], reserve[order])
        panels["all"].set_title(f"All {len(tracks)} buses: {too_low.sum()} went under their reserve")
        panels["named"].set_title(f"The lowest {len(named)}")
    keys = {"kept its reserve": Patch(color=_ENOUGH), "went under it": Patch(color=_TOO_LOW)}
    _legend(figure, {**keys, "reserve": Line2D([], [], **_LIMIT), "stranded": Line2D([], [], **FLAT_MARK)})
    return figure


@styled
def plot_punctuality(traces: Mapping[str, CityTrace]) -> Figure:
    """Each agent's share of timepoints on time, by route."""
    network = next(iter(traces.values())).network
    routes, leg_routes = routes_of(network)
    route, every = leg_routes[network.calls["leg"]], -(-len(routes) // _MOST_NAMED_ROWS)
    row_in = 0.22 if len(routes) <= 30 else 0.15 / every
    figure = Figure((10, 1.2 + row_in * len(routes)))
    panel = figure.subplots()
    for number, trace in enumerate(traces.values()):
        counted = network.calls["is_timepoint"] & (route >= 0) & ~np.isnan(trace.delay_s)
        punctual, all_of = (
            np.bincount(route[x], minlength=len(routes)) for x in (counted & on_time(trace.delay_s), counted)
        )
        share = np.where(all_of, punctual / np.maximum(all_of, 1), np.nan)
        panel.plot(100 * share, range(len(routes)), "osD^v"[number % 5], color=colour(number), alpha=0.8)
    _name_rows(panel, routes, row_in, every)
    panel.set(xlabel="Timepoints from 1 minute early to 5 late, %", ylabel="Route", xlim=(-1, 101))
    panel.grid(axis="y", color=_GRID)
    figure.legend(panel.lines, map(label, traces), loc="outside upper right", ncols=min(len(traces), 8))
    return figure
