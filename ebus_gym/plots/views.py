"""How each kind of model's traced day is shown: in `ebus run`'s folder, in a report and as an animation."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from PIL import Image

from ebus_gym.city import CityTrace
from ebus_gym.city import draw as draw_town
from ebus_gym.plots import city, terminal
from ebus_gym.plots.chart import Chart
from ebus_gym.plots.tables import Table
from ebus_gym.sim import Trace
from ebus_gym.sim import draw as draw_terminal

AnyTrace = Trace | CityTrace


class Section(NamedTuple):
    """One chart of a day, with the tables that go above it. A report leaves out one whose chart has no panel."""

    name: str
    """Of its picture's file."""
    title: str
    about: str
    chart: Callable[[Any], Chart]
    tables: Callable[[Any], list[Table]] = lambda trace: []
    compares: bool = False
    """Whether its chart takes all agents' traces, by their names."""

    def charts(self, traces: Mapping[str, AnyTrace]) -> list[Chart]:
        """One for each agent."""
        return [self.chart(traces)] * len(traces) if self.compares else list(map(self.chart, traces.values()))


class View(NamedTuple):
    """All that is shown of one kind of model."""

    findings: Callable[[Any], Iterable[str]]
    """Sentences on what stands out in a day."""
    sections: tuple[Section, ...]
    frames: Callable[[Any, int], Iterator[Any]]
    """So many moments of a trace."""
    draw: Callable[[Any, Any], Any]
    """A scenario's frame, as a picture."""
    replay: Callable[[Mapping[str, Any]], dict[str, Any]]
    """All agents' days on a seed, as the data of the two assets below."""
    template: str
    scripts: tuple[str, ...]


_POWER, _QUEUES = ("power", "Power and price"), ("queues", "Queues for a charger")
_PART = "It opens on a part of the day, and a double click shows all."
_TERMINAL = View(
    terminal.findings,
    (
        Section(*_POWER, "What the terminal draws, and what a kWh costs.", terminal.power, terminal.power_tables),
        Section(*_QUEUES, "The most buses that wait for their turn, in each 5 minutes.", terminal.queue),
        Section(
            "headways",
            "Headways and delays",
            "The outer bins hold all that lie beyond them. A spread is the standard deviation over the mean.",
            terminal.headways,
            terminal.line_tables,
            compares=True,
        ),
        Section(
            "charger-timeline", "Charger timeline", f"Each stay at the terminal. {_PART}", terminal.charger_timeline
        ),
        Section(
            "time-space", "Time and place", f"Curves that close up are buses that bunch. {_PART}", terminal.time_space
        ),
        Section("state-of-charge", "Charge against target", "A curve for each bus.", terminal.state_of_charge),
    ),
    terminal.frames,
    draw_terminal,
    terminal.replay,
    "terminal.html",
    ("terminal.js",),
)
_CITY = View(
    city.findings,
    (
        Section(
            *_POWER, "By the quarter hour. The night's charging wraps round to the left.", city.power, city.power_tables
        ),
        Section(*_QUEUES, "The longest in each 10 minutes, at each site that had one.", city.queues, city.queue_tables),
        Section(
            "punctuality",
            "Punctuality by route",
            "A bus is on time at a timepoint from 1 minute early to 5 late.",
            city.punctuality,
            city.route_tables,
            compares=True,
        ),
        Section(
            "state-of-charge",
            "Buses and their charge",
            "What a relief drove counts as its bus's own.",
            city.state_of_charge,
            city.bus_tables,
        ),
        Section("duties", "Duties and charges", "A row for each bus, which ends in its lowest charge.", city.duties),
    ),
    city.frames,
    draw_town,
    city.replay,
    "town.html",
    ("town_day.js", "town_view.js", "town_cards.js", "town_map.js", "town.js"),
)
_VIEWS = {"terminal": _TERMINAL, "city": _CITY}
"""By the kind of scenario."""


def view_of(trace: AnyTrace) -> View:
    return _VIEWS[trace.scenario.model_name]


def animate(trace: AnyTrace, frames: int = 1000) -> bytes:
    """Make an animation of a whole day, on either model.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.
        frames: How many pictures it has. It shows 20 a second.

    Returns:
        The content of a GIF file.
    """
    view, content = view_of(trace), io.BytesIO()
    images = (Image.fromarray(view.draw(trace.scenario, frame)) for frame in view.frames(trace, frames))
    pictures = (image.quantize(64, Image.Quantize.FASTOCTREE) for image in images)
    next(pictures).save(content, "gif", save_all=True, append_images=pictures, duration=50, loop=0, optimize=False)
    return content.getvalue()
