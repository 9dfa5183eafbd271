"""When a feed's trips run: on which dates, how often in a day, and how much in a year.

In GTFS every trip has a `service_id`. calendar.txt gives each service its days of the week between two dates, and
calendar_dates.txt adds or removes single dates. frequencies.txt repeats a trip at a headway.
"""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from functools import cache
from statistics import fmean, median_high
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ebus_gym.errors import InputError
from ebus_gym.imports.feed.tables import Table, Tables, calendar_date, convert, faults_by, flag, seconds, whole

_LOOK_AHEAD_DAYS = 400
_USUAL_SIZE = 0.05
"""A typical day's trips are within this share of the median day's."""
_MOST_ROUTES = 0.9
"""A typical day has at least this share of the routes of the feed's fullest week."""
_YEAR, _WEEK, _WEEKDAYS = 365, 7, 5
_LEAST_SHARE = 0.2
"""A feed covers the dates from the first to the last on which at least this share of the chosen day's hours run."""


class Year(NamedTuple):
    """A year's service, measured in days like the chosen one, and the first and last date that were counted."""

    days: float
    first: datetime.date
    last: datetime.date


class Calendar:
    """A feed's services by date. `trips` are its bus trips, which decide what a typical day is."""

    def __init__(self, tables: Tables, trips: Table) -> None:
        self._tables, self._trips = tables, trips
        weekly, dated = tables.get("calendar.txt").copy(), tables.get("calendar_dates.txt").copy()
        for column in ("start_date", "end_date"):
            weekly[column] = convert("calendar.txt", weekly, column, calendar_date, "YYYYMMDD")
        for column in weekly.columns[1:8]:
            weekly[column] = convert("calendar.txt", weekly, column, flag, "0 or 1", 0)
        dated["date"] = convert("calendar_dates.txt", dated, "date", calendar_date, "YYYYMMDD")
        convert("calendar_dates.txt", dated, "exception_type", ("1", "2").index, "1 or 2")
        self.faults = faults_by(dated, "service_id") | faults_by(weekly, "service_id")
        """The first unreadable row of each service."""
        self._weekly, self._dated = weekly[weekly["fault"] == ""], dated[dated["fault"] == ""]
        self._routes = trips.groupby("service_id")["route_id"].agg(set).to_dict()

    def choose(self, date: datetime.date | None) -> tuple[datetime.date, frozenset[str]]:
        """The given date, or else a typical weekday, with the services that run on it."""
        if date is not None and (services := self._services_by_date(date).get(date)):
            return date, services
        by_date, path = self._services_by_date(self._fullest_start()), self._tables.path
        if date is not None or not by_date:
            self._tables.refuse(self.faults.values())
        if not by_date:
            raise InputError(
                f"{path}: calendar.txt and calendar_dates.txt give no day for any service_id in trips.txt."
            )
        if date is not None:
            raise InputError(
                f"{path} has no service on {date}. It has on most days from {min(by_date)} to {max(by_date)}; "
                "leave out --date to get a typical weekday."
            )
        typical = self._typical_day(by_date)
        return typical, by_date[typical]

    def year(self, date: datetime.date, routes: Collection[str]) -> Year:
        """How many times the routes' hours on `date` they run in a year.

        A calendar of over a year is cut to one around the date. A shorter one is extended by its mean week.
        """
        trips = _with_running_s(self._tables)
        covered = [day for day, share in self._shares(date, trips).items() if share >= _LEAST_SHARE]
        shares = self._shares(date, trips[trips["route_id"].isin(routes)])
        first, last = min(covered).toordinal(), max(covered).toordinal()
        if last - first > _YEAR:
            first = max(first, min(date.toordinal(), last - _YEAR + 1))
            last = first + _YEAR - 1
        dates = [datetime.date.fromordinal(day) for day in range(first, last + 1)]
        days = sum(shares.get(day, 0) for day in dates)
        if len(dates) <= _YEAR - _WEEK:
            weekdays = [[shares.get(day, 0) for day in dates if day.weekday() == weekday] for weekday in range(_WEEK)]
            known = [share for own in weekdays[:_WEEKDAYS] for share in own]  # stands in for weekdays that it lacks
            week = [own or (known if weekday < _WEEKDAYS else []) or [0] for weekday, own in enumerate(weekdays)]
            days = sum(map(fmean, week)) * _YEAR / _WEEK
        return Year(max(round(days), 1), dates[0], dates[-1])

    def _services_by_date(self, around: datetime.date) -> dict[datetime.date, frozenset[str]]:
        """Only services that have trips. A calendar may be endless, so weekly ones count only near `around`."""
        first, last = (around.toordinal() + days for days in (-_LOOK_AHEAD_DAYS, _LOOK_AHEAD_DAYS))
        running = defaultdict[int, set[str]](set)
        for service, *weekdays, start, end in self._weekly.iloc[:, :10].itertuples(index=False):
            for day in range(max(start.toordinal(), first), min(end.toordinal(), last) + 1):
                if weekdays[(day - 1) % 7]:  # day 1 was a Monday
                    running[day].add(service)
        for kind, change in (("1", set.add), ("2", set.discard)):
            for service, date in self._dated[self._dated["exception_type"] == kind].iloc[:, :2].itertuples(index=False):
                change(running[date.toordinal()], service)
        used = set(self._tables.get("trips.txt")["service_id"])
        return {datetime.date.fromordinal(day): frozenset(own & used) for day, own in running.items() if own & used}

    def _route_count(self, services: Iterable[str]) -> int:
        return len(set().union(*(self._routes.get(service, ()) for service in services)))

    def _fullest_start(self) -> datetime.date:
        """The start date from which most routes are in force; of equals, the nearest to the middle one."""
        first, last = self._weekly["start_date"], self._weekly["end_date"]
        if not len(first):
            return datetime.date.today()
        middle = sorted(first)[len(first) // 2]
        starts: list[datetime.date] = sorted(set(first), key=lambda day: (abs(day - middle), day))
        return max(
            starts, key=lambda day: self._route_count(self._weekly["service_id"][(first <= day) & (day <= last)])
        )

    def _typical_day(self, by_date: dict[datetime.date, frozenset[str]]) -> datetime.date:
        """The first weekday with the commonest set of services, among those of the usual size with most routes."""
        trips, route_count = Counter(self._trips["service_id"]), cache(self._route_count)
        days = sorted(day for day in by_date if day.weekday() < _WEEKDAYS) or sorted(by_date)
        size = {day: sum(trips[service] for service in by_date[day]) for day in days}
        days = [day for day in days if 2 * size[day] >= max(size.values())]  # not holidays or stray services
        routes = np.array([route_count(by_date[day]) for day in days])
        fullest_week = np.median(np.sort(routes)[-5:])
        days = [day for day, count in zip(days, routes, strict=True) if count >= _MOST_ROUTES * fullest_week]
        usual = median_high(size[day] for day in days)
        days = [day for day in days if abs(size[day] - usual) <= _USUAL_SIZE * usual]
        common = Counter(by_date[day] for day in days)
        return max(days, key=lambda day: (common[by_date[day]], 1 <= day.weekday() <= 3, size[day]))

    def _shares(self, date: datetime.date, trips: Table) -> dict[datetime.date, float]:
        """By date: how long these trips run, as a share of how long they do on `date`."""
        by_service, by_date = trips.groupby("service_id")["running_s"].sum(), self._services_by_date(date)
        total_s = cache(lambda services: float(by_service[by_service.index.isin(services)].sum()))
        return {day: total_s(services) / (total_s(by_date[date]) or 1) for day, services in by_date.items()}


def _with_running_s(tables: Tables) -> Any:
    """All the feed's trips, each with its `running_s` on a day when it runs."""
    name, trips = "stop_times.txt", tables.get("trips.txt").drop_duplicates("trip_id", keep="last")
    rows = tables.get(name).copy()
    times = pd.DataFrame({x: convert(name, rows, x, seconds, "a time") for x in ("arrival_time", "departure_time")})
    by_trip = times.groupby(rows["trip_id"].to_numpy())
    span_s = by_trip.max().max(axis=1) - by_trip.min().min(axis=1)
    span_s = span_s.where(span_s < 20 * 3600, span_s.median())  # its clock starts again at midnight
    repeats = departure_counts(trips, frequency_windows(tables.get("frequencies.txt").copy()))
    return trips.assign(running_s=trips["trip_id"].map(span_s).fillna(0) * repeats)


# Trips that repeat


def _time(text: str) -> float:
    if math.isnan(seconds(text)):
        raise ValueError(text)
    return seconds(text)


def _headway(text: str) -> int:
    if whole(text) < 10:
        raise ValueError(text)
    return whole(text)


def frequency_windows(table: Table) -> dict[str, set[range]]:
    """By trip: the starts of each row of frequencies.txt. The first bus leaves, even if the row ends at once."""
    name, windows = "frequencies.txt", dict[str, set[range]]()
    first, last = (convert(name, table, column, _time, "a time", 0.0) for column in ("start_time", "end_time"))
    headways = convert(name, table, "headway_secs", _headway, "a whole number of 10 or more", 86400)
    for trip, first_s, last_s, headway_s in zip(table["trip_id"], first, last, headways, strict=True):
        length_s = min(max(last_s - first_s + 86400 * (last_s < first_s), 1), 86400)
        windows.setdefault(trip, set()).add(range(int(first_s), int(first_s + length_s), int(headway_s)))
    return windows


def departure_counts(trips: Table, windows: dict[str, set[range]]) -> Any:
    """How often each of these trips leaves."""
    return trips["trip_id"].map({trip: sum(map(len, own)) for trip, own in windows.items()}).fillna(1).astype(int)
