"""A day of the terminal model: its figures, and its replay in a real browser."""

import pytest
from matplotlib.figure import Figure

from ebus_gym import plots
from ebus_gym.plots import to_png
from ebus_gym.scenario import save_scenario
from tests.plots.test_report import HOSTILE
from tests.support import everything, line, play, quiet, short


@pytest.mark.parametrize("scenario", [everything(), quiet(line(t_min_s=5000), minutes=1)], ids=["all", "empty"])
@pytest.mark.parametrize("name", ["plot_charger_timeline", "plot_time_space", "plot_state_of_charge", "plot_power"])
def test_each_figure_can_be_drawn_also_of_a_day_without_a_visit(scenario, name):
    figure = getattr(plots, name)(play(scenario)[0])
    assert isinstance(figure, Figure) and to_png(figure).startswith(b"\x89PNG")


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
    assert page.eval_on_selector_all("img", "all => all.filter(image => image.naturalWidth > 500).length") == 10
    at_start = pictures()
    page.fill("#scrub", "3600")
    assert page.inner_text("#clock") == "07:00:00" and len({*at_start[:1], *pictures()}) == 3
    page.select_option(".side:last-child select", "fcfs")
    assert len(set(pictures())) == 1
    page.click("#play")
    page.wait_for_function("document.getElementById('scrub').value > 3630")
    page.click("#play")
    assert page.inner_text("#play") == "Play"
