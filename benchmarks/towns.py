"""Towns imported from real feeds, beside counts taken straight from the feeds' files. Needs the `gtfs` extra.

The feeds are from University of Michigan Transportation Services, TransLink (Queensland), SPTrans, Barrie Transit, the
City of Kaunas and Okayama Electric Tramway. A trip's km are those of its shape. The fewest buses are by a matching with
3-minute turns, empty runs at 25 km/h and no charging. An operator's blocks can need fewer, as they turn faster.
"""

import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from common import benchmark, built_in, publish
from feed_files import ALL_FEEDS, bus_trips, distance_km, feed_arguments
from scipy.optimize import linear_sum_assignment

from ebus_gym.experiments import Table
from ebus_gym.scenario import describe, import_city

SEEDS, LARGE_BATTERY_KWH = 20, 2000
TURN_S, EMPTY_KMH, DETOUR = 180, 25, 1.3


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


def measure(path: Path, date: datetime.date, workers: int | None) -> dict[str, Any]:
    trips, town = bus_trips(path, date), import_city(path, date=date).scenario
    shown, large = describe(town), import_city(path, date=date, battery_kwh=LARGE_BATTERY_KWH).scenario
    results = benchmark(f"town-{path.stem}", built_in("fcfs"), SEEDS, workers, town)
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


def tables_of(figures: dict[str, Any]) -> list[Table]:
    fleet = ["Fewest buses / blocks at once", "Fleet", f"With {LARGE_BATTERY_KWH} kWh"]
    days = ["On time", "Stranded", "Lowest charge", "Shortfall, kWh a day"]
    return [
        Table(
            "The import beside the feed. In brackets: against the feed's km, and over the larger of the two bounds",
            ["Feed", "Trips", "Service km", *fleet, "Empty km: between trips / depot"],
            [[name, *_service_row(own)] for name, own in figures.items()],
        ),
        Table(
            f"What it chose, and {SEEDS} days of fcfs",
            ["Feed", "Sites / chargers", "Depot chargers", "Running ratio", *days],
            [[name, *_days_row(own)] for name, own in figures.items()],
        ),
    ]


def main() -> None:
    args = feed_arguments(__doc__)
    figures = {name: measure(args.feeds / f"{name}.zip", feed.date, args.workers) for name, feed in ALL_FEEDS.items()}
    publish("towns", {"feeds": figures}, tables_of(figures))


if __name__ == "__main__":
    main()
