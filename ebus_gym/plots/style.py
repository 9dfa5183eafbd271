"""The look of matplotlib figures, and their saving."""

import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

Arguments = ParamSpec("Arguments")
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
    """Make a function draw in this package's style, whatever the user's own settings are."""

    @functools.wraps(draw)
    def styled_draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled_draw


def to_png(figure: Figure) -> bytes:
    """A figure as a PNG file. It has a palette, which makes it a third of the size."""
    whole, small = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(whole, dpi=110, format="png", pil_kwargs={"compress_level": 1})
    picture = Image.open(whole).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return small.getvalue()
