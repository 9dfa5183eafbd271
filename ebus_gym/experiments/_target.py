"""The service that a sweep's answer must give."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from pydantic import Field

from ebus_gym._errors import OptionSet
from ebus_gym._seeds import EVALUATION_SEEDS
from ebus_gym.experiments._flat import is_flat

HARD_DAY_IN = 20
"""A hard day is the hardest of so many. Two in a row then come about once a year."""
RARE_DAY_IN = 50
FURTHER_SEEDS = EVALUATION_SEEDS[-150:]
"""The days that confirm an answer. What happens on 1 day in 50 shows on them with a chance of 95%."""
FAILED = "failed days"
_PUNCTUALITY_MARGIN = 0.01
Agent = dict[str, Any]
"""As in a benchmark's summary."""
Days = Sequence[Mapping[str, float]]
"""Each day's metrics."""


class ServiceTarget(OptionSet):
    """What a combination must give to be a sweep's answer. A limit applies only where the scenario has its metric."""

    min_punctuality: float | None = Field(default=None, ge=0, le=1)
    """The mean share on time. Unset: one point under the best that FCFS reaches in the sweep."""
    max_stranded: float = Field(default=0, ge=0)
    """The mean number of buses a day that run flat. On the terminal model, the share of days on which any does."""
    min_soc: float = Field(default=0, ge=0, le=1)
    """The lowest charge of any bus on any day."""
    max_shortfall: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery that any bus may lack on its worst morning."""
    max_below_reserve: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery by which any bus may fall below its reserve on two hard days in a row.

    It is not 0, because a bus that charges just enough to arrive with its reserve often has a hair less.
    """


def target_in_force(target: ServiceTarget, cases: Sequence[dict[str, Any]]) -> ServiceTarget:
    """With the punctuality set, if these cases have one. Without FCFS, the best of all agents counts."""
    shares = [
        (name, agent["mean"]["punctuality"])
        for case in cases
        for name, agent in case["agents"].items()
        if "punctuality" in agent["mean"]
    ]
    if target.min_punctuality is not None or not shares:
        return target
    best = max([share for name, share in shares if name == "fcfs"] or [share for _, share in shares])
    return target.model_copy(update={"min_punctuality": max(round(best - _PUNCTUALITY_MARGIN, 3), 0)})


def stranded(days: Days) -> float:
    """Buses in all. The terminal model counts a day with a flat battery as one."""
    return sum(day.get("stranded", is_flat(day)) for day in days)


def _battery_misses(target: ServiceTarget, days: Days, out_of: int, short_mornings: int) -> dict[str, bool]:
    """`days` are those played so far `out_of` so many. No day that is still to come can undo a miss."""
    short = sum(day.get("worst_shortfall", 0) > target.max_shortfall for day in days)
    below_reserve = sum(day.get("next_day_margin", 0) < -target.max_below_reserve for day in days)
    return {
        "stranded": stranded(days) > target.max_stranded * out_of,
        "lowest charge": any(max(day["min_soc"], 0) < target.min_soc for day in days),
        "shortfall": short > short_mornings,
        "reserve": below_reserve > out_of // HARD_DAY_IN,
    }


def misses(target: ServiceTarget, days: Days, failed: int) -> list[str]:
    """What keeps a sweep's own days from meeting the target."""
    is_late = bool(days) and fmean(day.get("punctuality", 1) for day in days) < (target.min_punctuality or 0)
    missed = {"punctuality": is_late, **_battery_misses(target, days, len(days), 0), FAILED: failed > 0}
    return [name for name, is_missed in missed.items() if is_missed]


def further_misses(target: ServiceTarget, days: Days, failed: int) -> list[str]:
    """What the further days show so far. Among so many, a rare short morning is allowed, but no more stranding."""
    count = len(FURTHER_SEEDS)
    missed = _battery_misses(target, days, count, count // RARE_DAY_IN) | {FAILED: failed > 0}
    return [name for name, is_missed in missed.items() if is_missed]
