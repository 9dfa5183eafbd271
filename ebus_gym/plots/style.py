"""What both models' replays share: the controls, and how a day's data gets into the page."""

import base64
import functools
import io
import json
import re
import unicodedata
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from PIL import Image

from ebus_gym.drawing import one_line
from ebus_gym.scenario import clock_minutes, time_text
from ebus_gym.scenario.terminal import Scenario

# PART: What all figures share.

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
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "ebus-gym",  # the same figure gives the same file
    "svg.image_inline": True,
}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @functools.wraps(draw)
    def styled_draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled_draw


def label(name: str, longest: int = 32) -> str:
    """Its middle is cut if it is wider than `longest` letters. An East Asian character is as wide as two."""
    name = one_line(name)
    width = len(name) + sum(unicodedata.east_asian_width(char) in "WF" for char in name)
    if width <= longest:
        return name
    kept = longest * len(name) // width - 1
    return f"{name[: 2 * kept // 5]}…{name[2 * kept // 5 - kept :]}"


def bars(panel: Any, starts: Any, ends: Any, low: float, height: float, fill: str, edge: float = 0.4) -> None:
    panel.broken_barh(
        list(zip(starts, ends - starts, strict=True)), (low, height), facecolor=fill, edgecolor="white", lw=edge
    )


def line_panels(scenario: Scenario, height: float, **sharing: Any) -> tuple[Figure, list[Any]]:
    return titled_panels([f"Line {label(line.name)}" for line in scenario.lines], height, **sharing)


def titled_panels(titles: list[str], height: float, **sharing: Any) -> tuple[Figure, list[Any]]:
    """Two abreast."""
    count = len(titles)
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((10, 0.4 + height * rows))
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel, title in zip(panels, titles, strict=False):
        panel.set_title(title)
        panel.tick_params(labelbottom=True)  # also on a shared axis: the last row may be screens away
    for panel in panels[count:]:
        panel.remove()
    return figure, panels[:count]


def clock_axis(panel: Any, from_s: float, until_s: float, start: str = "00:00") -> None:
    """Show an x axis in seconds after `start` as the time of day."""
    start_s = 60 * clock_minutes(start)
    step_s = next((s for s in (60, 300, 600, 900, 1800, 3600, 7200) if (until_s - from_s) / s <= 8), 14400)
    panel.set_xlim(from_s, until_s)
    panel.xaxis.set_major_locator(MultipleLocator(step_s, -start_s % step_s))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: time_text(start_s + x + 30)))


def _saved(figure: Figure, **options: Any) -> io.BytesIO:
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, dpi=110, **options)
    return file


def to_svg(figure: Figure) -> str:
    """An element for a page. The browser sets its text, so it shows names in any script and can search them."""
    svg = (
        _saved(figure, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))).getvalue().decode()
    )

    def shortened(path: re.Match[str]) -> str:
        return re.sub(r"(?<=\.\d\d)\d+|\n", "", path[0])

    return re.sub(r'<path d="[^"]*"', shortened, svg[svg.index("<svg") :])


def to_png(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    whole, small = _saved(figure, format="png", pil_kwargs={"compress_level": 1}), io.BytesIO()
    Image.open(whole).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        small, "png"
    )
    return small.getvalue()


# PART: What both models' replays share: the controls, and how a day's data gets into the page.

_ASSETS = Path(__file__).parent / "assets"


def asset(name: str) -> str:
    return (_ASSETS / name).read_text("utf-8")


def replay_html(template: str, scripts: Sequence[str], data: Mapping[str, Any], seed: int) -> str:
    """The scripts run as one, after player.js, which gives them `data`. It is packed, so no name can be markup."""
    packed = base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()
    script = "\n".join(map(asset, ("player.js", *scripts)))
    body = Template(asset(template)).substitute(seed=seed, controls=asset("player.html"))
    return (
        f'{body}<script id="replay-data" type="text/plain">{packed}</script>\n<script type="module">\n{script}</script>'
    )
