"""What a report holds, whatever its model."""

from html import escape
from pathlib import Path

import pytest

from ebus_gym import plots
from ebus_gym.scenario import save_scenario
from tests.city_support import quiet
from tests.plots.support import HOSTILE, cells, hover
from tests.support import FULL


def test_a_table_s_words_stay_text_and_a_flat_battery_is_marked():
    summary = {"scenario": HOSTILE, "env_id": FULL, "ranking": [], "agents": {"fcfs": {"mean": None, "episodes": []}}}
    page = plots.html_report(summary, [HOSTILE], [], [(HOSTILE, ["agent", HOSTILE], [["fcfs", "12 FLAT"]])], {}, 0)
    assert "<img" not in page and page.count(escape(HOSTILE)) == 5 and "<td class='bad'>12 FLAT</td>" in page


def test_a_whole_day_of_two_agents_adds_little_to_the_chart_library(cli):
    cli("benchmark", "--agents", "fcfs,random", "--seeds", 1, "--workers", 1, "--out", "out")
    assert Path("out/report.html").stat().st_size < 2.4e6


@pytest.mark.slow
def test_a_sweep_s_page_says_what_to_buy_and_its_names_stay_text(cli, browse):
    save_scenario(
        quiet(["06:00"], site={"name": "<b>A", "chargers": 2}).model_copy(update={"currency": "<b>$"}), "t.toml"
    )
    varied = ("--vary", "sites.*.chargers=1,2", "--vary", "name=<b>%{y}")
    shown = cli(
        "sweep", "--scenario", "t.toml", *varied, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "o"
    )
    page = browse("o/report.html")
    assert page.inner_text(".answer p") == shown.out.splitlines()[0] and "<b>$ a year" in page.inner_text(".answer p")
    assert ["<b>A: chargers of 360 kW", "1"] in cells(page, "What to buy")
    assert "name = <b>%{y}Cost a year, thousands, <b>$: " in hover(page, "Heat maps", 0, 0)
    assert "<b>%{y}" in page.locator(".ytick").all_text_contents()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
