"""The service that a sweep's answer must give."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from ebus_gym._errors import OptionSet

_PUNCTUALITY_MARGIN = 0.01
Agent = dict[str, Any]
"""As in a benchmark's summary."""


class ServiceTarget(OptionSet):
    """A limit applies only where the scenario has that metric."""

    min_punctuality: float | None = Field(default=None, ge=0, le=1)
    """The mean share on time. Unset: one point under the best that FCFS reaches in the sweep."""
    max_stranded: float = Field(default=0, ge=0)
    """The mean number of buses a day that run flat. On the terminal model, the share of days on which any does."""
    min_soc: float = Field(default=0, ge=0, le=1)
    """The lowest charge of any bus on any day."""
    max_shortfall: float = Field(default=0.01, ge=0, le=1)
    """What a town's buses lack in the morning, as a share of what they use. With much, the next day would fail."""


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


def stranded_a_day(agent: Agent) -> float:
    return float(agent["mean"].get("stranded", agent["flat_days"] / len(agent["episodes"])))


def shortfall_share(agent: Agent) -> float:
    return float(agent["mean"].get("shortfall_kwh", 0) / (agent["mean"].get("used_kwh") or 1))


def misses(target: ServiceTarget, agent: Agent) -> list[str]:
    """What keeps an agent's days from meeting the target."""
    if not agent["episodes"]:
        return ["no days"]
    missed = {
        "punctuality": agent["mean"].get("punctuality", 1) < (target.min_punctuality or 0),
        "stranded": stranded_a_day(agent) > target.max_stranded,
        "lowest charge": max(agent["lowest_soc"], 0) < target.min_soc,
        "shortfall": shortfall_share(agent) > target.max_shortfall,
        "failed days": bool(agent["failures"]),
    }
    return [name for name, is_missed in missed.items() if is_missed]
