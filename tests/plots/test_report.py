"""The HTML report, in a real browser, and its figures."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

from ebus_gym import plots
from ebus_gym.plots import to_png
from ebus_gym.scenario import save_scenario
from tests.support import everything, line, play, quiet, short

HOSTILE = "</script><img src=x onerror=alert(1)> $\\frac$ _x"


@pytest.mark.parametrize("scenario", [everything(), quiet(line(t_min_s=5000), minutes=1)], ids=["all", "empty"])
@pytest.mark.parametrize("name", ["plot_charger_timeline", "plot_time_space", "plot_state_of_charge", "plot_power"])
def test_figures_of_a_day(scenario, name):
    figure = getattr(plots, name)(play(scenario)[0])
    assert isinstance(figure, Figure) and to_png(figure).startswith(b"\x89PNG")


def test_the_power_figure_holds_the_day_s_energy():
    trace, metrics, _ = play(everything())
    power_kw, edges_s, _ = plots.plot_power(trace).axes[0].patches[0].get_data()
    assert (power_kw * (edges_s[1:] - edges_s[:-1])).sum() / 3600 == pytest.approx(metrics["energy_kwh"])
    assert power_kw.max() == pytest.approx(metrics["peak_kw"])


@pytest.mark.slow
def test_a_whole_day_of_many_agents_is_under_5_mb(cli):
    cli("benchmark", "--agents", "fcfs,rule,bc,ppo,random", "--seeds", 1, "--out", "out")
    assert Path("out/report.html").stat().st_size < 5e6 * 5 / 7  # room for the two experts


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
