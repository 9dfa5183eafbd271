"""How much service a year has, in days like the one that was read."""

import datetime
from collections.abc import Collection
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from ebus_gym._readers.gtfs._reading import departures, frequency_windows
from ebus_gym._readers.gtfs._service import Service
from ebus_gym._readers.gtfs._tables import Tables, convert
from ebus_gym._readers.gtfs._values import seconds

_YEAR, _WEEK, _WEEKDAYS = 365, 7, 5
_LEAST_SHARE = 0.2
"""A feed covers the dates from the first to the last on which it runs this share of the day. Services stray beyond."""


class Year(NamedTuple):
    days: float
    first: datetime.date
    last: datetime.date
    """The dates that were counted."""


def _running_s(tables: Tables) -> Any:
    """The trips, each with its `running_s` on a day when it runs."""
    name, trips = "stop_times.txt", tables.get("trips.txt").drop_duplicates("trip_id", keep="last")
    rows = tables.get(name).copy()
    times = pd.DataFrame({x: convert(name, rows, x, seconds, "a time") for x in ("arrival_time", "departure_time")})
    by_trip = times.groupby(rows["trip_id"].to_numpy())
    span_s = by_trip.max().max(axis=1) - by_trip.min().min(axis=1)
    span_s = span_s.where(span_s < 20 * 3600, span_s.median())  # its clock starts again at midnight
    repeats = departures(trips, frequency_windows(tables.get("frequencies.txt").copy()))
    return trips.assign(running_s=trips["trip_id"].map(span_s).fillna(0) * repeats)


def _shares(service: Service, trips: Any) -> dict[datetime.date, float]:
    """By date: how long these trips run, over how long they do on the day that was read."""
    by_service, by_date = (
        trips.groupby("service_id")["running_s"].sum(),
        service.calendar.services_by_date(service.date),
    )
    total_s = cache(lambda services: float(by_service[by_service.index.isin(services)].sum()))
    return {date: total_s(own) / (total_s(by_date[service.date]) or 1) for date, own in by_date.items()}


def service_year(service: Service, routes: Collection[str]) -> Year:
    """Of these routes. A longer calendar gives a year around the day, and a shorter one its mean week."""
    trips = _running_s(service.tables)
    covered = [date for date, share in _shares(service, trips).items() if share >= _LEAST_SHARE]
    shares = _shares(service, trips[trips["route_id"].isin(routes)])
    first, last = min(covered).toordinal(), max(covered).toordinal()
    if last - first > _YEAR:
        first = max(first, min(service.date.toordinal(), last - _YEAR + 1))
        last = first + _YEAR - 1
    dates = [datetime.date.fromordinal(day) for day in range(first, last + 1)]
    days = sum(shares.get(date, 0) for date in dates)
    if len(dates) <= _YEAR - _WEEK:
        weekdays = [[shares.get(date, 0) for date in dates if date.weekday() == day] for day in range(_WEEK)]
        known = [share for own in weekdays[:_WEEKDAYS] for share in own]  # stands in for weekdays that it lacks
        week = [own or (known if day < _WEEKDAYS else []) or [0] for day, own in enumerate(weekdays)]
        days = sum(map(fmean, week)) * _YEAR / _WEEK
    return Year(max(round(days), 1), dates[0], dates[-1])
