"""Charging along a curve."""

import numpy as np
import pytest
from pytest import approx

from ebus_gym.engine import charge, highest_kw


def integrated(curve, efficiency, most_kw, kwh, seconds, steps=4000):
    def gain(kwh):
        return min(most_kw, np.interp(kwh, *zip(*curve, strict=True))) * efficiency * seconds / steps / 3600

    for _ in range(steps):
        kwh = min(kwh + gain(kwh + gain(kwh) / 2), curve[-1][0])
    return kwh


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_charging_on_a_curve_matches_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    curve = list(zip([0, *np.sort(rng.uniform(0, 100, 4)), 100], rng.uniform(10, 400, 6), strict=True))
    most_kw, start_kwh, seconds = rng.uniform((50, 0, 60), (400, 60, 1500))
    kwh, spent_s = charge(curve, 0.9, most_kw, start_kwh, seconds, np.inf)
    assert kwh == approx(integrated(curve, 0.9, most_kw, start_kwh, seconds), abs=1e-3)
    assert charge(curve, 0.9, most_kw, start_kwh, np.inf, kwh) == approx((kwh, spent_s))


@pytest.mark.parametrize(("kwh", "kw"), [(0, 300), (50, 300), (75, 165), (100, 30)])
def test_the_highest_power_is_that_of_the_rest_of_the_curve(kwh, kw):
    assert highest_kw([(0, 100), (50, 300), (100, 30)], kwh) == approx(kw)
