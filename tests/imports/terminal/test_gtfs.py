"""Reading GTFS, and the `--steady` import, on a synthetic feed in many forms and on real feeds if at hand."""

import datetime
import json
import re
import zipfile
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.imports.feed import tables as _tables
from ebus_gym.scenario import check_scenario, import_gtfs, list_terminals
from tests.support import play

KM = 1 / 111.195  # degrees of latitude


def clock(minutes):
    return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


def feed(first_min=360):
    """Route 1 runs 3 km out and back, every 10 minutes. Route 2 is a 4 km loop, every 15. R is rail."""
    places = {"T1": 0, "T2": 0, "NA": 1, "B": 2, "C": 3, "D": -1, "E": -2}
    files = {
        "stops": ["stop_id,stop_name,stop_lat,stop_lon,parent_station", "T,Torget,57,12,"]
        + [f"{stop},Väg {stop},{57 + km * KM:.6f},12,{'T' * stop.startswith('T')}" for stop, km in places.items()],
        "routes": ["route_id,route_short_name,route_type", "r1,1,3", "r2,2,700", "R,R,2"],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
            "week,1,1,1,1,1,0,0,20240101,20240630",
        ],
        "trips": ["route_id,service_id,trip_id", "r1,week,no-times"],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled"],
    }
    for route, every, way in [
        ("r1", 10, "T1 NA B C"),
        ("r1", 10, "C B NA T1"),
        ("r2", 15, "T2 D E D T2"),
        ("R", 30, "T1 C"),
    ]:
        for start in range(first_min, first_min + 300, every):
            trip = f"{route}-{way[0]}-{start}"
            files["trips"].append(f"{route},week,{trip}")
            for i, stop in enumerate(way.split()):
                files["stop_times"].append(
                    f"{trip},{clock(start + 3 * i)},{clock(start + 3 * i)},{stop},{5 * i + 1},{1250 * i}"
                )
    return {f"{name}.txt": "\n".join(rows) + "\n" for name, rows in files.items()}


def imported(files, terminal=("T",), saved_as="utf-8", prefix="", **options):
    with zipfile.ZipFile("feed.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(prefix + name, text.encode(saved_as))
    return import_gtfs("feed.zip", terminal, steady=True, **options)


def edited(name, pattern, replacement):
    return feed() | {name: re.sub(pattern, replacement, feed()[name], flags=re.M)}


def test_round_trips_and_defaults():
    result = imported(feed())
    one, loop = result.scenario.lines
    assert [stop.name for stop in one.stops] == [f"Väg {stop}" for stop in ("T1", "NA", "B", "C", "B", "NA")]
    assert (one.headway_s, loop.headway_s, len(loop.stops), one.buses) == (600, 900, 4, 2)
    assert sum(stop.energy_at_t_min_kwh for stop in one.stops) == pytest.approx(7.5 * 1.5)
    assert "Route r1: 6 stops, 18 min, every 10 min, 7.5 km" in "\n".join(result.notes)
    assert check_scenario(result.scenario) == []
    assert play(result.scenario)[1]["headway_cv"] < 0.2


def with_frequencies():
    files = feed()
    for name in ("trips.txt", "stop_times.txt"):
        files[name] = "".join(row for row in files[name].splitlines(True) if not re.search(r"-(?!360)\d{3}", row))
    rows = [f"{trip}-360,06:00:00,11:00:00,{s}" for trip, s in (("r1-T", 600), ("r1-C", 600), ("r2-T", 900))]
    return files | {"frequencies.txt": "\n".join(["trip_id,start_time,end_time,headway_secs", *rows, rows[0]])}


FORMS = {
    "frequencies": with_frequencies,
    "blank times": lambda: edited("stop_times.txt", r",[\d:]+,[\d:]+,(NA|B|D|E),", r",,,\1,"),
    "no seconds": lambda: edited("stop_times.txt", r"(\d\d:\d\d):00", r"\1"),
    "kilometres": lambda: edited("stop_times.txt", r",(\d+)$", lambda m: f",{int(m[1]) / 1000}"),
    "miles": lambda: edited("stop_times.txt", r",(\d+)$", lambda m: f",{int(m[1]) / 1609.344}"),
    "feet": lambda: edited("stop_times.txt", r",(\d+)$", lambda m: f",{int(m[1]) / 0.3048}"),
    "duplicates": lambda: edited("stop_times.txt", r"^(r1.*\n)", r"\1\1"),
    "unsorted": lambda: edited("stop_times.txt", r"^(r1.*\n)(r1.*\n)", r"\2\1"),
    "endless": lambda: edited("calendar.txt", "20240630", "99991231"),
    "dates only": lambda: (
        feed() | {"calendar.txt": "", "calendar_dates.txt": "service_id,date,exception_type\nweek,20240103,1"}
    ),
    "spreadsheet": lambda: {
        name: text.replace(",", "; ").replace("\n", "\r\n") + ";;\r\n" for name, text in feed().items()
    },
    "NA for blank": lambda: edited("stop_times.txt", r",[\d:]+,[\d:]+,(B|D|E),", r",NA,NA,\1,"),
    "points": lambda: edited("calendar.txt", r",(\d+)", r",\1.0"),
    "past midnight": lambda: feed(23 * 60),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_lines(form):
    assert imported(FORMS[form]()).scenario.lines == imported(feed()).scenario.lines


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
    assert imported(feed(), **packing).scenario.lines == imported(feed()).scenario.lines


def test_a_legacy_code_page_is_refused_until_it_is_named():
    files = edited("stops.txt", "Väg", "Вокзал")
    with pytest.raises(InputError, match=r"stops.txt, line \d+.*--encoding"):
        imported(files, saved_as="cp1251")
    assert imported(files, saved_as="cp1251", encoding="cp1251").scenario.lines[0].stops[0].name == "Вокзал T1"


def test_zero_second_links_and_missing_distances():
    files = edited("stop_times.txt", r"^(.*,)([\d:]+,[\d:]+)(,T1,1,0\n.*?,)[\d:]+,[\d:]+", r"\1\2\3\2")
    files["stop_times.txt"] = re.sub(r",\d+$", ",", files["stop_times.txt"], flags=re.M)
    result = imported(files, routes=["1"])
    assert len({stop.t_min_s for stop in result.scenario.lines[0].stops}) == 1
    assert "18 min, every 10 min, 7.2 km (from straight lines" in result.notes[1]


def test_a_terminal_in_mid_route_and_a_night_service():
    scenario = imported(feed(23 * 60), ["B"]).scenario
    assert [stop.name[4:] for stop in scenario.lines[0].stops] == ["B", "NA", "T1", "NA", "B", "C"]
    assert scenario.day.start == "23:00"


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (feed(), {"terminal": ["T3"]}, "no stop_id 'T3'"),
        (feed(), {"routes": ["r3"]}, "no route 'r3'"),
        (feed(), {"routes": ["R"]}, "not a bus route"),
        (feed(), {"routes": ["r2"], "terminal": ["C"]}, "does not stop at the terminal"),
        (feed(), {"date": datetime.date(2024, 1, 6)}, "no service on 2024-01-06"),
        (feed(), {"kwh_per_km": -1}, "kwh_per_km"),
        (edited("stop_times.txt", "06:03:00", "6h03"), {}, r"stop_times.txt, line 3: arrival_time is '6h03'"),
        (edited("stop_times.txt", ",B,", ",Z,"), {}, "'Z', not a stop in stops.txt"),
        (edited("stops.txt", "Väg B", "Väg, B"), {}, "stops.txt, line 6"),
        (edited("trips.txt", "service_id", "service"), {}, "no column service_id"),
        ({"stops.txt": "stop_id"}, {}, "no routes.txt"),
    ],
)
def test_errors(files, options, message):
    with pytest.raises(InputError, match=message):
        imported(files, **options)


def test_an_archive_is_refused_by_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(_tables, "MAX_UNPACKED_MB", 0.01)
    with pytest.raises(InputError, match="unpacks to more"):
        imported(feed())


def test_two_commands_from_a_folder(cli):
    Path("feed").mkdir()
    for name, text in feed().items():
        Path("feed", name).write_text(text, "utf-8")
    assert re.search(r"Torget +T1,T2 +r1,r2", cli("scenario", "import-gtfs", "feed").out)
    cli("scenario", "import-gtfs", "feed", "--terminal", "T", "--chargers", 3, "-o", "city.toml")
    assert "--kwh-per-km" in Path("city.toml").read_text("utf-8") and load_scenario("city.toml").terminal.chargers == 3
    assert json.loads(cli("run", "--scenario", "city.toml", "--json").out)["total_cost"] > 0


@pytest.mark.parametrize(
    ("name", "date", "terminal", "known"),
    [
        (
            "ann_arbor",
            "2022-01-12",
            "57,58",
            ["BB: 13 stops, 30 min, every 5 min, 8.6 km", "NW: 28 stops, 40 min, every 10 min, 13.1 km"],
        ),
        (
            "cairns",
            "2014-05-28",
            "750449,750450,750452,750453,750454",
            ["141-423: 43 stops, 78 min, every 30 min, 27.1 km", "143-423: 49 stops, 92 min, every 30 min, 37.5 km"],
        ),
        (
            "sao_paulo",
            "2019-05-15",
            "800016549,800016537,800016523,800015053,1010082",
            ["2002-10: 22 stops, 48 min, every 6 min, 7.2 km", "4491-10: 81 stops, 126 min, every 20 min, 29.6 km"],
        ),
    ],
)
def test_real_feeds(shared_data, name, date, terminal, known):
    path = shared_data / "gtfs" / f"{name}.zip"
    result = import_gtfs(path, terminal.split(","), date=datetime.date.fromisoformat(date), steady=True)
    assert all(f"Route {figures}" in "\n".join(result.notes) for figures in known)
    assert {finding.kind for finding in check_scenario(result.scenario)} <= {"night"}
    assert play(result.scenario)[1]["min_soc"] > 0
    assert set(list_terminals(path)[0]["stop_ids"]) <= set(terminal.split(","))
