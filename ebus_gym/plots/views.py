"""How each kind of model's traced day is shown: in `ebus run`'s folder, in a report and as an animation."""

import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from PIL import Image

from ebus_gym.city import CityTrace
from ebus_gym.city import draw as draw_town
from ebus_gym.plots import city, terminal
from ebus_gym.sim import Trace
from ebus_gym.sim import draw as draw_terminal

AnyTrace = Trace | CityTrace


class Chart(NamedTuple):
    """One figure of a day."""

    name: str
    """Of its file."""
    title: str
    about: str
    """A sentence under the title, in a report."""
    plot: Callable[[Any], Figure]


class View(NamedTuple):
    """All that is shown of one kind of model."""

    compared: Chart
    """It takes all agents' traces, by their names."""
    each: tuple[Chart, ...]
    """These take one trace."""
    frames: Callable[[Any, int], Iterator[Any]]
    """So many moments of a trace."""
    draw: Callable[[Any, Any], Any]
    """A scenario's frame, as a picture."""
    replay: Callable[[Mapping[str, Any], int], str]
    """All agents' days on a seed, as HTML that plays them."""
    searchable: bool
    """Whether a report has the charts as SVG, in which a browser finds names, and not as PNG."""
    reports_a_run: bool
    """Whether `ebus run --out` writes a report too."""


_TERMINAL = View(
    Chart("headways", "Headways and delays", "The outer bins hold all that lie beyond them.", terminal.plot_headways),
    (
        Chart(
            "charger-timeline",
            "Charger timeline",
            "Black is time at the terminal without charging, as in the paper's Figure 3.",
            terminal.plot_charger_timeline,
        ),
        Chart(
            "time-space",
            "Time-space diagrams",
            "A curve for each bus. Curves that close up are bunching. Grey is a timetable.",
            terminal.plot_time_space,
        ),
        Chart("state-of-charge", "Charge against target", "A curve for each bus.", terminal.plot_state_of_charge),
        Chart("power", "Power and price", "What the site draws, and what a kWh costs.", terminal.plot_power),
    ),
    terminal.frames,
    draw_terminal,
    terminal.replay,
    searchable=False,
    reports_a_run=False,
)
_CITY = View(
    Chart("punctuality", "Punctuality by route", "On this one day.", city.plot_punctuality),
    (
        Chart("power", "Power and price", "What each site draws over the 24 hours.", city.plot_site_power),
        Chart("state-of-charge", "Charge", "Each bus over the day, and at its lowest.", city.plot_lowest_charge),
        Chart(
            "duties",
            "Duties and charges",
            "A row for each bus. Hours run on past 24. The browser's search finds a duty by its name.",
            city.plot_duties,
        ),
    ),
    city.frames,
    draw_town,
    city.replay,
    searchable=True,
    reports_a_run=True,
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
