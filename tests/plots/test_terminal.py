"""A day of the terminal model: its figures, and its replay in a real browser."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from ebus_gym import plots
from ebus_gym.plots import ShownDay, html_run_report, terminal, to_png
from ebus_gym.scenario import save_scenario
from tests.plots.support import HOSTILE, go_to, hover
from tests.support import FULL, everything, everything_new, line, play, quiet, short


@pytest.mark.parametrize("name", ["plot_charger_timeline", "plot_time_space", "plot_state_of_charge", "plot_power"])
def test_each_figure_can_be_drawn_also_of_a_day_without_a_visit(name):
    assert isinstance(getattr(plots, name)(play(everything())[0]), Figure)
    assert to_png(getattr(plots, name)(play(quiet(line(t_min_s=5000), minutes=1))[0])).startswith(b"\x89PNG")


@pytest.mark.parametrize("scenario", [everything_new(), quiet(line(t_min_s=5000), minutes=1)], ids=["all", "empty"])
def test_a_day_with_timetables_or_without_a_visit_has_a_report(scenario):
    assert html_run_report("", FULL, "fcfs", ShownDay(play(scenario)[0], [], [])).count("<figure>") == 6


def test_the_queue_and_the_prices_are_those_that_the_day_counted():
    trace, metrics, _ = play(short(randomize={"price": [2, 3]}, terminal={"charger_power_kw": 100}))
    edges_s, buses, _ = terminal._queue(trace)
    assert buses @ np.diff(edges_s) == pytest.approx(metrics["charger_queue_s"] * metrics["terminal_visits"]) != 0
    assert terminal.queue(trace).panels[0].series[0].y.max() == buses.max()
    price = float(terminal.power_tables(trace)[0][2][0][-2])
    assert price == pytest.approx(trace.charges["charge_cost"].sum() / metrics["energy_kwh"], rel=1e-3)


def test_the_power_figure_holds_the_day_s_energy():
    trace, metrics, _ = play(everything())
    power_kw, edges_s, _ = plots.plot_power(trace).axes[0].patches[0].get_data()
    assert (power_kw * (edges_s[1:] - edges_s[:-1])).sum() / 3600 == pytest.approx(metrics["energy_kwh"])
    assert power_kw.max() == pytest.approx(metrics["peak_kw"])


def test_the_headways_of_each_agent_sum_to_all_its_arrivals():
    figure = plots.plot_headways({name: play(short(), name)[0] for name in ("fcfs", "random")})
    fcfs, random = (stairs.get_data().values for stairs in figure.axes[0].patches)
    assert [fcfs.sum(), random.sum()] == pytest.approx([100, 100]) and (fcfs != random).any()


@pytest.mark.slow
def test_the_replay_plays_and_scrubs_and_names_stay_text(cli, browse):
    table = short().model_dump()
    table["name"] = table["lines"][0]["name"] = HOSTILE
    save_scenario(short().model_validate(table), "s.toml")
    cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs,rule", "--seeds", 2, "--out", "out")
    page = browse("out/report.html")

    def pictures():
        return page.eval_on_selector_all("canvas", "all => all.map(canvas => canvas.toDataURL())")

    assert page.inner_text("h1") == f"Benchmark on {HOSTILE}"
    assert f" on {HOSTILE}, at " in page.inner_text("h1 + .answer p")
    assert f"Line {HOSTILE}, bus" in hover(page, "Charger timeline", 0, 0)
    at_start = pictures()
    go_to(page, "07:00:00")
    assert len({*at_start[:1], *pictures()}) == 3
    page.select_option(".side:last-child select", "fcfs")
    assert len(set(pictures())) == 1
    page.click("#play")
    page.wait_for_function("document.getElementById('scrub').value > 3630")
    page.click("#play")
    assert page.inner_text("#play") == "Play"
    go_to(page, "06:30:00")
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#clock") == "06:29:00"
