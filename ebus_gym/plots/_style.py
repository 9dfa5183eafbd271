"""What all figures share."""

import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from PIL import Image

from ebus_gym._names import printable
from ebus_gym.scenario._schema import Scenario, clock_minutes, clock_text
from ebus_gym.sim._picture import LINE_COLOURS

Arguments = ParamSpec("Arguments")
FLAT_MARK: dict[str, Any] = {"marker": "x", "color": "red", "markeredgewidth": 1.5, "markersize": 11, "ls": "none"}
"""Over a point in which a battery ran flat. The point's own colour shows through."""
_STYLE: Any = {
    "text.parse_math": False,  # names from users' files stay text
    "text.usetex": False,
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "font.size": 9,
    "legend.frameon": False,
}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @functools.wraps(draw)
    def styled_draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled_draw


def colour(index: int) -> str:
    return LINE_COLOURS[index % len(LINE_COLOURS)]


def label(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= 32 else f"{name[:12]}…{name[-19:]}"


def line_panels(scenario: Scenario, height: float, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A titled panel for each line, two abreast."""
    count = len(scenario.lines)
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((10, 0.4 + height * rows))
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel, line in zip(panels, scenario.lines, strict=False):
        panel.set_title(f"Line {label(line.name)}")
        panel.tick_params(labelbottom=True)  # also on a shared axis: the last row may be screens away
    for panel in panels[count:]:
        panel.remove()
    return figure, panels[:count]


def clock_axis(panel: Any, scenario: Scenario, from_s: float, until_s: float) -> None:
    """Show an x axis in seconds after the day's start as the time of day."""
    start_s = 60 * clock_minutes(scenario.day.start)
    step_s = next((s for s in (60, 300, 600, 900, 1800, 3600, 7200) if (until_s - from_s) / s <= 8), 14400)
    panel.set_xlim(from_s, until_s)
    panel.xaxis.set_major_locator(MultipleLocator(step_s, -start_s % step_s))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: clock_text(round((start_s + x) / 60))))


def to_png(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    whole, small = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(whole, format="png", dpi=110, pil_kwargs={"compress_level": 1})
    Image.open(whole).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        small, "png"
    )
    return small.getvalue()
