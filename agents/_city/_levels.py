"""With how much a bus should leave each stand, and what it costs to leave with less."""

import math

import numpy as np

from ebus_gym.agents._city._stands import Stands, has_known_arrival, vehicles_of
from ebus_gym.agents._city._timing import Delays
from ebus_gym.agents._city._tuning import Tuning
from ebus_gym.city import CityNetwork

HOPELESS = 1.1
"""No luck gets a bus through a stretch that takes this many batteries."""
_FEWEST_AT_RISK = 5
"""One stand bears no more of a duty's risk than one of this many would."""
_ROUNDING_KWH = 0.01
_UNDER_SAFE = 3
"""Under the safe level, the risk is this many times that under the hedge."""


def set_levels(stands: Stands, network: CityNetwork, delays: Delays, tuning: Tuning) -> None:
    """Equation 3. Both levels keep the reserve. No electricity is dear enough to leave with less than the safe one."""
    vehicles, full_kwh = vehicles_of(network, stands["bus"]), stands["full_kwh"]
    ends_chain = stands["is_night"] | (stands["use_kwh"] > HOPELESS * full_kwh)
    use_kwh = stands["use_kwh"] = np.minimum(stands["use_kwh"], full_kwh)
    climate_kwh = tuning.climate * vehicles["climate_kwh_per_s"] * delays.onward_spread_s[stands["leg"]]
    climate_kwh += np.minimum(climate_kwh, tuning.cushion * full_kwh)  # for rare long delays, where that is cheap
    cushion_kwh = climate_kwh + tuning.cushion * full_kwh
    least_kwh = use_kwh + np.maximum(vehicles["reserve_kwh"] + _ROUNDING_KWH, cushion_kwh) + climate_kwh
    stands["least_kwh"] = np.where(ends_chain, 0, np.minimum(least_kwh, full_kwh))
    safe_kwh = np.minimum(least_kwh + cushion_kwh, full_kwh)
    stands["safe_kwh"] = np.where(stands["is_night"], vehicles["start_kwh"], safe_kwh)
    stands["safe_price"] = network.shortfall_per_kwh


def set_hedges(stands: Stands, delays: Delays, tuning: Tuning) -> None:
    """Equation 4: the level with which a bus is still safe at every later stand if delays and queues cut them short."""
    kwh_per_s, spread_s = stands["kw"] * stands["efficiency"] / 3600, delays.arrival_spread_s[stands["leg"]]
    seconds = (stands["end_s"] - stands["start_s"]) * (1 - tuning.queueing * (spread_s > 1))
    gained_kwh = (kwh_per_s * seconds - np.roll(stands["use_kwh"], 1)).tolist()
    variances = ((kwh_per_s * np.minimum(spread_s, seconds / 2)) ** 2).tolist()
    hedges, full_kwh = stands["safe_kwh"].tolist(), stands["full_kwh"].tolist()
    needs = [(level_kwh, 0.0) for level_kwh in hedges]  # the mean and the variance behind each hedge
    follows = ~has_known_arrival(stands) & ~stands["is_night"]
    for later in np.flatnonzero(follows)[::-1].tolist():
        mean_kwh, variance = needs[later][0] - gained_kwh[later], needs[later][1] + variances[later]
        hedge_kwh = min(mean_kwh + tuning.doubt * math.sqrt(variance), full_kwh[later])
        if hedge_kwh > hedges[later - 1]:
            hedges[later - 1], needs[later - 1] = hedge_kwh, (min(mean_kwh, hedge_kwh), variance)
    stands["hedge_kwh"] = hedges
    at_risk = np.bincount(stands["bus"], stands["hedge_kwh"] > stands["safe_kwh"])[stands["bus"]]
    late_kwh_price = np.roll(follows * stands["late_price"] / kwh_per_s, -1)
    stands["hedge_price"] = tuning.risk * late_kwh_price / np.maximum(at_risk, _FEWEST_AT_RISK)
    stands["safe_price"] += _UNDER_SAFE * stands["hedge_price"]
