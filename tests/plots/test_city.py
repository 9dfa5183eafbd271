"""A day of the city model: its figures, and its replay in a real browser."""

import csv
import re
from pathlib import Path

import pytest

from ebus_gym import plots
from ebus_gym.plots import to_png
from ebus_gym.scenario import save_scenario
from tests.city_support import always, play, quiet
from tests.plots.test_report import HOSTILE


@pytest.mark.parametrize("name", ["plot_site_power", "plot_duties", "plot_lowest_charge"])
def test_each_figure_can_be_drawn_of_a_stranded_bus(name):
    day = play(quiet(["06:00"], vehicle={"battery_kwh": 15}, operations={"max_reserve_wait_s": 0}))
    assert day.relief_cost > 0 and to_png(getattr(plots, name)(day.trace)).startswith(b"\x89PNG")


def test_the_power_figure_holds_the_day_s_energy():
    """The trip takes 20 kWh, and charging loses nothing."""
    power_kw, edges_s, _ = plots.plot_site_power(play(quiet(["06:00"])).trace).axes[0].patches[0].get_data()
    assert (power_kw * (edges_s[1:] - edges_s[:-1])).sum() / 3600 == pytest.approx(20)


def test_a_bus_that_is_held_at_its_timepoints_is_shown_as_less_punctual():
    town = quiet(["06:00", "07:00"], operations={"max_hold_s": 900})
    figure = plots.plot_punctuality({"fcfs": play(town).trace, "late": play(town, always(hold=1)).trace})
    fcfs, late = (dots.get_xdata()[0] for dots in figure.axes[0].lines)
    assert fcfs == 100 > late


def seconds(clock):
    hours, minutes, rest = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + rest


def go_to(page, clock):
    ahead_s = seconds(clock) - seconds(page.inner_text("#clock"))
    page.fill("#scrub", str(int(page.input_value("#scrub")) + ahead_s))
    assert page.inner_text("#clock") == clock


def picture(page):
    return page.eval_on_selector("#map", "canvas => canvas.toDataURL()")


@pytest.mark.slow
@pytest.mark.parametrize(("town", "buses"), [("town", 12), ("metro", 152)])
def test_the_map_shows_what_the_logs_hold(cli, browse, town, buses):
    cli("run", "--scenario", town, "--out", "day")
    page = browse("day/report.html")
    titles = ["Map and replay", "Punctuality by route", "Power and price", "Charge", "Duties and charges", "Metrics"]
    assert page.locator("h2").all_inner_texts() == titles and Path("day/report.html").stat().st_size < 2e6
    at_start = picture(page)
    go_to(page, "12:00:00")
    counts = [int(number) for number in re.findall(r"\d+", page.inner_text("#status"))]
    charges = csv.DictReader(Path("day/charges.csv").read_text().splitlines())
    charging = [row for row in charges if float(row["charge_start_s"]) <= 43200 < float(row["charge_end_s"])]
    assert (sum(counts), counts[1]) == (buses, len(charging)) and picture(page) != at_start
    whole = picture(page)
    page.click("#zoom-in")
    assert picture(page) != whole
    page.click("#zoom-all")
    assert picture(page) == whole
    page.click("#play")
    page.wait_for_function("document.getElementById('clock').textContent > '12:00:30'")


@pytest.mark.slow
def test_a_bus_is_followed_through_its_day_and_names_stay_text(cli, browse):
    table = quiet(["06:00", "07:00"], site={"name": HOSTILE}, pattern={"route": HOSTILE}).model_dump()
    table["duties"][0]["name"] = table["name"] = HOSTILE
    save_scenario(quiet(["06:00"]).model_validate(table), "s.toml")
    cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs,random", "--seeds", 2, "--out", "out")
    page = browse("out/report.html")
    page.fill("#find", "onerror")
    go_to(page, "06:10:00")
    assert page.inner_text("#chosen") == f"Duty {HOSTILE}: on route {HOSTILE}, charge 90%"
    go_to(page, "06:21:40")
    assert page.inner_text("#chosen") == f"Duty {HOSTILE}: charging at {HOSTILE}, charge 90%"
    page.select_option("#agent", "random")
    assert page.inner_text("#chosen") != f"Duty {HOSTILE}: charging at {HOSTILE}, charge 90%"
    page.fill("#find", "no such")
    assert page.inner_text("#chosen") == "No duty has that name."


@pytest.mark.slow
def test_a_stranded_bus_is_shown(cli, browse):
    save_scenario(quiet(["06:00"], vehicle={"battery_kwh": 15}, operations={"max_reserve_wait_s": 0}), "s.toml")
    cli("run", "--scenario", "s.toml", "--out", "day")
    page = browse("day/report.html")
    page.fill("#find", "0")
    go_to(page, "06:30:00")
    assert "stranded at 06:1" in page.inner_text("#chosen") and page.inner_text("#status").endswith("1 stranded")
