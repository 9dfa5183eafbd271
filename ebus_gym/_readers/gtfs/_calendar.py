"""Which services run on a date, and which date is a typical weekday."""

import datetime
from collections import Counter, defaultdict
from functools import cache
from statistics import median_high
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._readers.gtfs._tables import Table, Tables, convert, faults_by
from ebus_gym._readers.gtfs._values import calendar_date, flag

_LOOK_AHEAD_DAYS = 400
_USUAL_SIZE = 0.05
"""A typical day's trips are within this share of the median day's."""
_MOST_ROUTES = 0.9
"""A typical day has at least this share of the routes of the feed's fullest week."""


class Calendar:
    """`trips` are the bus trips, which decide what is typical."""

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
        """By service."""
        self._weekly, self._dated = weekly[weekly["fault"] == ""], dated[dated["fault"] == ""]
        self._routes = trips.groupby("service_id")["route_id"].agg(set).to_dict()

    def _route_count(self, services: Any) -> int:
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

    def services_by_date(self, around: datetime.date) -> dict[datetime.date, frozenset[str]]:
        """Of the services that trips have. Calendars may be endless, so weekly ones count only near `around`."""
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

    def _typical_day(self, by_date: dict[datetime.date, frozenset[str]]) -> datetime.date:
        """The first weekday with the commonest set of services, among those of the usual size with most routes."""
        trips, route_count = Counter(self._trips["service_id"]), cache(self._route_count)
        days = sorted(day for day in by_date if day.weekday() < 5) or sorted(by_date)
        size = {day: sum(trips[service] for service in by_date[day]) for day in days}
        days = [day for day in days if 2 * size[day] >= max(size.values())]  # not holidays or stray services
        routes = np.array([route_count(by_date[day]) for day in days])
        fullest_week = np.median(np.sort(routes)[-5:])
        days = [day for day, count in zip(days, routes, strict=True) if count >= _MOST_ROUTES * fullest_week]
        usual = median_high(size[day] for day in days)
        days = [day for day in days if abs(size[day] - usual) <= _USUAL_SIZE * usual]
        common = Counter(by_date[day] for day in days)
        return max(days, key=lambda day: (common[by_date[day]], 1 <= day.weekday() <= 3, size[day]))

    def choose(self, date: datetime.date | None) -> tuple[datetime.date, frozenset[str]]:
        """The date, or else a typical weekday, with its services."""
        if date is not None and (services := self.services_by_date(date).get(date)):
            return date, services
        by_date, path = self.services_by_date(self._fullest_start()), self._tables.path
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
