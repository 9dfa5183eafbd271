"""The sentences with which the reports of a benchmark and a suite open."""

import numpy as np
import pytest

from ebus_gym.experiments import Day, Failure, Results, benchmark_verdict, suite_verdict, summarize, summarize_suite
from tests.support import FULL, short

SCENARIO = short().model_copy(update={"name": "s", "currency": "kr"})


def results(flat=(), **costs):
    """By agent: each day's cost, or None if it failed. The `flat` agents run a battery flat on each day."""
    made = Results(SCENARIO, FULL)
    for agent, own in costs.items():
        for seed, cost in enumerate(own):
            day = Day(seed, {"total_cost": cost, "min_soc": 0 if agent in flat else 0.5}, 1.0, {})
            made.add(agent, seed, Failure("no") if cost is None else day)
    return made


FCFS, CLEAR, NOISY = [1000, 2000, 3000], [900, 1899, 2901], [800, 2100, 2900]


@pytest.mark.parametrize(
    ("costs", "sentence"),
    [
        (
            {"fcfs": FCFS, "a": CLEAR},
            "a is the cheapest on s, at 100.0 ± 2.5 kr a day (5.00%) less than the runner-up, fcfs, "
            "and that lead is clear over 3 days (95% interval).",
        ),
        (
            {"fcfs": FCFS, "a": CLEAR, "b": [3000, 1000, 3000]},
            "a has the lowest mean cost on s, at 100.0 ± 2.5 kr a day (5.00%) less than the runner-up, fcfs, "
            "though over 3 days the lead on b is within the noise (95% interval).",
        ),
        (
            {"fcfs": [10], "a": [9.999]},
            "a has the lowest mean cost on s, at 0.00100 kr a day (0.0100%) less than the runner-up, fcfs, "
            "though it takes more than 1 day to tell how sure that is.",
        ),
        (
            {"fcfs": FCFS, "a": [1000, 2000, 3000 + 1e-10]},
            "fcfs and a tie on s: they have the same mean cost over 3 days.",
        ),
        (
            {"fcfs": FCFS, "a": CLEAR, "b": CLEAR},
            "a and b tie as the cheapest on s, at 100.0 ± 2.5 kr a day (5.00%) less than the runner-up, fcfs, "
            "and that lead is clear over 3 days (95% interval).",
        ),
        ({"fcfs": [10, 10]}, "fcfs costs 10.0 ± 0.0 kr a day on s, over 2 days, and no other agent played."),
        ({"fcfs": [10], "a": [None]}, "fcfs costs 10.0 kr a day on s, over 1 day, and no other agent finished a day."),
        (
            {"fcfs": FCFS, "a": [1010, 2010, None]},  # a's own mean is the lower
            "fcfs is the cheapest on s, at 10.0 ± 0.0 kr a day (0.662%) less than the runner-up, a, "
            "and that lead is clear over the 2 days that all of them finished (95% interval).",
        ),
        (
            {"fcfs": [-5, -5], "a": [-7, -7], "b": [None, None]},
            "a is the cheapest on s, at 2.00 ± 0.00 kr a day less than the runner-up, fcfs, "
            "and that lead is clear over 2 days (95% interval), while no day of b finished.",
        ),
        ({"fcfs": [None]}, "No day finished on s, so no agent is the cheapest."),
        (
            {"fcfs": [1, None], "a": [None, 1]},
            "The agents have no finished day in common on s, so none can be called the cheapest.",
        ),
    ],
)
def test_a_benchmark_opens_with_who_is_cheapest_by_how_much_and_how_surely(costs, sentence):
    assert benchmark_verdict(summarize(results(**costs)))[0] == sentence


def test_a_cheapest_agent_s_flat_and_failed_days_are_in_the_first_sentence():
    first, more = benchmark_verdict(summarize(results(fcfs=FCFS, a=[1, 1, None], b=CLEAR, flat="a")))
    assert first.endswith("; but a ran a battery flat on 2 days, and a failed on 1 day, which its cost leaves out.")
    assert "less than fcfs. Of the agents with no flat or failed day, b has the lowest mean cost." in more


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ({"a": [900, 1800, 2700]}, "a is the cheapest on 1 of the suite's 7 scenarios, at 10.0% (10.0% to 10.0%) less"),
        ({"a": NOISY}, "over 3 days of each scenario the lead on fcfs is within the noise"),
        (
            {"a": NOISY, "b": np.multiply(NOISY, 0.99)},
            "less than the runner-up, a, though over 3 days of each scenario the lead on fcfs is",
        ),
        ({"a": FCFS}, "fcfs and a tie on 1 of the suite's 7 scenarios"),
        ({"a": CLEAR[:1]}, "it takes more than 1 day of each scenario to tell"),
        ({"a": CLEAR, "flat": ["a"]}, "; but a ran a battery flat on 3 days."),
        ({"a": [None]}, "so there is nothing to compare, leaving out a for lack of a mean."),
        ({"fcfs": [None]}, "No scenario can be compared, so no agent is the cheapest."),
    ],
)
def test_a_suite_opens_with_its_cheapest_agent(costs, words):
    assert words in suite_verdict(summarize_suite({"paper": results(**{"fcfs": FCFS} | costs)}))[0]
