"""Figures of one traced day in a town."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ebus_gym._drawing import colour
from ebus_gym.city import CityTrace, on_time
from ebus_gym.plots._style import FLAT_MARK, bars, clock_axis, label, styled, titled_panels
from ebus_gym.plots._town_paths import active_span_s, town_tracks
from ebus_gym.scenario._city._schema import DAY_S, QUARTER_S

_MOST_NAMED, _MOST_SITES = 60, 24
_TRIP, _EMPTY, _QUEUE = "#9ecae1", "#bbbbbb", "black"


@styled
def plot_site_power(trace: CityTrace) -> Figure:
    """Each site's power by the quarter hour, against its limit and the price. Of many sites, those that draw most."""
    power_kw, sites = trace.site_quarter_kw, trace.scenario.sites
    shown = np.sort(np.argsort(-power_kw.sum(axis=1), kind="stable")[:_MOST_SITES])
    figure, panels = titled_panels([f"{label(sites[x].name)}: peak {power_kw[x].max():.0f} kW" for x in shown], 2.2)
    edges_s = np.arange(0, DAY_S + 1, QUARTER_S)
    for panel, index in zip(panels, shown, strict=True):
        panel.stairs(power_kw[index], edges_s, fill=True, color=colour(0))
        if (limit_kw := sites[index].site_limit_kw) is not None:
            panel.axhline(limit_kw, color="black", ls=":")
        panel.set(ylabel="Power, kW", ylim=(0, 1.08 * max(limit_kw or 1, power_kw[index].max())))
        price = panel.twinx()
        price.stairs(trace.network.price_by_quarter, edges_s, color=colour(1), baseline=None, lw=1.3)
        price.set_ylabel("Price a kWh", color=colour(1))
        price.set_ylim(bottom=min(0, 1.1 * trace.network.price_by_quarter.min()))
        clock_axis(panel, 0, DAY_S)
    keys = [Patch(color=colour(0)), Line2D([], [], color="black", ls=":"), Line2D([], [], color=colour(1))]
    figure.legend(keys, ["15-minute mean", "site limit", "price"], loc="outside upper right", ncols=3)
    return figure


@styled
def plot_duties(trace: CityTrace) -> Figure:
    """A row for each bus: its trips, empty runs, queueing and charges, as they happened."""
    duties, legs, visits = trace.scenario.duties, trace.network.legs, trace.visits
    figure = Figure((10, 1.1 + min(0.24 * len(duties), 14)))
    panel, start_s, end_s = (
        figure.subplots(),
        visits["departure_s"][legs["first_call"]],
        visits["arrival_s"][legs["last_call"]],
    )
    edge = 0.4 if len(duties) <= _MOST_NAMED else 0
    for bus, track in town_tracks(trace).items():
        for is_trip, fill in ((True, _TRIP), (False, _EMPTY)):
            own = (legs["bus"] == bus) & (legs["is_trip"] == is_trip) & ~np.isnan(end_s)
            bars(panel, start_s[own], end_s[own], bus - 0.4, 0.8, fill, edge)
        charges = trace.charges[trace.charges["bus"] == bus]
        bars(panel, charges["request_s"], charges["plug_s"], bus - 0.4, 0.8, _QUEUE, 0)
        bars(panel, track.charges_s[:, 0], track.charges_s[:, 1], bus - 0.4, 0.8, colour(1), 0)
    panel.plot(visits["stranded_s"], legs["bus"][trace.network.calls["leg"]], **FLAT_MARK)
    if len(duties) <= _MOST_NAMED:
        panel.set_yticks(range(len(duties)), [label(duty.name) for duty in duties])
    panel.set(ylabel="Duty", ylim=(len(duties) - 0.4, -0.6))
    clock_axis(panel, *active_span_s(trace))
    keys = [*(Patch(color=fill) for fill in (_TRIP, _EMPTY, _QUEUE, colour(1))), Line2D([], [], **FLAT_MARK)]
    figure.legend(keys, ["trip", "empty run", "queue", "charge", "stranded"], loc="outside upper right", ncols=5)
    return figure


@styled
def plot_lowest_charge(trace: CityTrace) -> Figure:
    """Each bus's charge over the day, and beside it the lowest of each against its reserve."""
    figure, tracks = Figure((10, 3.2)), town_tracks(trace)
    day, lowest = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for track in tracks.values():
        day.plot(track.soc_time_s, 100 * track.soc, color=colour(0), lw=0.6, alpha=0.8 if len(tracks) < 30 else 0.25)
    day.set(ylabel="State of charge, %", ylim=(-3, 103))
    clock_axis(day, *active_span_s(trace))
    buses = sorted(tracks, key=lambda bus: tracks[bus].soc.min())
    socs, edges = np.array([tracks[bus].soc.min() for bus in buses]), np.arange(len(buses) + 1) - 0.5
    vehicles = trace.network.vehicles[trace.network.duties["vehicle"][buses]]
    lowest.bar(range(len(buses)), 100 * socs, 0.8 if len(buses) < 30 else 1, color=colour(0))
    reserve = 100 * vehicles["reserve_kwh"] / vehicles["battery_kwh"]
    lowest.stairs(reserve, edges, color="black", ls=":", baseline=None, label="reserve")
    lowest.plot(np.flatnonzero(socs <= 0), socs[socs <= 0], label="stranded", **FLAT_MARK)
    if len(buses) < 30:
        lowest.set_xticks(range(len(buses)), [label(trace.scenario.duties[bus].name) for bus in buses], rotation=90)
    lowest.set_xlabel("Buses, by their lowest charge")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def plot_punctuality(traces: Mapping[str, CityTrace]) -> Figure:
    """Each agent's share of timepoints on time, by route."""
    network = next(iter(traces.values())).network
    routes = list(dict.fromkeys(pattern.route for pattern in network.scenario.patterns))
    pattern = network.legs["pattern"][network.calls["leg"]]
    route = np.array([routes.index(own.route) for own in network.scenario.patterns])[pattern]
    figure = Figure((10, 1.2 + min(0.22 * len(routes), 20)))
    panel = figure.subplots()
    for number, trace in enumerate(traces.values()):
        counted = network.calls["is_timepoint"] & (pattern >= 0) & ~np.isnan(trace.delay_s)
        punctual, all_of = (
            np.bincount(route[x], minlength=len(routes)) for x in (counted & on_time(trace.delay_s), counted)
        )
        share = np.where(all_of, punctual / np.maximum(all_of, 1), np.nan)
        panel.plot(100 * share, range(len(routes)), "osD^v"[number % 5], color=colour(number), alpha=0.8, clip_on=False)
    panel.set_yticks(range(len(routes)), map(label, routes))
    panel.set(xlabel="Timepoints from 1 minute early to 5 late, %", ylabel="Route", xlim=(0, 100))
    panel.set_ylim(len(routes) - 0.5, -0.5)
    panel.grid(axis="y", color="#eeeeee")
    figure.legend(panel.lines, map(label, traces), loc="outside upper right", ncols=min(len(traces), 8))
    return figure
