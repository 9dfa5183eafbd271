"""The city model's public environments: the front ends, with what that model offers to planners."""

from typing import Any, cast

from gymnasium.vector import AutoresetMode

from ebus_gym.city import (
    Arrays,
    CityModel,
    CityNetwork,
    CitySnapshot,
    CityTrace,
    open_decisions,
    take_snapshot,
    take_trace,
)
from ebus_gym.envs.batch import FrontEnd
from ebus_gym.envs.planning import ForkableFrontEnd
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.scenario import ScenarioLike


class CityPlanning(FrontEnd):
    """What a planner can read on a single, vector or SB3 environment."""

    @property
    def network(self) -> CityNetwork:
        """What never changes during a day, for planners."""
        return CityNetwork.of(self.scenario)

    def open_decisions(self) -> Any:
        """Who must decide what, in seconds and kWh: a structured array with a row for each day."""
        return open_decisions(self._arrays())

    def snapshot(self, row: int = 0) -> CitySnapshot:
        """The whole state of one day, as far as a dispatcher could know it."""
        return take_snapshot(self._arrays(), row)

    def _arrays(self) -> Arrays:
        self._batch.check_started()
        return cast(CityModel, self._batch.model).arrays


class EBusCityVectorEnv(CityPlanning, VectorFrontEnd):
    """`num_envs` days side by side, each bit for bit what `EBusCityEnv` gives on its seed.

    Its arguments are those of `EBusChargingVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "town",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        observation: str = "bus",
        max_episode_steps: int | None = None,
        bus_costs: bool = False,
    ) -> None:
        super().__init__(
            CityModel,
            num_envs,
            scenario,
            autoreset_mode,
            threads,
            render_mode,
            observation,
            max_episode_steps,
            bus_costs,
        )


class EBusCityEnv(CityPlanning, ForkableFrontEnd):
    """A town's buses, each working a duty and charging at sites. Each step is one decision for one bus.

    ## Action Space
    `Box(-1, 1, (3,))`: travel, hold, charge. Zeros drive as traffic allows, leave on time and charge at once.
    Values out of range are clipped. Parts that do not apply, as `info["applies"]` tells, are ignored.

    ## Observation Space
    `Box(-3, 3, (52,))` for every town, centred on the deciding bus. `CITY_FEATURES` names the entries.
    With `observation="fleet"`, a `Dict` that adds a row for each bus and site; see `CITY_FLEET_FEATURES`.

    ## Rewards
    Minus the cost that accrues until the next decision. A day's rewards sum to minus `total_cost`.

    ## Starting State
    Each bus stands at its depot with its vehicle's `start_soc`.

    ## Episode End
    `terminated`, with `info["metrics"]`, once each bus has reached its next morning's pull-out.

    ## Arguments
    - `scenario`: a built-in name, a file's path or a `CityScenario`.
    - `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`.
    - `trace`: record every call and charge, for `trace()`.
    - `observation`: `"bus"` or `"fleet"`.
    """

    _kind = CityModel
    _vector_env = EBusCityVectorEnv

    def __init__(
        self,
        scenario: ScenarioLike = "town",
        render_mode: str | None = None,
        trace: bool = False,
        observation: str = "bus",
    ) -> None:
        super().__init__(scenario, render_mode, trace, observation)

    def trace(self) -> CityTrace:
        """The day so far."""
        return take_trace(self.scenario, self._traced_arrays())
