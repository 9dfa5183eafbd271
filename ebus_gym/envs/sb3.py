"""A native Stable-Baselines3 `VecEnv`. Needs the `train` extra."""

from ebus_gym._ids import FULL_ENV
from ebus_gym.envs._models import model_of
from ebus_gym.envs._sb3 import Sb3FrontEnd
from ebus_gym.envs._terminal import TerminalPlanning
from ebus_gym.scenario import ScenarioLike

__all__ = ["EBusVecEnv"]


class EBusVecEnv(TerminalPlanning, Sb3FrontEnd):
    """`num_envs` days side by side, each bit for bit what a single environment gives on its seed.

    As SB3 expects, a finished day restarts in the same step. Its info then holds `terminal_observation`
    and `metrics`; other infos are empty. Wrap it in `VecMonitor` for episode returns.

    With `stagger`, a reset spreads the rows over the day by playing FCFS, so that every batch of experience
    holds all hours. The rows are then on days that follow from their seeds.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "paper",
        env_id: str = FULL_ENV,
        threads: int = 1,
        observation: str = "bus",
        stagger: bool = False,
    ) -> None:
        super().__init__(model_of(env_id), num_envs, scenario, threads, observation, stagger)
