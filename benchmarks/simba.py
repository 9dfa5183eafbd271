"""Does the city model agree with SimBA (Reiner Lemoine Institut)? The days are made up: no noise, greedy charging.

Give folders that each hold `gtfs/`, `params.json` and SimBA's `expected.json`. It exits 1 if a deviation is beyond its
tolerance. SimBA steps by the minute, and shares a limited site's power a little differently.
"""

import argparse
import csv
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from support.common import built_in, publish

from ebus_gym.city import CityTrace
from ebus_gym.experiments import Table, run_day
from ebus_gym.experiments.tables import to_markdown
from ebus_gym.scenario import CityScenario, load_scenario

TOLERANCES = {"state of charge": 0.005, "site energy": 0.005, "site peak": 0.02, "flat trip": 0}
"""A share of the battery, shares of SimBA's figure, and seconds."""
NO_NOISE = {
    "traffic": {"mean": 1, "sigma": 0, "start_delay_s": 0},
    "energy": {"sigma": 0},
    "passengers": {"boarding_s": 0},
    "operations": {"turn_s": 0, "max_reserve_wait_s": 0},
}


class Deviation(NamedTuple):
    kind: str
    what: str
    ours: float | None
    theirs: float | None

    @property
    def size(self) -> float:
        if self.ours is None or self.theirs is None:
            return 0.0 if self.ours == self.theirs else np.inf
        return abs(self.ours - self.theirs) / (max(self.theirs, 1) if self.kind.startswith("site") else 1)


def seconds(clock: str) -> int:
    hours, minutes, rest = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + rest


def read_table(folder: Path, name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / "gtfs" / name).read_text("utf-8-sig").splitlines()))


def read_service(folder: Path) -> tuple[list[dict[str, Any]], dict[str, list[dict[str, Any]]]]:
    """A pattern for each trip, and each block's trips in order."""
    calls, patterns, blocks = defaultdict(list), [], defaultdict(list)
    for call in sorted(read_table(folder, "stop_times.txt"), key=lambda call: int(call["stop_sequence"])):
        calls[call["trip_id"]].append(call)
    for trip in sorted(
        read_table(folder, "trips.txt"), key=lambda x: seconds(calls[x["trip_id"]][0]["departure_time"])
    ):
        first, last = calls[trip["trip_id"]][0], calls[trip["trip_id"]][-1]
        patterns.append(
            {
                "name": trip["trip_id"],
                "route": trip["route_id"],
                "stops": [first["stop_id"], last["stop_id"]],
                "due_s": [0, seconds(last["arrival_time"]) - seconds(first["departure_time"])],
                "km": [0, float(last["shape_dist_traveled"]) - float(first["shape_dist_traveled"])],
            }
        )
        blocks[trip["block_id"]].append({"time": first["departure_time"], "pattern": trip["trip_id"]})
    return patterns, blocks


def vehicle_of(params: dict[str, Any], below_kwh: float) -> dict[str, Any]:
    """With so much more battery below SimBA's zero."""
    full_kwh, curve = params["battery_kwh"] + below_kwh, params["charging_curve_soc_grid_kw"]

    def deeper(soc: float) -> float:
        return float((below_kwh + soc * params["battery_kwh"]) / full_kwh)

    return {
        "name": "bus",
        "battery_kwh": full_kwh,
        "start_soc": deeper(params["start_soc"]),
        "curve": [[0, curve[0][1]]] * (below_kwh > 0) + [[deeper(soc), kw] for soc, kw in curve],
        "climate_kw": [[15, 0]],
        **{key: params[key] for key in ("kwh_per_km", "efficiency")},
    }


def town_of(folder: Path, params: dict[str, Any], below_kwh: float = 0) -> CityScenario:
    patterns, blocks = read_service(folder)
    depot = next(name for name, site in params["sites"].items() if site["kind"] == "depot")
    stops = {pattern["name"]: pattern["stops"] for pattern in patterns}
    places = dict.fromkeys([*params["sites"], *(stop for own in stops.values() for stop in own)])
    sites = [
        {
            "name": name,
            "places": [name],
            "chargers": site["chargers"],
            "charger_power_kw": site["charger_kw"],
            "site_limit_kw": site["site_limit_kw"],
            "plug_s": 0 if name == depot else 60 * params["buffer_min"],
            "unplug_s": 0,
            "shortest_charge_s": 60 * params["min_charging_min"],
        }
        for name, site in params["sites"].items()
    ]
    run = {"origin": depot, "km": params["depot_run"]["km"], "duration_s": 60 * params["depot_run"]["minutes"]}
    town: CityScenario = load_scenario(
        {
            "name": folder.resolve().name,
            "vehicles": [vehicle_of(params, below_kwh)],
            "sites": sites,
            "places": [{"name": name, "lat": 0, "lon": 0} for name in places],  # no other run has a length
            "empty_runs": [run | {"destination": name} for name in places if name != depot],
            "patterns": patterns,
            "duties": [{"name": name, "depot": depot, "trips": trips} for name, trips in blocks.items()],
            **NO_NOISE,
        }
    )
    return town


def played(town: CityScenario) -> CityTrace:
    trace: CityTrace = run_day(town, built_in("fcfs")["fcfs"], 0, trace=True).trace
    return trace


def flat_trips(trace: CityTrace, expected: dict[str, Any]) -> Iterator[Deviation]:
    """Each is known by its timetabled end."""
    legs = trace.network.legs[trace.network.calls["leg"][~np.isnan(trace.visits["stranded_s"])]]
    ends_s = dict(zip(legs["bus"].tolist(), legs["end_s"].tolist(), strict=True))
    for bus, duty in enumerate(trace.scenario.duties):
        theirs = expected["blocks"][duty.name]["first_arrival_below_zero"]
        if theirs or bus in ends_s:
            yield Deviation("flat trip", f"{duty.name} end of the trip, s", ends_s.get(bus), theirs and seconds(theirs))


def energy_figures(trace: CityTrace, params: dict[str, Any], expected: dict[str, Any]) -> Iterator[Deviation]:
    town, network, spells = trace.scenario, trace.network, trace.spells
    gained_kwh = trace.charging_kwh(np.arange(0.0, seconds(params["horizon_end"]) + 1, 60))
    full_kwh, size_kwh = town.vehicles[0].battery_kwh, params["battery_kwh"]
    for bus, duty in enumerate(town.duties):
        arrivals = trace.visits[network.legs["bus"][network.calls["leg"]] == bus]
        socs = 1 - (1 - arrivals["soc"]) * full_kwh / size_kwh
        night_kwh = gained_kwh[spells["leg"] == network.duties["last_leg"][bus], -1].sum()
        ours = {"min_soc": socs.min(), "final_soc": socs[-1], "soc_at_horizon": socs[-1] + night_kwh / size_kwh}
        for key, value in ours.items():
            yield Deviation("state of charge", f"{duty.name} {key}", value, expected["blocks"][duty.name][key])
    for index, site in enumerate(town.sites):
        grid_kwh = gained_kwh[spells["site"] == index].sum(axis=0) / params["efficiency"]
        theirs = expected["sites"].get(site.name, {"grid_kwh": 0, "peak_kw": 0})
        yield Deviation("site energy", f"{site.name} grid_kwh", grid_kwh[-1], theirs["grid_kwh"])
        yield Deviation("site peak", f"{site.name} peak_kw", 60 * np.diff(grid_kwh).max(), theirs["peak_kw"])


def deviations_in(folder: Path) -> list[Deviation]:
    """SimBA's buses drive on below zero. So where one of ours is stranded, all else is from deeper batteries."""
    params, expected = (json.loads((folder / name).read_text("utf-8")) for name in ("params.json", "expected.json"))
    trace = played(town_of(folder, params))
    flat = list(flat_trips(trace, expected))
    if flat:
        trace = played(
            town_of(
                folder,
                params,
                below_kwh=float(np.bincount(trace.network.legs["bus"], trace.network.legs["use_kwh"]).max()),
            )
        )
    return [*flat, *energy_figures(trace, params, expected)]


def size_text(kind: str, size: float) -> str:
    if kind == "flat trip":
        return "another" if size else "the same"
    return f"{size:.2%}" if kind.startswith("site") else f"{size:.4f}"


def case_table(name: str, deviations: list[Deviation]) -> Table:
    def figure(value: float | None) -> str:
        return "none" if value is None else f"{value:.6g}"

    rows = [
        [
            x.what,
            figure(x.ours),
            figure(x.theirs),
            size_text(x.kind, x.size) + " BEYOND" * bool(x.size > TOLERANCES[x.kind]),
        ]
        for x in deviations
    ]
    return Table(name, ["Figure", "ebus-gym", "SimBA", "Deviation"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--publish", action="store_true", help="also write the published results")
    args, largest = parser.parse_args(), {}
    for folder in args.folders:
        if missing := [name for name in ("gtfs", "params.json", "expected.json") if not (folder / name).exists()]:
            parser.error(f"{folder} has no {missing[0]}")
        deviations = deviations_in(folder)
        print(to_markdown([case_table(str(folder), deviations)]))
        kinds = {x.kind for x in deviations}
        largest[folder] = {kind: max(float(x.size) for x in deviations if x.kind == kind) for kind in sorted(kinds)}
    rows = [
        [folder.resolve().name, *(size_text(kind, own[kind]) if kind in own else "–" for kind in TOLERANCES)]
        for folder, own in largest.items()
    ]
    rows.append(["Tolerance", *(size_text(*pair) for pair in TOLERANCES.items())])
    table = Table("The largest deviation from SimBA", ["Case", *(kind.capitalize() for kind in TOLERANCES)], rows)
    if args.publish:
        publish("simba", {folder.resolve().name: own for folder, own in largest.items()}, [table])
    else:
        print(to_markdown([table]))
    failed = [str(folder) for folder, own in largest.items() if any(own[kind] > TOLERANCES[kind] for kind in own)]
    print(f"Beyond the tolerances: {', '.join(failed)}" if failed else "All within the tolerances.")
    raise SystemExit(1 if failed else 0)


if __name__ == "__main__":
    main()
