"""Made-up feeds for the tests of the imports.

`Feed` builds one trip by trip. `plain_files` is a fixed one as text, to be saved in other forms or spoilt.
"""

import re
import shutil
import zipfile
from collections import Counter
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import strategies as st

from ebus_gym.scenario import describe, import_city, import_gtfs
from ebus_gym.scenario.terminal import timetable_of

KM = 1 / 111.195  # degrees of latitude, and near the equator of longitude too
PLACES = {"W2": (0, -2), "W1": (0, -1), "T": (0, 0), "A": (0, 1), "B": (0, 2), "C": (0, 3), "E": (0, 4), "F": (0, 9)}
PLACES |= {"N": (0.9, 0), "X": (1, 2), "Y": (2, 2), "B2": (0.05, 2.5)}
"""In km north and east of the terminal T."""
OUT, BACK = "T A B C E", "E C B A T"
STARTS, ALL_DAY = [420, 480], range(360, 1320, 60)
WEEK = "1,1,1,1,1,0,0"

both_imports = pytest.mark.parametrize("steady", [False, True], ids=["timetable", "steady"])

# Feeds that are built trip by trip


class Feed:
    """Buses take 4 minutes from stop to stop.

    "T:10" stands there for 10 minutes. Nobody may board at "B!", and nobody may alight at "B?".
    """

    def __init__(self):
        self.places = {stop: (1 + north * KM, 1 + east * KM) for stop, (north, east) in PLACES.items()}
        self.routes, self.trips, self.times, self.arrivals = {}, [], [], []
        self.stations, self.names, self.route_types, self.shapes = {}, {}, {}, {}
        self.calendar = [f"week,{WEEK},20300101,20301231"]

    def run(self, route, way, starts, short_name=None, service="week", link_min=4, shape="", block="", along=None):
        """`shape` is a row of stops too, and `along` has each stop's shape_dist_traveled."""
        self.routes[route] = short_name or route
        self.shapes[shape] = shape.split()
        for minute in starts:
            self.trips.append(f"{route},{service},t{len(self.trips)},{shape},{block}")
            for order, (stop, marks, stay) in enumerate(re.findall(r"(\w+)([!?]*):?(\d*)", way)):
                times = (f"{m // 60}:{m % 60:02d}:00" for m in (minute, minute + int(stay or 0)))
                more = f"{int('!' in marks)},{int('?' in marks)},{along[order] if along else ''}"
                self.times.append(f"t{len(self.trips) - 1},{','.join(times)},{stop},{order},{more}")
                self.arrivals += [(stop, minute % 1440)] * (order > 0)
                minute += link_min + int(stay or 0)
        return self

    def both_ways(self, route="1", starts=range(420, 1020, 30), out=OUT, back=BACK, **more):
        turn_min = 4 * len(out.split()) + sum(map(int, re.findall(r":(\d+)", out)))
        return self.run(route, out, starts, **more).run(route, back, [x + turn_min for x in starts], **more)

    def write(self, **tables):
        """To the folder "feed", with further `tables`, each a list of rows."""
        days = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
        files = {
            "stops": [
                "stop_id,stop_name,stop_lat,stop_lon,parent_station",
                *(
                    f"{s},{self.names.get(s, s)},{x},{y},{self.stations.get(s, '')}"
                    for s, (x, y) in self.places.items()
                ),
            ],
            "routes": [
                "route_id,route_short_name,route_type",
                *(f"{r},{name},{self.route_types.get(r, 3)}" for r, name in self.routes.items()),
            ],
            "calendar": [f"service_id,{days},start_date,end_date", *self.calendar],
            "trips": ["route_id,service_id,trip_id,shape_id,block_id", *self.trips],
            "stop_times": [
                "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type,shape_dist_traveled",
                *self.times,
            ],
            "shapes": [
                "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon",
                *(
                    f"{shape},{order},{self.places[stop][0]},{self.places[stop][1]}"
                    for shape, stops in self.shapes.items()
                    for order, stop in enumerate(stops)
                ),
            ],
        }
        shutil.rmtree("feed", ignore_errors=True)
        Path("feed").mkdir()
        for name, rows in (files | tables).items():
            Path("feed", f"{name}.txt").write_text("\n".join(rows))
        return Path("feed")

    def imported(self, **options):
        """The scenario of the terminal T, and its notes."""
        result = import_gtfs(self.write(), ["T"], **options)
        return result.scenario, "\n".join(result.notes)


def with_columns(folder, table, header, cells):
    """`cells` gives a row's new cells from its old ones."""
    first, *rows = (folder / f"{table}.txt").read_text("utf-8").splitlines()
    rows = [f"{first},{header}", *(f"{row},{cells(row.split(','))}" for row in rows)]
    (folder / f"{table}.txt").write_text("\n".join(rows), "utf-8")
    return folder


SERVICES = {
    "peaks only": lambda: Feed().both_ways(starts=[*range(420, 480, 10), *range(960, 1020, 10)]),
    "past midnight": lambda: Feed().both_ways().both_ways("night", range(1320, 1700, 20)),
    "a day of 27 hours": lambda: Feed().both_ways(starts=range(0, 1600, 60)),
    "branches": lambda: Feed().both_ways().both_ways(starts=range(435, 1020, 60), out="T A B X Y", back="Y X B A T"),
    "short trips": lambda: Feed().both_ways().both_ways(starts=[425, 455], out="T A B", back="B A T"),
    "an extra stop": lambda: Feed().both_ways(out="T A B B2 C E").both_ways(starts=[1100, 1130]),
    "first trips from the far end": lambda: Feed().both_ways().run("1", BACK, [380, 410]).run("1", OUT, [1020, 1050]),
    "in by morning, out by evening": lambda: Feed().run("1", BACK, [420, 450]).run("1", OUT, [960, 990]),
    "through the terminal": lambda: Feed().both_ways(out="W2 W1 T:10 A B", back="B A T:10 W1 W2"),
    "three trips a lap": lambda: (
        Feed().run("1", OUT, [420, 480]).run("1", "E F C", [440, 500], link_min=9).run("1", "C B A T", [460, 520])
    ),
    "a route id each way": lambda: Feed().run("o", OUT, [420, 450], "1").run("i", BACK, [440, 470], "1"),
    "an empty run between": lambda: Feed().both_ways(back="E C B A N"),
    "overtaking": lambda: Feed().both_ways(starts=[420, 480], link_min=8).both_ways(starts=[424], link_min=2),
    "slower in the peak": lambda: (
        Feed().both_ways(starts=[600, 630]).run("1", f"{OUT} C B A T", [420, 450], link_min=7)
    ),
}


@st.composite
def random_feeds(draw):
    ways = [OUT, "T A B", "T A B X Y", "W2 W1 T:3 A B", "T A X N T", "B C E", "E F", "T W1 W2"]
    feed = Feed().both_ways()
    for _ in range(draw(st.integers(1, 8))):
        way = draw(st.sampled_from(ways)).split()[:: draw(st.sampled_from([1, -1]))]
        starts = draw(st.lists(st.integers(0, 1600), min_size=1, max_size=12))
        feed.run(draw(st.sampled_from("12")), " ".join(way), starts, link_min=draw(st.integers(3, 8)))
    return feed


def long_way():
    """One bus's worth of trips: 16 times 10.8 km out and as many back, with 10 minutes at each end."""
    return Feed().run("1", "T E F", ALL_DAY, link_min=10).run("1", "F E T", [x + 30 for x in ALL_DAY], link_min=10)


def two_lines():
    """Long blocks and trips with no block, which need sites and further buses as the battery shrinks."""
    source = long_way()
    for block in range(3):
        source.run("2", "T E F E T", range(360 + 15 * block, 1320, 45), link_min=10, block=f"b{block}")
    return source


# A feed as text


def clock(minutes):
    return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


def plain_files(first_min=360):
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


def edited(name, pattern, replacement):
    return plain_files() | {name: re.sub(pattern, replacement, plain_files()[name], flags=re.M)}


def with_frequencies():
    files = plain_files()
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
        plain_files() | {"calendar.txt": "", "calendar_dates.txt": "service_id,date,exception_type\nweek,20240103,1"}
    ),
    "spreadsheet": lambda: {
        name: text.replace(",", "; ").replace("\n", "\r\n") + ";;\r\n" for name, text in plain_files().items()
    },
    "NA for blank": lambda: edited("stop_times.txt", r",[\d:]+,[\d:]+,(B|D|E),", r",NA,NA,\1,"),
    "points": lambda: edited("calendar.txt", r",(\d+)", r",\1.0"),
    "past midnight": lambda: plain_files(23 * 60),
}


# Importing them


def import_zip(files, terminal=("T",), saved_as="utf-8", prefix="", **options):
    """The steady import of these files, from a zip."""
    with zipfile.ZipFile("feed.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(prefix + name, text.encode(saved_as))
    return import_gtfs("feed.zip", terminal, steady=True, **options)


def import_town(source, **options):
    """The town, what `show --json` gives of it, and its notes."""
    if isinstance(source, Feed):
        path = source.write()
    else:
        path = Path(mkdtemp(dir="."))
        for name, text in source.items():
            (path / name).write_text(text, "utf-8")
    result = import_city(path, **options)
    return result.scenario, describe(result.scenario), "\n".join(result.notes)


def town_of(folder, **options):
    return import_city(folder, **options).scenario


def timetabled_arrivals(scenario):
    """By stop and minute of the clock, as 00:15 may have become 24:15."""
    hours, minutes = map(int, scenario.day.start.split(":"))
    found = Counter()
    for line in scenario.lines:
        timetable = timetable_of(scenario, line)
        for trip, column in np.argwhere(timetable.served[:, 1:]):
            stop = line.stops[(column + 1) % len(line.stops)]
            found[stop.name, (60 * hours + minutes + timetable.due_s[trip, column + 1] / 60) % 1440] += 1
    return found
