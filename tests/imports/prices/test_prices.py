"""The price importer. Each layout below holds the same prices: 10 × the hour − 75, a MWh."""

import datetime
import json
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import import_prices

DAY = datetime.datetime(2024, 3, 5)
EXPECTED = [(f"{hour:02d}:00", pytest.approx((10 * hour - 75.5) / 1000)) for hour in range(6, 20)]
WHOLE_DAY = {"extends": "paper", "day": {"start": "00:00", "duration_min": 1440}}


def table(header, row, minutes=60, days=1, day=DAY, order=1):
    step, rows = datetime.timedelta(minutes=minutes), []
    for start in (day + i * step for i in range(days * 1440 // minutes)):
        price = 10 * start.hour - 75.5
        utc, comma = start - datetime.timedelta(hours=1), f"{price:.2f}".replace(".", ",")
        rows.append(
            row.format(a=start, b=start + step, utc=utc, p=price, kwh=price / 1000, comma=comma, n=start.hour + 1)
        )
    return "\n".join([header, *rows[::order]]) + "\n"


def read(text, date=DAY, zone=None, scenario="paper", encoding="utf-8", **options):
    Path("p.csv").write_bytes(text.encode(encoding))
    result = import_prices("p.csv", scenario, date and date.date(), zone, **options)
    return [(price.start, price.per_kwh) for price in result.scenario.prices]


PLAIN = table("time,price", "{a:%H:%M},{kwh}")
OLD_ENTSOE = (
    '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|SE3"',
    '"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{p}","EUR"',
)
LAYOUTS = {
    "plain": PLAIN,
    "no header": PLAIN.partition("\n")[2],
    "twelve-hour clock": table("Price (EUR/MWh)\tTime", "{p}\t{a:%I:%M %p}"),
    "cents": table("time;ct/kWh", "{a:%H:%M}-{b:%H:%M};{kwh:.4f}e2"),
    "hour numbers": table("date,hour,price_eur_mwh", "{a:%Y-%m-%d},{n},{p}", days=2),
    "offsets": table(",price EUR/MWh", "{a:%Y-%m-%dT%H:%M:%S}+01:00,{p}", days=2),
    "old ENTSO-E": table(*OLD_ENTSOE, days=2),
    "current ENTSO-E": table(
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"',
        '"{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S} (CET)","BZN|SE3","Without Sequence","{p}","",""',
        minutes=15,
    ),
    "Nord Pool": table(
        "Delivery Start (CET);Delivery End (CET);SE2 Price (EUR);SE3 Price (EUR)",
        "{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};1.5;{p}",
        minutes=15,
    ),
    "old Nord Pool": table(
        "Elspot Prices in EUR/MWh;;;\nData was last updated 01-04-2024;;;\n;Hours;SYS;SE3",
        "{a:%d-%m-%Y};{a:%H}\xa0-\xa0{b:%H};3,00;{comma}",
        days=2,
    )
    + ";;;\nAverage;;3,00;40,00\n",
    "Energinet": table(
        "TimeUTC;TimeDK;PriceArea;DayAheadPriceDKK;DayAheadPriceEUR",
        "{utc};{a};DK1;7,46;1,00\n{utc};{a};SE3;9,00;{comma}",
        minutes=15,
        days=2,
        order=-1,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_layouts(layout, encoding):
    assert read(LAYOUTS[layout].replace("\n", "\r\n"), zone="se3", encoding=encoding) == EXPECTED


def test_a_tariff_holds_until_its_next_row():
    assert read("time,price\n00:00,0.05\n07:30,0.2\n22:00,0.05") == [("06:00", 0.05), ("07:30", 0.2)]


def test_a_service_day_past_midnight_reads_on():
    night = {"extends": "paper", "day": {"start": "23:00", "duration_min": 120}}
    for layout in ("plain", "old ENTSO-E"):
        assert read(LAYOUTS[layout], scenario=night) == [("23:00", 0.1545), ("24:00", -0.0755)]


def test_clock_changes():
    spring, autumn = datetime.datetime(2024, 3, 31), datetime.datetime(2024, 10, 27)
    rows = table(*OLD_ENTSOE, day=spring).replace('"-55.5","EUR"', '"",""')
    assert [start for start, _ in read(rows, spring, scenario=WHOLE_DAY)][:3] == ["00:00", "01:00", "03:00"]
    rows = table(*OLD_ENTSOE, day=autumn) + '"27.10.2024 02:00 - 27.10.2024 03:00","0","EUR"'
    assert read(rows, autumn, scenario=WHOLE_DAY)[2] == ("02:00", -0.02775)


@pytest.mark.parametrize(
    ("text", "options", "message", "cure"),
    [
        (table("time,price", "{a:%H:%M},{p}"), {}, "per MWh or kWh", {"unit": "mwh"}),
        (table("time,EUR/MWh", "{a:%m/%d/%Y %H:%M},{p}"), {}, "day or the month", {"date_order": "mdy"}),
        (table("time,EUR/MWh", "{utc:%Y-%m-%dT%H:%M}Z,{p}"), {}, "in UTC", {"timezone": "Europe/Oslo"}),
        (table("time;EUR/MWh", "{a:%H:%M};{p:.3f}"), {}, "decimal or thousands", {"decimal": "."}),
        (LAYOUTS["Energinet"], {}, "DK1, SE3", {"zone": "SE3"}),
        (LAYOUTS["Nord Pool"], {}, "several columns", {"zone": "SE3"}),
        (LAYOUTS["Nord Pool"], {"zone": "SE4"}, "no zone SE4", None),
        (LAYOUTS["old ENTSO-E"], {"zone": "SE4"}, "no zone SE4", None),
        (LAYOUTS["old ENTSO-E"], {"date": None}, "choose a day", None),
        (LAYOUTS["old ENTSO-E"], {"date": datetime.datetime(2024, 5, 3)}, "covers 2024-03-05 to 2024-03-06", None),
        (PLAIN.replace("09:00,0.0145\n", ""), {}, "no price for 09:00", None),
        (PLAIN.replace("0.0145", "n/e"), {}, "line 11: there is no price for 09:00", None),
        (PLAIN.replace("0.0145", "0.0l45"), {}, "line 11: the price '0.0l45' is not a number", None),
        (PLAIN.replace("09:00", "09:99"), {}, "line 11: '09:99' is not a time", None),
        (PLAIN.replace("0.0145", "0,0145"), {}, "line 11: more values than columns", None),
        (PLAIN + "09:00,0.5", {}, "lines 11 and 26 give different prices", None),
        ("", {}, "found no row", None),
    ],
)
def test_what_is_unclear_is_asked(text, options, message, cure):
    with pytest.raises(InputError, match=f"p.csv.*{message}"):
        read(text, **options)
    if cure:
        assert read(text, **cure) == EXPECTED


def notes_of(text, **options):
    Path("p.csv").write_text(text, "utf-8")
    return "\n".join(import_prices("p.csv", "paper", **options).notes)


@pytest.mark.parametrize(
    "unit",
    [
        "¢/kWh",
        "c€/kWh",
        "€c/kWh",
        "ct/kWh",
        "Cent/kWh",
        "cents per kWh",
        "EURct/kWh",
        "eurocent/kWh",
        "c/kWh",
        "p/kWh",
        "pence/kWh",
        "GBX/kWh",
        "öre/kWh",
        "øre/kWh",
        "oere_per_kwh",
        "snt/kWh",
        "gr/kWh",
        "céntimos/kWh",
        "centimes d'euro/kWh",
        "Rappen/kWh",
        "US cents",
        "p",
    ],
)
@pytest.mark.parametrize("options", [{}, {"unit": "kwh"}, {"unit": "cents"}])
def test_minor_units_are_hundredths(unit, options):
    assert read(table(f"time,price ({unit})", "{a:%H:%M},{kwh:.4f}e2"), **options) == EXPECTED


def test_a_price_that_no_market_has_is_asked_about_and_a_spike_is_noted():
    unknown = table("time,price (zz/kWh)", "{a:%H:%M},{kwh:.4f}e2")
    for text, options in ((unknown, {}), (table("time,EUR/MWh", "{a:%H:%M},{p}"), {"unit": "kwh"})):
        with pytest.raises(InputError, match="which no market has"):
            read(text, **options)
    assert read(unknown, unit="cents") == EXPECTED and "very high" in notes_of(unknown, unit="kwh")
    assert "reach 3.5 a kWh" in notes_of(table("time,EUR/MWh", "{a:%H:%M},{p}").replace(",14.5", ",3500"))
    assert read(table("time,price (HUF/kWh)", "{a:%H:%M},70"))[0][1] == 70


@pytest.mark.parametrize(
    ("header", "row", "options", "used"),
    [
        ("time,tariff_period,rate", "1,{kwh}", {}, "RATE"),
        ("time,Load (MW),Temperature,Price (EUR/MWh)", "900,4,{p}", {}, "PRICE"),
        ("time,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)", "{p},1.5", {}, "LBMP"),
        ("time,REGION,TOTALDEMAND,RRP", "QQ1,900,{p}", {"unit": "mwh"}, "RRP"),
        ("time,REGION,a,b", "QQ1,900,{p}", {"unit": "mwh", "zone": "QQ1", "column": "B"}, "B"),
        ("time,REGION,a,b", "QQ1,900,{p}", {"unit": "mwh", "zone": "b"}, "B"),
        ("time,a,b", "900,{p}", {"unit": "mwh", "column": 3}, "B"),
        ("time,Auction SE3 [EUR/MWh],Auction SE4 [EUR/MWh]", "{p},3", {"zone": "SE3"}, "AUCTION SE3"),
        ("time,Neighbours of DE [EUR/MWh],DE/LU [EUR/MWh]", "3,{p}", {"zone": "DE"}, "DE/LU"),
    ],
)
def test_a_column_that_is_clearly_the_price_is_taken_and_named(header, row, options, used):
    text = table(header, "{a:%H:%M}," + row)
    assert read(text, **options) == EXPECTED and f"column {used}" in notes_of(text, **options)


@pytest.mark.parametrize(
    ("header", "options", "listed"),
    [
        ("energy_price,total_lmp,congestion_price", {}, "ENERGY_PRICE, TOTAL_LMP, CONGESTION_PRICE"),
        (
            "Deutschland [€/MWh],Mittel der Nachbarn DE/LU [€/MWh],Belgien [€/MWh]",
            {"zone": "DE"},
            "DEUTSCHLAND .*BELGIEN",
        ),
        ("period,volume,load", {}, "VOLUME, LOAD"),
        ("price,total,x", {}, "PRICE, TOTAL, X"),
        ("price_a,price_b,x", {"column": "price"}, "PRICE_A, PRICE_B"),
        ("a,b,c", {"column": "d"}, "A, B, C"),
        ("se7,b,c", {"column": 7}, "SE7, B, C"),
    ],
)
def test_otherwise_every_candidate_is_listed(header, options, listed):
    with pytest.raises(InputError, match=f"--column: {listed}"):
        read(table(f"time,{header}", "{a:%H:%M},1,2,3"), **options)


def test_nodes_in_rows_are_chosen_by_name_or_id():
    text = table("Time,Name,PTID,LBMP ($/MWHr)", "{a:%H:%M},UPTOWN,7,1\n{a:%H:%M},DOCKS,8,{p}")
    assert read(text, zone="docks") == read(text, zone="8") == EXPECTED
    with pytest.raises(InputError, match="--zone: DOCKS, UPTOWN"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        table("time,EUR/MWh", "{n:02d}:00,{p}"),
        table("Date,Hour Ending,Price ($/MWh)", "{a:%Y-%m-%d},{n:02d}:00,{p}", days=2),
        table("Date,Hour Ending,Price ($/MWh)", "{a:%Y-%m-%d},{b:%H:%M},{p}", days=2),
        table("Date,HE,Price ($/MWh)", "{a:%Y-%m-%d},{n},{p}"),
        table("interval_end,EUR/MWh", "{b},{p}", minutes=15, days=2, order=-1),
    ],
)
def test_times_that_end_their_period(text):
    assert read(text) == EXPECTED


def test_times_that_may_be_ends_are_asked_about_and_a_tariff_s_ends_reach_back():
    text = table("SETTLEMENTDATE,EUR/MWh", "{b},{p}", minutes=30)
    with pytest.raises(InputError, match="--times end or start"):
        read(text)
    assert read(text, times="end") == EXPECTED != read(text, times="start")
    assert read("until,price\n07:30,0.05\n22:00,0.2\n24:00,0.05") == [("06:00", 0.05), ("07:30", 0.2)]


@pytest.mark.parametrize(
    ("header", "suffix"),
    [
        ("MTU (CET/CEST)", ""),
        ("time (UTC+1)", ""),
        ("time (Europe/Oslo)", ""),
        ("time", " (CET)"),
        ("All in CET\ntime", ""),
    ],
)
def test_a_zone_that_the_file_names_is_converted(header, suffix):
    text = table(f"{header},EUR/MWh", "{utc:%Y-%m-%d %H:%M}" + suffix + ",{p}", days=2)
    assert read(text, timezone="Europe/Helsinki") == EXPECTED


def test_a_timezone_that_does_nothing_is_noted_and_one_day_needs_no_date():
    assert "had no effect" in notes_of(PLAIN, timezone="Europe/Oslo")
    assert read(table(*OLD_ENTSOE), date=None, timezone="Europe/Helsinki")[0] == ("06:00", -0.0255)


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("p.xlsx")


HOURS = [(DAY + datetime.timedelta(hours=hour), 10 * (hour % 24) - 75.5) for hour in range(48)]
SHEETS = {
    "timestamps": [["Prices", None], [], ["time", "EUR/MWh"], *HOURS],
    "dates and times": [["date", "time", "EUR/MWh"], *([t.date(), t.time(), p] for t, p in HOURS)],
    "ends": [["hour ending", "EUR/MWh"], *([datetime.timedelta(hours=t.hour + 1), p] for t, p in HOURS[:24])],
    "a heading for each day": [
        row
        for day in (HOURS[:24], HOURS[24:])
        for row in (
            *([f"{day[0][0]:%d.%m.%Y}"], ["MTU", "BZN|SE3"], [None, "Day-ahead Price"], [None, "[EUR/MWh]"]),
            *([f"{t:%H}:00 - {t.hour + 1:02d}:00", str(p + t.day - 5)] for t, p in day),
        )
    ],
}


@pytest.mark.parametrize("layout", SHEETS)
def test_excel_files(layout):
    workbook(data=SHEETS[layout])
    prices = import_prices("p.xlsx", "paper", DAY.date()).scenario.prices
    assert [(price.start, price.per_kwh) for price in prices] == EXPECTED


def test_a_workbook_s_sheet_is_chosen_and_a_damaged_one_refused(cli):
    workbook(north=SHEETS["ends"], south=SHEETS["ends"])
    assert "--sheet: north, south" in cli("scenario", "import-prices", "p.xlsx", "-o", "s.toml", expect=2).err
    assert "column EUR/MWH" in cli("scenario", "import-prices", "p.xlsx", "--sheet", "South", "-o", "s.toml").err
    Path("p.xlsx").write_bytes(Path("p.xlsx").read_bytes()[:900])
    assert "no .xlsx that can be read" in cli("scenario", "import-prices", "p.xlsx", "-o", "t.toml", expect=2).err


def test_the_date_may_be_text():
    Path("p.csv").write_text(LAYOUTS["old ENTSO-E"])
    assert import_prices("p.csv", "paper", "2024-03-05") == import_prices("p.csv", "paper", DAY.date())
    with pytest.raises(InputError, match=r"date should be a valid date.*'05/03/2024'"):
        import_prices("p.csv", "paper", "05/03/2024")


def test_gaps_are_filled_on_request():
    assert read(PLAIN.replace("0.0145", ""), fill_gaps=True) == EXPECTED[:3] + EXPECTED[4:]


def test_the_command_keeps_the_scenario_and_its_credit(cli):
    Path("p.csv").write_text(PLAIN)
    cli("scenario", "import-prices", "p.csv", "--scenario", "ann-arbor", "-o", "s.toml")
    assert load_scenario("s.toml").lines == load_scenario("ann-arbor").lines
    assert "University of Michigan" in Path("s.toml").read_text().partition("format_version")[0]
    assert json.loads(cli("scenario", "show", "s.toml", "--json").out)["prices"][1] == {
        "start": "07:00",
        "per_kwh": -0.0055,
    }


def test_real_exports(shared_data):
    def prices(name, *date, scenario="paper"):
        return import_prices(shared_data / "prices" / name, scenario, datetime.date(*date), "SE3").scenario.prices

    assert prices("entsoe_se3_2023.csv", 2023, 3, 15)[0].per_kwh == 0.11286
    assert prices("energinet_december_2024.csv", 2024, 12, 30)[1].per_kwh == 0.00216
    assert prices("entsoe_se3_2023.csv", 2023, 3, 26, scenario=WHOLE_DAY)[2].start == "03:00"
    assert prices("entsoe_se3_2023.csv", 2023, 10, 29, scenario=WHOLE_DAY)[2].per_kwh == 0.023845
