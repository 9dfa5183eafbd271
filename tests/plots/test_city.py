"""A day of the city model: its figures, and its replay in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import plots
from ebus_gym.city import Phase
from ebus_gym.experiments import run_day
from ebus_gym.plots import ShownDay, city, html_run_report
from ebus_gym.scenario import save_scenario, time_text
from tests.city_support import CITY, always, play, quiet
from tests.experiments.support import FCFS
from tests.experiments.test_city_dispatch import bad_day
from tests.experiments.test_city_year import two_peaks
from tests.plots.support import HOSTILE, cells, go_to, hover, picture


@pytest.mark.parametrize("name", ["plot_site_power", "plot_duties", "plot_lowest_charge"])
def test_each_figure_can_be_saved_of_a_stranded_bus_whatever_its_names(name):
    town = quiet(["06:00"], vehicle={"battery_kwh": 15}, operations={"max_reserve_wait_s": 0}, site={"name": HOSTILE})
    table = town.model_dump() | {"currency": "$\\frac$"}
    table["duties"][0]["name"] = "$\\frac$"
    day = play(town.model_validate(table))
    getattr(plots, name)(day.trace).savefig("day.svg")
    assert day.relief_cost > 0 and "$\\frac$" in Path("day.svg").read_text("utf-8")


def test_the_power_figure_holds_the_day_s_energy():
    """The trip takes 20 kWh, and charging loses nothing."""
    power_kw, edges_s, _ = plots.plot_site_power(play(quiet(["06:00"])).trace).axes[0].patches[0].get_data()
    assert (power_kw * (edges_s[1:] - edges_s[:-1])).sum() / 3600 == pytest.approx(20)


def test_a_bus_that_is_held_at_its_timepoints_is_shown_as_less_punctual():
    town = quiet(["06:00", "07:00"], operations={"max_hold_s": 900})
    figure = plots.plot_punctuality({"fcfs": play(town).trace, "late": play(town, always(hold=1)).trace})
    fcfs, late = (dots.get_xdata()[0] for dots in figure.axes[0].lines)
    assert fcfs == 100 > late


def test_the_tables_of_a_day_add_up_to_its_metrics():
    day = bad_day()
    ((_, _, sites),), ((_, _, queues),) = city.power_tables(day.trace), city.queue_tables(day.trace)
    assert sum(float(row[-1]) for row in sites) == pytest.approx(day.metrics["peak_cost"], abs=0.02)
    spells = day.trace.spells[day.trace.spells["phase"] == Phase.QUEUEING]
    moments_s = spells["start_s"][:, None]
    waiting = (
        (spells["start_s"] <= moments_s) & (moments_s < spells["end_s"]) & (spells["site"] == spells["site"][:, None])
    )
    assert int(queues[0][1]) == waiting.sum(axis=1).max() == city.queues(day.trace).panels[0].series[0].y.max() > 0


def test_each_demand_charge_has_a_row_with_its_window_and_peak():
    _, (_, _, charges) = city.power_tables(play(two_peaks()).trace)
    assert charges[0][1:] == ["all day", "00:00 to 24:00", "0.3", "160", "06:15", "48.00"]
    assert [row[-3:] for row in charges[1:]] == [["80", "13:15", "40.00"], ["0", "–", "0.00"]]


@pytest.mark.slow
def test_a_large_town_s_report_gives_its_peak_queue_and_worst_route_and_fits_a_laptop(browse):
    day = run_day("metro", FCFS, 5000, trace=True)
    Path("report.html").write_text(html_run_report("", CITY, "fcfs", ShownDay(day.trace, [], [])), "utf-8")
    page, power_kw, charges = browse("report.html"), day.trace.site_quarter_kw, day.trace.charges
    assert Path("report.html").stat().st_size < 3e6 and page.locator("#replay").bounding_box()["height"] < 700
    site, quarter = divmod(power_kw.argmax(), 96)
    peak, time = f"{power_kw.max():,.0f}", time_text(900 * quarter)
    price = f"{day.trace.network.price_by_quarter[quarter]:g}"
    assert {row[0]: row[4:7] for row in cells(page, "By site")}[day.trace.scenario.sites[site].name] == [
        peak,
        time,
        price,
    ]
    assert re.search(
        f"Price: {price} EUR a kWh.*{time} to.*Power, kW: {peak}", hover(page, "Power and price", 0, 2 * quarter)
    )
    routes, answer = cells(page, "By route"), page.inner_text(".answer")
    assert f"least punctual route is {routes[0][0]}, with {routes[0][1]}%" in answer
    assert "queue for a charger is {1} buses at {0}, at {2}".format(*cells(page, "Queues by site")[0]) in answer
    for sign in (1, -1):
        page.click("th:text-is('Passengers')")
        passengers = [sign * int(row[-1].replace(",", "")) for row in cells(page, "By route")]
        assert passengers == sorted(passengers)

    at_start = picture(page)
    go_to(page, "12:00:00")
    counts = [int(number) for number in re.findall(r"\d+", page.inner_text("#status"))]
    charging = np.count_nonzero((charges["charge_start_s"] <= 43200) & (charges["charge_end_s"] > 43200))
    whole = picture(page)
    assert (sum(counts), counts[1]) == (152, charging) and whole != at_start
    page.keyboard.press("+")
    assert picture(page) != whole
    page.click("#zoom-all")
    assert picture(page) == whole
    for text, found in (
        ("Duty 6", "Duty 6: "),
        ("duty 61", "Duty 61: "),
        ("route 7", "Route 7: "),
        ("end 2", "End 2: "),
    ):
        page.fill("#find", text)
        assert page.inner_text("#chosen").startswith(found)


@pytest.mark.slow
def test_a_bus_is_followed_through_its_day_and_names_stay_text(cli, browse):
    table = quiet(["06:00", "07:00"], site={"name": HOSTILE}, pattern={"route": HOSTILE}).model_dump()
    table["duties"][0]["name"] = table["name"] = HOSTILE
    table["currency"] = "<i>%{x}"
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
    assert page.inner_text("#chosen") == "Nothing has that name."
    for typed, clock in (("7", "07:00:00"), ("0615", "06:15:00"), ("6.05 am", "06:05:00"), ("noon", "06:05:00")):
        page.fill("#time", typed)
        page.press("#time", "Enter")
        assert page.inner_text("#clock") == clock
    assert page.eval_on_selector("#time", "field => field.validationMessage").startswith("Type a time from")
    page.click("#map")
    page.keyboard.press("Shift+ArrowRight")
    assert page.inner_text("#clock") == "06:20:00"
    page.keyboard.press("Space")
    page.wait_for_function("document.getElementById('clock').textContent > '06:20:10'")
    page.keyboard.press("Space")
    page.wait_for_function("document.body.ariaBusy == 'false'")
    assert page.inner_text("#play") == "Play" and "With the agent random" in page.inner_text("#choice ~ :visible")
    assert hover(page, "Punctuality by route", 1, 0).startswith(f"random on route {HOSTILE}")
    assert hover(page, "Power and price", 0, 0).startswith("Price: 0.1 <i>%{x} a kWh")


@pytest.mark.slow
def test_a_stranded_bus_is_shown(cli, browse):
    save_scenario(quiet(["06:00"], vehicle={"battery_kwh": 15}, operations={"max_reserve_wait_s": 0}), "s.toml")
    cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs", "--seeds", 1, "--workers", 1, "--out", "day")
    page = browse("day/report.html")
    assert page.inner_text("[data-agent] .answer p").endswith("; but 1 bus ran flat.")
    page.fill("#find", "0")
    go_to(page, "06:30:00")
    assert "stranded at 06:1" in page.inner_text("#chosen") and page.inner_text("#status").endswith("1 stranded")
