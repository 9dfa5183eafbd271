"""What the pictures of both models and the figures share."""

from functools import cache
from typing import Any

from PIL import ImageFont

from ebus_gym._names import printable

LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31")


def colour(index: int) -> str:
    return LINE_COLOURS[index % len(LINE_COLOURS)]


def one_line(name: str) -> str:
    return " ".join(printable(name).split())


@cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)
