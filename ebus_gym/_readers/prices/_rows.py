"""Which rows of a price table belong to the wanted zone."""

import re
from dataclasses import replace

from ebus_gym._readers.prices._cells import bare_number
from ebus_gym._readers.prices._table import PriceTable

ZONE_NAME = re.compile(r"bzn\|[\w-]+|(?<![a-z0-9])(?:(?:se|no|dk)[1-5]|fi|sys)(?![a-z0-9])")
_ZONE_HEADER = re.compile(r"area|zone|region|bzn|country|mapcode")
_NODE_ID_HEADER = re.compile(r"(?<![a-z])(ptid|p?node.?id|location.?id)(?![a-z])")


def names_zone(text: str, zone: str) -> bool:
    return re.search(rf"(?<![a-z0-9-]){re.escape(zone)}(?![a-z0-9-])", text) is not None


def _distinct(table: PriceTable, column: int) -> list[str]:
    return sorted({cells[column] for _, cells in table.rows} - {""})


def _only(table: PriceTable, column: int, value: str) -> PriceTable:
    return replace(table, rows=[row for row in table.rows if row[1][column] == value])


def _zone_columns(table: PriceTable, zone: str | None, times: set[int]) -> list[int]:
    """Those that say they name zones; or else any labels that hold the zone, or tell rows of one time apart."""
    others = [column for column in range(len(table.header)) if column not in times and _distinct(table, column)]
    labels = [column for column in others if not table.mostly(column, bare_number)]
    declared = [c for c in labels if _ZONE_HEADER.search(table.header[c]) or table.mostly(c, ZONE_NAME.fullmatch)]
    labels += [column for column in others if _NODE_ID_HEADER.search(table.header[column])]
    holding = [column for column in labels if zone in _distinct(table, column)]
    if holding or declared:
        return holding or declared
    moments = {tuple(cells[column] for column in sorted(times)) for _, cells in table.rows}
    times_repeat = len(moments) < 0.6 * len(table.rows)
    return [c for c in labels if times_repeat and len(_distinct(table, c)) > 1 and table.header[c] != "sequence"]


def select_rows(table: PriceTable, zone: str | None, times: set[int], notes: list[str]) -> tuple[PriceTable, bool]:
    """The zone's rows, and whether `zone` was used to choose them. Else it may name a column."""
    columns, chosen = _zone_columns(table, zone, times), False
    if columns:
        values = [(column, value) for column in columns for value in _distinct(table, column)]
        found = [pair for pair in values if zone is not None and names_zone(pair[1], zone)]
        found, chosen = [pair for pair in found if pair[1].removeprefix("bzn|") == zone] or found, bool(found)
        if zone is None or (not found and any(names_zone(name, zone) for name in table.header)):
            found = values
        if not found or sum(column == found[0][0] for column, _ in found) > 1:
            zones = ", ".join(_distinct(table, columns[0])[:40]).upper()
            raise table.error(f"choose one of its zones with --zone: {zones}. --column chooses among its columns.")
        table = _only(table, *found[0])
    if "sequence" in table.header:
        sequences = _distinct(table, table.header.index("sequence"))
        if len(sequences) > 1:
            notes.append(f"The file has several auctions; {sequences[0]!r} was used.")
            table = _only(table, table.header.index("sequence"), sequences[0])
    return table, chosen
