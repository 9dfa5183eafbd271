"""What does control save in a town? The agents on the built-in towns, six feeds and generated towns.

The feeds of Ann Arbor and Cairns give the built-in towns of those names. `general` trained on none of these towns, and
the expert's constants were fitted on generated towns with seeds from 10,000. The designs of both were checked on the
named towns, on days from seed 5000.

The bound is on the electricity bill of a day with no noise, in which `traffic.mean` is also at most 1. The stresses
are: half the chargers at each site but the depots; each site limited to 60% of `fcfs`'s peak there; −5 °C; and no
chargers at the site with the most charges, in its three busiest hours.

Needs the `gtfs` extra. About 35 minutes of one core.
"""

from collections.abc import Callable
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from support.common import TOWNS, benchmark, built_in, publish, share
from support.feed_files import ALL_FEEDS, feed_arguments

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.city.milp.bound import without_noise
from ebus_gym.agents.milp import charging_bound
from ebus_gym.experiments import Table, run_day, summarize
from ebus_gym.experiments.tables import interval
from ebus_gym.scenario import CityScenario, clock_text, generate_town, import_city, load_scenario

BASELINES = ("fcfs", "balanced", "cheapest", "even-headway")
DAYS, STRESS_DAYS, GENERATED_DAYS, GENERATED = 10, 3, 5, 30
KEPT = ("total_cost", "charging_cost", "peak_kw", "waiting_cost", "riding_cost", "stranded", "punctuality", "fallbacks")
Figures = dict[str, dict[str, Any]]
"""By agent."""
BUILT_IN_FEEDS = ("ann_arbor", "cairns")
"""These feeds' imports are built-in towns."""
PROBE_SEED = 1000
"""Of the day of FCFS from which limits and outages are set."""
LEAST_SAVING = 0.5
LIMIT_SHARE, COLD_C, OUTAGE_QUARTERS = 0.6, -5, 12


# The towns, and their stresses


def towns(feeds: Path) -> dict[str, CityScenario]:
    """The built-in ones, and one imported from each other feed with no option but its date."""
    dates = {name: feed.date for name, feed in ALL_FEEDS.items() if name not in BUILT_IN_FEEDS}
    imported = {name: import_city(feeds / f"{name}.zip", date=date).scenario for name, date in dates.items()}
    return {name: load_scenario(name) for name in TOWNS} | imported


def _with_sites(town: CityScenario, changes: list[dict[str, Any]]) -> CityScenario:
    sites = [site.model_dump() | change for site, change in zip(town.sites, changes, strict=True)]
    return CityScenario.model_validate(town.model_dump() | {"sites": sites})


def _fcfs_day(town: CityScenario) -> Any:
    return run_day(town, AgentSpec.resolve("fcfs"), PROBE_SEED, trace=True).trace


def half_chargers(town: CityScenario) -> CityScenario:
    """At each site that is no depot. One is always left."""
    depots = {duty.depot or town.sites[0].name for duty in town.duties}
    return _with_sites(town, [{} if x.name in depots else {"chargers": max(x.chargers // 2, 1)} for x in town.sites])


def low_limits(town: CityScenario) -> CityScenario:
    peaks_kw = _fcfs_day(town).site_quarter_kw.max(axis=1)
    return _with_sites(town, [{"site_limit_kw": max(LIMIT_SHARE * float(kw), 1)} for kw in peaks_kw])


def cold(town: CityScenario) -> CityScenario:
    return CityScenario.model_validate(town.model_dump() | {"weather": {"temperature_c": COLD_C}})


def outage(town: CityScenario) -> CityScenario:
    """Of all chargers at the site with the most charges, in the three hours in which it draws most."""
    day = _fcfs_day(town)
    busiest = int(np.bincount(day.charges["site"]).argmax())
    kw = day.site_quarter_kw[busiest]
    first = int(np.convolve(np.tile(kw, 2), np.ones(OUTAGE_QUARTERS), "valid")[: len(kw)].argmax())
    outages = [{"start": clock_text(15 * first), "end": clock_text(15 * (first + OUTAGE_QUARTERS))}]
    return _with_sites(town, [{"outages": outages} if site == busiest else {} for site in range(len(town.sites))])


STRESSES: dict[str, Callable[[CityScenario], CityScenario]] = {
    "half-chargers": half_chargers,
    "low-limits": low_limits,
    "cold": cold,
    "outage": outage,
}


# The tables


def measure(folder: str, town: CityScenario, days: int, workers: int | None) -> Figures:
    agents = summarize(benchmark(folder, built_in(*BASELINES, "general", "milp"), days, workers, town))["agents"]
    return {
        name: {key: agent["mean"][key] for key in KEPT if key in agent["mean"]}
        | {"lowest_soc": agent["lowest_soc"], "versus_fcfs": agent["versus"].get("fcfs")}
        for name, agent in agents.items()
    }


def _change(figures: Figures, agent: str, *keys: str) -> float:
    """In percent of FCFS's."""
    own, fcfs = (sum(figures[name][key] for key in keys) for name in (agent, "fcfs"))
    return float(100 * (own - fcfs) / abs(fcfs))


def _best_baseline(figures: Figures) -> str:
    return min(BASELINES, key=lambda name: figures[name]["total_cost"])


def _lead(figures: Figures) -> float:
    """The expert's total cost against the best baseline's, in percent."""
    best = figures[_best_baseline(figures)]["total_cost"]
    return float(100 * (figures["milp"]["total_cost"] - best) / abs(best))


def _stranded(figures: Figures) -> str:
    return " / ".join(f"{figures[name]['stranded']:.3g}" for name in ("milp", "fcfs"))


def bound_table(quiet: dict[str, Figures], bounds: dict[str, float]) -> Table:
    above = {name: 100 * (own["milp"]["charging_cost"] / bounds[name] - 1) for name, own in quiet.items()}
    rows = [
        [
            name,
            f"{bounds[name]:.0f}",
            *(f"{own[x]['charging_cost']:.0f}" for x in ("fcfs", "milp")),
            f"{above[name]:.1f}",
        ]
        for name, own in quiet.items()
    ]
    rows.append(["Median", "", "", "", f"{median(above.values()):.1f}"])
    return Table("The bill with no noise", ["Town", "Bound", "fcfs", "milp", "% above the bound"], rows)


def _against_fcfs(figures: Figures, agent: str) -> str:
    return interval(figures[agent]["versus_fcfs"]["percent"], figures[agent]["versus_fcfs"]["percent_ci95"], 1, "+")


def _general_share(figures: Figures) -> float:
    return share(0, *(figures[agent]["versus_fcfs"]["percent"] for agent in ("milp", "general")))


def totals_table(noisy: dict[str, Figures], days: str = f"{DAYS} days") -> Table:
    agents = [agent for agent in next(iter(noisy.values())) if agent != "fcfs"]
    rows = [[x, *(_against_fcfs(own, y) for y in agents), f"{_general_share(own):.0f}"] for x, own in noisy.items()]
    rows.append(["Mean", *[""] * len(agents), f"{fmean(map(_general_share, noisy.values())):.0f}"])
    header = ["Town", *agents, "general's share of milp's saving, %"]
    return Table(f"Total cost, in percent against fcfs on {days}", header, rows)


def parts_table(noisy: dict[str, Figures]) -> Table:
    parts = {"Bill": ("charging_cost",), "Peaks": ("peak_kw",), "Passengers' time": ("waiting_cost", "riding_cost")}
    rows = []
    for name, own in noisy.items():
        changes = [f"{_change(own, 'milp', *keys):+.1f}" for keys in parts.values()]
        trio = [own[agent] for agent in ("milp", "general", "fcfs")]
        safety = [" / ".join(f"{agent[key]:.2g}" for agent in trio) for key in ("stranded", "lowest_soc")]
        rows.append([name, *changes, *safety])
    title = "The same days: milp's parts in percent against fcfs, and the batteries under milp / general / fcfs"
    return Table(title, ["Town", *parts, "Stranded", "Lowest charge"], rows)


def stress_table(stressed: dict[str, dict[str, Figures]]) -> Table:
    def cell(own: Figures) -> str:
        has_stranded = own["milp"]["stranded"] or own["fcfs"]["stranded"]
        return f"{_lead(own):+.1f}" + (f" ({_stranded(own)})" if has_stranded else "")

    title = f"milp's total cost over the best baseline's, %, on {STRESS_DAYS} days. Pairs are stranded, milp / fcfs"
    return Table(title, ["Town", *STRESSES], [[name, *map(cell, own.values())] for name, own in stressed.items()])


def general_stress_table(stressed: dict[str, dict[str, Figures]]) -> Table:
    rows = [[name, *(_against_fcfs(x, "general") for x in own.values())] for name, own in stressed.items()]
    return Table("general's total cost on those days, in percent against fcfs", ["Town", *STRESSES], rows)


def general_generated_table(generated: dict[int, Figures]) -> Table:
    """A share says little where the expert saves next to nothing."""
    shares = [_general_share(own) for own in generated.values() if _change(own, "milp", "total_cost") < -LEAST_SAVING]
    dearer = [
        f"{x} ({_against_fcfs(own, 'general')})"
        for x, own in generated.items()
        if _change(own, "general", "total_cost") > 0
    ]
    header = [f"Towns where milp saves over {LEAST_SAVING}%", "Mean share there, %", "Dearer than fcfs: seeds"]
    return Table(
        "general on the same towns", header, [[str(len(shares)), f"{fmean(shares):.0f}", ", ".join(dearer) or "–"]]
    )


def generated_table(generated: dict[int, Figures]) -> Table:
    leads = {seed: round(_lead(own), 4) for seed, own in generated.items()}
    level = [str(seed) for seed, lead in leads.items() if lead == 0]
    above = [f"{seed} ({lead:+.2f}%, {_best_baseline(generated[seed])})" for seed, lead in leads.items() if lead > 0]
    more = sum(own["milp"]["stranded"] > own["fcfs"]["stranded"] for own in generated.values())
    bill = median(_change(own, "milp", "charging_cost") for own in generated.values())
    lowest = f"{len(leads) - len(above)} of {len(leads)}"
    row = [lowest, ", ".join(level) or "–", ", ".join(above) or "–", str(more), f"{bill:+.1f}%"]
    header = [
        "Lowest total cost",
        "Of these, tied: seeds",
        "Not lowest: seeds",
        "More stranded than fcfs",
        "Median bill",
    ]
    return Table(f"milp on generated towns, {GENERATED_DAYS} days each", header, [row])


def main() -> None:
    args = feed_arguments(__doc__).parse_args()
    named, workers = towns(args.feeds), args.workers
    bounds = {name: charging_bound(town)["charging_cost"] for name, town in named.items()}
    quiet = {name: measure(f"city-{name}-quiet", without_noise(town), 1, workers) for name, town in named.items()}
    noisy = {name: measure(f"city-{name}", town, DAYS, workers) for name, town in named.items()}
    generated = {x: measure(f"city-generated-{x}", generate_town(x), GENERATED_DAYS, workers) for x in range(GENERATED)}
    stressed = {
        name: {kind: measure(f"city-{name}-{kind}", x(town), STRESS_DAYS, workers) for kind, x in STRESSES.items()}
        for name, town in named.items()
    }
    figures = {"bounds": bounds, "quiet": quiet, "noisy": noisy, "stressed": stressed, "generated": generated}
    tables = [totals_table(noisy), parts_table(noisy), bound_table(quiet, bounds)]
    tables += [stress_table(stressed), general_stress_table(stressed)]
    tables += [generated_table(generated), general_generated_table(generated)]
    publish("towns", figures, tables)


if __name__ == "__main__":
    main()
