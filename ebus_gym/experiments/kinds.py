"""What experiments do differently for each kind of scenario.

`terminal.py` and `city.py` hold the parts, under the same names. All other code here asks `kind_for`, so a new
environment id on one of these kinds needs no change in this package.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ebus_gym.envs import model_of
from ebus_gym.experiments import city, terminal
from ebus_gym.sim import Trace


class Kind(NamedTuple):
    """How the days of one kind of scenario are logged, shown and swept."""

    stored_trace: Callable[..., Any]
    """Makes a traced day from its scenario and the arrays that were stored."""
    logs: Callable[[Any], dict[str, str]]
    """A trace as CSV, by file name."""
    flat_buses: Callable[[Any], list[dict[str, Any]]]
    """A trace's `Day.flat_buses`, in the order in which they ran flat."""
    flat_note: str
    """What a flat battery means for a day's figures."""

    metric_tables: Callable[[Collection[str]], Mapping[str, Sequence[str]]]
    """For days that have these metrics: by title, the metrics of each table of means."""
    bound_table: tuple[str, Mapping[str, tuple[str, ...]]] | None
    """The table that sets the bills above their lower bound, or None if there is no bound.

    It is a title, and by heading the metrics whose sum a column shows. The first column is the bill.
    """

    limits: tuple[str, ...]
    """The fields of a `ServiceTarget` that apply."""
    items: Callable[[Any], dict[str, float]]
    """What a scenario needs bought: by the words for each thing, how much of it."""
    variations: Callable[[Any], Callable[[dict[str, Any]], Any]]
    """Takes a scenario, and gives the function from a sweep's values to the scenario that is played for them."""
    followed: Callable[[Any, dict[str, Any], Any], dict[str, float]]
    """Takes a scenario, a sweep's values and the scenario that is played. Gives the other keys that changed."""
    has_fixed_duties: Callable[[Any, Collection[str]], bool]
    """Whether a scenario keeps its duties, though one of these keys of a sweep would call for others."""


_KINDS = {
    "terminal": Kind(
        Trace,
        terminal.logs,
        terminal.flat_buses,
        terminal.FLAT_NOTE,
        terminal.metric_tables,
        terminal.BOUND_TABLE,
        terminal.LIMITS,
        terminal.items,
        terminal.variations,
        terminal.followed,
        terminal.has_fixed_duties,
    ),
    "city": Kind(
        city.stored_trace,
        city.logs,
        city.flat_buses,
        city.FLAT_NOTE,
        city.metric_tables,
        city.BOUND_TABLE,
        city.LIMITS,
        city.items,
        city.variations,
        city.followed,
        city.has_fixed_duties,
    ),
}


def kind_for(env_id: str) -> Kind:
    """The bound on the bill is for fixed duties, so there is none where buses can swap them."""
    model = model_of(env_id)
    return _KINDS[model.kind]._replace(bound_table=None) if "swap" in model.action_parts else _KINDS[model.kind]
