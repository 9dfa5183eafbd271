"""The colours, names and font that both models' pictures and the figures share."""

from functools import cache
from typing import Any

from ebus_gym.files import printable

LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31")
SOC_COLOURS = ((165, 0, 38), (244, 109, 67), (254, 224, 144), (171, 217, 233), (84, 143, 195), (49, 54, 149))
"""Evenly from an empty battery to a full one. After ColorBrewer's RdYlBu, which colour-blind readers can tell apart."""


def colour(index: int) -> str:
    """The colour of the line, route or agent with this index. They repeat after eight."""
    return LINE_COLOURS[index % len(LINE_COLOURS)]


def one_line(name: str) -> str:
    """A name from a user's file, without line breaks or control characters."""
    return " ".join(printable(name).split())


@cache
def font(size: int) -> Any:
    from PIL import ImageFont  # Pillow is slow to import

    return ImageFont.load_default(size)
