"""What both models' tables and sentences on a traced day are made of."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Table = tuple[str, list[str], list[list[str]]]
"""A title, a header and rows. One without a header is a note."""
NOTHING = "–"
NO_QUEUE = "No bus queues for a charger."


def cells(values: Iterable[float], digits: int = 0) -> list[str]:
    return [NOTHING if np.isnan(value) else f"{value:z,.{digits}f}" for value in values]


def table(title: str, columns: Mapping[str, Sequence[str]], order: Iterable[int] | None = None) -> Table:
    """From columns by their headings. One with nothing in it is left out."""
    shown = {heading: own for heading, own in columns.items() if set(own) != {NOTHING}}
    rows = [list(row) for row in zip(*shown.values(), strict=True)]
    return title, list(shown), rows if order is None else [rows[index] for index in order]


def site_header(money: str) -> list[str]:
    figures = ["Chargers", "Limit, kW", "Energy, kWh", "Peak, kW", "At"]
    return ["Site", *figures, f"Price then, {money} a kWh", f"Demand charges, {money}"]


def buses_text(count: float) -> str:
    return "1 bus" if count == 1 else f"{count:.0f} buses"


def lowest_of(figures: Mapping[str, float]) -> tuple[str, float] | None:
    """Who has the lowest figure, in words, and that figure. None unless they differ."""
    known = {name: figure for name, figure in figures.items() if not np.isnan(figure)}
    if len(set(known.values())) < 2:
        return None
    first, *others = (name for name, figure in known.items() if figure == min(known.values()))
    return first + f", level with {len(others)} more" * bool(others), known[first]
