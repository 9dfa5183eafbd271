"""The faults of a terminal scenario's file."""

from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from tests.support import line, quiet


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[terminal]\nchargres = 2", r"s.toml, line 3: terminal.chargres: unknown key. Did you mean 'chargers'"),
        ("[terminal]\ncharger = 2", "unknown key. Did you mean 'chargers'"),
        ("chargers = 2", "belongs in terminal"),
        ('[day]\nname = "x"', "belongs at the top"),
        ("[terminal]\nchargers = 0", "greater than or equal to 1, not 0"),
        ("[terminal]\nchargers = true", "valid integer"),
        ("[traffic]\nsigma = nan", "finite"),
        ('[[lines]]\nname = "2"\nmin_soc = 30', r"lines\['2'\].min_soc"),
        ('[[lines]]\nname = "3"\nbuses = 2', "no line of that name"),
        ('[[lines]]\nname = "1"\nbuses = 5000', "more than 5000 buses"),
        ('[day]\nstart = "6.30"', "a time such as"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "08:00", per_kwh = 2}]', "starts must rise"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "10:00", per_kwh = 2}]', "after the day's start"),
        ('[terminal]\noutages = [{charger = 2, start = "08:00", end = "09:00"}]', "names charger 2"),
        ("format_version = 5", "Upgrade"),
        ("[terminal", "not valid TOML.*line 2"),
    ],
)
def test_errors_name_the_place_and_the_cause(text, message):
    Path("s.toml").write_text(f'extends = "paper"\n{text}\n')
    with pytest.raises(InputError, match=message):
        load_scenario("s.toml")


def test_two_lines_cannot_share_a_name():
    with pytest.raises(InputError, match="two lines are named 'B'"):
        quiet(line("A"), line("B"), line("B"))
