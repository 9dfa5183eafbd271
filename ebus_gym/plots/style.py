"""What all figures and replays share: their look, the showing of users' names, and the saving for a page."""

import base64
import functools
import io
import json
import re
import unicodedata
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from PIL import Image

from ebus_gym.drawing import one_line
from ebus_gym.scenario import clock_minutes, time_text

Arguments = ParamSpec("Arguments")
FLAT_MARK: dict[str, Any] = {"marker": "x", "color": "red", "markeredgewidth": 1.5, "markersize": 11, "ls": "none"}
"""Over a point in which a battery ran flat. The point's own colour shows through."""
SHAPES = "osD^v"
"""Of agents' dots. Colours repeat among many agents, so shapes differ too."""
_ASSETS = Path(__file__).parent / "assets"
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


# Drawing


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Make a function draw in this package's style, whatever the user's own settings are."""

    @functools.wraps(draw)
    def styled_draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled_draw


def label(name: str, longest: int = 32) -> str:
    """A name on one line, with its middle cut if it is wider than `longest` letters. East Asian ones count double."""
    name = one_line(name)
    width = len(name) + sum(unicodedata.east_asian_width(char) in "WF" for char in name)
    if width <= longest:
        return name
    kept = longest * len(name) // width - 1
    return f"{name[: 2 * kept // 5]}…{name[2 * kept // 5 - kept :]}"


def top_legend(figure: Figure, keys: Sequence[Any], names: Iterable[str], most_abreast: int = 8) -> None:
    """Put a legend above the panels, at the right."""
    figure.legend(keys, names, loc="outside upper right", ncols=min(len(keys), most_abreast))


def clock_axis(panel: Any, from_s: float, until_s: float, start: str = "00:00") -> None:
    """Show an x axis in seconds after `start` as the time of day."""
    start_s = 60 * clock_minutes(start)
    step_s = next((s for s in (60, 300, 600, 900, 1800, 3600, 7200) if (until_s - from_s) / s <= 8), 14400)
    panel.set_xlim(from_s, until_s)
    panel.xaxis.set_major_locator(MultipleLocator(step_s, -start_s % step_s))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: time_text(start_s + x + 30)))


# Saving


def _saved(figure: Figure, **options: Any) -> io.BytesIO:
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, dpi=110, **options)
    return file


def to_svg(figure: Figure) -> str:
    """A figure as an element of a page. The browser sets its text, so it shows and finds names in any script."""
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    svg = _saved(figure, format="svg", metadata=no_metadata).getvalue().decode()

    def shortened(path: re.Match[str]) -> str:
        return re.sub(r"(?<=\.\d\d)\d+|\n", "", path[0])

    return re.sub(r'<path d="[^"]*"', shortened, svg[svg.index("<svg") :])


def to_png(figure: Figure) -> bytes:
    """A figure as a PNG file. It has a palette, which makes it a third of the size."""
    whole, small = _saved(figure, format="png", pil_kwargs={"compress_level": 1}), io.BytesIO()
    picture = Image.open(whole).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return small.getvalue()


# Replays


def asset(name: str) -> str:
    return (_ASSETS / name).read_text("utf-8")


def replay_html(template: str, scripts: Sequence[str], data: Mapping[str, Any], seed: int) -> str:
    """The part of a page that plays a day. `template` and `scripts` are the names of assets.

    The scripts run as one, after player.js, which gives them `data`. That is packed, so no name in it can be markup.
    """
    packed = base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()
    script = "\n".join(map(asset, ("player.js", *scripts)))
    body = Template(asset(template)).substitute(seed=seed, controls=asset("player.html"))
    return (
        f'{body}<script id="replay-data" type="text/plain">{packed}</script>\n<script type="module">\n{script}</script>'
    )
