"""A feed is read however it was packed and saved, and a row that cannot be read is named by its line."""

import re

import pytest

from ebus_gym import InputError
from ebus_gym.imports.feed import tables
from tests.imports.feeds import FORMS, edited, import_town, import_zip, plain_files


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_lines(form):
    assert import_zip(FORMS[form]()).scenario.lines == import_zip(plain_files()).scenario.lines


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_a_feed_give_the_same_town(form):
    shown, plain = import_town(FORMS[form]())[1], import_town(plain_files())[1]
    keys = ("buses", "trips", "service_km", "empty_km")
    assert [shown[key] for key in keys] == pytest.approx([plain[key] for key in keys])


@pytest.mark.parametrize(
    "packing",
    [
        {"saved_as": "latin-1", "encoding": "latin-1"},
        {"saved_as": "utf-8-sig"},
        {"prefix": "gtfs/2024/"},
        {"terminal": ["T1", "T2"]},
    ],
)
def test_other_packings_give_the_same_lines(packing):
    assert import_zip(plain_files(), **packing).scenario.lines == import_zip(plain_files()).scenario.lines


def each_file(change):
    return {name: change(text) for name, text in plain_files().items()}


def with_title(text):
    return f"Timetable, by stop_id; spring\n\n{text}"


SAVED = {
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "a title": with_title,
    "a header in words": lambda text: re.sub(r"\A.*", lambda header: header[0].replace("_", " ").title(), text),
    "a repeated header": lambda text: text + text.partition("\n")[0],
    "empty cells after the last": lambda text: re.sub(r"(?<=\n)(.+)", r"\1,,,", text),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_a_spreadsheet_saves_them_give_the_same_import(way):
    assert import_zip(each_file(SAVED[way])) == import_zip(plain_files())


def test_a_file_may_have_one_column():
    assert "(Town Buses)" in import_zip(plain_files() | {"agency.txt": "agency_name\nTown Buses"}).notes[0]


def test_a_fault_s_line_counts_the_title():
    files = edited("stop_times.txt", "06:03:00", "6h03")
    with pytest.raises(InputError, match=r"stop_times.txt, line 5: arrival_time is '6h03'"):
        import_zip(files | {"stop_times.txt": with_title(files["stop_times.txt"])})


@pytest.mark.parametrize("importer", [import_zip, import_town])
@pytest.mark.parametrize(
    ("files", "message"),
    [
        (edited("stop_times.txt", "06:03:00", "6h03"), r"stop_times.txt, line 3: arrival_time is '6h03'"),
        (edited("stop_times.txt", ",B,", ",Z,"), "'Z', not a stop in stops.txt"),
        (edited("stops.txt", "Väg B", "Väg, B"), "stops.txt, line 6"),
        (edited("stop_times.txt", r"(360,.*,T1,1,0)$", r"\1,,,,more"), "line 2: more values than columns"),
        (edited("stop_times.txt", r"(360,.*,T1,1,0)$", r"\1" + ",more" * 99), "stop_times.txt is not a sound CSV file"),
        (edited("stops.txt", "Väg B", '"Väg B'), "stops.txt is not a sound CSV file"),
        (edited("trips.txt", "service_id", "service"), "no column service_id"),
        ({"stops.txt": "stop_id"}, "no routes.txt"),
    ],
)
def test_a_feed_that_cannot_be_read_is_refused_with_the_place(importer, files, message):
    with pytest.raises(InputError, match=message):
        importer(files)


def test_a_legacy_code_page_is_refused_until_it_is_named():
    files = edited("stops.txt", "Väg", "Вокзал")
    with pytest.raises(InputError, match=r"stops.txt, line \d+.*--encoding"):
        import_zip(files, saved_as="cp1251")
    assert import_zip(files, saved_as="cp1251", encoding="cp1251").scenario.lines[0].stops[0].name == "Вокзал T1"


def test_an_archive_is_refused_by_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(tables, "_MAX_UNPACKED_MB", 0.01)
    with pytest.raises(InputError, match="unpacks to more"):
        import_zip(plain_files())
