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
