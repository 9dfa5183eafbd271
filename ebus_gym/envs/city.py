"""The city model's binding: its public environments, with what planners can read of a town."""

from ebus_gym.city import (
    CityNetwork,
    CitySnapshot,
    CityTrace,
    Whereabouts,
    open_decisions,
    take_snapshot,
    take_trace,
    take_whereabouts,
)
from ebus_gym.envs.planning import ForkableFrontEnd, Planning
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.ids import CITY_ENV, DISPATCH_ENV


class _Planning(Planning[CityNetwork, CitySnapshot]):
    _network_of = staticmethod(CityNetwork.of)
    _open_decisions = staticmethod(open_decisions)
    _take_snapshot = staticmethod(take_snapshot)

    def whereabouts(self) -> Whereabouts:
        """Tell where each bus of each day is, and how late. It is much faster than a snapshot of each.

        Raises:
            InputError: The environment has several scenarios.
            ResetNeeded: No day has been started.
        """
        return take_whereabouts(self._arrays_of(self.scenario and self._started_model()))


class EBusCityEnv(_Planning, ForkableFrontEnd):
    """`EBusCity-v0`: a town's buses, each working a duty and charging at sites.

    Each step is one decision for one bus. `SingleFrontEnd` has the arguments, results and errors.

    ## Action Space
    `Box(-1, 1, (3,))`: travel, hold, charge. Zeros drive as traffic allows, leave on time and charge at once.

    ## Observation Space
    `Box(-3, 3, (52,))` for every town, centred on the deciding bus. `CITY_FEATURES` names the entries.
    With `observation="fleet"`, a `Dict` that adds a row for each bus and site; see `CITY_FLEET_FEATURES`.

    ## Starting State
    Each bus stands at its depot with its vehicle's `start_soc`.

    ## Episode End
    Once each bus has reached its next morning's pull-out.
    """

    env_id = CITY_ENV

    def trace(self) -> CityTrace:
        """Copy the record of the day so far: every call and charge.

        Raises:
            InputError: The environment was made without `trace=True`.
            ResetNeeded: No day has been started.
        """
        self._check_tracing()
        return take_trace(self.day_scenario(), self._arrays())


class EBusCityVectorEnv(_Planning, VectorFrontEnd):
    """Many days of `EBusCityEnv` at once. `VectorFrontEnd` has the arguments, results and errors."""

    env_id = CITY_ENV


class EBusDispatchEnv(EBusCityEnv):
    """`EBusDispatch-v0`: `EBusCityEnv` with incidents, in which two buses at one station can swap duties.

    It runs the same towns. `SingleFrontEnd` has the arguments, results and errors.

    ## Action Space
    `Box(-1, 1, (4,))`: travel, hold, charge, swap. A swap above 0 accepts the partner that is offered.

    ## Observation Space
    `Box(-3, 3, (94,))` for every town: the city's, and then the offer. `DISPATCH_FEATURES` names the entries.
    With `observation="fleet"`, a `Dict` that adds a row for each bus and site; see `DISPATCH_FLEET_FEATURES`.
    """

    env_id = DISPATCH_ENV


class EBusDispatchVectorEnv(EBusCityVectorEnv):
    """Many days of `EBusDispatchEnv` at once. `VectorFrontEnd` has the arguments, results and errors."""

    env_id = DISPATCH_ENV
