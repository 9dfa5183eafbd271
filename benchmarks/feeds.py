"""Does an import run what its feed says? Real feeds are set beside counts taken straight from their files.

The feeds are from University of Michigan Transportation Services, TransLink (Queensland), SPTrans, Barrie Transit, the
City of Kaunas and Okayama Electric Tramway.

For one terminal (`import-gtfs`), the feed's arrivals are every call of a trip but its first. The simulator's are every
row of FCFS's trace.

For a town (`import-city`), a trip's km are those of its shape. The fewest buses are by a matching with 3-minute turns,
empty runs at 25 km/h and no charging. An operator's blocks can need fewer, as they turn faster.

Needs the `gtfs` extra.
"""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from support.common import benchmark, built_in, publish
from support.feed_files import ALL_FEEDS, FEEDS, Feed, bus_calls, bus_trips, distance_km, feed_arguments, repeats_s

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import Table, run_day
from ebus_gym.scenario import Scenario, describe, import_city, import_gtfs

TERMINAL_DAYS, TOWN_DAYS = 5, 20
HOURS, LARGE_BATTERY_KWH = 48, 2000
TURN_S, EMPTY_KMH, DETOUR = 180, 25, 1.3


# One terminal


def feed_arrivals(path: Path, date: datetime.date, terminal: list[str]) -> Any:
    """By hour, on every bus route that calls at the terminal."""
    calls, repeats, arrivals_s = bus_calls(path, date), repeats_s(path), []
    calls = calls[calls["route_id"].isin(calls["route_id"][calls["stop_id"].isin(terminal)])]
    for trip_id, trip in calls.groupby("trip_id"):
        times_s = trip["time_s"].interpolate().to_numpy()
        arrivals_s.append(np.add.outer(repeats.get(trip_id, times_s[:1]), times_s[1:] - times_s[0]).ravel())
    return np.bincount((np.concatenate(arrivals_s) // 3600).astype(int), minlength=HOURS)


def mismatch(scenario: Scenario, wanted: Any, seed: int) -> float:
    trace = run_day(scenario, AgentSpec.resolve("fcfs"), seed, trace=True).trace
    assert trace is not None
    hours = (trace.visits["arrival_s"] + pd.Timedelta(f"{scenario.day.start}:00").total_seconds()) // 3600
    return float(np.abs(np.bincount(hours.astype(int), minlength=HOURS) - wanted).sum() / wanted.sum())


def measure_terminal(path: Path, feed: Feed) -> dict[str, Any]:
    wanted = feed_arrivals(path, feed.date, feed.terminal)
    figures: dict[str, Any] = {"arrivals": int(wanted.sum())}
    for kind in ("timetable", "steady"):
        scenario = import_gtfs(path, feed.terminal, date=feed.date, steady=kind == "steady").scenario
        figures[kind] = max(mismatch(scenario, wanted, seed) for seed in EVALUATION_SEEDS[:TERMINAL_DAYS])
    return figures


def terminal_table(figures: dict[str, Any]) -> Table:
    rows = [[name, f"{x['arrivals']:,}", f"{x['timetable']:.1%}", f"{x['steady']:.1%}"] for name, x in figures.items()]
    title = f"One terminal: each hour's difference in arrivals, summed, over all. The worst of {TERMINAL_DAYS} days"
    return Table(title, ["Feed", "Arrivals", "Timetable", "--steady"], rows)


# A town


def fewest_buses(trips: Any) -> int:
    """With no charging and no regard for blocks."""
    ends, starts = (trips[[f"{end}_lat", f"{end}_lon"]].to_numpy() for end in ("last", "first"))
    empty_s = 3600 * DETOUR * distance_km(ends[:, None], starts[None]) / EMPTY_KMH
    follows = trips["end_s"].to_numpy()[:, None] + TURN_S + empty_s <= trips["start_s"].to_numpy()
    return len(trips) - int(follows[linear_sum_assignment(follows, maximize=True)].sum())


def blocks_at_once(trips: Any) -> int:
    spans = trips.groupby("block_id").agg({"start_s": "min", "end_s": "max"})
    changes = pd.concat([pd.Series(1, spans["start_s"]), pd.Series(-1, spans["end_s"])]).groupby(level=0).sum()
    return int(changes.cumsum().max()) if len(spans) else 0


def measure_town(path: Path, date: datetime.date, workers: int | None) -> dict[str, Any]:
    trips, town = bus_trips(path, date), import_city(path, date=date).scenario
    shown, large = describe(town), import_city(path, date=date, battery_kwh=LARGE_BATTERY_KWH).scenario
    results = benchmark(f"town-{path.stem}", built_in("fcfs"), TOWN_DAYS, workers, town)
    days = pd.DataFrame([day.metrics for day in results.days["fcfs"].values()])
    return {
        **{key: shown[key] for key in ("trips", "service_km", "empty_km", "depot_km", "buses")},
        "feed_trips": len(trips),
        "feed_km": float(trips["km"].sum()),
        "fewest_buses": fewest_buses(trips),
        "blocks_at_once": blocks_at_once(trips),
        "buses_with_large_batteries": len(large.duties),
        "chargers": [site.chargers for site in town.sites],
        "running_ratio": town.traffic.mean,
        "punctuality": float(days["punctuality"].mean()),
        "stranded": int(days["stranded"].sum()),
        "min_soc": float(days["min_soc"].min()),
        "shortfall_kwh": float(days["shortfall_kwh"].mean()),
    }


def _service_row(x: dict[str, Any]) -> list[str]:
    least = max(x["fewest_buses"], x["blocks_at_once"])
    return [
        f"{x['trips']} of {x['feed_trips']}",
        f"{x['service_km']:.0f} ({x['service_km'] / x['feed_km'] - 1:+.1%})",
        f"{x['fewest_buses']} / {x['blocks_at_once'] or '–'}",
        *(f"{x[key]} ({x[key] / least:.2f})" for key in ("buses", "buses_with_large_batteries")),
        f"{x['empty_km'] - x['depot_km']:.0f} / {x['depot_km']:.0f}",
    ]


def _days_row(x: dict[str, Any]) -> list[str]:
    depot, *sites = x["chargers"]
    equipment = [f"{len(sites)} / {sum(sites)}", str(depot), f"{x['running_ratio']:.2f}"]
    return [
        *equipment,
        f"{x['punctuality']:.0%}",
        str(x["stranded"]),
        f"{x['min_soc']:.2f}",
        f"{x['shortfall_kwh']:.1f}",
    ]


def town_tables(figures: dict[str, Any]) -> list[Table]:
    fleet = ["Fewest buses / blocks at once", "Fleet", f"With {LARGE_BATTERY_KWH} kWh"]
    days = ["On time", "Stranded", "Lowest charge", "Shortfall, kWh a day"]
    return [
        Table(
            "A town beside its feed. In brackets: against the feed's km, and over the larger of the two bounds",
            ["Feed", "Trips", "Service km", *fleet, "Empty km: between trips / depot"],
            [[name, *_service_row(own)] for name, own in figures.items()],
        ),
        Table(
            f"What it chose, and {TOWN_DAYS} days of fcfs",
            ["Feed", "Sites / chargers", "Depot chargers", "Running ratio", *days],
            [[name, *_days_row(own)] for name, own in figures.items()],
        ),
    ]


def main() -> None:
    args = feed_arguments(__doc__).parse_args()
    paths = {name: args.feeds / f"{name}.zip" for name in ALL_FEEDS}
    terminals = {name: measure_terminal(paths[name], feed) for name, feed in FEEDS.items()}
    towns = {name: measure_town(paths[name], feed.date, args.workers) for name, feed in ALL_FEEDS.items()}
    publish("feeds", {"terminals": terminals, "towns": towns}, [terminal_table(terminals), *town_tables(towns)])


if __name__ == "__main__":
    main()
