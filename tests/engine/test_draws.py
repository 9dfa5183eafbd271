"""The random streams."""

import numpy as np
import pytest

from tests.sim.reference import draws


def test_draws_have_their_distributions():
    normal, exponential, uniform = draws(1000, 1, 0, 0, 1_000_000).T
    assert (normal.mean(), normal.std(), (normal > 3).mean()) == pytest.approx((0, 1, 0.00135), abs=0.003)
    assert (exponential.mean(), exponential.std(), uniform.mean()) == pytest.approx((1, 1, 0.5), abs=0.005)
    assert abs(np.corrcoef(normal[1:], normal[:-1])[0, 1]) < 0.005


@pytest.mark.parametrize("stream", [(1001, 1, 0, 0), (1000, 2, 0, 0), (1000, 1, 1, 0), (1000, 1, 0, 1)])
def test_another_seed_purpose_group_or_member_gives_an_independent_stream(stream):
    first, other = (draws(*own, 100_000)[:, 0] for own in ((1000, 1, 0, 0), stream))
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.015
