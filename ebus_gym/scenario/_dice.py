"""The draws that the generators of both models share."""

import math
import random
from collections.abc import Sequence
from numbers import Integral
from typing import Any, TypeVar

from ebus_gym._errors import InputError
from ebus_gym.scenario._values import clock_text

Item = TypeVar("Item")
Keys = dict[str, Any]
_PEAKS_MIN = ((7 * 60, 9 * 60), (16 * 60, 18 * 60 + 30))


class Dice:
    """All draws go through `random()`, whose sequence Python promises to keep."""

    def __init__(self, seed: int) -> None:
        if isinstance(seed, bool) or not isinstance(seed, int | Integral) or seed < 0:
            raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
        self._next = random.Random(int(seed)).random

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._next(), 3)

    def spread(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return round(low * math.pow(high / low, self._next()), 4)

    def chance(self, share: float) -> bool:
        return self._next() < share

    def pick(self, items: Sequence[Item]) -> Item:
        return items[int(self._next() * len(items))]


def is_peak(minute: float) -> bool:
    return any(start <= minute < end for start, end in _PEAKS_MIN)


def peak_profile(factor: float, otherwise: float) -> list[Keys]:
    steps = [(0, otherwise), *(step for start, end in _PEAKS_MIN for step in ((start, factor), (end, otherwise)))]
    return [{"start": clock_text(minute), "factor": value} for minute, value in steps]


def draw_prices(dice: Dice, mean: float) -> list[Keys]:
    """Flat, dear in the peaks, or by the hour with a sunny trough that may go below 0."""
    kind, swing = dice.pick(("flat", "peaks", "hourly")), dice.between(0.3, 1.2)
    if kind == "hourly":
        factors = [1 + swing * math.cos((hour - 19) * math.pi / 6) + dice.between(-0.1, 0.1) for hour in range(24)]
        steps: list[Keys] = [{"start": clock_text(60 * hour), "factor": factor} for hour, factor in enumerate(factors)]
    else:
        steps = peak_profile(1 + 2 * swing, 0.8) if kind == "peaks" else [{"start": "00:00", "factor": 1}]
    return [{"start": step["start"], "per_kwh": round(mean * step["factor"], 4)} for step in steps]
