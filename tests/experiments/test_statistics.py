"""Means, intervals and paired differences, and how they are shown."""

import csv

import numpy as np
import pytest

from ebus_gym.experiments import Day, Results, summarize, summary_csv, summary_tables, to_latex, to_markdown
from ebus_gym.experiments.statistics import half_width
from tests.support import short


def test_statistics_by_hand():
    results = Results(short(), "EBusCharging-v0")
    for name, costs in {"fcfs": (100, 110, 120, 500), "a|b_&": (90, 112, 104)}.items():
        for seed, cost in enumerate(costs):
            results.add(name, seed, Day(seed, {"total_cost": cost}, 1.0, {}))
    summary = summarize(results)
    agent = summary["agents"]["a|b_&"]
    assert (agent["mean"]["total_cost"], agent["ci95"]["total_cost"]) == pytest.approx((102, 27.66), abs=0.01)
    assert agent["versus"]["fcfs"] == pytest.approx(
        {"days": 3, "difference": -8, "ci95": 22.77, "percent": -7.27, "percent_ci95": 20.70, "win_rate": 2 / 3},
        abs=0.01,
    )
    assert agent["worst_days"][0] == {"seed": 1, "total_cost": 112}
    assert r"| a\|b\_\& | 3 | 102 ± 28 |" in to_markdown(summary_tables(summary))
    assert r"a\textbar{}b\_\& & 3 & 102 $\pm$ 28" in to_latex(summary_tables(summary))


def test_a_metric_that_some_days_lack_is_no_mean_of_all_days():
    results = Results(short(), "EBusCharging-v0")
    for seed, newer in enumerate(({}, {"missed_cost": 25}, {"missed_cost": 25})):
        results.add("fcfs", seed, Day(seed, {"total_cost": 1, "punctuality": 0.5} | newer, 1.0, {}))
        results.add("new", seed, Day(seed, {"total_cost": 1, "punctuality": 0.5, "missed_cost": 50}, 1.0, {}))
    summary = summarize(results)
    agent, timetable = summary["agents"]["fcfs"], summary_tables(summary)[3]
    assert "missed_cost" not in agent["mean"] and agent["partial"]["missed_cost"]["days"] == 2
    cells = [row[timetable.header.index("Missed arrivals, EUR")] for row in timetable.rows]
    assert cells == ["25 ± 0 (2 of 3 days)", "50 ± 0"]
    row = next(csv.DictReader(summary_csv(summary).splitlines()))
    assert (row["missed_cost"], row["missed_cost_partial_mean"]) == ("", "25.0")


@pytest.mark.parametrize("days", [2, 7, 25])
def test_the_interval_covers_the_true_mean_19_times_in_20(days):
    samples = np.random.default_rng(0).normal(size=(2000, days))
    assert 0.935 < np.mean([abs(own.mean()) < half_width(own.tolist()) for own in samples]) < 0.965
