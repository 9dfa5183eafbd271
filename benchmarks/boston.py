"""Are the city model's buses as punctual as real ones? It is set against a day of Boston's buses at their timepoints.

It takes only the day's timetable and its mean running-time ratio from the MBTA's records (copies by
BU-EC500-SP15/mbta-busses and KKeySimon/BostonBusEquity on GitHub). Nobody holds, as Boston's buses often leave early.
On time is from 1 minute early to 5 late.

The default traffic is a calibration to 2014-03-01. Nothing is fitted to 2018-10-01, and nothing may be. That file is a
sample of trips with no blocks, so they are guessed, and a late bus may pass on less of its delay than it did.
"""

import argparse
import csv
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from support.common import publish, stored

from ebus_gym.city import on_time
from ebus_gym.experiments import Table
from ebus_gym.experiments.tables import to_markdown
from ebus_gym.scenario import CityScenario, exact_time_text, load_scenario

KINDS = {"Startpoint": "First", "Midpoint": "Middle", "Endpoint": "Last"}
COLUMNS = ("route", "direction", "trip", "order", "stop", "kind", "due_s", "actual_s")
SEEDS, LARGEST_ERROR_S = 20, 3600
LEAVE_AT_ONCE = np.array([0.0, -1.0, 0.0])


class Trip(NamedTuple):
    route: str
    direction: str
    block: str | None
    stops: list[str]
    kinds: list[str]
    due_s: Any
    delay_s: Any
    """As observed. NaN where it is missing, or off by over an hour."""


def read_trips(path: Path) -> list[Trip]:
    """Those with two timepoints or more, in order of their start."""
    reader, rows = csv.DictReader(path.read_text("utf-8-sig").splitlines()), defaultdict(list)
    if missing := [name for name in COLUMNS if name not in (reader.fieldnames or ())]:
        raise ValueError(f"it has no column {missing[0]}")
    for row in sorted(reader, key=lambda row: (float(row["due_s"]), float(row["order"]))):
        rows[row["route"], row["direction"], row["trip"]].append(row)
    trips = []
    for (route, direction, _), own in rows.items():
        due_s = np.array([float(row["due_s"]) for row in own])
        delay_s = np.array([float(row["actual_s"] or "nan") for row in own]) - due_s
        delay_s[np.abs(delay_s) > LARGEST_ERROR_S] = np.nan
        stops, kinds = [row["stop"] for row in own], [row["kind"] for row in own]
        trips.append(Trip(route, direction, own[0].get("block") or None, stops, kinds, due_s, delay_s))
    return [trip for trip in trips if len(trip.stops) > 1]


def running_time_ratio(trips: list[Trip]) -> float:
    """The mean over the trips whose both ends were observed."""
    timetabled_s, lost_s = np.array([(x.due_s[-1] - x.due_s[0], x.delay_s[-1] - x.delay_s[0]) for x in trips]).T
    return float(1 + np.nanmean(lost_s[timetabled_s > 0] / timetabled_s[timetabled_s > 0]))


def duties_of(trips: list[Trip], guess: bool) -> list[list[int]]:
    """The file's blocks. Without them, a trip goes to its route's bus that has waited longest to turn back.

    The guess asks for no time to turn. That gives as many turns under 2 minutes as the blocks of 2014 have: 4%.
    """
    blocks, guessed = defaultdict(list), defaultdict[str, list[list[int]]](list)
    for index, trip in enumerate(trips):
        if trip.block and not guess:
            blocks[trip.block].append(index)
            continue
        own = guessed[trip.route]
        ends_s = [trips[duty[-1]].due_s[-1] if trips[duty[-1]].direction != trip.direction else np.inf for duty in own]
        if min(ends_s, default=np.inf) <= trip.due_s[0]:
            own[int(np.argmin(ends_s))].append(index)
        else:
            own.append([index])
    return [*blocks.values(), *(duty for own in guessed.values() for duty in own)]


def town_of(trips: list[Trip], duties: list[list[int]], ratio: float) -> CityScenario:
    """It has no passengers, as their dwell is in the running times, and no distances, so it needs no energy."""
    stops = list(dict.fromkeys(stop for trip in trips for stop in trip.stops))
    town: CityScenario = load_scenario(
        {
            "traffic": {"mean": ratio},
            "operations": {"max_early_s": 86400},
            "sites": [{"name": "depot", "places": stops[:1], "chargers": 0}],
            "places": [{"name": stop, "lat": 0, "lon": 0} for stop in stops],
            "patterns": [
                {
                    "name": str(index),
                    "route": trip.route,
                    "stops": trip.stops,
                    "due_s": (trip.due_s - trip.due_s[0]).tolist(),
                    "timepoints": list(range(len(trip.stops))),
                    "arrivals_per_min": 0,
                }
                for index, trip in enumerate(trips)
            ],
            "duties": [
                {"name": str(number), "trips": [f"{exact_time_text(trips[index].due_s[0])} {index}" for index in duty]}
                for number, duty in enumerate(duties)
            ],
        }
    )
    return town


def simulated_delays_s(town: CityScenario, action: Any) -> Any:
    """A row for each day, and a column for each timepoint of the trips, in their order."""
    env: Any = gym.make("EBusCity-v0", scenario=town, trace=True).unwrapped
    pattern, days = env.network.legs["pattern"][env.network.calls["leg"]], []
    in_order = np.argsort(pattern, kind="stable")[np.count_nonzero(pattern < 0) :]
    for seed in range(SEEDS):
        env.reset(seed=seed)
        while not env.step(action)[2]:
            pass
        days.append(env.trace().delay_s[in_order])
    return np.array(days)


def punctuality(trips: list[Trip], delays_s: Any) -> dict[str, float]:
    """In per cent, over the timepoints that were observed."""
    kinds = np.concatenate([trip.kinds for trip in trips])
    counted = ~np.isnan(np.concatenate([trip.delay_s for trip in trips])) & (np.abs(delays_s) <= LARGEST_ERROR_S)
    chosen = {name: counted & (kinds == kind) for kind, name in KINDS.items()} | {"All": counted}
    return {name: 100 * float(on_time(delays_s)[own].mean()) for name, own in chosen.items() if own.any()}


def compare(trips: list[Trip], ratio: float) -> dict[str, dict[str, float]]:
    has_blocks = any(trip.block for trip in trips)
    town = town_of(trips, duties_of(trips, guess=False), ratio)
    figures = {
        "observed": punctuality(trips, np.concatenate([trip.delay_s for trip in trips])),
        "simulated": punctuality(trips, simulated_delays_s(town, LEAVE_AT_ONCE)),
        "if buses held, as fcfs does": punctuality(trips, simulated_delays_s(town, np.zeros(3))),
    }
    if has_blocks:
        guessed = town_of(trips, duties_of(trips, guess=True), ratio)
        figures["with guessed blocks"] = punctuality(trips, simulated_delays_s(guessed, LEAVE_AT_ONCE))
    return figures


def table_of(days: dict[str, Any]) -> Table:
    columns = [*KINDS.values(), "All"]
    rows = [
        [name, f"{day['ratio']:.2f}", what, *(f"{own[x]:.1f}" if x in own else "–" for x in columns)]
        for name, day in days.items()
        for what, own in day["on_time"].items()
    ]
    return Table(f"Timepoints on time, %, over {SEEDS} simulated days", ["Day", "Ratio", "What", *columns], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=f"CSV with the columns {', '.join(COLUMNS)}, and maybe block")
    parser.add_argument("--publish", action="store_true", help="also add it to the published results")
    args = parser.parse_args()
    try:
        trips = read_trips(args.file)
    except (OSError, ValueError, TypeError) as error:
        parser.error(f"cannot read {args.file}: {error}")
    if not any(np.isfinite(trip.delay_s[[0, -1]]).all() for trip in trips):
        parser.error(f"{args.file} has no trip that was observed at both ends")
    ratio = running_time_ratio(trips)
    figures = compare(trips, ratio)
    days = {args.file.stem: {"ratio": ratio, "on_time": figures}}
    if args.publish:
        days = dict(sorted((stored("boston").get("days", {}) | days).items()))
        publish("boston", {"days": days}, [table_of(days)])
    else:
        print(to_markdown([table_of(days)]))
    print(f"on time: simulated {figures['simulated']['All']:.1f}%, observed {figures['observed']['All']:.1f}%")


if __name__ == "__main__":
    main()
