"""The keys and values of a sweep, and the combinations that they make."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.experiments import run_sweep
from ebus_gym.scenario import with_values
from tests.experiments.support import specs, two_sites
from tests.support import everything_new, short


def test_any_key_can_be_changed():
    changes = {
        "lines.*.auxiliary_kw": 3,
        "lines.T.stops.2.sigma": 0.2,
        "lines.T.timings.peak.layover_s.2": 25,
        "prices.1.per_kwh": 0.5,
        "randomize.demand": [1, 2],
        "costs.overnight_per_kwh": None,
    }
    changed = with_values(everything_new(), changes)
    assert {x.auxiliary_kw for x in changed.lines} == {3} and changed.lines[0].stops[1].sigma == 0.2
    assert (changed.prices[0].per_kwh, changed.randomize.demand, changed.costs.overnight_per_kwh) == (0.5, (1, 2), None)
    assert changed.lines[0].timings[0].layover_s[1] == 25


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        ("terminal.charger=1", "Did you mean 'terminal.chargers'?"),
        ("termnal.chargers=1", "Did you mean 'terminal.chargers'?"),
        ("chargers=1", "Did you mean 'terminal.chargers'?"),
        ("lines.buses=1", "Did you mean 'lines.*.buses'?"),
        ("lines.9.buses=1", "lines has 1, 2"),
        ("lines.1.busses=1", "Did you mean 'lines.1.buses'?"),
        ("terminal.chargers.many=1", "has no parts"),
        ("terminal.chargers", "write KEY=VALUE"),
        ("terminal.plug_s=nan", "finite numbers"),
        ("lines.*.buses=5 lines.1.buses=6", "change the same value"),
    ],
)
def test_a_wrong_key_is_refused_before_anything_is_written(cli, varied, message):
    args = [word for setting in varied.split() for word in ("--vary", setting)]
    assert message in cli("sweep", *args, "--agents", "fcfs", "--out", "out", expect=2).err and not Path("out").exists()


def test_in_python_it_takes_arrays_and_needs_a_valid_list():
    cases = run_sweep(short(), {"terminal.chargers": np.arange(2)}, specs("fcfs"), [0], workers=0)
    assert [(case.values, case.results is None) for case in cases] == [
        ({"terminal.chargers": x}, x == 0) for x in (0, 1)
    ]
    with pytest.raises(InputError, match="needs a list"):
        run_sweep(short(), {"terminal.chargers": 2}, specs("fcfs"), [0])


def test_too_many_values_are_refused_without_reading_them_all_and_equal_ones_count_once():
    values = itertools.count()
    with pytest.raises(InputError, match="at most 10000"):
        run_sweep(short(), {"terminal.plug_s": values}, specs("fcfs"), [0])
    assert next(values) == 10_001
    with pytest.raises(InputError, match="40000 combinations"):
        run_sweep(short(), {"terminal.plug_s": range(200), "terminal.chargers": range(200)}, specs("fcfs"), [0])
    cases = run_sweep(short(), {"randomize.demand": [[1, 2], (1.0, 2.0), [1, 1]]}, specs("fcfs"), [0], workers=0)
    assert [case.values["randomize.demand"] for case in cases] == [[1, 2], [1, 1]]


@pytest.mark.parametrize(
    ("share", "chargers"), [("50%", [1, 3, 0]), ("1%", [1, 1, 0]), ("0%", [0, 0, 0]), ("150 %", [2, 8, 0])]
)
def test_a_share_of_a_count_is_rounded_but_never_to_none(share, chargers):
    assert [site.chargers for site in with_values(two_sites(), {"sites.*.chargers": share}).sites] == chargers


def test_a_share_is_of_the_scenario_as_it_was_given():
    changes = {"sites.*.chargers": 9, "sites.*.site_limit_kw": "50%", "vehicles.*.battery_kwh": "12.5%", "name": "5%"}
    town = with_values(two_sites(), changes)
    assert [site.site_limit_kw for site in town.sites] == [180, 150, 25]
    assert (town.vehicles[0].battery_kwh, town.name) == (12.5, "5%")
    network = with_values(short(), {"terminal.site_limit_kw": "50%", "randomize.demand.2": "150%"})
    assert (network.terminal.site_limit_kw, network.randomize.demand) == (150, (1, 1.5))
    with pytest.raises(InputError, match="a share needs a number"):
        with_values(two_sites(), {"vehicles.*.capacity": "50%"})
