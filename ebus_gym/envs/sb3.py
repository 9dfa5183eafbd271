"""A native Stable-Baselines3 `VecEnv`. Needs the `train` extra."""

from typing import Any

from ebus_gym.envs._city import CityPlanning
from ebus_gym.envs._models import default_scenario, env_id_for, model_of
from ebus_gym.envs._sb3 import Sb3FrontEnd
from ebus_gym.envs._terminal import TerminalPlanning
from ebus_gym.scenario import ScenarioLike, load_scenario

__all__ = ["EBusVecEnv"]


class EBusVecEnv(Sb3FrontEnd):
    """`num_envs` days side by side, each bit for bit what a single environment gives on its seed.

    As SB3 expects, a finished day restarts in the same step. Its info then holds `terminal_observation`
    and `metrics`; other infos are empty. Wrap it in `VecMonitor` for episode returns.

    With `stagger`, a reset spreads the rows over the day by playing FCFS, so that every batch of experience
    holds all hours. The rows are then on days that follow from their seeds.

    With `bus_costs`, every info has the `acting_bus` whose decision the step answered, and `bus_costs`.

    Of `scenario` and `env_id`, whichever is not given follows from the other. With neither, it runs `paper`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | None = None,
        env_id: str | None = None,
        threads: int = 1,
        observation: str = "bus",
        stagger: bool = False,
        bus_costs: bool = False,
    ) -> None:
        loaded = load_scenario(default_scenario(env_id) if scenario is None else scenario)
        super().__init__(
            model_of(env_id_for(loaded, env_id)), num_envs, loaded, threads, observation, stagger, bus_costs
        )

    @property
    def network(self) -> Any:
        """What never changes during a day, for planners."""
        return self._planning().network

    def open_decisions(self) -> Any:
        """Who must decide what, as a structured array with a row for each day."""
        return self._planning().open_decisions()

    def snapshot(self, row: int = 0) -> Any:
        """On the city model: the whole state of one day."""
        return self._planning().snapshot(row)

    def _planning(self) -> Any:
        planning = {"terminal": TerminalPlanning, "city": CityPlanning}[self.scenario.model_name]()
        planning._batch = self._batch
        return planning
