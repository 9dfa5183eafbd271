"""The expert's options, and the agents that are sets of them."""

from typing import Any, Literal

from pydantic import Field

from ebus_gym.utils import OptionSet


class Options(OptionSet):
    """docs/agents.md explains each."""

    backend: Literal["highs", "gurobi"] = "highs"
    additions: bool = True
    horizon_min: float | None = Field(default=None, gt=0, le=1440)
    replan_min: float | None = Field(default=None, gt=0)
    stride: int = Field(default=6, ge=1)
    effort: int = Field(default=2, ge=0)
    noise_aware: bool = True
    exact: bool = False
    gap: float = Field(default=0.01, ge=0)
    time_limit_s: float = Field(default=5, gt=0)
    window_min: float = Field(default=5, gt=0)

    @property
    def replan_s(self) -> float:
        """On the terminal model."""
        return 60 * (self.replan_min or 5)


PRESETS: dict[str, dict[str, Any]] = {
    "milp": {},
    "milp-exact": {"exact": True, "stride": 1, "effort": 12},
    "milp-paper": {"additions": False, "horizon_min": 60, "replan_min": 5, "stride": 6, "effort": 3},
}
