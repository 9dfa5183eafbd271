"""A large fleet's plan keeps all detail only for its first stands, so that it is solved in seconds."""

from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Flags
from ebus_gym.agents._city._curves import Curves
from ebus_gym.agents._city._stands import Stands, has_known_arrival, uncharged_kwh

_MOST_IN_DETAIL, _JOINED = 4000, 3


class Rough(NamedTuple):
    from_s: float
    stands: Flags
    """Those by day that begin from then on."""
    joins_the_last: Flags
    """For each stand: whether it shares its balance with the one before, so that the level between them is free."""


def roughen(stands: Stands, curves: Curves, earliest_s: float) -> Rough:
    """It changes the rough stands: they have no hedge, and in place of the curve end at most halfway up the taper."""
    if len(stands) <= _MOST_IN_DETAIL:
        return Rough(np.inf, np.zeros(len(stands), bool), np.zeros(len(stands), bool))
    from_s = max(float(np.sort(stands["start_s"])[_MOST_IN_DETAIL // 2]), earliest_s)
    is_rough = (stands["start_s"] >= from_s) & ~stands["is_night"]
    lowest_kwh = np.maximum(stands["safe_kwh"], uncharged_kwh(stands))
    for curve, has_curve in curves.grouped(stands):
        own = has_curve & is_rough
        stands["hedge_kwh"][own] = stands["safe_kwh"][own]
        stands["full_kwh"][own] = lowest_kwh[own].clip((curve.knee_kwh + curve.full_kwh) / 2)
    follows_one = is_rough & np.roll(is_rough, 1) & ~has_known_arrival(stands)
    return Rough(from_s, is_rough, follows_one & (np.arange(len(stands)) % _JOINED > 0))
