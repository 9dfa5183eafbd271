"""Price files that number their periods. A period's price is its number."""

from itertools import pairwise
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_prices

WHOLE_DAY = {"extends": "paper", "day": {"start": "00:00", "duration_min": 1440}}
PLAIN, SPRING, AUTUMN = "2024-03-05", "2024-03-31", "2024-10-27"


def day(count, date=None, first=1, label="{}"):
    return [f"{date + ';' if date else ''}{label.format(n)};{n}" for n in range(first, first + count)]


def imported(header, rows, date=None, **options):
    Path("p.csv").write_text("\n".join([header, *rows]), "utf-8")
    return import_prices("p.csv", WHOLE_DAY, date, **options)


def read(header, rows, date=None, **options):
    """By time of day, the number of the period that starts then."""
    prices = imported(header, rows, date, **options).scenario.prices
    return {price.start: round(1000 * price.per_kwh, 3) for price in prices}


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("count", "last"), [(24, "23:00"), (48, "23:30"), (96, "23:45"), (288, "23:55")])
def test_the_count_gives_the_length(count, last, first, dated):
    prices = read(f"{'Date;' * dated}Period;EUR/MWh", day(count, PLAIN if dated else None, first))
    assert (len(prices), prices["06:00"], prices[last]) == (count, first + count / 4, first + count - 1)


@pytest.mark.parametrize(
    ("header", "date", "count", "label"),
    [
        ("SettlementDate;SettlementPeriod;Price (£/MWh)", "2024-03-05 00:00:00", 48, "{}"),
        ("Data;Ora;PUN (€/MWh)", "20240305", 24, "{}"),
        ("Fecha;Hora;Precio (€/MWh)", "05.03.2024", 96, "{}"),
        ("Año;Mes;Día;Periodo;Precio (€/MWh)", "2024;03;05", 24, "{}"),
        ("Datum;Viertelstunde;Preis (€/MWh)", "05.03.2024", 96, "Q{}"),
        ("Godzina;Cena (zł/MWh)", None, 24, "H{:02d}"),
        ("Hodina;Cena (Kč/MWh)", None, 24, "{}."),
        ("Zone;Heure;Prix (€/MWh)", "north", 24, "{}.0"),
        ("Дата;Час;Цена (лв/MWh)", "05.03.2024", 24, "{}"),
        ("受渡日;時刻コード;システムプライス(円/MWh)", "2024/03/05", 48, "{}"),
        ("Period;EUR/MWh", None, 96, "{:.2E}"),
        ("Siku;Kipindi;KES/MWh", PLAIN, 48, "{}"),
    ],
)
def test_headers_and_labels_of_many_markets(header, date, count, label):
    assert read(header, day(count, date, label=label), PLAIN)["06:00"] == 1 + count / 4


def test_a_note_gives_the_length_and_the_order_of_rows_does_not_matter():
    assert "taken as 30 minutes each" in "".join(imported("Period;EUR/MWh", day(48)).notes)
    assert read("Period;EUR/MWh", sorted(day(48))) == read("Period;EUR/MWh", day(48))


def test_quarters_that_are_numbered_within_or_beside_their_hour():
    within = [f"{n // 4 + 1};{n % 4 + 1};{n + 1}" for n in range(96)]
    beside = [f"{n // 4 + 1};{n + 1};{n + 1}" for n in range(96)]
    for rows in (within, beside):
        assert read("Hour;Interval;EUR/MWh", rows) == read("Period;EUR/MWh", day(96))


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(("name", "per_hour"), [("Hour", 1), ("Period", 1), ("Period", 2), ("Period", 4)])
@pytest.mark.parametrize(("date", "extra"), [(SPRING, -1), (AUTUMN, 1), ("2024-03-10", -1), ("2024-04-07", 1)])
def test_periods_count_on_through_a_clock_change(date, extra, name, per_hour, dated):
    rows = day((24 + extra) * per_hour, date if dated else None)
    prices = read(f"{'Date;' * dated}{name};EUR/MWh", rows, date)
    assert (prices["00:00"], prices["06:00"]) == (1, (6 + extra) * per_hour + 1)


def test_the_hour_that_changes_is_the_zone_s():
    header = "Date;Period;EUR/MWh"
    assert list(read(header, day(23, SPRING)))[:3] == ["00:00", "01:00", "03:00"]
    assert list(read(header, day(46, SPRING)))[:3] == ["00:00", "00:30", "02:00"]
    assert read(header, day(25, AUTUMN))["02:00"] == 3.5
    assert read(header, day(25, AUTUMN), timezone="Europe/Athens")["03:00"] == 4.5
    assert read(header, day(25, "2024-11-03"))["01:00"] == 2.5
    assert "25 hours, clocks change as in Europe/Berlin" in "".join(imported("Hour;EUR/MWh", day(25)).notes)


@pytest.mark.parametrize(
    ("date", "labels"),
    [
        (SPRING, [1, 2, *range(4, 25)]),
        (AUTUMN, [1, 2, "3A", "3B", *range(4, 25)]),
        ("2024-11-03", [1, 2, 2, *range(3, 25)]),
        ("2024-11-03", [1, 2, 25, *range(3, 25)]),
    ],
)
def test_hours_that_keep_their_number_through_a_clock_change(date, labels):
    rows = [f"{date};{label};{str(label).strip('AB')}" for label in labels]
    assert read("Date;Hour;EUR/MWh", rows)["06:00"] == 7


def test_days_of_different_lengths_in_one_file():
    rows = [*day(24, "2025-09-29"), "2025-09-29;25;", *day(96, "2025-09-30"), *day(24, "2025-10-01")]
    assert read("Date;Period;EUR/MWh", rows, "2025-09-29")["06:00"] == 7
    assert read("Date;Period;EUR/MWh", rows, "2025-09-30")["06:00"] == 25
    with pytest.raises(InputError, match="no price for 06:00 on 2025-10-01"):
        read("Date;Period;EUR/MWh", rows, "2025-10-01")


def test_a_tariff_s_bands_beside_the_hours_are_not_periods():
    rows = [f"{hour};{1 + hour // 12};{hour}" for hour in range(24)]
    assert read("Hour;Tariff period;EUR/MWh", rows) == read("Hour;EUR/MWh", day(24, first=0))


def test_a_date_on_only_the_first_row_of_its_day():
    rows = [
        f"{date if n == 1 else ''};{n};{n + more}"
        for date, more in ((PLAIN, 0), ("2024-03-06", 50))
        for n in range(1, 25)
    ]
    assert read("Date;Hour;EUR/MWh", rows, "2024-03-06")["06:00"] == 57


@pytest.mark.parametrize(
    ("header", "rows", "message", "cure", "at_six"),
    [
        ("Period;EUR/MWh", day(40), "up to 40.*--period-min", {"period_min": 30, "fill_gaps": True}, 13),
        ("Hour;EUR/MWh", day(48), "up to 48.*--period-min", {"period_min": 60}, 7),
        ("Hour;EUR/MWh", day(20), "from 0 or from 1.*--times", {"times": "end", "fill_gaps": True}, 7),
        ("Hour;EUR/MWh", day(25, first=0), "from 0 to 24.*--date", {"date": PLAIN}, 6),
        ("Period;EUR/MWh", day(46), "an hour short.*--date", {"date": SPRING}, 11),
        ("Date;Hour;EUR/MWh", day(25, "2024-10-31"), "line 26: period 25", {"timezone": "Africa/Cairo"}, 7),
        ("Date;Period;EUR/MWh", day(46, PLAIN), "no price for 23:00", {"fill_gaps": True}, 13),
    ],
)
def test_what_the_numbers_leave_open_is_asked(header, rows, message, cure, at_six):
    with pytest.raises(InputError, match=message):
        read(header, rows)
    assert read(header, rows, **cure)["06:00"] == at_six


def test_the_command_takes_the_length(cli):
    Path("p.csv").write_text("\n".join(["Period;EUR/MWh", *day(40)]))
    assert "30 minutes each" in cli("scenario", "import-prices", "p.csv", "--period-min", 30, "-o", "s.toml").err


def test_a_tariff_may_have_its_hours_and_minutes_in_two_columns():
    assert read("Hour;Minute;EUR/MWh", ["0;0;1", "7;30;2", "22;0;3"]) == {"00:00": 1, "07:30": 2, "22:00": 3}


def test_times_without_a_date_change_with_the_clocks_of_the_given_day():
    rows = [f"{hour}:00;{number}" for number, hour in enumerate([0, 1, 2, *range(2, 24)])]
    assert read("Time;EUR/MWh", rows, AUTUMN)["02:00"] == 2.5
    with pytest.raises(InputError, match="lines 4 and 5 give different prices for 02:00"):
        read("Time;EUR/MWh", rows)


def test_a_range_may_end_before_it_starts_when_the_clocks_go_back():
    starts = [*range(0, 180, 15), *range(120, 1440, 15)]
    clocks = [f"{minute // 60:02d}:{minute % 60:02d}" for minute in [*starts, 0]]
    rows = [f"{AUTUMN} {start} - {end};{number}" for number, (start, end) in enumerate(pairwise(clocks))]
    prices = read("MTU;EUR/MWh", rows)
    assert (prices["02:45"], prices["03:00"]) == (13, 16)
