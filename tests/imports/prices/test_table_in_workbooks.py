"""Price tables in workbooks. On 5 March an hour costs 60 + its number a MWh, and 30 more on each later day."""

import datetime
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from ebus_gym import InputError
from ebus_gym.scenario import import_prices

WHOLE_DAY = {"extends": "paper", "day": {"start": "00:00", "duration_min": 1440}}
FIRST, SECOND = datetime.date(2024, 3, 5), datetime.date(2024, 3, 6)
HEADER = ["Time", "Price (EUR/MWh)"]


def hours(more=0):
    return [[f"{hour:02d}:00 - {(hour + 1) % 24:02d}:00", 60 + hour + more] for hour in range(24)]


def prices(more=0):
    return [60 + hour + more for hour in range(24)]


def workbook(rows, cells=None, merges=(), left=0):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None] * left + row)
    for place, value in (cells or {}).items():
        book.active[place] = value
    for merge in merges:
        book.active.merge_cells(merge)
    return book


def imported(book, date=None, zone=None, **options):
    if book is not None:
        book.save("p.xlsx")
    return import_prices("p.xlsx", WHOLE_DAY, date, zone, **options)


def read(book, date=None, zone=None, **options):
    return [round(1000 * price.per_kwh, 3) for price in imported(book, date, zone, **options).scenario.prices]


STAMPS = [[datetime.datetime(2024, 3, 5, hour), 60 + hour] for hour in range(24)]
AROUND = {
    "a sum beside": {"D3": "mean", "E3": 71.5},
    "a note that adjoins": {"C3": "checked", "C9": 5},
    "sums from the header down": {"D1": "min", "E1": 60, "F1": 83, "D2": "Mean price (ct/kWh)", "E2": 7.15},
    "an unnamed column": {f"C{row}": row / 7 for row in range(2, 26)},
    "a short table beside": {"D1": "Time", "E1": "Price", "D2": "07:00", "E2": 1, "D3": "08:00", "E3": 2},
    "a far cell": {"XFD2": 1, "A1048576": 2},
    "sums under": {"B26": 71.5, "A27": "Highest", "B27": 83, "C27": "23:00", "A28": 24, "B28": "hours"},
    "footnotes": {"A26": "1) without VAT", "A28": datetime.datetime(2024, 3, 9, 10, 31), "A29": "09.03.2024"},
    "a numbered list under": {"A27": "Month", "B27": "Mean", "A28": 1, "B28": 70, "A29": 2, "B29": 72},
    "the day's mean under": {"A27": "Daily mean", "A28": "2024-03-05", "B28": 71.5},
    "a dated list under": {"A27": "Peak on 05.03.2024", "A28": "08:00 - 20:00", "B28": 73.5},
    "a short table under": {"A27": "Blocks", "A28": "08:00 - 20:00", "B28": 73.5, "A29": "00:00 - 24:00", "B29": 71.5},
}


@pytest.mark.parametrize("rows", [hours(), STAMPS], ids=["ranges", "stamps"])
@pytest.mark.parametrize("around", AROUND)
def test_cells_beside_and_under_a_table_are_ignored(around, rows):
    book = workbook([HEADER, *rows], AROUND[around])
    assert read(book) == prices() and "rows 2 to 25. Cells beside or under" in "".join(imported(None).notes)


def test_cells_around_numbered_periods_and_left_of_a_table():
    rows = [["Year", 2024, "Month", 3], [], ["Hour", "EUR/MWh"], *([hour + 1, 60 + hour] for hour in range(24))]
    cells = {
        "A4": "peak",
        "B4": "08:00",
        "A5": "mean",
        "B5": 71.5,
        "D29": "Sum",
        "E29": 1716,
        "D30": "08:00-20:00",
        "E30": 73,
    }
    assert read(workbook(rows, cells, left=3)) == prices()
    assert read(workbook([HEADER, *hours()], left=700)) == prices()


def test_tables_side_by_side_each_keep_their_times():
    rows = [[*one, None, *other] for one, other in zip(hours(), hours(30)[::-1], strict=True)]
    book = workbook([[*HEADER, None, *HEADER], *rows])
    with pytest.raises(InputError, match="several columns may be the price"):
        read(book)
    assert read(book, column=2) == prices() and read(book, column=5) == prices(30)


@pytest.mark.parametrize(
    ("cells", "message"),
    [({"A25": "23:99"}, "line 25: '23:99' is not a time"), ({"A9": None}, "line 9"), ({"B9": "x"}, "line 9")],
)
def test_a_fault_within_the_table_is_not_ignored(cells, message):
    with pytest.raises(InputError, match=message):
        read(workbook([HEADER, *hours()], cells))


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_both_date_systems(epoch):
    ends = workbook([["Hour Ending", "EUR/MWh"], *([(hour + 1) / 24, 60 + hour] for hour in range(24))])
    for row in range(2, 26):
        ends.active.cell(row, 1).number_format = "h:mm"
    for book in (ends, workbook([HEADER, *STAMPS])):
        book.epoch = epoch
        assert read(book, FIRST) == prices()


def test_merged_dates_zones_and_prices_hold_for_all_their_rows():
    rows = [[date, "north", *row] for date, more in ((FIRST, 0), (SECOND, 30)) for row in hours(more)]
    book = workbook([["Date", "Zone", *HEADER], *rows], merges=["A2:A25", "A26:A49", "B2:B49", "D26:D31"])
    assert read(book, FIRST, "north") == prices() and read(book, SECOND, "north") == [90, *prices(30)[6:]]


def test_merged_headers_name_every_column_under_them():
    top = [["Day-ahead market"], ["Time", "Price (EUR/MWh)", None, "Volume (MWh)"], [None, "SE3", "SE4", "SE3", "SE4"]]
    rows = [[time, price, price + 30, 900, 800] for time, price in hours()]
    book = workbook([*top, *rows], merges=["A1:E1", "A2:A3", "B2:C2", "D2:E2", "B4:C4"])
    assert read(book, zone="SE3") == prices() and read(book, zone="SE4") == [60, *prices(30)[1:]]


def test_a_merged_name_over_two_columns_of_prices_is_asked_about():
    book = workbook([HEADER, *([time, price, price + 30] for time, price in hours())], merges=["B1:C1"])
    with pytest.raises(InputError, match="several columns may be the price"):
        read(book)
    assert read(book, column=3) == prices(30)


def test_a_header_that_begins_with_each_day_s_date():
    days = [
        [[date, "SE3 EUR/MWh", "SE4 EUR/MWh"], *([t, 1, p] for t, p in hours(more))]
        for date, more in ((FIRST, 0), (SECOND, 30))
    ]
    book = workbook([*days[0], *days[1]])
    assert read(book, FIRST, "SE4") == prices() and read(book, SECOND, "SE4") == prices(30)


def test_a_table_whose_every_cell_is_two_columns_wide():
    rows = [[time, None, price] for time, price in [HEADER, *hours()]]
    merges = [f"{a}{row}:{b}{row}" for row in range(1, 26) for a, b in ("AB", "CD")]
    assert read(workbook(rows, merges=merges)) == prices()


def test_far_and_huge_ranges_take_no_memory():
    book = workbook([["Date", *HEADER], *([FIRST if row == hours()[0] else None, *row] for row in hours())])
    for row in (*range(1, 300), 2**20):
        book.active.cell(row, 2**14).number_format = "0.00"
    book.save("small.xlsx")
    merges = b'</sheetData><mergeCells><mergeCell ref="A2:A1048576"/><mergeCell ref="E1:XFC1048576"/></mergeCells>'
    with zipfile.ZipFile("small.xlsx") as small, zipfile.ZipFile("p.xlsx", "w") as huge:
        for name in small.namelist():
            huge.writestr(name, small.read(name).replace(b"</sheetData>", merges))
    assert read(None) == prices()
    tracemalloc.start()
    try:
        read(None)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_sheet_that_spans_a_huge_area_is_refused_before_it_is_loaded():
    with pytest.raises(InputError, match="spans over 20,000,000 cells"):
        read(workbook([HEADER, *hours()], {"ZZ100000": 1}))


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr("ebus_gym.imports.prices.table._MAX_UNPACKED_MB", 1)
    workbook([HEADER, *hours()]).save("p.xlsx")
    with zipfile.ZipFile("p.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read(None)


def test_a_hidden_sheet_is_not_offered():
    book = workbook([HEADER, *hours()])
    book.copy_worksheet(book.active).sheet_state = "hidden"
    assert read(book) == prices()


@pytest.mark.parametrize(
    ("title", "heading"),
    [
        (["Prices from 05.03.2024 to 06.03.2024"], ["06.03.2024"]),
        (["05.03.2024 00:00 - 07.03.2024 00:00"], [SECOND]),
        (["Prices for 5 March 2024, exported on 7 March 2024"], ["Wednesday, 6 March 2024"]),
        (["Delivery day", FIRST], ["Delivery day", SECOND]),
    ],
)
def test_a_title_dates_the_first_day(title, heading):
    rows = [title, [], HEADER, *hours(), [], heading, [], *hours(30)]
    assert read(workbook(rows), FIRST) == prices() and read(None, SECOND) == prices(30)
    Path("p.csv").write_text("\n".join(";".join(map(str, row)) for row in rows))
    assert import_prices("p.csv", WHOLE_DAY, FIRST).scenario == imported(None, FIRST).scenario


def test_a_first_day_that_nothing_dates_is_left_out():
    book = workbook([["Updated 09.03.2024"], HEADER, *hours(), ["06.03.2024"], *hours(30)])
    assert read(book, SECOND) == prices(30)
    with pytest.raises(InputError, match=r"no prices for 2024-03-05.*Lines 3 to 26 were left out"):
        read(book, FIRST)


def test_a_title_that_names_another_day_is_noted():
    book = workbook([["Prices for 05.03.2024"], HEADER, *hours()])
    assert "names another day" in "".join(imported(book, SECOND).notes)
    assert "names another day" not in "".join(imported(book, FIRST).notes)


@pytest.mark.parametrize(("usual", "at_six", "per_kwh"), [("45,12", 61.125, 0.061125), (45.12, "52,37", 0.05237)])
def test_only_a_number_that_is_stored_as_text_has_a_decimal_mark(usual, at_six, per_kwh):
    book = openpyxl.Workbook()
    for row in [("time", "price (EUR/MWh)"), *((f"{x:02}:00", at_six if x == 6 else usual) for x in range(24))]:
        book.active.append(row)
    book.save("prices.xlsx")
    assert import_prices("prices.xlsx", "paper").scenario.prices[0].per_kwh == pytest.approx(per_kwh)
