"""The overnight price that a price file gives a scenario."""

import datetime
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import import_prices, save_scenario

DATE = datetime.date(2024, 3, 5)


def scenario(start="06:00", hours=14, overnight=0.06):
    day = {"start": start, "duration_min": 60 * hours}
    return {"extends": "paper", "format_version": 2, "day": day, "costs": {"overnight_per_kwh": overnight}}


def write(hours, dated=True):
    """Each hour after the first midnight costs its number, in cents."""
    midnight, form = datetime.datetime(2024, 3, 5), "%Y-%m-%d %H:%M" if dated else "%H:%M"
    rows = [f"{midnight + datetime.timedelta(hours=hour):{form}},{hour}" for hour in hours]
    Path("p.csv").write_text("\n".join(["time,ct/kWh", *rows]))


def overnight(base, **options):
    result = import_prices("p.csv", base, DATE, **options)
    return result.scenario.costs.overnight_per_kwh, "".join(note for note in result.notes if "overnight" in note)


@pytest.mark.parametrize("base", ["town", "cairns"])
def test_a_fee_is_added_to_every_price_after_the_exchange(cli, base):
    write(range(48))
    flags = ("--date", DATE, "--exchange-rate", 2, "--fee-per-kwh", 0.05)
    assert "a fee of 0.05" in cli("scenario", "import-prices", "p.csv", "--scenario", base, *flags, "-o", "s.toml").err
    scenario, plain = load_scenario("s.toml"), import_prices("p.csv", base, DATE, exchange_rate=2).scenario
    assert [x.per_kwh for x in scenario.prices] == pytest.approx([x.per_kwh + 0.05 for x in plain.prices])
    if base == "cairns":  # a town has no overnight price
        assert scenario.costs.overnight_per_kwh == pytest.approx(plain.costs.overnight_per_kwh + 0.05)


@pytest.mark.parametrize(
    ("hours", "base", "used", "said"),
    [
        (range(48), scenario(), range(20, 30), "in place of 0.06: the file's mean price from 20:00 to 06:00"),
        (range(48), scenario("05:00", 20), range(25, 29), "from 01:00 to 05:00"),
        (range(24), scenario(), [*range(20, 24), *range(6)], "the same day's morning stands in"),
        (range(26), scenario(), [*range(20, 26), *range(2, 6)], "the same day's morning stands in"),
        (range(6, 22), scenario(), [20, 21], "only 2 of those 10 hours"),
        (range(48), scenario("04:00", 24), range(4, 28), "never off"),
    ],
)
def test_it_is_the_mean_price_while_the_buses_are_off(hours, base, used, said):
    write(hours)
    price, note = overnight(base, fill_gaps=True)
    assert price == pytest.approx(sum(used) / len(used) / 100) and said in note


def test_a_day_without_a_date_repeats():
    write(range(24), dated=False)
    price, note = overnight(scenario())
    assert price == pytest.approx(0.101) and "stands in" not in note


def test_a_fault_in_the_next_day_does_not_stop_the_import():
    write(range(48))
    Path("p.csv").write_text(Path("p.csv").read_text().replace(",25\n", ",x\n"))
    assert overnight(scenario())[0] == pytest.approx((sum(range(20, 30)) - 25 + 1) / 1000)
    with pytest.raises(InputError, match="line 27: the price 'x' is not a number"):
        overnight(scenario(hours=20))


def test_an_hour_that_the_clocks_skip_keeps_the_price_before_it():
    write([*range(26), *range(27, 48)])
    Path("p.csv").write_text(Path("p.csv").read_text().replace("03-05", "03-30").replace("03-06", "03-31"))
    result = import_prices("p.csv", scenario(), datetime.date(2024, 3, 30))
    assert result.scenario.costs.overnight_per_kwh == 0.244 and "stands in" not in result.notes[-1]


def test_it_stays_if_the_file_has_no_night():
    write(range(6, 20))
    price, note = overnight(scenario())
    assert price == 0.06 and "still costs 0.06 a kWh, as the file has no price from 20:00 to 06:00" in note


def test_a_scenario_without_one_gets_none():
    write(range(48))
    price, note = overnight("paper")
    assert price is None and "stays free" in note


def test_the_exchange_rate_converts_the_file_s_price_and_not_a_given_one():
    write(range(48))
    assert overnight(scenario(), exchange_rate=2)[0] == 0.49
    assert overnight(scenario(), exchange_rate=2, overnight_price_per_kwh=0)[0] == 0


def test_the_command_sets_or_keeps_it(cli):
    write(range(24))
    save_scenario(load_scenario(scenario()), "base.toml")
    command = ("scenario", "import-prices", "p.csv", "--scenario", "base.toml", "-o", "s.toml", "--force")
    setting, keeping = ("--overnight-price-per-kwh", 0.2), ("--keep-overnight-price",)
    for flags, price in (((), 0.101), (setting, 0.2), (keeping, 0.06)):
        cli(*command, *flags)
        assert load_scenario("s.toml").costs.overnight_per_kwh == price
    assert "not both" in cli(*command, *setting, *keeping, expect=2).err
