"""Tariffs of the U.S. Utility Rate Database. The one that is written here is made up."""

import json
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import import_tariff, save_scenario, town_on
from ebus_gym.scenario.city import demand_windows, price_by_quarter

WEDNESDAY, SATURDAY, WINTER = "2023-07-12", "2023-07-15", "2023-01-11"
"""July 2023 has 21 weekdays, and January 22."""


def hours(*spans):
    """Period 0, but for these (start, end, period)."""
    return [next((period for start, end, period in spans if start <= hour < end), 0) for hour in range(24)]


def seasons(winter, summer):
    return [winter] * 5 + [summer] * 4 + [winter] * 3


TARIFF = {
    "label": "abc",
    "name": "Made up",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01, "unit": "kWh"}], [{"rate": 0.3, "adj": -0.02}]],
    "energyweekdayschedule": seasons(hours(), hours((16, 21, 1))),
    "energyweekendschedule": seasons(hours(), hours()),
    "flatdemandstructure": [[{"rate": 3.1}], [{"rate": 6, "adj": 0.2}]],
    "flatdemandmonths": seasons(0, 1),
    "demandratestructure": [[{"rate": 0}], [{"rate": 11}], [{"rate": 20, "adj": 1}]],
    "demandweekdayschedule": seasons(hours((6, 9, 1), (17, 20, 1)), hours((16, 21, 2))),
    "demandweekendschedule": seasons(hours(), hours()),
}


def imported(date=None, base="town", content=None, **changes):
    Path("t.json").write_text(json.dumps({"items": [TARIFF | changes]} if content is None else content))
    return import_tariff("t.json", base, date)


def charges(town, site=0):
    """The price of each that has one, by the hours in its window."""
    found = {}
    for _, per_kw, quarters in demand_windows(town, town.sites[site]):
        if per_kw:
            window = tuple(hour for hour in range(24) if quarters[4 * hour])
            found[window] = found.get(window, 0) + per_kw
    return found


ALL_DAY, EVENING = tuple(range(24)), tuple(range(16, 21))


@pytest.mark.parametrize(
    ("date", "evening_per_kwh", "per_kw"),
    [
        (WEDNESDAY, 0.28, {ALL_DAY: 0.2, EVENING: 1}),
        (SATURDAY, 0.11, {ALL_DAY: 0.2}),
        (WINTER, 0.11, {ALL_DAY: 0.1, (6, 7, 8, 17, 18, 19): 0.5}),
        ("2024-02-29", 0.11, {ALL_DAY: 3.1 / 29, (6, 7, 8, 17, 18, 19): 11 / 21}),
    ],
)
def test_a_date_has_its_season_s_prices_and_its_share_of_the_month_s_charges(date, evening_per_kwh, per_kw):
    day, year = imported(date).scenario, imported().scenario
    assert day.year is None and day.costs.peak_per_kw == pytest.approx(per_kw[ALL_DAY])
    for town in (day, town_on(year, date)):
        assert list(price_by_quarter(town)) == [0.11] * 64 + [evening_per_kwh] * 20 + [0.11] * 12
        assert charges(town) == pytest.approx(per_kw)


def test_a_period_with_other_hours_at_the_weekend_is_one_charge_for_the_month():
    year = imported(demandweekendschedule=seasons(hours(), hours((18, 20, 2)))).scenario
    assert charges(town_on(year, WEDNESDAY))[EVENING] == charges(town_on(year, SATURDAY))[18, 19] == 21 / 31


@pytest.mark.parametrize("date", [None, WEDNESDAY])
def test_nothing_stays_of_the_old_bill_and_the_weather_does(date):
    site, charge = load_scenario("town").sites[0].name, {"per_kw": 5, "start": "01:00", "end": "02:00"}
    base = {
        "extends": "town",
        "costs": {"peak_per_kw": 7, "demand_charges": [charge]},
        "sites": [{"name": site, "peak_per_kw": 9, "demand_charges": [charge]}],
        "year": {
            "start": "2022-10-01",
            "temperature_c": list(range(12)),
            "prices": [{"per_kwh": [1]}, {"date": WEDNESDAY, "per_kwh": [2]}],
        },
    }
    result = imported(date, base)
    save_scenario(result.scenario, "s.toml", notes=result.notes)
    town = load_scenario("s.toml")
    day = town if date else town_on(town, WEDNESDAY)
    assert town == result.scenario and (date or town.year.start == "2022-10-01")
    assert charges(day, 0) == charges(day, 1) == pytest.approx({ALL_DAY: 0.2, EVENING: 1})
    assert set(price_by_quarter(day)) == {0.11, 0.28} and day.weather.temperature_c == 6
    assert f"also those of {site}" in result.notes[1]


def test_the_command_writes_the_town_with_its_notes(cli):
    expected = imported(WEDNESDAY).scenario
    assert "holidays" in cli("scenario", "import-tariff", "t.json", "--date", WEDNESDAY, "-o", "s.toml").err
    assert load_scenario("s.toml") == expected and "holidays" in Path("s.toml").read_text("utf-8")


def test_every_spelling_gives_the_same_town():
    bulk = {
        "_id": {"$oid": "abc"},
        "rateName": "Made up",
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in TARIFF["energyratestructure"]],
        "flatDemandStrux": [{"flatDemandTiers": tiers} for tiers in TARIFF["flatdemandstructure"]],
        "demandRateStrux": [{"demandRateTiers": tiers} for tiers in TARIFF["demandratestructure"]],
        "flatDemandMonths": TARIFF["flatdemandmonths"],
        "coincidentRateStrux": None,
    }
    bulk |= {key.removesuffix("ule").title(): value for key, value in TARIFF.items() if key.endswith("schedule")}
    upper = json.loads(json.dumps({"items": [TARIFF]}).upper().replace("MADE UP", "Made up").replace("ABC", "abc"))
    expected = imported()
    assert all(imported(content=content) == expected for content in (TARIFF, [TARIFF], bulk, [bulk], upper))


def test_one_of_several_tariffs_is_chosen_by_its_label_or_name():
    other = {"label": "xyz", "name": "Flat", "energyratestructure": [[{"rate": 0.5}]]}
    with pytest.raises(InputError, match=r"2 tariffs. Choose one with --label.*\n  abc, Made up\n  xyz, Flat"):
        imported(content={"items": [TARIFF, other]})
    for label in ("xyz", "flat"):
        town = import_tariff("t.json", "town", WINTER, label=label).scenario
        assert set(price_by_quarter(town)) == {0.5} and charges(town) == {}


def test_fuel_adjustments_are_added_in_their_months_and_all_is_exchanged():
    imported(fueladjustmentsmonthly=[0.02] + [0] * 11)
    year = import_tariff("t.json", "town", exchange_rate=2).scenario
    assert [price_by_quarter(town_on(year, date))[0] for date in (WINTER, WEDNESDAY)] == [0.26, 0.22]
    assert charges(town_on(year, WEDNESDAY)) == pytest.approx({ALL_DAY: 0.4, EVENING: 2})
    assert (year.currency, import_tariff("t.json", "town").scenario.currency) == ("EUR", "USD")


def test_a_daily_price_of_demand_is_not_spread():
    assert charges(imported(WEDNESDAY, demandRateUnits="kW daily").scenario)[EVENING] == 21


@pytest.mark.parametrize(
    "changes",
    [
        {
            "energyratestructure": [
                [{"rate": 0.11, "max": 9, "unit": "kWh daily"}, {"rate": 0.1, "adj": 0.01}],
                [{"rate": "0.28", "adj": None, "unit": "kWh/kW"}],
            ]
        },
        {"demandratestructure": [[{}], [{"rate": 1, "max": 50}, {"rate": 2}], [{"rate": 21}]]},  # tiers in winter
        {"demandwindow": 15, "demandratchetpercentage": [0] * 12, "lookbackpercent": 0, "lookbackrange": 11},
        {"coincidentratestructure": [[{"rate": 0}]], "coincidentrateunit": "kVA"},
    ],
)
def test_what_changes_no_bill_is_accepted(changes):
    assert imported(WEDNESDAY, **changes).scenario == imported(WEDNESDAY).scenario


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"energyratestructure": [[{"rate": 0.1, "max": 9}, {"rate": 0.2}]] * 2}, r"\[0\] has tiers .*\(0.1, 0.2\)"),
        ({"flatdemandstructure": [[{"rate": 0, "max": 50}, {"rate": 5}]] * 2}, "flatdemandstructure.* has tiers"),
        ({"flatDemandUnits": "kVA"}, "the unit 'kVA'"),
        ({"demandrateunit": "hp daily"}, "the unit 'hp daily'"),
        ({"demandrateunit": "kW", "demandRateUnits": "kVA"}, "demandRateUnits comes twice"),
        ({"energyratestructure": [[{"rate": 90, "unit": "MWh"}]] * 2}, "the unit 'MWh'"),
        ({"demandwindow": 30}, "over 30 minutes"),
        ({"demandratchetpercentage": [0] * 11 + [0.8]}, "is a ratchet"),
        ({"lookbackPercent": 0.5}, "is a ratchet"),
        ({"coincidentRateStrux": [{"coincidentRateTiers": [{"rate": 4}]}]}, "the grid's own peak"),
        ({"flatdemandstructure": [[{"rate": 1, "adj": -2}]] * 2}, "cannot be negative"),
        ({"energyratestructure": None}, "no energyratestructure"),
        ({"energyratestructure": [[{"unit": "kWh"}]] * 2}, r"\[0\] has no rate"),
        ({"energyratestructure": [[{"rate": "0,1"}]] * 2}, r"energyratestructure\[0\]\[0\].rate: .* not '0,1'"),
        ({"energyratestructure": [[{"rate": float("nan")}]] * 2}, "finite"),
        ({"flatdemandstructure": [[{"rate": None}]] * 2}, "rate: should be a valid number, not None"),
        ({"energyweekendschedule": None}, "no energyweekendschedule"),
        ({"energyweekendschedule": [[0] * 23] * 12}, r"energyweekendschedule\[0\]: .* 24 items, not 23"),
        ({"flatdemandmonths": [2] * 12}, "names period 2, but flatdemandstructure has 2"),
        ({"demandratestructure": None}, "names period 1, but demandratestructure has 0"),
        ({"content": {"items": []}}, "holds no tariff"),
        ({"content": {"error": {"code": "API_KEY_MISSING"}}}, "API_KEY_MISSING"),
        ({"content": [1]}, "should be an object"),
        ({"base": "paper"}, "takes scenarios of the city model"),
    ],
)
def test_what_would_make_the_bill_wrong_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        imported(**changes)


def test_the_notes_name_what_is_left_out():
    extras = {"fixedChargeFirstMeter": 99.5, "fixedChargeUnits": "$/day", "mincharge": 7, "servicetype": "Delivery"}
    extras |= {"demandreactivepowercharge": 0.5, "energyratestructure": [[{"rate": 0.1, "sell": 0.05}]] * 2}
    said, plain = " ".join(imported(demandcomments="See sheet 2", **extras).notes), " ".join(imported().notes)
    named = ("fixed charges", "99.5 $/day", "minimum charge", "delivery only", "reactive", "sell", "demandcomments")
    assert [x for x in named if x not in said or x in plain] == [] and "USD" in plain


@pytest.mark.parametrize(
    ("name", "per_kwh", "per_kw"),
    [
        ("sce_tou_8_d", [0.11343, 0.11343, 0.15186], {ALL_DAY: 25.36 / 31, EVENING: 29.54 / 21}),
        ("smud_tod3", [0.1121, 0.1121, 0.2297], {ALL_DAY: 5.539 / 31, EVENING: 11.609 / 21}),
        ("pge_bev_2_s", [0.18081, 0.15754, 0.39404], {ALL_DAY: 1.91 / 31}),
    ],
)
def test_real_tariffs_give_their_known_values(shared_data, name, per_kwh, per_kw):
    path = shared_data / "tariffs" / f"{name}.json"
    for town in (
        import_tariff(path, "town", WEDNESDAY).scenario,
        town_on(import_tariff(path, "town").scenario, WEDNESDAY),
    ):
        assert list(price_by_quarter(town)[[0, 40, 64]]) == per_kwh and charges(town) == pytest.approx(per_kw)
