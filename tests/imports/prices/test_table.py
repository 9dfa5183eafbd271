"""Less usual layouts of price files. A period's price a MWh is 100 plus the minute at which it starts."""

from pathlib import Path

import openpyxl
import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_prices

QUARTERS = [divmod(minute, 60) for minute in range(0, 1440, 15)]
RIGHT = {"06:00": 460, "06:30": 490, "19:45": 1285}


def table(header, times):
    return [[*header, "Price (EUR/MWh)"], *([*times(h, m), 100 + 60 * h + m] for h, m in QUARTERS)]


def imported(rows, kind="csv", delimiter=";", **options):
    if kind == "csv":
        Path("p.csv").write_text("\n".join(delimiter.join(map(str, row)) for row in rows), "utf-8")
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save("p.xlsx")
    return import_prices(f"p.{kind}", "paper", **options)


def some_prices(result):
    return {price.start: round(1000 * price.per_kwh) for price in result.scenario.prices if price.start in RIGHT}


TIMES = {
    "hour and minute": (["Date", "Hour", "Minute"], lambda h, m: ["2024-03-05", h, m]),
    "hours from 1, and minutes that end a period": (["Hora", "Minuto"], lambda h, m: [h + 1, m + 15]),
    "H1Q1": (["Periodo"], lambda h, m: [f"H{h + 1}Q{m // 15 + 1}"]),
    "H0Q1": (["Periodo"], lambda h, m: [f"H{h}Q{m // 15 + 1}"]),
    "06.30": (["Tid"], lambda h, m: [f"{h:02d}.{m:02d}"]),
    "6.3": (["Tid"], lambda h, m: [round(h + m / 100, 2)]),
    "a date and 6.30": (["Aika"], lambda h, m: [f"5.3.2024 klo {h}.{m:02d}"]),
    "06.30-06.44": (["Tid"], lambda h, m: [f"{h:02d}.{m:02d}-{h:02d}.{m + 14:02d}"]),
    "06h30": (["Heure"], lambda h, m: [f"{h:02d}h{m:02d}"]),
}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("way", TIMES)
def test_other_ways_to_write_a_time(way, kind):
    assert some_prices(imported(table(*TIMES[way]), kind)) == RIGHT


def test_decimal_hours_are_not_taken_for_minutes():
    with pytest.raises(InputError, match=r"'0\.5' is not the number of a period"):
        imported([["Hour", "EUR/MWh"], *([half / 2, 80] for half in range(48))])


def test_prices_that_look_like_times_stay_prices():
    result = imported([["Time", "Ft/kWh"], ["00:00", "12.30 Ft"], ["12:00", "20.45 Ft"]])
    assert [price.per_kwh for price in result.scenario.prices] == [12.3, 20.45]


def test_periods_may_run_across_the_columns():
    periods, prices = zip(*table(*TIMES["H1Q1"]), strict=True)
    rows = [["Day-ahead market"], ["", *periods[1:], ""], [*prices, ""], ["Volume (MW)", *[900] * 96, ""]]
    assert some_prices(imported(rows)) == RIGHT


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("beside", [["peak"], ["", "Mean", 812], ["", 812]])
def test_cells_beside_a_csv_table_are_ignored(beside, delimiter):
    rows = table(["Time"], lambda h, m: [f"{h:02d}:{m:02d}"])
    rows[3] += beside
    result = imported(rows, delimiter=delimiter)
    assert some_prices(result) == RIGHT and "Cells beside or under it were ignored" in "".join(result.notes)


def test_a_stray_decimal_comma_is_not_a_cell_beside_the_table():
    rows = table(["Time"], lambda h, m: [f"{h:02d}:{m:02d}"])
    rows[3].append(50)
    with pytest.raises(InputError, match="line 4: more values than columns"):
        imported(rows, delimiter=",")


@pytest.mark.parametrize("time", ["12", "12h", "l2:00", "12.30"])
@pytest.mark.parametrize("after", [[], [["18:00", 0.1]]])
def test_a_tariff_s_mistyped_time_is_not_skipped(time, after):
    with pytest.raises(InputError, match=f"line 4: '{time}' is not a time"):
        imported([["time", "price"], ["00:00", 0.1], ["06:00", 0.2], [time, 0.3], *after])


def test_a_title_is_no_part_of_a_blank_header():
    """Or else "valid to" would make the times the ends of their periods."""
    rows = [["Valid to", "31.12.2024"], *table([""], lambda h, m: [f"{h:02d}:{m:02d}"])]
    assert some_prices(imported(rows)) == RIGHT


def test_numbers_that_alternate_are_no_clock():
    rows = [[f"{h}:{m:02d}", node, price, loss] for h, m in QUARTERS for node, price, loss in ("A51", "B62")]
    with pytest.raises(InputError, match="--zone: A, B"):
        imported([["Time", "Name", "EUR/MWh", "Losses"], *([*row[:3], f"1.{row[3]}"] for row in rows)])


def test_a_row_for_each_day_is_not_taken_for_a_column_of_prices():
    with pytest.raises(InputError, match="found no row"):
        imported([["Day", *range(1, 25)], ["2024-03-05", *[80.5] * 24]], unit="mwh", date="2024-03-06")
