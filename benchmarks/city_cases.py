"""The towns on which agents are compared, and the ways in which they are put under stress."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from feed_files import ALL_FEEDS

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_day
from ebus_gym.scenario import CityScenario, builtin_scenarios, clock_text, import_city, load_scenario

BUILT_IN_AS = {"ann_arbor": "ann-arbor-city", "cairns": "cairns-city"}
"""These feeds' imports are built-in towns."""
PROBE_SEED = 1000
"""Of the day of FCFS from which limits and outages are set."""
LIMIT_SHARE, COLD_C, OUTAGE_QUARTERS = 0.6, -5, 12


def towns(feeds: Path) -> dict[str, CityScenario]:
    """The built-in ones, and one imported from each other feed with no option but its date."""
    dates = {name: feed.date for name, feed in ALL_FEEDS.items() if name not in BUILT_IN_AS}
    imported = {name: import_city(feeds / f"{name}.zip", date=date).scenario for name, date in dates.items()}
    return {name: load_scenario(name) for name in builtin_scenarios("city")} | imported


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
