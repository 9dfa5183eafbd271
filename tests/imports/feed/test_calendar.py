"""Which day of a feed is read, and how many such days a year has."""

import datetime

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import describe
from tests.imports.feeds import BACK, OUT, WEEK, Feed, import_town, import_zip, plain_files, town_of


@pytest.mark.parametrize("since", ["20050101", "20290301"])
def test_the_default_date_is_one_on_which_most_routes_run(since):
    feed = Feed().both_ways(service="old").both_ways("2", [420, 450])
    feed.calendar += [f"{service},{WEEK},{since},20301231" for service in ("old", "older")]
    scenario, notes = feed.imported()
    assert len(scenario.lines) == 2 and "2030-01-01" in notes


def test_the_default_day_has_what_most_weekdays_have():
    source = Feed().run("1", OUT, [420])
    source.calendar = [f"week,{WEEK},20300107,20300830"]
    for day in range(5):
        source.run("1", BACK, [500], service=f"day{day}")
        source.calendar.append(f"day{day},{','.join(str(int(x == day)) for x in range(7))},20300107,20300628")
    assert describe(town_of(source.write()))["trips"] == 2


@pytest.mark.parametrize("importer", [import_zip, import_town])
def test_a_date_without_service_is_refused(importer):
    with pytest.raises(InputError, match="no service on 2024-01-06"):
        importer(plain_files(), date=datetime.date(2024, 1, 6))


@pytest.mark.parametrize(
    ("first", "last", "saturdays", "routes", "days"),
    [
        ("20270101", "20271231", 0, None, 261),
        ("20270104", "20270124", 0, None, 261),
        ("20270104", "20991231", 0, None, 261),
        ("20270101", "20271231", 10, None, 261 + 52 / 2),
        ("20270101", "20271231", 10, ["1"], 261),
        ("20270101", "20271231", 60, None, 261 + 52 * 3),
    ],
)
def test_a_year_has_the_calendar_s_days_by_how_much_runs_on_each(first, last, saturdays, routes, days):
    source = Feed().run("1", OUT, range(400, 600, 10), service="week")
    source.run("2", OUT, range(400, 400 + 10 * saturdays, 10), service="saturday")
    source.calendar = [f"week,1,1,1,1,1,0,0,{first},{last}", f"saturday,0,0,0,0,0,1,0,{first},{last}"]
    town, _, notes = import_town(source, routes=routes)
    assert town.equipment.days_per_year == days and f"A year has {days:g} such days" in notes
