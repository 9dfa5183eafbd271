"""What experiments make of each model's trace."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from ebus_gym.city import CityTrace
from ebus_gym.experiments._flat import FlatBus, flat_buses
from ebus_gym.experiments._logs import terminal_logs
from ebus_gym.experiments._town_logs import stranded_buses, town_logs
from ebus_gym.scenario import AnyScenario
from ebus_gym.sim import Trace

AnyTrace = Trace | CityTrace


class _Kind(NamedTuple):
    trace: Callable[..., AnyTrace]
    flat_buses: Callable[[Any], list[FlatBus]]
    logs: Callable[[Any], dict[str, str]]


_KINDS = {"terminal": _Kind(Trace, flat_buses, terminal_logs), "city": _Kind(CityTrace, stranded_buses, town_logs)}


def flat_buses_in(trace: AnyTrace) -> list[FlatBus]:
    return _KINDS[trace.scenario.model_name].flat_buses(trace)


def logs_of(trace: AnyTrace) -> dict[str, str]:
    """CSV, by file name."""
    return _KINDS[trace.scenario.model_name].logs(trace)


def arrays_of(trace: AnyTrace) -> dict[str, Any]:
    """All that must be stored of it beside its scenario."""
    return {field.name: getattr(trace, field.name) for field in fields(trace) if field.name != "scenario"}


def trace_from(scenario: AnyScenario, arrays: Mapping[str, Any]) -> AnyTrace:
    return _KINDS[scenario.model_name].trace(scenario, **arrays)
