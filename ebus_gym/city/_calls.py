"""Every leg at every stop, laid out as the kernel's arrays, with its passengers and its traffic."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ebus_gym._engine._records import Records, record, table
from ebus_gym.city._state import CALL, NONE, STOP_PLAN, WINDOW
from ebus_gym.scenario._city._budget import SIGMA_AT_S
from ebus_gym.scenario._city._legs import Leg, Roster
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._service import Pattern
from ebus_gym.scenario._city._tariff import MINUTES, demand_by_minute

_SHORTEST_NOISY_S = 20
_LONGEST_GAP_S = 3600
_GIVEN = record(  # what a pattern says of a stop and its link; NaN where it is silent
    ("link_km alighting_share dwell_s arrivals_per_min link_mean_s link_sigma", np.float64),
    ("place stop", np.int64),
    ("is_timepoint", np.bool_),
)


def _timepoints(pattern: Pattern, gap_s: float) -> list[int]:
    """Unless it names them, they divide the trip evenly. The last stop needs no decision."""
    if pattern.timepoints:
        return [0, *pattern.timepoints]
    due_s = np.array(pattern.due_s)
    parts = min(max(round(due_s[-1] / max(gap_s, 1)), 1), 2 * len(due_s))
    return [0, *np.abs(due_s - due_s[-1] * np.arange(1, parts)[:, None] / parts).argmin(axis=1).tolist()]


def _pattern_rows(roster: Roster, pattern: Pattern, places: dict[str, int], stops: dict[Any, int]) -> Records:
    """`stops` numbers each route's stops as they are met."""
    rows = table(_GIVEN, len(pattern.stops), place=[places[name] for name in pattern.stops], stop=NONE)
    rows["arrivals_per_min"], rows["dwell_s"][1:-1] = pattern.arrivals_per_min, pattern.dwell_s
    rows["link_km"][:-1] = np.diff(roster.stop_km[pattern.name])
    rows["link_mean_s"][:-1], rows["link_sigma"][:-1] = pattern.link_mean_s or np.nan, pattern.link_sigma or np.nan
    rows["is_timepoint"][_timepoints(pattern, roster.town.operations.timepoint_gap_s)] = True
    rows["stop"][:-1] = [stops.setdefault((pattern.route, *link), len(stops)) for link in pairwise(pattern.stops)]
    rows["stop"][list(pattern.no_boarding)] = NONE
    alights = ~np.isin(np.arange(len(rows)), pattern.no_alighting)
    alights[-1] = True
    rows["alighting_share"] = alights / np.cumsum(alights[::-1])[::-1]  # every later stop is equally likely
    return rows


def _given(roster: Roster, legs: Sequence[Leg], rows: Records) -> Records:
    """For each call."""
    places, stops = {name: index for index, name in enumerate(roster.places)}, dict[Any, int]()
    parts = [_pattern_rows(roster, pattern, places, stops) for pattern in roster.town.patterns]
    parts.append(table(_GIVEN, 2, stop=NONE, link_mean_s=np.nan, link_sigma=np.nan))  # NONE picks this for empty runs
    offsets, counts = np.cumsum([0, *map(len, parts)])[:-1], rows["last_call"] - rows["first_call"] + 1
    shifts = np.repeat(offsets[rows["pattern"]] - rows["first_call"], counts)
    given = np.concatenate(parts)[shifts + np.arange(len(shifts))]
    empty = [leg for leg in legs if leg.trip is None]
    first = rows["first_call"][~rows["is_trip"]]
    given["link_km"][first] = [leg.km for leg in empty]
    given["place"][first] = [places[leg.origin] for leg in empty]
    given["place"][first + 1] = [places[leg.destination] for leg in empty]
    return given


def previous_in_group(groups: Any, times_s: Any) -> Any:
    """For each item, the index of the one before it in time within its group, or `NONE`."""
    order, previous = np.lexsort((times_s, groups)), np.full(len(groups), NONE)
    follows = groups[order[1:]] == groups[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def draw_before(groups: Any, times_s: Any) -> Any:
    """The same, but the first of a group gets a draw of its own to be correlated with."""
    previous = previous_in_group(groups, times_s)
    return np.where(previous == NONE, len(groups) + np.arange(len(groups)), previous)


def sum_to_leg_end(values: Any, calls: Records, legs: Records) -> Any:
    """From each call on."""
    total = np.cumsum(values)
    return total[legs["last_call"][calls["leg"]]] - total + values


def _windows(town: CityScenario, calls: Records, buses: Any, arrivals_per_min: Any) -> tuple[Records, Records, Any]:
    """The stops' plans and windows, and the passengers expected for each call. It also sets the calls' gaps."""
    served = np.flatnonzero(calls["stop"] != NONE)
    served = served[np.lexsort((calls["due_s"][served], calls["stop"][served]))]
    _, stop, counts = np.unique(calls["stop"][served], return_inverse=True, return_counts=True)
    calls["stop"][served], due_s = stop, calls["due_s"][served]
    follows = np.diff(stop, prepend=NONE) == 0
    gap_s = np.where(follows, np.diff(due_s, prepend=0), np.inf)
    calls["gap_s"][served] = np.minimum(gap_s, _LONGEST_GAP_S)
    calls["next_bus"][served[:-1][follows[1:]]] = buses[served[follows]]

    open_s, closes_s = np.minimum(gap_s, town.passengers.window_s), due_s - town.passengers.lead_s
    per_s = arrivals_per_min[served] / 60 * demand_by_minute(town)[(due_s // 60).astype(int) % MINUTES]
    expected = np.zeros(len(calls))
    expected[served] = per_s * open_s
    mass = np.append(0, np.cumsum(expected[served]))
    # After its own windows, each stop has one that never opens.
    windows = table(WINDOW, len(served) + len(counts), opens_s=np.inf, closes_s=np.inf, due_s=np.inf, last_mass=np.inf)
    own = table(WINDOW, len(served), opens_s=closes_s - open_s, closes_s=closes_s, due_s=due_s, bus=buses[served])
    own["first_mass"], own["last_mass"], own["s_per_passenger"] = mass[:-1], mass[1:], 1 / np.maximum(per_s, 1e-12)
    windows[np.arange(len(served)) + stop] = own
    plans = table(STOP_PLAN, len(counts), calls=counts, first_window=np.cumsum(counts + 1) - counts - 1)
    return plans, windows, expected


def _set_traffic(town: CityScenario, calls: Records, legs: Records, given: Records, expected: Any) -> None:
    """A timetable includes the dwell. So the expected dwell is taken out of the driving, but never more than half."""
    traffic, leg = town.traffic, calls["leg"]
    timetabled_s = np.append(calls["due_s"][1:] - calls["wait_s"][1:] - calls["due_s"][:-1], 0)
    timetabled_s[legs["last_call"]] = 0
    dwell_s = calls["dwell_s"] + town.passengers.boarding_s * expected
    dwell_s[legs["first_call"]] = 0
    dwell_share = np.bincount(leg, dwell_s) / np.maximum(traffic.mean * np.bincount(leg, timetabled_s), 1e-9)
    calls["link_s"] = timetabled_s * np.maximum(1 - dwell_share, 0.5)[leg]
    mean_s = np.where(np.isnan(given["link_mean_s"]), traffic.mean * calls["link_s"], given["link_mean_s"])

    # A link's own noise averages out with its length, so a trip varies alike however many stops it has.
    is_usual = np.isnan(given["link_sigma"])
    variance = np.where(is_usual, traffic.sigma, given["link_sigma"]) ** 2
    shared, own = traffic.trip_correlation * variance, (1 - traffic.trip_correlation) * variance
    by_length = np.log1p(np.expm1(own) * SIGMA_AT_S / np.maximum(timetabled_s, _SHORTEST_NOISY_S))
    own = np.where(is_usual, by_length, own)
    calls["trip_sigma"], calls["own_sigma"] = np.sqrt(shared), np.sqrt(own)
    calls["median_s"] = mean_s * np.exp(-(shared + own) / 2)
    links = calls["place"] * len(town.places) + np.roll(calls["place"], -1)
    links[legs["last_call"]] = NONE
    calls["before"] = draw_before(links, calls["due_s"])


def build_calls(roster: Roster, legs: Sequence[Leg], rows: Records) -> tuple[Records, Records, Records]:
    """The calls, the stops' plans and the windows. `rows` are the kernel's records of `legs`."""
    given, leg = _given(roster, legs, rows), np.repeat(np.arange(len(rows)), rows["last_call"] - rows["first_call"] + 1)
    copied = {name: given[name] for name in ("link_km", "alighting_share", "dwell_s", "place", "stop")}
    calls = table(CALL, len(given), leg=leg, next_bus=NONE, gap_s=_LONGEST_GAP_S, **copied)
    times = [roster.times_of(own.trip) if own.trip else None for own in legs]
    due_s = (x.due_s if x else (0, own.end_s - own.start_s) for x, own in zip(times, legs, strict=True))
    calls["due_s"] = rows["start_s"][leg] + np.fromiter(chain.from_iterable(due_s), np.float64)
    for first, own_times in zip(rows["first_call"].tolist(), times, strict=True):
        if own_times and own_times.wait_s:
            calls["wait_s"][first : first + len(own_times.wait_s)] = own_times.wait_s
    calls["is_timepoint"] = given["is_timepoint"] | (calls["wait_s"] > 0)
    calls["is_timepoint"][rows["last_call"]] = True
    timepoints = np.flatnonzero(calls["is_timepoint"])
    calls["segment_s"][timepoints[:-1]] = np.diff(calls["due_s"][timepoints])

    plans, windows, expected = _windows(roster.town, calls, rows["bus"][leg], given["arrivals_per_min"])
    calls["boardings_left"] = sum_to_leg_end(expected, calls, rows)
    _set_traffic(roster.town, calls, rows, given, expected)
    return calls, plans, windows
