"""Which services run on a date, and which date is a typical weekday."""

import datetime
import tempfile
from collections import Counter
from pathlib import Path

import partridge

from ebus_gym._errors import InputError
from ebus_gym.scenario._gtfs._tables import Tables
from ebus_gym.scenario._gtfs._values import calendar_date, flag

_LOOK_AHEAD = datetime.timedelta(days=400)


def _services_by_date(tables: Tables, date: datetime.date | None) -> dict[datetime.date, frozenset[str]]:
    """Partridge reads a cleaned copy with numbered services. It walks every day, so endless ones are cut."""
    weekly, dated = tables.get("calendar.txt").copy(), tables.get("calendar_dates.txt").copy()
    services = sorted(set(tables.get("trips.txt")["service_id"]))
    numbers = {service: str(number) for number, service in enumerate(services)}
    first, last = (
        tables.convert("calendar.txt", weekly, c, calendar_date, "YYYYMMDD") for c in ("start_date", "end_date")
    )
    earliest = date or (sorted(first)[len(first) // 2] if len(first) else datetime.date.today())
    earliest, latest = (
        max(earliest, datetime.date(1902, 1, 1)) - _LOOK_AHEAD,
        min(earliest, datetime.date(9990, 1, 1)),
    )
    weekly["start_date"] = [f"{max(day, earliest):%Y%m%d}" for day in first]
    weekly["end_date"] = [f"{min(max(day, earliest - _LOOK_AHEAD), latest + _LOOK_AHEAD):%Y%m%d}" for day in last]
    for column in weekly.columns[1:8]:
        weekly[column] = tables.convert("calendar.txt", weekly, column, flag, "0 or 1")
    dated["date"] = [
        f"{day:%Y%m%d}" for day in tables.convert("calendar_dates.txt", dated, "date", calendar_date, "YYYYMMDD")
    ]
    tables.convert("calendar_dates.txt", dated, "exception_type", ("1", "2").index, "1 or 2")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trips.txt").write_text("\n".join(["service_id", *numbers.values()]))
        for name, table in (("calendar.txt", weekly), ("calendar_dates.txt", dated)):
            table.assign(service_id=table["service_id"].map(numbers)).dropna().to_csv(Path(folder, name), index=False)
        try:
            by_date = partridge.read_service_ids_by_date(folder)
        except AssertionError:  # partridge's way to say that there is no service
            by_date = {}
    return {day: frozenset(services[int(number)] for number in running) for day, running in by_date.items()}


def choose_services(
    tables: Tables, date: datetime.date | None, trips: Counter[str]
) -> tuple[datetime.date, frozenset[str]]:
    """Without a date: the first weekday with the commonest set of services. `trips` counts bus trips by service."""
    by_date = _services_by_date(tables, date)
    if date is not None and date in by_date:
        return date, by_date[date]
    by_date = _services_by_date(tables, None) if date else by_date
    if not by_date:
        raise InputError(
            f"{tables.path}: calendar.txt and calendar_dates.txt give no day for any service_id in trips.txt."
        )
    if date is not None:
        raise InputError(
            f"{tables.path} has no service on {date}. It has on most days from {min(by_date)} to {max(by_date)}; "
            "leave out --date to get a typical weekday."
        )
    days = sorted(day for day in by_date if day.weekday() < 5) or sorted(by_date)
    size = {day: sum(trips[service] for service in by_date[day]) for day in days}
    days = [day for day in days if 2 * size[day] >= max(size.values())]  # not holidays or stray services
    common = Counter(by_date[day] for day in days)
    chosen = max(days, key=lambda day: (common[by_date[day]], 1 <= day.weekday() <= 3, size[day]))
    return chosen, by_date[chosen]
