"""The faults of a town's file, and the prices that its schema allows."""

import re
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import import_prices
from tests.support import ROOT

WRITTEN = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text("utf-8"), re.S)[2]


def written(old="", new=""):
    """The manual's town, with one change."""
    assert old in WRITTEN
    Path("t.toml").write_text(WRITTEN.replace(old, new, 1))
    return load_scenario("t.toml")


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('"06:25 1 in"', '"06:25 1 inn"', "duty 'A' at 06:25 names '1 inn', which is no pattern. Did you mean '1 in'?"),
        ('"06:25 1 in"', '"05:25 1 in"', "05:25 follows 06:00"),
        ('"06:25 1 in"', '"06:25"', "should be a time and a pattern"),
        ('via = "Garage"', 'via = "Market"', "which is no site"),
        ('"15:00"', '"30:00"', "lasts 24 hours or more"),
        ('["Station", "Market"', '["Station", "Markt"', "which is no place. Did you mean 'Market'?"),
        ("[0, 420, 960]", "[0, 420]", "patterns['1 out']: due_s, and wait_s if it is given, need 3 entries"),
        ("[0, 420, 960]", "[0, 420, 300]", "due_s must not fall"),
        ("[0, 420, 960]", "[0, 420, 960]\nkm = [1, 2, 3]", "must begin with 0"),
        ("[0, 420, 960]", "[0, 420, 960]\nno_boarding = [3]", "names stop 3, but the last is 2"),
        ('places = ["Station"]', 'places = ["Garage"]', "belongs to two sites"),
        ('name = "1 in"', 'name = "1 out"', "two patterns are named '1 out'"),
        ("battery_kwh = 200", "battery_kw = 200", "line 12: vehicles['12 m'].battery_kw: unknown key. Did you mean"),
        ("battery_kwh = 200", "battery_kwh = nan", "finite"),
        ("battery_kwh = 200", "curve = [[0, 300], [0.8, 300]]", "to a charge of 1"),
        ('"22:00"', '"22:10"', "not on a quarter hour"),
        ('"22:00"', '"24:00"', "before 24:00"),
        ('"city"', '"town"', "model must be 'terminal' or 'city'"),
        ('"city"', '"city"\nformat_version = 3', "Upgrade ebus-gym"),
        ('"city"', '"city"\nextends = "paper"', "'paper' is of the terminal model"),
        ("[[vehicles]]", "[terminal]\nchargers = 2\n[[vehicles]]", "this key is the terminal model's"),
    ],
)
def test_a_fault_in_a_town_s_file_is_named(old, new, told):
    with pytest.raises(InputError) as error:
        written(old, new)
    assert told in str(error.value) and "t.toml" in str(error.value) and "?." not in str(error.value)


def test_a_town_gets_a_price_file_s_24_hours_by_the_quarter_hour():
    rows = [f"{minute // 60:02d}:{minute % 60:02d},{minute}" for minute in range(0, 1440, 5)]
    Path("p.csv").write_text("\n".join(["time,price EUR/MWh", *rows]))
    prices = import_prices("p.csv", "town").scenario.prices
    assert [price.per_kwh for price in prices] == pytest.approx([(minute + 5) / 1000 for minute in range(0, 1440, 15)])
    with pytest.raises(InputError, match="no overnight price"):
        import_prices("p.csv", "town", overnight_price_per_kwh=0.1)
