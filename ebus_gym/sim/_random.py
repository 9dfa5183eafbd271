"""Counter-based randomness: each draw depends on the seed and on what it is for, never on the controller."""

import math
from typing import Any

import numpy as np

from ebus_gym.sim._jit import inlined

Key = Any
TRAFFIC, PASSENGERS, SCENARIO, NEXT_DAY = 1, 2, 3, 4
KEY_STEP = np.uint64(0x9E3779B97F4A7C15)
"""Added to a stream's key after each draw."""
FIRST_CHAINED_SEED = 2**32


@inlined
def _mix(key: Key) -> Key:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inlined
def stream_key(seed: Key, purpose: int, line: int, member: int) -> Key:
    return _mix(_mix(np.uint64(seed) + KEY_STEP) ^ np.uint64((purpose << 48) | (line << 24) | member))


@inlined
def uniform_pair(key: Key) -> tuple[float, float]:
    """Two independent numbers strictly between 0 and 1."""
    bits = _mix(key)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    return (float(high) + 0.5) * 2.0**-32, (float(low) + 0.5) * 2.0**-32


@inlined
def standard_normal(key: Key) -> float:
    radius, angle = uniform_pair(key)
    return math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle)


@inlined
def next_seed(seed: Key) -> Key:
    """The seed of the day after: never an evaluation seed, and exact as a JSON number."""
    return (stream_key(seed, NEXT_DAY, 0, 0) >> np.uint64(12)) + np.uint64(FIRST_CHAINED_SEED)
