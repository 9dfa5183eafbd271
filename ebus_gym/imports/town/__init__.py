"""A scenario of the city model from a GTFS feed: a whole town, with every bus trip of a day.

`timetable` turns the feed's trips into the town's, and `build` adds the depots and the terminals. `planning` then
chooses duties, sites and chargers, starting from the duties that `duties` makes with no regard for energy. `notes`
says what was done. They all need the `gtfs` extra, so the functions here import them when they are called.
"""

import datetime
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ebus_gym.errors import InputError, OptionSet, parse_options, require_extra
from ebus_gym.imports.imported import Imported
from ebus_gym.scenario import MAX_BUSES
from ebus_gym.scenario.city import CityScenario, Vehicle, checksum, hard_day_town, usual_curve

_PEAK_PER_KW = 0.19
_MOST_KW = 10_000
_USUAL = Vehicle(name="bus")


def curve_kw(battery_kwh: float, charger_kw: float) -> float:
    """The top of a bus's charging curve: what the charger gives, or a usual bus's, scaled up for a larger battery."""
    own_kw = _USUAL.curve[0][1] * max(battery_kwh / _USUAL.battery_kwh, 1)
    return float(round(min(max(charger_kw, own_kw), _MOST_KW)))


def _as_list(value: Any) -> Any:
    """A name, or a pair of coordinates, stands for a list of one."""
    is_point = isinstance(value, list | tuple) and any(isinstance(part, int | float) for part in value)
    return [value] if isinstance(value, str) or is_point else value


class CityOptions(OptionSet):
    """What a feed does not say about a town. `import_city` describes each. `None` leaves it to the import."""

    agency: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None
    one_fleet: bool = False
    sites: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None
    depot: Annotated[tuple[str | tuple[float, float], ...], BeforeValidator(_as_list)] | None = None
    chargers: int | None = Field(default=None, ge=1, le=MAX_BUSES)
    depot_chargers: int | None = Field(default=None, ge=1, le=MAX_BUSES)
    standby: int = Field(default=0, ge=0, lt=MAX_BUSES)
    battery_kwh: float = Field(default=_USUAL.battery_kwh, ge=1, le=1e5)
    kwh_per_km: float = Field(default=_USUAL.kwh_per_km, ge=0, le=100)
    reserve: float = Field(default=_USUAL.reserve_soc, ge=0, le=0.9)
    charger_power_kw: float = Field(default=300, ge=1, le=_MOST_KW)
    depot_power_kw: float = Field(default=150, ge=1, le=_MOST_KW)
    temperature_c: float = Field(default=15, ge=-60, le=60)
    running_ratio: float | None = Field(default=None, ge=0.1, le=10)
    arrivals_per_min: float = Field(default=0.05, ge=0, le=200)

    @property
    def most_power_kw(self) -> float:
        return max(self.charger_power_kw, self.depot_power_kw)

    def sections(self) -> dict[str, Any]:
        """The parts of a scenario that follow from these alone."""
        most_kw = curve_kw(self.battery_kwh, self.most_power_kw)
        vehicle = {"name": "bus", "battery_kwh": self.battery_kwh, "kwh_per_km": self.kwh_per_km}
        vehicle |= {"reserve_soc": self.reserve, "curve": usual_curve(most_kw)}
        return {
            "model": "city",
            "vehicles": [vehicle],
            "costs": {"peak_per_kw": _PEAK_PER_KW},
            "weather": {"temperature_c": self.temperature_c},
            "standby": {"buses": self.standby},
            "traffic": {"mean": self.running_ratio} if self.running_ratio else {},
        }


def import_city(
    feed: str | PathLike[str],
    routes: Sequence[str] | None = None,
    date: datetime.date | None = None,
    *,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Imported:
    """Make a town that runs every bus trip of a day, with duties, depots, charging sites and chargers.

    Args:
        feed: A GTFS zip or folder.
        routes: Ids or short names. By default every bus route, but no trolleybus.
        date: The day to read. By default a typical weekday.
        encoding: The code page of a feed that is not Unicode, such as "cp1251".
        progress: Called with the per cent that is done, and 100.
        **options: What the import would otherwise assume or choose.

            - `agency`: the operators to take, by id or name. By default all.
            - `one_fleet`: let all operators share their buses.
            - `sites`: the end stops with chargers, by id or name, or an empty list. By default as few as will do.
            - `depot`: a stop, a pair of latitude and longitude, or a list of those. By default each operator's most
              central end stop.
            - `chargers` and `depot_chargers`: at each site, and at each depot. By default the fewest that will do.
            - `standby`: buses with no trips, which wait where most turns are tight. By default none.
            - `battery_kwh`: by default 350.
            - `kwh_per_km`: without heating or cooling. By default 1.17.
            - `reserve`: the share of the battery to keep. By default 0.1.
            - `charger_power_kw` and `depot_power_kw`: of each charger. By default 300 and 150.
            - `temperature_c`: by default 15.
            - `running_ratio`: the mean running time over the timetable's. By default up to 1.06.
            - `arrivals_per_min`: passengers at each stop, before a bus. By default 0.05.

    Returns:
        A `CityScenario`, with notes that account for every trip and name each choice and assumption.

    Raises:
        InputError: The feed, a name or an option is wrong, no trip can be simulated, or the feed is past a town's
            limits.
        MissingExtraError: The `gtfs` extra is not installed.
    """

    def report(percent: float) -> None:
        if progress:
            progress(int(percent), 100)

    chosen = parse_options(CityOptions, options, "import-city")
    report(0)
    require_extra("gtfs", "Reading GTFS", "pandas")
    from ebus_gym.imports.town.build import build_town
    from ebus_gym.imports.town.timetable import read_routes, timetable_from

    names = [routes] if isinstance(routes, str) else routes
    service, taken = read_routes(Path(feed), date, encoding, names, chosen.agency)
    timetable = timetable_from(service, taken, chosen.arrivals_per_min, lambda share: report(15 + 30 * share))
    imported = build_town(timetable, chosen, lambda share: report(50 + 50 * share))
    report(100)
    return imported


def remake_town(town: CityScenario) -> CityScenario:
    """Make an imported town's duties, fleet, sites and chargers anew, for its vehicles, energy and weather.

    They are those of an import with these values, and the feed is not needed. All else stays, and so does what the
    user settled, at the import or by an edit: a duty, a site, a site's number of chargers, or the vehicle's curve.
    Standby buses keep their places, and the depots get the chargers to fill them too. With a year, the weather is that
    of its hardest month.

    No trip that the town runs is dropped. One that the battery cannot power gets a bus, which will be stranded. A trip
    that the import left out as too long (`imported.left_out`) is taken in if it can be powered.

    Args:
        town: A town from `import_city`, usually with some values changed.

    Returns:
        The new town.

    Raises:
        InputError: The town has no `[imported]` table.
    """
    record = getattr(town, "imported", None)
    if record is None:
        raise InputError(f"{town.name!r} has no [imported] table. Make it with `ebus scenario import-city`.")
    from ebus_gym.imports.town.planning import plan_town

    made = set(record.duties)
    own = [duty for duty in town.duties if checksum(duty) not in made]
    running = [trip for duty in town.duties if checksum(duty) in made for trip in duty.trips]
    on_a_hard_day = town.model_copy(update={"weather": hard_day_town(town).weather})
    return plan_town(on_a_hard_day, record, own, running).town.model_copy(update={"weather": town.weather})
