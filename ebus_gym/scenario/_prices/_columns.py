"""Which rows and column hold the wanted prices, and in what unit."""

import re
from collections.abc import Callable
from dataclasses import replace

from ebus_gym.scenario._prices._cells import MISSING, bare_number, decimal_mark, parse_number
from ebus_gym.scenario._prices._table import PriceTable

HOUR_HEADER = re.compile(r"hours?|time|timme|stunde|hour of day")
_ZONE_HEADER = re.compile(r"area|zone|region|bzn|country|mapcode")
_PRICE_HEADER = re.compile(r"price|pris|preis|prix|prijs|preci|cost|tarif|/ ?[mk]wh|per.[mk]wh|eur|€")
_NOT_PRICE_HEADER = re.compile(r"intraday|volume|quantity|sequence|^(id|index|row|no\.?|#|year|month|day)$")
_ZONE_NAME = re.compile(r"bzn\|[\w-]+|(?<![a-z0-9])(?:(?:se|no|dk)[1-5]|fi|sys)(?![a-z0-9])")
_CURRENCY = re.compile(r"(?<![a-z])(?:sek|nok|dkk|gbp|usd|pln|chf|czk|huf|[öø]re)(?![a-z])|price(?:dkk|sek)|[£$]")
_PER_MWH_LAYOUTS = re.compile(r"spot.?price.?(eur|dkk)|day.?ahead.?price|delivery start|elspot|^mtu| mtu")
_CENTS = re.compile(r"(?<![a-z])([öøo]re|ct|cents?|c|p|pence|snt)[ _]?(/|per)[ _]?kwh")


def mostly(table: PriceTable, column: int, test: Callable[[str], object]) -> bool:
    """Whether most filled cells of a sample pass."""
    sample = [cells[column] for _, cells in table.rows[:: len(table.rows) // 300 + 1] if cells[column] not in MISSING]
    return 2 * sum(bool(test(cell)) for cell in sample) >= max(len(sample), 1)


def _names(text: str, zone: str) -> bool:
    return re.search(rf"(?<![a-z0-9-]){re.escape(zone)}(?![a-z0-9-])", text) is not None


def _distinct(table: PriceTable, column: int) -> list[str]:
    return sorted({cells[column] for _, cells in table.rows} - {""})


def _only(table: PriceTable, column: int, value: str) -> PriceTable:
    return replace(table, rows=[row for row in table.rows if row[1][column] == value])


def select_rows(table: PriceTable, zone: str | None, notes: list[str]) -> tuple[PriceTable, bool]:
    """The zone's rows, and whether the file has rows by zone at all."""
    columns = [
        column
        for column, name in enumerate(table.header)
        if (_ZONE_HEADER.search(name) or mostly(table, column, _ZONE_NAME.fullmatch))
        and not mostly(table, column, bare_number)
        and _distinct(table, column)
    ]
    if columns:
        found = [(c, value) for c in columns for value in _distinct(table, c) if zone is None or _names(value, zone)]
        found = [pair for pair in found if pair[1].removeprefix("bzn|") == zone] or found
        if not found or sum(column == found[0][0] for column, _ in found) > 1:
            zones = ", ".join(_distinct(table, columns[0])[:40]).upper()
            raise table.error(f"choose one of its zones with --zone: {zones}.")
        table = _only(table, *found[0])
    if "sequence" in table.header:
        sequences = _distinct(table, table.header.index("sequence"))
        if len(sequences) > 1:
            notes.append(f"The file has several auctions; {sequences[0]!r} was used.")
            table = _only(table, table.header.index("sequence"), sequences[0])
    return table, bool(columns)


def price_column(table: PriceTable, zone: str | None, taken: set[int]) -> int:
    """`zone` is matched against the header. Among currencies, the euro wins."""
    header = table.header
    columns = [c for c in range(len(header)) if c not in taken and not _NOT_PRICE_HEADER.search(header[c])]
    named = [c for c in columns if zone is not None and _names(header[c], zone)]
    columns = [c for c in columns if mostly(table, c, bare_number)]
    if zone is not None and not named:
        others = _ZONE_NAME.findall(" ".join(header)) or _ZONE_NAME.findall(table.titles)
        if len(columns) > 1 or (others and not _names(table.titles, zone)):
            listed = ", ".join(dict.fromkeys(others or [header[c] for c in columns])).upper()
            raise table.error(f"it has no zone {zone.upper()}. It has: {listed}.")
    if named and not set(named) & set(columns) and len(columns) > 1:
        raise table.error(f"the column {header[named[0]]!r} holds no prices.")
    columns = [c for c in columns if c in named] or columns
    for preferred in (_PRICE_HEADER, re.compile("eur|€")):
        columns = [c for c in columns if preferred.search(header[c])] or columns
    if not columns:
        raise table.error("found no column of prices.")
    if len(columns) > 1:
        names = ", ".join(header[c].upper() or f"column {c + 1}" for c in columns)
        raise table.error(f"several columns may be the price. Choose one by name with --zone: {names}.")
    return columns[0]


def number_reader(table: PriceTable, column: int, decimal: str | None) -> Callable[[str, int], float | None]:
    """Reads a cell of the column, given its line. The whole column settles the decimal mark."""
    bares = {bare for cell in {cells[column] for _, cells in table.rows} if (bare := bare_number(cell))}
    marks = sorted(mark for bare in bares if (mark := decimal_mark(bare)))
    if decimal is None and marks:
        decimal = marks[len(marks) // 2]
    elif decimal is None and table.delimiter == "," and not any("," in bare for bare in bares):
        decimal = "."

    def read(cell: str, line: int) -> float | None:
        if cell in MISSING:
            return None
        bare = bare_number(cell) or "?"
        if decimal is None and re.search("[.,]", bare):
            raise table.error(f"{cell!r} may be a decimal or thousands. Give --decimal with '.' or ','.", line)
        try:
            return parse_number(bare, decimal or ".")
        except ValueError as error:
            raise table.error(
                f"the price {cell!r} is not a number with {decimal or '.'!r} for decimals.", line
            ) from error

    return read


def per_kwh(table: PriceTable, column: int, unit: str | None, largest: float, notes: list[str]) -> float:
    """What to multiply the file's prices by."""
    others = " ".join(cell for cell in table.rows[0][1] if not bare_number(cell))
    name = table.header[column]
    if currency := _CURRENCY.search(name if _PRICE_HEADER.search(name) and "(" in name else f"{name} {others}"):
        shown = currency[0].removeprefix("price").upper()
        notes.append(f"Prices are in {shown}. Give the scenario's other costs in it too, or use --exchange-rate.")
    for text in (unit or "", name, others, table.titles):
        if len(units := set(re.findall("[mk]wh", text))) == 1:
            return 1e-3 if "mwh" in units else 1e-2 if _CENTS.search(text) else 1.0
    if _PER_MWH_LAYOUTS.search(table.titles):
        return 1e-3
    if largest > 2:
        raise table.error(f"it does not say whether prices such as {largest:g} are per MWh or kWh. Give --unit.")
    notes.append("The file names no unit. No price is above 2, so they were taken as per kWh (--unit).")
    return 1.0
