"""What a report holds, whatever its model."""

from html import escape
from pathlib import Path

import pytest

from ebus_gym import plots
from tests.support import FULL

HOSTILE = "</script><img src=x onerror=alert(1)> $\\frac$ _x"


def test_a_table_s_words_stay_text_and_a_flat_battery_is_marked():
    summary = {"scenario": HOSTILE, "env_id": FULL, "agents": {"fcfs": {"mean": None}}}
    page = plots.html_report(summary, [(HOSTILE, ["agent", HOSTILE], [["fcfs", "12 FLAT"]])], {}, 0)
    assert "<img" not in page and page.count(escape(HOSTILE)) == 4
    assert "<td class=flat>12 FLAT</td>" in page and "No day finished" in page


@pytest.mark.slow
def test_a_whole_day_of_many_agents_is_under_5_mb(cli):
    cli("benchmark", "--agents", "fcfs,rule,bc,ppo,random", "--seeds", 1, "--out", "out")
    assert Path("out/report.html").stat().st_size < 5e6 * 5 / 7  # room for the two experts
